"""Optuna over hyperparameters. Each trial is a training run nested under one parent run."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import optuna
from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution, IntDistribution
from optuna.pruners import MedianPruner
from optuna.samplers import TPESampler
from optuna.trial import TrialState

from gmgm import progress
from gmgm.errors import GmgmError, InputError, suggest
from gmgm.experiments import training
from gmgm.experiments.config import Config, Span, parse_config
from gmgm.experiments.studies import SharedStudy, run_of
from gmgm.models.gan import DivergedError
from gmgm.models.recipe import Recipe
from gmgm.registry import runs
from gmgm.registry.runs import Run

_DEFAULT_SPACE = {
    "learning_rate": Span(low=5e-4, high=6e-3, log=True),
    "gradient_penalty": Span(low=1, high=30, log=True),
}
_COUNTED = [TrialState.COMPLETE, TrialState.PRUNED, TrialState.RUNNING]


def tune(config: Config, origin: Path, folder: training.Folders, trials: int) -> tuple[Config, Run, float]:
    """Go on until the study has `trials` trials; return the best configuration, its run and its score."""
    if config.compute.processes > 1:
        raise InputError(f"{origin}: compute.processes: trials are pruned from one process. Set it to 1 to tune.")
    space = _space(config, origin)
    data = training.load_data(config, folder)
    shared = SharedStudy(["tune", _as_asked(config), data.checksum], pruner=MedianPruner(n_startup_trials=3))
    study = shared.study
    with shared.lock:
        parent = run_of(study, runs.TRAINING, f"tune {origin.stem}")

    def objective(trial: optuna.Trial) -> float:
        candidate = _with(config, trial.params, origin)
        run = training.start(candidate, data, folder, f"{origin.stem}-trial-{trial.number}", parent)
        trial.set_user_attr("run", run.id)
        scores = []

        def on_score(iteration: int, score: float) -> None:
            scores.append(score)
            trial.report(score, iteration)
            if trial.should_prune():
                raise optuna.TrialPruned

        try:
            training.fit(run, candidate, data, on_score=on_score)
        except optuna.TrialPruned:
            run.end("KILLED")
            run.set_tag("gmgm.pruned", True)
            raise
        except DivergedError:
            raise optuna.TrialPruned from None
        return scores[-1]

    with parent.active():
        while True:
            with _next_trial(shared, space, trials, config.seed) as trial:
                if trial is None:
                    break
                try:
                    value = objective(trial)
                    parent.log_metrics({"score/train": value}, trial.number)
                    study.tell(trial, value)
                except optuna.TrialPruned:
                    study.tell(trial, state=TrialState.PRUNED)
        if not study.get_trials(states=[TrialState.COMPLETE]):
            raise GmgmError(f"Every trial diverged. Lower the learning rates under [tune] in {origin}.")
        parent.set_tag("gmgm.best", study.best_params)
    best = study.best_trial
    return _with(config, best.params, origin), Run(best.user_attrs["run"]), study.best_value


@contextmanager
def _next_trial(
    shared: SharedStudy, space: dict[str, BaseDistribution], trials: int, seed: int
) -> Iterator[optuna.Trial | None]:
    """A trial that this worker holds, or None once all are finished. It waits for the other workers' last ones."""
    study = shared.study
    while True:
        with shared.lock:
            for killed in shared.killed():
                if "run" in killed.user_attrs and Run(killed.user_attrs["run"]).exists:
                    Run(killed.user_attrs["run"]).end("KILLED")
            done = len(study.get_trials(states=_COUNTED))
            if done < trials:
                study.sampler = TPESampler(n_startup_trials=5, seed=(seed + done) % 2**32, constant_liar=True)
                trial = study.ask(space)
                held = shared.lock_of(trial.number).acquire()
                break
            running = study.get_trials(states=[TrialState.RUNNING])
        if not running:
            yield None
            return
        with shared.lock_of(running[0].number):
            continue
    with held:
        progress.note(f"Trial {done + 1} of {trials}: {trial.params}")
        yield trial


def _as_asked(config: Config) -> dict[str, Any]:
    """The configuration as release 2 gave it wherever it could, so that a study begun then goes on."""
    content = config.model_dump(mode="json", exclude_none=True)
    return {"flatfile": None} | content | {"format_version": min(config.format_version, 2)}


def _space(config: Config, origin: Path) -> dict[str, BaseDistribution]:
    space: dict[str, BaseDistribution] = {}
    content = config.model_dump()
    tables = _tables(content)
    for typed, values in (config.tune or {k: v for k, v in _DEFAULT_SPACE.items() if k in tables}).items():
        name = typed.lower()
        if name not in tables:
            raise InputError(f"{origin}: tune: unknown key '{typed}'. {suggest(name, tables)}")
        field = Recipe.model_fields.get(name) if tables[name] is content["training"] else None
        whole = field.annotation is int if field else type(tables[name][name]) is int
        for value in values if isinstance(values, list) else (values.low, values.high):
            _with(config, {name: int(value) if whole and not isinstance(values, list) else value}, origin)
        try:
            if isinstance(values, list):
                space[name] = CategoricalDistribution(values)
            elif whole:
                space[name] = IntDistribution(int(values.low), int(values.high), values.log)
            else:
                space[name] = FloatDistribution(values.low, values.high, values.log)
        except ValueError as error:
            raise InputError(f"{origin}: tune.{name}: {error} Give a list of values, or low below high.") from None
    return space


def _tables(content: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """The table of a configuration that holds each key that can be tuned."""
    model = content["model"]
    sizes = (
        dict.fromkeys(model["options"], model["options"])
        if "options" in model
        else {"latent": model, "channels": model}
    )
    return dict.fromkeys(content["training"], content["training"]) | sizes


def _with(config: Config, params: Mapping[str, Any], origin: Path) -> Config:
    content = config.model_dump(exclude={"tune"})
    for name, value in params.items():
        _tables(content)[name][name] = value
    return parse_config(content, f"{origin}, [tune]")
