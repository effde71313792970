"""What a plug-in's Lightning module expects of a trainer: epochs, schedulers, validation and `self.log`.

To Lightning a whole run is one epoch, which lets it stop and resume at any iteration. So the module's epochs are kept
here. Its hooks are called here too, because Lightning would call them only after the checkpoint that should
hold their work.
"""

import inspect
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pytorch_lightning as pl
import torch
from pytorch_lightning.utilities.model_helpers import is_overridden

from gmgm import progress
from gmgm.errors import GmgmError

_TAKEN_OVER = ("on_train_epoch_start", "on_train_batch_end", "on_train_epoch_end")
_NEVER_CALLED = {
    "train_dataloader": "gmgm gives it its batches",
    "val_dataloader": "gmgm gives it the validation earthquakes",
}


@dataclass(frozen=True)
class Epochs:
    """An epoch is the `length` in iterations that draws as many records as there are. `validation` yields batches."""

    length: int
    validation: Callable[[], Iterator[dict[str, Any]]]


class OwnLoop(pl.Callback):
    """Gives a module its epochs, steps its schedulers, validates it, and takes what it logs.

    Parameters
    ----------
    epochs
        The run's epochs.
    iterations
        Those that are left to train.
    is_checkpoint
        Whether an iteration gets a checkpoint. The module is validated there, and at the end of each epoch.
    """

    def __init__(self, epochs: Epochs, iterations: range, is_checkpoint: Callable[[int], bool]) -> None:
        self.epochs, self.iterations, self.is_checkpoint = epochs, iterations, is_checkpoint
        self.iteration = iterations.start - 1
        self.logged: dict[str, float] = {}  # in this iteration
        self._latest: dict[str, float] = {}

    def setup(self, trainer: pl.Trainer, module: pl.LightningModule, stage: str) -> None:
        self._hooks = {name: getattr(module, name) for name in _TAKEN_OVER}
        for name in _TAKEN_OVER:
            setattr(module, name, lambda *_, **__: None)
        module.log = self._log  # type: ignore[method-assign]
        for name, reason in _NEVER_CALLED.items():
            if is_overridden(name, module):
                warnings.warn(f"{type(module).__name__}.{name} is never called, since {reason}.", stacklevel=1)
        if is_overridden("configure_callbacks", module):
            warnings.warn(
                f"The callbacks of {type(module).__name__} see the whole run as one epoch, and their state is not "
                "saved. Move their work into the module's own hooks.",
                stacklevel=1,
            )

    def on_train_start(self, trainer: pl.Trainer, module: pl.LightningModule) -> None:
        # Under manual optimisation a module steps its own schedulers.
        configs = trainer.lr_scheduler_configs if module.automatic_optimization else []
        self._schedulers = [(config, config.interval) for config in configs]
        for config in configs:
            config.interval = "never"  # so that Lightning leaves it alone
        if any(interval == "epoch" for _, interval in self._schedulers):
            length = f"The learning rate is scheduled by epochs, and an epoch is {self.epochs.length:,} iterations."
            progress.note(length)
            if self.iterations[-1] <= self.epochs.length:
                warnings.warn(f'{length} This run is too short for it to change. Set "interval": "step".', stacklevel=1)

    def on_train_batch_start(self, trainer: pl.Trainer, module: pl.LightningModule, batch: Any, index: int) -> None:
        epoch, place = divmod(self.iteration, self.epochs.length)
        trainer.fit_loop.epoch_progress.current.completed = epoch  # which is the module's `current_epoch`
        self.iteration += 1
        self.logged = {}
        if place == 0:
            self._hooks["on_train_epoch_start"]()

    def on_train_batch_end(self, trainer: pl.Trainer, module: Any, outputs: Any, batch: Any, index: int) -> None:
        if isinstance(outputs, dict) and "loss" in outputs and "loss" not in self.logged:
            self._log("loss", outputs["loss"])
        self._step_schedulers(trainer, module, "step", self.iteration)
        self._hooks["on_train_batch_end"](outputs, batch, index)
        epochs, beyond = divmod(self.iteration, self.epochs.length)
        if is_overridden("validation_step", module) and (not beyond or self.is_checkpoint(self.iteration)):
            self._validate(trainer, module)
        if not beyond:
            self._hooks["on_train_epoch_end"]()
            self._step_schedulers(trainer, module, "epoch", epochs)
        if self.iteration == self.iterations[-1]:
            trainer.should_stop = True

    def _log(self, name: str, value: Any, *_: Any, **__: Any) -> None:
        if hasattr(value, "compute"):  # of torchmetrics
            value = value.compute()
        try:
            number = float(value.detach() if isinstance(value, torch.Tensor) else value)
        except (TypeError, ValueError, RuntimeError):
            raise GmgmError(f"self.log was given no single number for '{name}'. Log its mean.") from None
        self.logged[name] = self._latest[name] = number

    def _step_schedulers(self, trainer: pl.Trainer, module: pl.LightningModule, interval: str, count: int) -> None:
        for config, its_interval in self._schedulers:
            if its_interval != interval or count % config.frequency:
                continue
            watched = None
            if config.reduce_on_plateau:
                name = str(config.monitor)
                watched = self._latest.get(name, self._latest.get(name.removesuffix("_epoch").removesuffix("_step")))
                if watched is None and not config.strict:
                    continue
                if watched is None:
                    logged = ", ".join(self._latest) or "nothing"
                    raise GmgmError(f"A scheduler watches '{name}', and the module has logged {logged}. Log that too.")
                watched = float(trainer.strategy.reduce(torch.tensor(watched, device=module.device)))
            module.lr_scheduler_step(config.scheduler, watched)

    @torch.no_grad()
    def _validate(self, trainer: pl.Trainer, module: pl.LightningModule) -> None:
        """Log the mean over the validation records of whatever `validation_step` logs."""
        of_training, modes = self.logged, {layer: layer.training for layer in module.modules()}
        takes_index = len(inspect.signature(module.validation_step).parameters) > 1
        values, counts = defaultdict(list), defaultdict(list)
        module.eval()
        with torch.random.fork_rng(devices=[module.device] if module.device.type == "cuda" else []):
            torch.manual_seed(0)  # the same noise each time, so that only the weights move the figures
            module.on_validation_start()
            module.on_validation_epoch_start()
            for index, batch in enumerate(self.epochs.validation()):
                self.logged = {}
                batch = trainer.strategy.batch_to_device(batch | {"iteration": self.iteration})
                with trainer.precision_plugin.val_step_context():
                    outputs = module.validation_step(batch, index) if takes_index else module.validation_step(batch)
                module.on_validation_batch_end(outputs, batch, index)
                for name, value in self.logged.items():
                    values[name].append(value)
                    counts[name].append(len(batch["acceleration"]))
            self.logged = {}
            for name in values:
                self._log(name, np.average(values[name], weights=counts[name]))
            module.on_validation_epoch_end()
            module.on_validation_end()
        # A name that both steps log would mix their values.
        self.logged = of_training | {
            f"{name}/validation" if name in of_training else name: value for name, value in self.logged.items()
        }
        for layer, training in modes.items():
            layer.training = training
