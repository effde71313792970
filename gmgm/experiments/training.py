"""Start or resume a training run."""

import logging
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pytorch_lightning as pl
import torch
from pytorch_lightning.strategies import DDPStrategy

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
from gmgm.experiments.config import Config, parse_config
from gmgm.experiments.monitor import Monitor, OnScore, Pace, PlotSamples
from gmgm.experiments.outbox import Outbox
from gmgm.files.atomic import exclusively
from gmgm.files.tables import to_csv
from gmgm.models.architectures import OwnModule, architecture
from gmgm.models.card import Card
from gmgm.models.card_warnings import cut_records, few_earthquakes
from gmgm.models.devices import exact_device
from gmgm.models.gan import DivergedError
from gmgm.registry import runs, store
from gmgm.registry.location import cache_folder
from gmgm.registry.runs import Run

_FEWEST_RECORDS = 30  # below this the regression's scatter means nothing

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


def load_data(config: Config, folder: Folders, screens: bool = True) -> Prepared:
    chosen = architecture(config.model)
    data = prepare_once(cache_folder(), folder, chosen.samples, screens)
    if isinstance(chosen, OwnModule):
        data = with_conditions(data, chosen.plugin.conditions)
    if len(data.left_out):
        progress.note(
            f"{len(data.left_out)} records were left out; `gmgm data info` and the run's left_out.csv say why."
        )
    if (count := int((data.records["split"] == "train").sum())) < _FEWEST_RECORDS:
        raise InputError(f"{_named(folder)} has {count} records to train on. Add more: {_FEWEST_RECORDS} is the least.")
    return data


def start(config: Config, data: Prepared, folder: Folders, name: str, parent: Run | None = None) -> Run:
    """A new run that holds its configuration and dataset, and no checkpoint yet."""
    flatfile = amplitudes.describe(config.flatfile) if config.flatfile else None
    run, (first, *others) = Run.start(runs.TRAINING, name, parent), listed(folder)
    dataset = {
        "name": data.name,
        "checksum": data.checksum,
        "folder": str(first.resolve()),
        "simulated": data.simulated,
        "screened": data.screened,
    } | ({"other_folders": [str(each.resolve()) for each in others]} if others else {})
    # A resumed run may be given more iterations, and MLflow lets only a tag change.
    fixed = config.model_dump(exclude={"card": True, "tune": True, "training": {"iterations"}})
    run.log_params(fixed | {"dataset": dataset})
    store.client().log_text(run.id, to_csv(data.left_out), "left_out.csv")
    run.set_tag("gmgm.dataset", dataset)
    run.log_dataset(data.name, data.checksum, "training", first)
    if flatfile:
        amplitudes.remember(run, flatfile)
    _remember(run, config)
    return run


def configuration(run: Run) -> Config:
    return parse_config(run.json_tag("gmgm.configuration"), f"run {run.id}")


def data_of(run: Run, folder: Folders | None = None) -> Prepared:
    """The dataset that a run trains on, from `folder` or from where it was."""
    return _data(configuration(run), run.json_tag("gmgm.dataset"), run.id, folder)


def check_resumable(run: Run, config: Config) -> None:
    """Refuse any change that would alter the weights. More iterations are fine."""
    before, now = _deciding(configuration(run)), _deciding(config)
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
        if (done := max(checkpoints.ledger()["iterations"], default=0)) >= config.training.iterations:
            progress.note(f"The run has already done {done:,} iterations. Raise `iterations` to go on.")
            return
        _on_gpu(config, team.size // team.nodes if team else config.compute.processes)
        flatfile, parent = amplitudes.flatfile_of(run, config.flatfile), parents.of(run)
        card = card_of(run.id, config, data, flatfile, parent.lineage if parent else ())
        state = checkpoints.state() if done else None
        orders = _Orders(config, run.json_tag("gmgm.dataset"), card, flatfile, parent, done, state)
        _remember(run, config)
        with nullcontext(team) if team else cluster.started_here(config.compute.processes) as team, _running(config):
            team.share(orders)
            trainee, pace = _trainee(orders, data), Pace(team, config.seed, done, state)
            for warning in filter(None, [few_earthquakes(trainee.card), cut_records(trainee.card)]):
                warnings.warn(warning, stacklevel=2)
            monitor = Monitor(pace, outbox, config, data, trainee, plot, on_score)
            try:
                _train(trainee, orders, team, [pace, monitor])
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
    if isinstance(orders := team.share(), Exception):
        raise orders
    if isinstance(orders, str):  # there is nothing left to train
        return orders
    config, run = orders.config, orders.card.training["run"]
    with _running(config), warnings.catch_warnings(action="ignore"):
        trainee = _trainee(orders, _data(config, orders.dataset, run, folder))
        _train(trainee, orders, team, [Pace(team, config.seed, orders.done, orders.state)])
    return str(run)


def _data(config: Config, dataset: dict[str, Any], run: str, folder: Folders | None) -> Prepared:
    if folder is None:
        folder = listed([dataset["folder"], *dataset.get("other_folders", [])])
        if gone := [each for each in folder if not each.is_dir()]:
            raise InputError(f"The run's dataset is no longer at {gone[0]}. Say where it is with {option('data')}.")
    # A run that does not say was started before there were screens, and goes on with the records that it had.
    data = load_data(config, folder, dataset.get("screened", False))
    if data.checksum != dataset["checksum"]:
        raise InputError(
            f"{_named(folder)} has the checksum {data.checksum[:12]}, but run {run} was trained on "
            f"{dataset['checksum'][:12]}. Give that dataset with {option('data')}, or start a new run."
        )
    return data


def _named(folder: Folders) -> str:
    return " + ".join(map(str, listed(folder)))


def _remember(run: Run, config: Config) -> None:
    run.set_tag("training.iterations", str(config.training.iterations))
    run.set_tag("gmgm.configuration", config.model_dump(mode="json", exclude={"tune"}))


def _trainee(orders: _Orders, data: Prepared) -> modules.Trainee:
    return modules.build(orders.config, data, orders.card, orders.flatfile, orders.parent)


def _on_gpu(config: Config, processes: int) -> bool:
    gpus = torch.cuda.device_count()
    on_gpu = config.compute.device == "cuda" or (config.compute.device == "auto" and gpus > 0)
    if on_gpu and gpus < processes:
        raise InputError(f'compute asks for {processes} GPUs, and there are {gpus}. Set device = "cpu".')
    return on_gpu


def _train(trainee: modules.Trainee, orders: _Orders, team: Team, callbacks: list[pl.Callback]) -> None:
    config, processes = orders.config, team.size // team.nodes
    device = "cuda" if _on_gpu(config, processes) else "cpu"
    exact_device(device)
    # A GAN's step trains one network and leaves the other unused.
    ddp = DDPStrategy(find_unused_parameters=True, broadcast_buffers=False)
    trainer = pl.Trainer(
        accelerator=device,
        devices=processes,
        num_nodes=team.nodes,
        strategy=ddp if team.size > 1 else "auto",
        plugins=[team.environment],
        precision=config.compute.precision,
        max_epochs=1,
        callbacks=callbacks,
        limit_val_batches=0,
        logger=False,
        enable_checkpointing=False,
        enable_progress_bar=False,
        enable_model_summary=False,
        use_distributed_sampler=False,
    )
    left = range(orders.done + 1, config.training.iterations + 1)
    trainer.fit(trainee.module, modules.Batches(trainee, left, team.rank))


def _deciding(config: Config) -> dict[str, Any]:
    compute = config.compute.model_dump(include={"processes", "precision"})
    tables = {"model": config.model.model_dump(), "training": config.training.model_dump(), "compute": compute}
    flat = {f"{table}.{key}": value for table, values in tables.items() for key, value in values.items()}
    return {"seed": config.seed} | {key: value for key, value in flat.items() if key != "training.iterations"}


@contextmanager
def _running(config: Config) -> Iterator[None]:
    """On the configuration's threads, with Lightning quiet, and with the caller's random state left as it was."""
    for name in ("pytorch_lightning", "lightning_fabric"):
        logging.getLogger(name).setLevel(logging.WARNING)
    threads = torch.get_num_threads()
    torch.set_num_threads(config.compute.threads)
    try:
        with warnings.catch_warnings(), torch.random.fork_rng(devices=[]):
            warnings.filterwarnings("ignore", module="pytorch_lightning|lightning_fabric")
            yield
    finally:
        torch.set_num_threads(threads)
