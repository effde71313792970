"""Start or resume a training run."""

import warnings
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch

from gmgm import progress
from gmgm.datasets import Flatfile, Prepared
from gmgm.datasets.preparation.batches import with_conditions
from gmgm.datasets.preparation.cache import prepare_once
from gmgm.datasets.preparation.prepare import listed
from gmgm.errors import InputError, option
from gmgm.experiments import amplitudes, cluster, modules, parents
from gmgm.experiments.cards import card_of
from gmgm.experiments.checkpoints import CheckpointStore
from gmgm.experiments.cluster import Team
from gmgm.experiments.config import Config, as_toml, parse_config
from gmgm.experiments.halves import Half, half_of, half_of_flatfile
from gmgm.experiments.monitor import Monitor, OnScore, Pace, PlotSamples
from gmgm.experiments.outbox import Outbox
from gmgm.experiments.own_loop import OwnLoop
from gmgm.experiments.trainer import device_for, quietly, run_trainer
from gmgm.files.atomic import exclusively
from gmgm.files.tables import to_csv
from gmgm.models.architectures import OwnModule, architecture
from gmgm.models.card import Card
from gmgm.models.card_warnings import cut_records, few_earthquakes
from gmgm.models.gan import DivergedError
from gmgm.models.plugins import inputs_of
from gmgm.registry import origin, runs, store
from gmgm.registry.location import cache_folder
from gmgm.registry.runs import Run

FEWEST_RECORDS = 30  # below this the regression's scatter means nothing
_LAUNCH = "gmgm.launch"

Folders = Path | Sequence[Path]


@dataclass(frozen=True)
class _Orders:
    """All that each process needs to build the same module, and to go on from the same place."""

    config: Config
    dataset: dict[str, Any]
    card: Card
    flatfile: Flatfile | None
    parent: parents.Start | None
    done: int
    state: dict[str, torch.Tensor] | None
    pinned: list[int]


def load_data(config: Config, folder: Folders, screens: bool = True) -> Prepared:
    chosen = architecture(config.model)
    data = prepare_once(cache_folder(), folder, chosen.samples, screens)
    if isinstance(chosen, OwnModule):
        data = with_conditions(data, inputs_of(chosen.plugin))
    if len(data.left_out):
        progress.note(
            f"{len(data.left_out)} records were left out; `gmgm data info` and the run's left_out.csv say why."
        )
    count = int((data.records["split"] == "train").sum())
    if count < FEWEST_RECORDS:
        raise InputError(f"{_named(folder)} has {count} records to train on. Add more: {FEWEST_RECORDS} is the least.")
    return data


def start(
    config: Config, data: Prepared, folder: Folders, name: str, parent: Run | None = None, half: Half | None = None
) -> Run:
    """A new run that holds its configuration and dataset, and no checkpoint yet.

    Parameters
    ----------
    config, data
        What it trains, and on which records.
    folder
        Where the dataset is.
    name
        The run's name.
    parent
        The MLflow run under which it is nested.
    half
        The half of the training earthquakes that `data` holds, if it does not hold them all.
    """
    flatfile = amplitudes.describe(config.flatfile) if config.flatfile else None
    run, (first, *others) = Run.start(runs.TRAINING, name, parent), listed(folder)
    dataset = {
        "name": data.name,
        "checksum": data.checksum,
        "folder": str(first.resolve()),
        "simulated": data.simulated,
        "screened": data.screened,
    }
    if others:
        dataset["other_folders"] = [str(each.resolve()) for each in others]
    if half is not None:
        dataset["half"] = list(half)
    # A resumed run may be given more iterations, and MLflow lets only a tag change.
    fixed = config.model_dump(exclude={"card": True, "tune": True, "training": {"iterations"}})
    run.log_params(fixed | {"dataset": dataset})
    store.client().log_text(run.id, to_csv(data.left_out), "left_out.csv")
    run.set_tag("gmgm.dataset", dataset)
    run.log_dataset(data.name, data.checksum, "training", first)
    if flatfile:
        amplitudes.remember(run, flatfile)
    for key, commit in origin.commits().items():
        run.set_tag(key, commit)
    store.client().log_text(run.id, origin.libraries(), "requirements.txt")
    _remember(run, config)
    return run


def requeued(config: Config, data: Prepared, name: str, parent_checksum: str | None) -> Run | None:
    """The run that this very command began, if SLURM has requeued its job or torchrun has restarted it.

    Parameters
    ----------
    config, data, name
        What the command asks for. One job may train several runs.
    parent_checksum
        That of the model which it starts from, if any.
    """
    job, restarts = origin.launch() or ("", 0)
    if not restarts:
        return None
    flatfile = amplitudes.describe(config.flatfile)["checksum"] if config.flatfile else None
    wanted = deciding_settings(config), data.checksum, flatfile, parent_checksum
    for found in runs.search(runs.TRAINING, "tags.`gmgm.configuration` != ''"):
        if found.data.tags.get(_LAUNCH) == job and found.info.run_name == name:
            run = Run(found.info.run_id)
            its_data, its_flatfile = run.json_tag("gmgm.dataset"), run.json_tag("gmgm.flatfile") or {}
            checksums = its_data["checksum"], its_flatfile.get("checksum"), parents.checksum_of(run)
            if (deciding_settings(configuration(run)), *checksums) == wanted:
                return run
    return None


def configuration(run: Run) -> Config:
    return parse_config(run.json_tag("gmgm.configuration"), f"run {run.id}")


def data_of(run: Run, folder: Folders | None = None) -> Prepared:
    """The dataset that a run trains on, from `folder` or from where it was."""
    return _data(configuration(run), run.json_tag("gmgm.dataset"), run.id, folder)


def check_resumable(run: Run, config: Config) -> None:
    """Refuse any change that would alter the weights. More iterations are fine."""
    before, now = deciding_settings(configuration(run)), deciding_settings(config)
    for key in before | now:
        if before.get(key) != now.get(key):
            raise InputError(
                f"{key} is {now.get(key)!r}, but run {run.id} began with {before.get(key)!r}. "
                "Restore it, or start a new run."
            )


def fit(
    run: Run,
    config: Config,
    data: Prepared,
    plot: PlotSamples | None = None,
    on_score: OnScore | None = None,
    team: Team | None = None,
) -> None:
    """Train from the run's last checkpoint, or from the start, to the configuration's last iteration.

    This process leads the `team`. Without one, it starts as many others as the configuration asks for.
    """
    busy = f"Run {run.id} is being trained by another command. Wait for it, or stop it."
    with exclusively(store.work_folder() / "locks" / run.id, busy), Outbox(run).open() as outbox, run.active():
        checkpoints = CheckpointStore(run)
        if checkpoints.reached() >= config.training.iterations:
            progress.note(
                f"The run has already done {checkpoints.reached():,} iterations. Raise `iterations` to go on."
            )
            return
        done, dataset = checkpoints.resumes_from(), run.json_tag("gmgm.dataset")
        device_for(config, team.size // team.nodes if team else config.compute.processes)
        flatfile, parent = amplitudes.flatfile_of(run, config.flatfile), parents.of(run)
        if flatfile is not None and "half" in dataset:
            flatfile = half_of_flatfile(flatfile, load_data(config, _folders_of(dataset)), Half(*dataset["half"]))
        card = card_of(run.id, config, data, flatfile, parent)
        state = checkpoints.state() if done else None
        orders = _Orders(config, dataset, card, flatfile, parent, done, state, checkpoints.pinned())
        _remember(run, config)
        with nullcontext(team) if team else cluster.started_here(config.compute.processes) as team, quietly(config):
            team.share(orders)
            trainee = _trainee(orders, data)
            pace, own_loop = _pacing(trainee, orders, team)
            for warning in filter(None, [few_earthquakes(trainee.card), cut_records(trainee.card)]):
                warnings.warn(warning, stacklevel=2)
            monitor = Monitor(pace, own_loop, outbox, config, data, trainee, plot, on_score)
            try:
                run_trainer(
                    trainee, config, pace.left, team, [pace, own_loop, monitor] if own_loop else [pace, monitor]
                )
            except DivergedError as error:
                saved = monitor.saved
                kept = f"The checkpoint at iteration {saved} is kept." if saved else "No checkpoint was reached."
                raise DivergedError(f"{error} {kept} Lower training.learning_rate and start a new run.") from None
        if pace.iteration < config.training.iterations:
            raise runs.StoppedError(
                f"Training was told to stop, and saved iteration {pace.iteration}. Go on with "
                f"{option('resume', run.id)}."
            )
        outbox.wait()


def follow(team: Team, folder: Folders | None = None) -> str:
    """Train beside the leader, which sends the orders. Returns the run's id."""
    progress.show(False)
    orders = team.share()
    if isinstance(orders, Exception):
        raise orders
    if isinstance(orders, str):  # there is nothing left to train
        return orders
    config, run = orders.config, orders.card.training["run"]
    with quietly(config), warnings.catch_warnings(action="ignore"):
        trainee = _trainee(orders, _data(config, orders.dataset, run, folder))
        pace, own_loop = _pacing(trainee, orders, team)
        run_trainer(trainee, config, pace.left, team, [pace, own_loop] if own_loop else [pace])
    return str(run)


def _data(config: Config, dataset: dict[str, Any], run: str, folder: Folders | None) -> Prepared:
    if folder is None:
        folder = _folders_of(dataset)
    # A run that does not say was started before there were screens, and goes on with the records that it had.
    data = load_data(config, folder, dataset.get("screened", False))
    if data.checksum != dataset["checksum"]:
        raise InputError(
            f"{_named(folder)} has the checksum {data.checksum[:12]}, but run {run} was trained on "
            f"{dataset['checksum'][:12]}. Give that dataset with {option('data')}, or start a new run."
        )
    return half_of(data, Half(*dataset["half"])) if "half" in dataset else data


def _folders_of(dataset: dict[str, Any]) -> list[Path]:
    folders = listed([dataset["folder"], *dataset.get("other_folders", [])])
    for folder in folders:
        if not folder.is_dir():
            raise InputError(f"The run's dataset is no longer at {folder}. Say where it is with {option('data')}.")
    return folders


def _named(folder: Folders) -> str:
    return " + ".join(map(str, listed(folder)))


def _remember(run: Run, config: Config) -> None:
    launch = origin.launch()
    if launch is not None:
        run.set_tag(_LAUNCH, launch[0])
    store.client().log_text(run.id, as_toml(config), "configuration.toml")
    run.set_tag("training.iterations", str(config.training.iterations))
    run.set_tag("gmgm.configuration", config.model_dump(mode="json", exclude={"tune"}))


def _trainee(orders: _Orders, data: Prepared) -> modules.Trainee:
    return modules.build(orders.config, data, orders.card, orders.flatfile, orders.parent)


def _pacing(trainee: modules.Trainee, orders: _Orders, team: Team) -> tuple[Pace, OwnLoop | None]:
    """The callbacks that every process has."""
    pace = Pace(team, orders.config, orders.done, orders.state, orders.pinned)
    return pace, OwnLoop(trainee.epochs, pace.left, pace.is_checkpoint) if trainee.epochs else None


def deciding_settings(config: Config) -> dict[str, Any]:
    """All of a configuration that decides the weights at an iteration, under dotted names."""
    compute = config.compute.model_dump(include={"processes", "precision"})
    tables = {"model": config.model.model_dump(), "training": config.training.model_dump(), "compute": compute}
    flat = {f"{table}.{key}": value for table, values in tables.items() for key, value in values.items()}
    return {"seed": config.seed} | {key: value for key, value in flat.items() if key != "training.iterations"}
