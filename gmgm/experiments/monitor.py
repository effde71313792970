"""The Lightning callback that logs, scores, checkpoints and restores a training run."""

import tempfile
from collections import defaultdict
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import pytorch_lightning as pl
import torch

from gmgm import progress
from gmgm.datasets import Prepared
from gmgm.experiments.checkpoints import CheckpointStore
from gmgm.experiments.config import Config
from gmgm.experiments.scoring import Reference, Scorer
from gmgm.models.card import Card
from gmgm.models.gan import DivergedError
from gmgm.models.model import Model
from gmgm.registry.runs import Run

# Both must be picklable for DDP.
PlotSamples = Callable[[Model, Prepared, Path], None]
OnScore = Callable[[int, float], None]

_LOSS_EVERY = 50  # iterations averaged into one logged loss
_BLOCKS = {"train": 1, "validation": 2}  # the smaller split is noisier, and cheaper


class Monitor(pl.Callback):
    def __init__(
        self, run: Run, config: Config, data: Prepared, card: Card, plot: PlotSamples | None, on_score: OnScore | None
    ) -> None:
        self.checkpoints, self.config, self.data, self.card = CheckpointStore(run), config, data, card
        self.plot, self.on_score = plot, on_score
        reference = Reference(data)
        self.scorers = {split: Scorer(reference, split, config.checkpoints.score_size) for split in _BLOCKS}
        self.done = max(self.checkpoints.ledger()["iterations"], default=0)
        self.show_progress = progress.shown()
        self.losses: dict[str, list[float]] = defaultdict(list)

    def on_train_start(self, trainer: pl.Trainer, gan: Any) -> None:
        torch.set_num_threads(self.config.compute.threads)
        if self.done:
            _restore(self.checkpoints.state(), gan, trainer.optimizers)
        progress.show(self.show_progress and trainer.is_global_zero)
        self.bar = ExitStack()
        self.advance = self.bar.enter_context(progress.track("Training", self.config.training.iterations, self.done))

    def on_train_batch_end(self, trainer: pl.Trainer, gan: Any, outputs: Any, iteration: int, index: int) -> None:
        self.advance(1)
        if not trainer.is_global_zero:
            return
        for name, value in gan.losses.items():
            self.losses[f"loss/{name}"].append(value)
        due = iteration % self.config.checkpoints.every == 0 or iteration == self.config.training.iterations
        if due or iteration % _LOSS_EVERY == 0:
            self.checkpoints.run.log_metrics({k: float(np.mean(v)) for k, v in self.losses.items()}, iteration)
            self.losses.clear()
        if due:
            self._checkpoint(iteration, gan, trainer.optimizers)

    def on_train_end(self, trainer: pl.Trainer, gan: Any) -> None:
        self.bar.close()

    def on_exception(self, trainer: pl.Trainer, gan: Any, exception: BaseException) -> None:
        if hasattr(self, "bar"):
            self.bar.close()

    def _checkpoint(self, iteration: int, gan: Any, optimizers: list[torch.optim.Optimizer]) -> None:
        state = _state(gan, optimizers)
        if not all(values.isfinite().all() for values in state.values()):
            raise DivergedError(f"A weight stopped being a number by iteration {iteration}.")
        card = self.card.model_copy(update={"training": self.card.training | {"iteration": iteration}})
        model, run = Model(card, gan.result.eval()), self.checkpoints.run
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
        run.log_metrics(metrics, iteration)
        total = metrics["score/train"]  # a few held-out earthquakes share an offset, which luck can match
        if self.plot is not None:
            with tempfile.TemporaryDirectory(prefix="gmgm-") as scratch:
                self.plot(model, self.data, Path(scratch, f"{iteration:07d}.png"))
                run.upload(Path(scratch), "samples")
        self.checkpoints.add(iteration, model, total, state, self.config.checkpoints.keep)
        gan.generator.train()
        if self.on_score is not None:
            self.on_score(iteration, total)


def _state(gan: torch.nn.Module, optimizers: list[torch.optim.Optimizer]) -> dict[str, torch.Tensor]:
    state = dict(gan.state_dict())
    for number, optimizer in enumerate(optimizers):
        for weight, moments in optimizer.state_dict()["state"].items():
            state |= {f"optimizer.{number}.{weight}.{name}": values for name, values in moments.items()}
    return {name: values.detach().cpu().contiguous() for name, values in state.items()}


def _restore(state: dict[str, torch.Tensor], gan: torch.nn.Module, optimizers: list[torch.optim.Optimizer]) -> None:
    moments: list[dict[int, dict[str, torch.Tensor]]] = [{} for _ in optimizers]
    for key in [key for key in state if key.startswith("optimizer.")]:
        _, number, weight, name = key.split(".")
        moments[int(number)].setdefault(int(weight), {})[name] = state.pop(key)
    gan.load_state_dict(state)
    for optimizer, saved in zip(optimizers, moments, strict=True):
        optimizer.load_state_dict(optimizer.state_dict() | {"state": saved})
