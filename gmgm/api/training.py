"""`gmgm.train`, `gmgm.select` and `gmgm.tune`."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gmgm import progress
from gmgm.datasets.preparation.prepare import listed
from gmgm.errors import InputError, option, suggest
from gmgm.experiments import cluster, parents, selection, training, tuning
from gmgm.experiments.checkpoints import CheckpointStore
from gmgm.experiments.config import Config, as_toml, read_config
from gmgm.models.model import Model
from gmgm.registry import models, runs, store
from gmgm.reports.samples import plot_samples

Settings = str | Path | Mapping[str, Any]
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
        return list(CheckpointStore(runs.Run(self.id)).ledger()["iterations"])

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
) -> TrainingRun:
    """Train a model, logging its checkpoints and scores to MLflow.

    Under torchrun or srun, every process calls this, and together they train one run.

    Parameters
    ----------
    config
        A training configuration: a TOML file, or a dictionary with the same keys.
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
    """
    return _train(config, data, flatfile, name, resume, start_from, announce=lambda _: None)


def _train(
    config: Settings,
    data: Paths,
    flatfile: Paths | None,
    name: str | None,
    resume: str | TrainingRun | None,
    start_from: str | Path | None,
    announce: Callable[[str], object],
) -> TrainingRun:
    folders, team = listed(data), cluster.launched()
    with cluster.joined(team) if team else nullcontext():
        if team and team.rank > 0:
            return TrainingRun(training.follow(team, folders))
        store.client()
        parent = None if start_from is None else models.resolve(start_from)
        network = None if parent is None else parents.network_of(parent)
        if resume is None:
            settings = _for_team(read_config(config, flatfile, network=network), team)
            if parent is not None:
                parents.check(settings, parent)
            prepared = training.load_data(settings, folders)
            run = training.start(settings, prepared, folders, name or _name_of(config, settings))
            if parent is not None:
                parents.remember(run, parent)
        else:
            run = runs.find_training_run(str(resume))
            if parent is not None and parent.card.checksum != parents.checksum_of(run):
                raise InputError(f"Run {run.id} did not start from {parent}. Leave {option('start_from')} out.")
            network = {} if parents.checksum_of(run) else None
            settings = _for_team(read_config(config, flatfile, training.configuration(run), network), team)
            training.check_resumable(run, settings)
            prepared = training.data_of(run, folders)
        announce(run.id)
        progress.note(f"If this stops, add {option('resume', run.id)} to go on.")
        training.fit(run, settings, prepared, plot_samples, team=team)
        if team and not team.has_shared:
            team.share(run.id)
    return TrainingRun(run.id)


def select(
    run: str | TrainingRun,
    *,
    register: str | None = None,
    alias: str | None = None,
    top: int = 1,
    split: str = "train",
    data: Paths | None = None,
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
    """
    if split not in ("train", "validation"):
        raise InputError(f"split is '{split}'. {suggest(str(split), ('train', 'validation'))}")
    if not isinstance(top, int) or top < 1:
        raise InputError(f"top is {top!r}. Give a whole number of 1 or more.")
    if register is not None:
        models.check_names(register, alias)
    elif alias is not None:
        raise InputError(f"An alias needs a model to name. Add {option('register', 'NAME')}.")
    found = runs.find_training_run(str(run))
    prepared = training.data_of(found, None if data is None else listed(data))
    chosen, registered = selection.select(found, prepared, split, top, register, alias)
    scores = [(k, np.mean(v := chosen.scores[k]), np.std(v, ddof=1) / len(v) ** 0.5) for k in chosen.ranking]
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
    origin = Path("the configuration" if isinstance(config, Mapping) else config)
    best, run, score = tuning.tune(read_config(config, flatfile), origin, listed(data), trials)
    content = best.model_dump(mode="json", exclude={"tune"}, exclude_none=True)
    return TuningResult(content, TrainingRun(run.id), score, as_toml(best))


def _name_of(source: Settings, config: Config) -> str:
    return config.model.gan if isinstance(source, Mapping) else Path(source).stem


def _for_team(config: Config, team: cluster.Team | None) -> Config:
    """With as many processes as the launcher started, so that a resumed run is held to that number."""
    if team is None:
        return config
    if config.compute.processes not in (1, team.size, team.size // team.nodes):
        raise InputError(
            f"compute.processes is {config.compute.processes}, and {team.size} were started. Leave it out, since "
            "torchrun or srun decides it."
        )
    return config.model_copy(update={"compute": config.compute.model_copy(update={"processes": team.size})})
