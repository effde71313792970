"""Start or resume a training run."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pytorch_lightning as pl
import torch
from pytorch_lightning.plugins.environments import LightningEnvironment
from pytorch_lightning.strategies import DDPStrategy
from pytorch_lightning.utilities.exceptions import SIGTERMException

from gmgm import progress
from gmgm.datasets import SCENARIO, Prepared, prepare
from gmgm.errors import GmgmError, InputError
from gmgm.experiments import amplitudes
from gmgm.experiments.checkpoints import CheckpointStore
from gmgm.experiments.config import Config, parse_config
from gmgm.experiments.monitor import Monitor, OnScore, PlotSamples
from gmgm.files.atomic import exclusively
from gmgm.files.tables import to_csv
from gmgm.models.architectures import architecture
from gmgm.models.card import Card, TrainingData
from gmgm.models.devices import exact_device
from gmgm.models.gan import DivergedError, Gan, StyleGan, WassersteinGan
from gmgm.models.networks import Records
from gmgm.models.paper.schedule import PaperStyleGan, PaperWassersteinGan
from gmgm.models.triaxial.gan import TriaxialGan, TriaxialStyleGan, TriaxialWassersteinGan
from gmgm.motions import ValidRange
from gmgm.registry import runs, store
from gmgm.registry.runs import Run

_FEWEST_RECORDS = 30  # below this the regression's scatter means nothing


def load_data(config: Config, folder: Path, screens: bool = True) -> Prepared:
    data = prepare(folder, architecture(config.model).samples, screens)
    if len(data.left_out):
        progress.note(
            f"{len(data.left_out)} records were left out; `gmgm data info` and the run's left_out.csv say why."
        )
    if (count := data.table.loc[data.table["split"] == "train", "record"].nunique()) < _FEWEST_RECORDS:
        raise InputError(f"{folder} has {count} records to train on. Add more: {_FEWEST_RECORDS} is the least.")
    return data


def start(config: Config, data: Prepared, folder: Path, name: str, parent: Run | None = None) -> Run:
    """A new run that holds its configuration and dataset, and no checkpoint yet."""
    flatfile = amplitudes.describe(config.flatfile) if config.flatfile else None
    run = Run.start(runs.TRAINING, name, parent)
    dataset = {
        "name": data.name,
        "checksum": data.checksum,
        "folder": str(folder.resolve()),
        "simulated": data.simulated,
        "screened": data.screened,
    }
    run.log_params(config.model_dump(exclude={"card", "tune"}) | {"dataset": dataset})
    store.client().log_text(run.id, to_csv(data.left_out), "left_out.csv")
    run.set_tag("gmgm.dataset", dataset)
    run.log_dataset(data.name, data.checksum, "training", folder)
    if flatfile:
        amplitudes.remember(run, flatfile)
    run.set_tag("gmgm.configuration", config.model_dump(mode="json", exclude={"tune"}))
    return run


def configuration(run: Run) -> Config:
    return parse_config(run.json_tag("gmgm.configuration"), f"run {run.id}")


def data_of(run: Run, folder: Path | None = None) -> Prepared:
    """The dataset that a run trains on, from `folder` or from where it was."""
    dataset = run.json_tag("gmgm.dataset")
    if folder is None and not Path(dataset["folder"]).is_dir():
        raise InputError(f"The run's dataset is no longer at {dataset['folder']}. Say where it is with --data.")
    # A run that does not say was started before there were screens, and goes on with the records that it had.
    data = load_data(configuration(run), folder or Path(dataset["folder"]), dataset.get("screened", False))
    if data.checksum != dataset["checksum"]:
        raise InputError(
            f"{folder or dataset['folder']} has the checksum {data.checksum[:12]}, but run {run.id} was trained on "
            f"{dataset['checksum'][:12]}. Give that dataset with --data, or start a new run."
        )
    return data


def check_resumable(run: Run, config: Config) -> None:
    """Refuse any change that would alter the weights. More iterations are fine."""
    before, now = _deciding(configuration(run)), _deciding(config)
    for key in before:
        if before[key] != now[key]:
            raise InputError(
                f"{key} is {now[key]!r}, but run {run.id} began with {before[key]!r}. Restore it, or start a new run."
            )


def fit(
    run: Run, config: Config, data: Prepared, plot: PlotSamples | None = None, on_score: OnScore | None = None
) -> None:
    """Train from the run's last checkpoint, or from the start, to the configuration's last iteration."""
    busy = f"Run {run.id} is being trained by another command. Wait for it, or stop it."
    with exclusively(store.work_folder() / "locks" / run.id, busy), run.active(), _quiet_lightning():
        if (done := max(CheckpointStore(run).ledger()["iterations"], default=0)) >= config.training.iterations:
            progress.note(f"The run has already done {done:,} iterations. Raise `iterations` to go on.")
            return
        threads = torch.get_num_threads()
        torch.set_num_threads(config.compute.threads)
        try:
            gan, card = _module(run, config, data)
            monitor = Monitor(run, config, data, card, plot, on_score)
            _trainer(config, monitor).fit(gan, _Iterations(range(done + 1, config.training.iterations + 1)))
        except SIGTERMException:  # it would pass for success
            raise GmgmError(f"Training was told to stop. Go on with --resume {run.id}.") from None
        except (DivergedError, torch.multiprocessing.ProcessRaisedException) as error:
            kept = CheckpointStore(run).ledger()["iterations"]
            saved = f"The checkpoint at iteration {kept[-1]} is kept." if kept else "No checkpoint was reached."
            if (cause := str(error).strip().splitlines()[-1]) != str(error) and "DivergedError" not in cause:
                raise GmgmError(f"A training process failed: {cause} {saved}") from error
            cause = cause.rpartition("DivergedError: ")[2]
            raise DivergedError(f"{cause} {saved} Lower training.learning_rate and start a new run.") from None
        finally:
            torch.set_num_threads(threads)


class _Iterations:
    """The trainer's batches. Lightning takes a bare range for a collection when it hands it to another process."""

    def __init__(self, numbers: range) -> None:
        self.numbers = numbers

    def __iter__(self) -> Iterator[int]:
        return iter(self.numbers)

    def __len__(self) -> int:
        return len(self.numbers)


def _module(run: Run, config: Config, data: Prepared) -> tuple[Gan, Card]:
    """The GAN, which has its training records, and the card of its checkpoints."""
    chosen, card = architecture(config.model), _card(run, config, data)
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(config.seed)
        networks = chosen.generator(config.model, card.post_processing), chosen.discriminator(config.model)
    loops: dict[str, type[Gan]] = {"logistic": StyleGan, "wasserstein": WassersteinGan}
    if config.model.revision == 1:
        progress.note("These are release 1's paper networks, at full width. `revision = 2` gives the authors'.")
    elif config.model.revision == 2:
        loops = {"logistic": PaperStyleGan, "wasserstein": PaperWassersteinGan}
    if config.model.preset == "triaxial":
        loops = {"logistic": TriaxialStyleGan, "wasserstein": TriaxialWassersteinGan}
    gan = loops[chosen.loss](*networks, config.training, config.seed)
    if isinstance(gan, TriaxialGan):
        return gan, amplitudes.teach(gan, data, amplitudes.flatfile_of(run, config.flatfile), card)
    rows = np.flatnonzero(data.table["split"] == "train")
    table = data.table.iloc[rows]
    records = Records(
        torch.from_numpy(data.waveforms[rows]),
        torch.tensor(table[SCENARIO].to_numpy(np.float32)),
        torch.tensor(table["pga"].to_numpy(np.float32)),
        table["event"].factorize()[0],
        torch.tensor(table["length"].to_numpy()),
    )
    gan.learn_from(records)
    return gan, card


def _trainer(config: Config, monitor: Monitor) -> pl.Trainer:
    compute, gpus = config.compute, torch.cuda.device_count()
    on_gpu = compute.device == "cuda" or (compute.device == "auto" and gpus > 0)
    if on_gpu and gpus < compute.processes:
        raise InputError(f'compute asks for {compute.processes} GPUs, and there are {gpus}. Set device = "cpu".')
    exact_device("cuda" if on_gpu else "cpu")
    # Each step trains one network and leaves the other unused.
    ddp = DDPStrategy(start_method="spawn", find_unused_parameters=True, broadcast_buffers=False)
    return pl.Trainer(
        accelerator="cuda" if on_gpu else "cpu",
        devices=compute.processes,
        strategy=ddp if compute.processes > 1 else "auto",
        plugins=[LightningEnvironment()],  # one machine, also inside a SLURM allocation
        precision=compute.precision,
        max_epochs=1,
        callbacks=[monitor],
        logger=False,
        enable_checkpointing=False,
        enable_progress_bar=False,
        enable_model_summary=False,
        use_distributed_sampler=False,
    )


def _card(run: Run, config: Config, data: Prepared) -> Card:
    table = data.table[data.table["split"] == "train"]
    counts = int(table["record"].nunique()), int(table["event"].nunique())
    return Card(
        network=config.model.model_dump(),
        post_processing=architecture(config.model).post_processing,
        valid_range=ValidRange(*((float(table[name].min()), float(table[name].max())) for name in SCENARIO)),
        data=TrainingData(data.name, data.checksum, config.card.credit or data.credit, data.simulated, *counts),
        training={"run": run.id, "seed": config.seed, "recipe": config.training.model_dump()},
        weaknesses=(*architecture(config.model).weaknesses, *config.card.weaknesses),
    )


def _deciding(config: Config) -> dict[str, Any]:
    compute = config.compute.model_dump(include={"processes", "precision"})
    tables = {"model": config.model.model_dump(), "training": config.training.model_dump(), "compute": compute}
    flat = {f"{table}.{key}": value for table, values in tables.items() for key, value in values.items()}
    return {"seed": config.seed} | {key: value for key, value in flat.items() if key != "training.iterations"}


@contextmanager
def _quiet_lightning() -> Iterator[None]:
    for name in ("pytorch_lightning", "lightning_fabric"):
        logging.getLogger(name).setLevel(logging.WARNING)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="pytorch_lightning|lightning_fabric")
        yield
