"""The Lightning callbacks of a run: one paces every process, and one logs, scores and checkpoints in the leader."""

import signal
import threading
import warnings
from collections import defaultdict
from collections.abc import Callable, Collection
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import pytorch_lightning as pl
import torch

from gmgm import progress
from gmgm.datasets import Prepared
from gmgm.experiments import amplitudes
from gmgm.experiments.cards import own_records
from gmgm.experiments.checkpoints import write_checkpoint
from gmgm.experiments.cluster import Team
from gmgm.experiments.config import Config
from gmgm.experiments.modules import Trainee
from gmgm.experiments.outbox import SAMPLES, Outbox
from gmgm.experiments.own_loop import OwnLoop
from gmgm.experiments.scoring import Reference, Scorer
from gmgm.experiments.state import restore, state_of
from gmgm.models.gan import DivergedError, Gan
from gmgm.models.model import Model

PlotSamples = Callable[[Model, Prepared, Path], None]
OnScore = Callable[[int, float], None]

_LOSS_EVERY = 50  # iterations averaged into one logged loss
_BLOCKS = {"train": 1, "validation": 2}  # the smaller split is noisier, and cheaper


class Pace(pl.Callback):
    """Restores the state, seeds each iteration, and stops all processes together when any gets SIGTERM.

    Parameters
    ----------
    team
        This process's place among those that train.
    config
        The run's configuration.
    done, state
        The iteration that the run goes on from, and its training state. A new run has 0 and None.
    pinned
        Iterations that get a checkpoint, beside those of the configuration.
    """

    def __init__(
        self, team: Team, config: Config, done: int, state: dict[str, torch.Tensor] | None, pinned: Collection[int]
    ) -> None:
        self.team, self.seed, self.iteration, self.state = team, config.seed, done, state
        self.left = range(done + 1, config.training.iterations + 1)
        self._every, self._pinned = config.checkpoints.every, pinned
        self.signalled = self.stopping = False

    def is_checkpoint(self, iteration: int) -> bool:
        return iteration % self._every == 0 or iteration == self.left[-1] or iteration in self._pinned

    def on_train_start(self, trainer: pl.Trainer, module: pl.LightningModule) -> None:
        if self.state is not None:
            restore(self.state, trainer, module)
        if threading.current_thread() is threading.main_thread():  # Lightning puts the earlier handler back
            signal.signal(signal.SIGTERM, lambda *_: setattr(self, "signalled", True))

    def on_train_batch_start(self, trainer: pl.Trainer, module: pl.LightningModule, batch: Any, index: int) -> None:
        self.iteration += 1
        # A module that draws from torch then resumes exactly, with no saved random state.
        torch.manual_seed(int(np.random.default_rng([self.seed, self.iteration, self.team.rank, 1]).integers(2**63)))

    def on_train_batch_end(self, trainer: pl.Trainer, module: Any, outputs: Any, batch: Any, index: int) -> None:
        trainer.should_stop = self.stopping = self.team.any_of(self.signalled)


class Monitor(pl.Callback):
    """Logs the losses, and scores and stores the checkpoints."""

    def __init__(
        self,
        pace: Pace,
        own_loop: OwnLoop | None,
        outbox: Outbox,
        config: Config,
        data: Prepared,
        trainee: Trainee,
        plot: PlotSamples | None,
        on_score: OnScore | None,
    ) -> None:
        self.pace, self.outbox, self.config, self.trainee = pace, outbox, config, trainee
        self.data, self.plot, self.on_score = own_records(data, trainee.card), plot, on_score
        self.own_loop = own_loop
        reference = Reference(self.data)
        self.scorers = {split: Scorer(reference, split, config.checkpoints.score_size) for split in _BLOCKS}
        self.losses: dict[str, list[float]] = defaultdict(list)
        self.bar, self.saved = ExitStack(), pace.iteration

    def on_train_start(self, trainer: pl.Trainer, module: pl.LightningModule) -> None:
        self.advance = self.bar.enter_context(progress.track("Training", self.config.training.iterations, self.saved))

    def on_train_batch_end(self, trainer: pl.Trainer, module: Any, outputs: Any, batch: Any, index: int) -> None:
        self.advance(1)
        iteration = self.pace.iteration
        for name, value in self._logged(module).items():
            if not np.isfinite(value) and "loss" in name:
                raise DivergedError(f"The {name} became {value} at iteration {iteration}.")
            self.losses[name].append(value)
        due = self.pace.is_checkpoint(iteration)
        if due or self.pace.stopping or iteration % _LOSS_EVERY == 0:
            self.outbox.metrics({name: float(np.mean(values)) for name, values in self.losses.items()}, iteration)
            self.losses.clear()
        if due or self.pace.stopping:  # one that is told to stop may have only seconds, and so is not scored
            self._checkpoint(iteration, state_of(trainer, module), scored=due)

    def on_train_end(self, trainer: pl.Trainer, module: pl.LightningModule) -> None:
        self.bar.close()

    def on_exception(self, trainer: pl.Trainer, module: pl.LightningModule, exception: BaseException) -> None:
        self.bar.close()

    def _logged(self, module: Gan) -> dict[str, float]:
        """What a plug-in's module returned and logged in this iteration, or else a GAN's losses."""
        if self.own_loop is not None:
            return self.own_loop.logged
        return {f"loss/{name}": value for name, value in module.losses.items()}

    def _checkpoint(self, iteration: int, state: dict[str, torch.Tensor], scored: bool) -> None:
        if not all(values.isfinite().all() for values in state.values()):
            raise DivergedError(f"A weight stopped being a number by iteration {iteration}.")
        card, sampler = self.trainee.card, self.trainee.sampler
        if self.trainee.checks is not None:
            is_last = iteration == self.config.training.iterations
            weaknesses = self.trainee.checks.weaknesses(is_last)
            card = card.model_copy(update={"weaknesses": (*card.weaknesses, *weaknesses)})
            for weakness in weaknesses if is_last else ():
                warnings.warn(weakness, stacklevel=1)
        modes = {layer: layer.training for layer in sampler.modules()}
        model = Model(card.model_copy(update={"training": card.training | {"iteration": iteration}}), sampler.eval())
        if scored:
            amplitudes.calibrate(model, self.config, iteration)
        total = self._score(model, iteration) if scored else None
        with self.outbox.checkpoint(iteration, total, self.config.checkpoints.keep) as folder:
            write_checkpoint(model, state, folder)
            if self.plot is not None and scored:
                (folder / SAMPLES).mkdir()
                self.plot(model, self.data, folder / SAMPLES / f"{iteration:07d}.png")
        self.saved = iteration
        for layer, training in modes.items():
            layer.training = training
        if self.on_score is not None and total is not None:
            self.on_score(iteration, total)

    def _score(self, model: Model, iteration: int) -> float:
        metrics: dict[str, float] = {}
        for split, scorer in self.scorers.items():
            score = scorer.mean_score(model, _BLOCKS[split])
            metrics |= {
                f"sinkhorn/{split}": score.divergence,
                f"sinkhorn/{split}_floor": score.floor,
                f"sinkhorn/{split}_adjusted": score.adjusted,
                f"misfit/{split}": score.misfit,
                f"score/{split}": score.total,
            }
        self.outbox.metrics(metrics, iteration)
        return metrics["score/train"]  # a few held-out earthquakes share an offset, which luck can match
