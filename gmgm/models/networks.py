"""What the training loop and the saved model ask of a generator and a discriminator.

A scenario is a row of (Mw, Rrup in km, Vs30 in m/s). Labels are what the discriminator sees beside a waveform: the
scenario and the PGA at least, transformed and standardised. All randomness comes from a NumPy generator that the
caller seeds, so that a draw does not depend on the device or on what ran before.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor, nn

from gmgm.models.records import Records
from gmgm.motions.filters import PostProcessing


@dataclass(frozen=True)
class Fake:
    """Generated waveforms with their labels; `styles` are what the path-length penalty differentiates by."""

    waveforms: Tensor
    labels: Tensor
    styles: Tensor | None = None


class Sampler(nn.Module, ABC):
    """What a saved model holds. A conditional one makes a motion for a scenario. A joint one draws its own scenarios,
    and adds `propose`."""

    samples: int
    batch: int  # motions at a time when generating
    epsilons = 0  # standard normal numbers through which a caller can steer the scatter
    components = 1  # with more, `accelerograms` gives (motions, components, samples)
    conditions: tuple[str, ...] = ()  # further ones, whose values follow a scenario in each row of inputs
    narrows = False  # whether `propose` can skip draws outside its window at no cost
    tighter_near = False  # whether a joint model's tolerance in distance shrinks toward the fault

    def __init__(self, joint: bool, post_processing: PostProcessing) -> None:
        super().__init__()
        self.joint, self.post_processing = joint, post_processing

    def accelerograms(self, inputs: np.ndarray, rng: np.random.Generator, epsilon: np.ndarray) -> np.ndarray:
        """Post-processed traces in cm/s^2, from scenarios or, in a joint model, from accepted proposals.

        Only a network that decides its own amplitudes has this. A triaxial one is told them, through its chain.
        """
        raise NotImplementedError

    def propose(self, count: int, rng: np.random.Generator, window: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Up to `count` draws of a joint model: their scenarios, and what `accelerograms` needs to finish them.

        `window` holds the lowest and the highest scenario wanted. Draws outside it may be skipped.
        """
        raise TypeError(f"{type(self).__name__} is not a joint model")


class Generator(Sampler):
    """A GAN's. A conditional generator reads the labels it is given, and a joint one makes its own."""

    label_count: int
    # What is always learnt from a run's own records, even if the network starts from another model's.
    own_state: tuple[str, ...] = ("regression.", "head.", "component_count")
    label_mean: Tensor
    label_sd: Tensor

    def __init__(self, joint: bool, post_processing: PostProcessing) -> None:
        super().__init__(joint, post_processing)
        self.register_buffer("label_mean", torch.zeros(self.label_count))
        self.register_buffer("label_sd", torch.ones(self.label_count))

    @property
    def device(self) -> torch.device:
        return self.label_mean.device

    def normal(self, rng: np.random.Generator, *shape: int) -> Tensor:
        return normal(rng, shape, self.device)

    def standardise(self, labels: Tensor) -> Tensor:
        return (labels - self.label_mean) / self.label_sd

    def fit_label_scale(self, labels: Tensor) -> Tensor:
        self.label_mean.copy_(labels.mean(0))
        self.label_sd.copy_(labels.std(0).clamp(min=0.01))
        return self.standardise(labels)

    @abstractmethod
    def fit(self, records: Records) -> tuple[Tensor, Tensor]:
        """Learn what comes from the records without training.

        Returns the `typical` records' waveforms, `as_trained`, and the labels of all the records.
        """

    def as_trained(self, waveforms: Tensor) -> Tensor:
        """Recorded waveforms with a peak of 1, in the form that the network learns to make."""
        return waveforms

    @abstractmethod
    def forward(self, labels: Tensor, rng: np.random.Generator, mixing: float = 0.0) -> Fake:
        """A training batch, as long as `labels`. `mixing` is the chance of style mixing."""

    def moving_buffers(self) -> list[tuple[str, Tensor]]:
        """Those that training changes, and that an averaged generator takes as they are: batch norm's statistics."""
        return [(name, values) for name, values in self.named_buffers() if "running_" in name]

    def disobedience(self, fake: Fake) -> Tensor:
        """A loss for waveforms that contradict their labels, where that can be measured."""
        return fake.labels.new_zeros(())


class Discriminator(nn.Module, ABC):
    label_scale = 1.0  # the standard deviation at which the network takes its labels

    def fit(self, waveforms: Tensor) -> None:
        """Learn what comes from the records without training."""

    def view(self, waveforms: Tensor, lengths: Tensor | None = None) -> Tensor:
        """The fixed front end. `lengths` are those of the records that generated waveforms are judged against."""
        return waveforms

    def moments(self, views: Tensor) -> Tensor:
        """What `moment_match` holds to the records' mean, (batch, moments)."""
        return views.flatten(1) / views[0].numel() ** 0.5

    @abstractmethod
    def forward(self, views: Tensor, labels: Tensor) -> Tensor:
        """A score for each waveform; higher is more like a record."""


def in_parts(function: Callable[[Tensor], Tensor], waveforms: Tensor) -> Tensor:
    """`function` of a whole dataset, whose spectra would not fit in memory at once."""
    return torch.cat([function(part) for part in waveforms.split(256)])


def normal(rng: np.random.Generator, shape: tuple[int, ...], device: torch.device) -> Tensor:
    return torch.from_numpy(rng.standard_normal(shape, dtype=np.float32)).to(device)
