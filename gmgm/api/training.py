"""`gmgm.train`, `gmgm.select` and `gmgm.tune`."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import sem

from gmgm import progress
from gmgm.datasets import Prepared
from gmgm.datasets.preparation.prepare import listed
from gmgm.errors import InputError, option, suggest
from gmgm.experiments import cluster, parents, selection, training, tuning
from gmgm.experiments.checkpoints import CheckpointStore
from gmgm.experiments.config import Config, as_toml, read_config
from gmgm.files.settings import lower_keys
from gmgm.models.model import Model
from gmgm.models.plugins import SCRIPT, Architecture, Plugin
from gmgm.registry import models, runs, store
from gmgm.reports.samples import plot_samples

_Tables = str | Path | Mapping[str, Any]
Settings = _Tables | Plugin | Architecture
Paths = str | Path | Sequence[str | Path]


@dataclass(frozen=True)
class TrainingRun:
    """A training run in MLflow. `id` is its run id there."""

    id: str

    def __str__(self) -> str:
        return self.id

    @property
    def checkpoints(self) -> list[int]:
        """The iterations whose models are kept."""
        return sorted(CheckpointStore(runs.Run(self.id)).ledger()["iterations"])

    def metrics(self) -> pd.DataFrame:
        """The losses and the scores, with a row for each iteration at which any was logged."""
        client = store.client()
        names = sorted(client.get_run(self.id).data.metrics)
        columns = {name: {each.step: each.value for each in client.get_metric_history(self.id, name)} for name in names}
        return pd.DataFrame(columns).sort_index().rename_axis("iteration")

    def model(self, iteration: int | None = None) -> Model:
        """Load a checkpoint.

        Parameters
        ----------
        iteration
            One of `checkpoints`; by default the last.
        """
        checkpoints = CheckpointStore(runs.Run(self.id))
        return checkpoints.load(checkpoints.kept(iteration))


@dataclass(frozen=True)
class SelectionResult:
    """`iteration` is the winner. `ranking` has the finalists' scores, where 1 is that of records, with their standard
    errors. `registered` names each version that was registered, as "name/3", best first."""

    iteration: int
    ranking: pd.DataFrame = field(repr=False)
    verdict: str
    registered: list[str]


@dataclass(frozen=True)
class TuningResult:
    """The best trial: its configuration, which `train` takes, its run, and its score, where 1 is that of records."""

    config: dict[str, Any]
    run: TrainingRun
    score: float
    toml: str = field(repr=False)


def train(
    config: Settings,
    data: Paths,
    *,
    flatfile: Paths | None = None,
    name: str | None = None,
    resume: str | TrainingRun | None = None,
    start_from: str | Path | None = None,
    on_start: Callable[[TrainingRun], object] | None = None,
) -> TrainingRun:
    """Train a model, logging its checkpoints and scores to MLflow.

    Under torchrun or srun, every process calls this, and together they train one run. In a job that SLURM has
    requeued, the same call goes on with the run that it began.

    Parameters
    ----------
    config
        A training configuration: a TOML file, or a dictionary with the same keys. A `Plugin` or an `Architecture` of
        your own may stand as the dictionary's `gan`, or in place of the whole of it.
    data
        The folder of a labelled dataset, or a list of several.
    flatfile
        A table of peaks and spectra, or a list of several, for the amplitudes of the triaxial preset.
    name
        A name for the run; by default that of the configuration's file.
    resume
        A run to go on with from its last checkpoint: the run itself, its id or its name.
    start_from
        A registered model, such as `cs-gmgm-3c@recommended`, whose network this one starts from.
    on_start
        Is called with the run before its first iteration, so that you have its id whatever happens next.
    """
    source, folders, team = _with_plugin_named(config), listed(data), cluster.launched()
    with cluster.joined(team) if team else nullcontext():
        if team and team.rank > 0:
            return TrainingRun(training.follow(team, folders))
        store.client()
        parent = None if start_from is None else models.resolve(start_from)
        if resume is None:
            run, settings, prepared = _begun(source, folders, flatfile, name, parent, team)
        else:
            run, settings, prepared = _resumed(source, folders, flatfile, str(resume), parent, team)
        if on_start is not None:
            on_start(TrainingRun(run.id))
        progress.note(f"If this stops, add {option('resume', run.id)} to go on.")
        training.fit(run, settings, prepared, plot_samples, team=team)
        if team and not team.has_shared:
            team.share(run.id)
    return TrainingRun(run.id)


def _begun(
    source: _Tables,
    folders: list[Path],
    flatfile: Paths | None,
    name: str | None,
    parent: models.Resolved | None,
    team: cluster.Team | None,
) -> tuple[runs.Run, Config, Prepared]:
    network = None if parent is None else parents.network_of(parent)
    settings = _for_team(read_config(source, flatfile, network=network), team)
    if parent is not None:
        parents.check(settings, parent)
    prepared, name = training.load_data(settings, folders), name or name_of(source, settings)
    run = training.requeued(settings, prepared, name, parent.card.checksum if parent else None)
    if run is not None:
        progress.note(f"This job has been started again, so it goes on with run {run.id}.")
        return run, settings, prepared
    run = training.start(settings, prepared, folders, name)
    if parent is not None:
        parents.remember(run, parent)
    if settings.model.package == SCRIPT:
        progress.note(
            f"The models of this run hold no code. To open them in another Python process, define "
            f"'{settings.model.gan}' there again and call its `activate()`."
        )
    return run, settings, prepared


def _resumed(
    source: _Tables,
    folders: list[Path],
    flatfile: Paths | None,
    resume: str,
    parent: models.Resolved | None,
    team: cluster.Team | None,
) -> tuple[runs.Run, Config, Prepared]:
    run = runs.find_training_run(resume)
    if parent is not None and parent.card.checksum != parents.checksum_of(run):
        raise InputError(f"Run {run.id} did not start from {parent}. Leave {option('start_from')} out.")
    network: dict[str, Any] | None = {} if parents.checksum_of(run) else None
    settings = _for_team(read_config(source, flatfile, training.configuration(run), network), team)
    training.check_resumable(run, settings)
    return run, settings, training.data_of(run, folders)


def select(
    run: str | TrainingRun,
    *,
    register: str | None = None,
    alias: str | None = None,
    top: int = 1,
    split: str = "train",
    data: Paths | None = None,
    budget: int | None = None,
) -> SelectionResult:
    """Pick the best checkpoint of a run with Optuna, and register it if asked. A second call resumes the first.

    Parameters
    ----------
    run
        What `train` returned, or a run's id or name, or "latest".
    register
        Register the winner as a new version of the model of this name.
    alias
        Give the winner this alias. The runners-up get "ALIAS-2" and so on.
    top
        How many of the best checkpoints to register.
    split
        The earthquakes to score on: "train" or "validation".
    data
        The run's dataset, if it has moved.
    budget
        The most waveforms to generate for the ranking. Only the checkpoints that scored best in training are then
        tried, and a registered model's card is scored on fewer records.
    """
    if split not in ("train", "validation"):
        raise InputError(f"split is '{split}'. {suggest(str(split), ('train', 'validation'))}")
    if not isinstance(top, int) or top < 1:
        raise InputError(f"top is {top!r}. Give a whole number of 1 or more.")
    if budget is not None and not isinstance(budget, int):
        raise InputError(f"budget is {budget!r}. Give a whole number of waveforms.")
    if register is not None:
        models.check_names(register, alias)
    elif alias is not None:
        raise InputError(f"An alias needs a model to name. Add {option('register', 'NAME')}.")
    found = runs.find_training_run(str(run))
    prepared = training.data_of(found, None if data is None else listed(data))
    chosen, registered = selection.select(found, prepared, split, top, register, alias, budget)
    scores = [(k, np.mean(chosen.scores[k]), sem(chosen.scores[k])) for k in chosen.ranking]
    ranking = pd.DataFrame(scores, columns=["iteration", "score", "score_noise"])
    return SelectionResult(chosen.ranking[0], ranking, chosen.verdict, [str(each) for each in registered])


def tune(config: Settings, data: Paths, *, trials: int = 20, flatfile: Paths | None = None) -> TuningResult:
    """Search the configuration's [tune] table with Optuna. Each trial is a training run.

    A second call resumes the first, and calls that run at the same time in one folder share the trials.

    Parameters
    ----------
    config
        A training configuration: a TOML file, or a dictionary with the same keys.
    data
        The folder of a labelled dataset, or a list of several.
    trials
        The number of trials in all, counting those that are already done.
    flatfile
        A table of peaks and spectra, or a list of several, for the amplitudes of the triaxial preset.
    """
    if not isinstance(trials, int) or trials < 1:
        raise InputError(f"trials is {trials!r}. Give a whole number of 1 or more.")
    origin = Path(config if isinstance(config, str | Path) else "the configuration")
    best, run, score = tuning.tune(configuration_of(config, flatfile), origin, listed(data), trials)
    content = best.model_dump(mode="json", exclude={"tune"}, exclude_none=True)
    return TuningResult(content, TrainingRun(run.id), score, as_toml(best))


def configuration_of(source: Settings, flatfile: Paths | None = None) -> Config:
    """A configuration from anything that `train` takes."""
    return read_config(_with_plugin_named(source), flatfile)


def name_of(source: Settings, config: Config) -> str:
    """What a run is called by default: its configuration's file, or else its network."""
    return Path(source).stem if isinstance(source, str | Path) else config.model.gan


def _with_plugin_named(source: Settings) -> _Tables:
    """A configuration must be stored, so a plug-in that it holds as an object is activated, and then named."""
    if isinstance(source, Plugin | Architecture):
        source = {"model": {"gan": source}}
    if isinstance(source, str | Path):
        return source
    if not isinstance(source, Mapping):
        raise InputError(f"config is a {type(source).__name__}. Give a TOML file, a dictionary or a gmgm.Plugin.")
    content = lower_keys(source)
    model = content.get("model")
    table: dict[str, Any] = lower_keys(model) if isinstance(model, Mapping) else {"gan": model}
    if not isinstance(table.get("gan"), Plugin | Architecture):
        return source
    return content | {"model": table | {"gan": table["gan"].activate()}}


def _for_team(config: Config, team: cluster.Team | None) -> Config:
    """With as many processes as the launcher started, so that a resumed run is held to that number."""
    if team is None and config.compute.processes > 1 and config.model.package == SCRIPT:
        raise InputError(
            f"compute.processes is {config.compute.processes}, and further processes would not know "
            f"'{config.model.gan}', which is an object of this one. Set it to 1, and start your script with torchrun."
        )
    if team is None:
        return config
    if config.compute.processes not in (1, team.size, team.size // team.nodes):
        raise InputError(
            f"compute.processes is {config.compute.processes}, and {team.size} were started. Leave it out, since "
            "torchrun or srun decides it."
        )
    return config.model_copy(update={"compute": config.compute.model_copy(update={"processes": team.size})})
