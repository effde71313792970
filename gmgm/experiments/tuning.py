"""Optuna over hyperparameters. Each trial is a training run nested under one parent run."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import optuna
from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution, IntDistribution
from optuna.trial import TrialState

from gmgm import progress
from gmgm.errors import GmgmError, InputError, suggest
from gmgm.experiments import training
from gmgm.experiments.config import Config, Span, parse_config
from gmgm.experiments.studies import open_study, run_of
from gmgm.models.gan import DivergedError
from gmgm.models.recipe import Recipe
from gmgm.registry import runs
from gmgm.registry.runs import Run

_TABLE_OF = dict.fromkeys(Recipe.model_fields, "training") | {"latent": "model", "channels": "model"}
_DEFAULT_SPACE: dict[str, Span | list[int | float]] = {
    "learning_rate": Span(low=5e-4, high=6e-3, log=True),
    "gradient_penalty": Span(low=1, high=30, log=True),
}


def tune(config: Config, origin: Path, folder: Path, trials: int) -> tuple[Config, Run, float]:
    """Go on until the study has `trials` trials; return the best configuration, its run and its score."""
    if config.compute.processes > 1:
        raise InputError(f"{origin}: compute.processes: trials are pruned from one process. Set it to 1 to tune.")
    space = _space(config, origin)
    data = training.load_data(config, folder)
    question = ["tune", config.model_dump(mode="json"), data.checksum]
    with open_study(question, pruner=optuna.pruners.MedianPruner(n_startup_trials=3)) as study:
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
            for done in range(len(study.trials), trials):
                study.sampler = optuna.samplers.TPESampler(n_startup_trials=5, seed=(config.seed + done) % 2**32)
                trial = study.ask(space)
                progress.note(f"Trial {done + 1} of {trials}: {trial.params}")
                try:
                    parent.log_metrics({"score/train": (value := objective(trial))}, done)
                    study.tell(trial, value)
                except optuna.TrialPruned:
                    study.tell(trial, state=TrialState.PRUNED)
            if not study.get_trials(states=[TrialState.COMPLETE]):
                raise GmgmError(f"Every trial diverged. Lower the learning rates under [tune] in {origin}.")
            parent.set_tag("gmgm.best", study.best_params)
        best = study.best_trial
        return _with(config, best.params, origin), Run(best.user_attrs["run"]), study.best_value


def _space(config: Config, origin: Path) -> dict[str, BaseDistribution]:
    space: dict[str, BaseDistribution] = {}
    for typed, values in (config.tune or _DEFAULT_SPACE).items():
        if (name := typed.lower()) not in _TABLE_OF:
            raise InputError(f"{origin}: tune: unknown key '{typed}'. {suggest(name, _TABLE_OF)}")
        whole = type(getattr(config, _TABLE_OF[name])).model_fields[name].annotation is int
        for value in values if isinstance(values, list) else (values.low, values.high):
            _with(config, {name: value}, origin)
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


def _with(config: Config, params: Mapping[str, Any], origin: Path) -> Config:
    content = config.model_dump(exclude={"tune"})
    for name, value in params.items():
        content[_TABLE_OF[name]][name] = value
    return parse_config(content, f"{origin}, [tune]")
