"""Checks that the model which a plug-in's run stores is the one that it trained."""

from collections.abc import Callable
from numbers import Number
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from gmgm.errors import GmgmError

_WRONG_UNIT = 30.0  # a ratio of PGA to the records' that is nearer to a slip of 100 or 981 than to a poor fit


class PluginChecks:
    """Made before training, when it first checks the sampler, and asked again at each checkpoint.

    Parameters
    ----------
    sampler
        What a checkpoint saves: gmgm's wrapper, whose `network` is the user's.
    module
        The Lightning module that trains it.
    rebuild
        Builds a new sampler, as opening a stored model does.
    probe
        Gives a sampler's output for some fixed inputs and random numbers.
    recorded_pga
        The PGA in cm/s^2 of the records that `probe` stands for, if its output is accelerations.
    """

    def __init__(
        self,
        sampler: Any,
        module: nn.Module,
        rebuild: Callable[[], nn.Module],
        probe: Callable[[Any], Tensor],
        recorded_pga: np.ndarray | None = None,
    ) -> None:
        self.sampler, self.module, self.rebuild, self.probe = sampler, module, rebuild, probe
        self.recorded_pga, self.name = recorded_pga, type(sampler.network).__name__
        for name, value in module.state_dict().items():
            if not isinstance(value, Tensor):
                raise GmgmError(
                    f"{name} is a {type(value).__name__}, and a checkpoint holds tensors. Make it a buffer."
                )
        self._at_first = self._summaries()
        self._refuse_lost_state()

    def weaknesses(self, is_last: bool) -> list[str]:
        """Refuse a checkpoint that would not give the trained motions, and say what else is wrong with it."""
        motions, found = self._refuse_lost_state(), []
        own, others = (before != now for before, now in zip(self._at_first, self._summaries(), strict=True))
        if others and not own and self._at_first[0]:
            untrained = (
                f"Training has changed other weights of {type(self.module).__name__}, and none of {self.name}'s."
            )
            if is_last:
                raise GmgmError(
                    f"{untrained} Only the sampler is stored, so the model would be untrained. Train the sampler "
                    "itself, or copy the trained weights into it in each step."
                )
            found.append(f"{untrained} This checkpoint is untrained.")
        if self.recorded_pga is not None:
            ratio = float(np.median(motions[:, 0].abs().amax(dim=1).numpy() / self.recorded_pga))
            if not 1 / _WRONG_UNIT < ratio < _WRONG_UNIT:
                found.append(f"The PGA of {self.name} is {ratio:.2g} times its records'. Check that it returns cm/s^2.")
        return found

    def _refuse_lost_state(self) -> Tensor:
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(0x9E3779B9)  # not the run's, or unsaved random numbers would come out the same
            copy = self.rebuild()
        try:
            copy.load_state_dict(self.sampler.state_dict())
        except RuntimeError as error:
            raise GmgmError(
                f"A stored {self.name} could not be opened again. Make all its layers and buffers in __init__, with "
                f"the shapes that they will have. {' '.join(str(error).split())}"
            ) from None
        copy.to(next(self.sampler.buffers()).device)
        trained, stored = (self.probe(each).float().cpu() for each in (self.sampler, copy))
        tolerance = 1e-4 * float(trained.nan_to_num(0, 0, 0).abs().max())
        if not torch.allclose(trained, stored, rtol=0, atol=tolerance, equal_nan=True):
            lost = _differing_attributes(self.sampler.network, copy.network)
            cause = f"{', '.join(lost)} would be lost" if lost else "some of its state would be lost"
            raise GmgmError(
                f"A stored copy of {self.name} gives other motions than the one in training, because {cause}. A model "
                "holds only parameters and buffers. Keep that state with `register_buffer` in __init__."
            )
        return trained

    def _summaries(self) -> tuple[list[float], list[float]]:
        """Numbers that move with the sampler's parameters, and with the module's other ones."""
        own = list(self.sampler.parameters())
        others = [weight for weight in self.module.parameters() if not any(weight is each for each in own)]
        return _summary(own), _summary(others)


def _summary(weights: list[nn.Parameter]) -> list[float]:
    return [float(np.abs(weight.detach().cpu().numpy()).sum(dtype=np.float64)) for weight in weights]


def _differing_attributes(trained: nn.Module, stored: Any) -> list[str]:
    found, layers = [], dict(stored.named_modules())
    for prefix, layer in trained.named_modules():
        if prefix not in layers:
            continue
        theirs = vars(layers[prefix]) | dict(layers[prefix].named_buffers(recurse=False))
        for name, value in (vars(layer) | dict(layer.named_buffers(recurse=False))).items():
            is_state = name != "training" and isinstance(value, Tensor | np.ndarray | Number)
            if is_state and not np.array_equal(_plain(value), _plain(theirs.get(name))):
                found.append(f"{prefix}.{name}".lstrip("."))
    return found


def _plain(value: Any) -> Any:
    return value.detach().cpu().numpy() if isinstance(value, Tensor) else value
