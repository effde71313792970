"""Lightning's trainer, set up for one process of a run."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import pytorch_lightning as pl
import torch
from pytorch_lightning.strategies import DDPStrategy

from gmgm.errors import InputError
from gmgm.experiments.cluster import Team
from gmgm.experiments.config import Config
from gmgm.experiments.modules import Batches, Trainee
from gmgm.models.devices import exact_device


def device_for(config: Config, processes: int) -> str:
    """ "cuda" or "cpu", for a configuration that runs so many processes on this machine."""
    gpus = torch.cuda.device_count()
    on_gpu = config.compute.device == "cuda" or (config.compute.device == "auto" and gpus > 0)
    if on_gpu and gpus < processes:
        raise InputError(f'compute asks for {processes} GPUs, and there are {gpus}. Set device = "cpu".')
    return "cuda" if on_gpu else "cpu"


def run_trainer(trainee: Trainee, config: Config, left: range, team: Team, callbacks: list[pl.Callback]) -> None:
    """Train a module.

    Parameters
    ----------
    trainee
        The module and its batches.
    config
        The run's configuration.
    left
        The iterations to train.
    team
        This process's place among those that train.
    callbacks
        Lightning calls them in this order.
    """
    processes = team.size // team.nodes
    device = device_for(config, processes)
    exact_device(device)
    # A GAN's step trains one network and leaves the other unused.
    ddp = DDPStrategy(find_unused_parameters=True, broadcast_buffers=False)
    # A plug-in may size its schedulers by the trainer's `max_epochs`, `max_steps` or `estimated_stepping_batches`.
    # Under manual optimisation Lightning counts a step for each optimiser, so that limit would come too soon.
    epochs = -(-left[-1] // trainee.epochs.length) if trainee.epochs else 1
    steps = left[-1] if trainee.module.automatic_optimization else -1
    trainer = pl.Trainer(
        accelerator=device,
        devices=processes,
        num_nodes=team.nodes,
        strategy=ddp if team.size > 1 else "auto",
        plugins=[team.environment],
        precision=config.compute.precision,
        max_epochs=epochs,
        max_steps=steps,
        callbacks=callbacks,
        limit_val_batches=0,
        logger=False,
        enable_checkpointing=False,
        enable_progress_bar=False,
        enable_model_summary=False,
        use_distributed_sampler=False,
    )
    trainer.fit(trainee.module, Batches(trainee, left, team.rank))


@contextmanager
def quietly(config: Config) -> Iterator[None]:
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
