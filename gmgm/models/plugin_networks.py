"""A user's own networks, wrapped so that the training loop and a saved model can use them."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from gmgm.errors import GmgmError
from gmgm.models.networks import Discriminator, Fake, Sampler, normal
from gmgm.models.paper.generator import PaperGenerator
from gmgm.models.plugins import Architecture, Plugin, inputs_of
from gmgm.models.records import Records
from gmgm.motions.filters import PostProcessing
from gmgm.motions.layout import DT


class PluginGenerator(PaperGenerator):
    """Gives a user's generator its labels and random numbers, and makes accelerograms of its output."""

    def __init__(self, chosen: Architecture, post_processing: PostProcessing, latent: int, channels: int) -> None:
        super().__init__(chosen.joint, post_processing)
        self.network, self.samples = chosen.generator(latent, channels), chosen.samples

    def moving_buffers(self) -> list[tuple[str, Tensor]]:
        return list(self.named_buffers())

    def fit(self, records: Records) -> tuple[Tensor, Tensor]:
        fitted = super().fit(records)
        _check_seeded(self.network, self.probe)
        return fitted

    def probe(self) -> Tensor:
        """The waveforms and labels that it makes, as a stored model would, of some fixed labels and random numbers."""
        rng = np.random.default_rng(0)
        with _evaluating(self.network):
            fake = self(self.normal(rng, 4, self.label_count), rng)
        return torch.cat([fake.waveforms, fake.labels], dim=1)

    def forward(self, labels: Tensor, rng: np.random.Generator, mixing: float = 0.0) -> Fake:
        conditions = labels[:, : 0 if self.joint else 3]
        output = self.network(conditions.clone(), partial(self.normal, rng))
        wanted = (len(labels), self.samples), (len(labels), 4 - conditions.shape[1])
        found = _shapes(output)
        if found != wanted:
            raise GmgmError(
                f"{type(self.network).__name__} returned {found}. Return waveforms of the shape {wanted[0]}, and "
                f"labels of the shape {wanted[1]}."
            )
        return Fake(output[0].float(), torch.cat([conditions, output[1].float()], dim=1))


class PluginDiscriminator(Discriminator):
    def __init__(self, chosen: Architecture, latent: int, channels: int) -> None:
        super().__init__()
        self.network = chosen.discriminator(latent, channels)

    def forward(self, views: Tensor, labels: Tensor) -> Tensor:
        scores = self.network(views, labels)
        found = _shapes(scores)
        if found not in ((len(views),), (len(views), 1)):
            raise GmgmError(f"{type(self.network).__name__} returned {found}. Return {len(views)} scores, one each.")
        return scores.flatten()


class PluginSampler(Sampler):
    """Gives a user's sampler its conditions and random numbers, and filters its motions."""

    batch = 32
    place: Tensor

    def __init__(self, chosen: Plugin, post_processing: PostProcessing, options: Mapping[str, Any]) -> None:
        super().__init__(False, post_processing)
        self.network = chosen.sampler(dict(options))
        if not isinstance(self.network, nn.Module):
            raise GmgmError(f"The plug-in's sampler is a {type(self.network).__name__}. Make it a torch.nn.Module.")
        self.samples, self.components, self.epsilons = chosen.samples, chosen.components, chosen.epsilons
        self.conditions = inputs_of(chosen)
        self.register_buffer("place", torch.zeros(0), persistent=False)  # follows the sampler to its device

    def accelerograms(self, inputs: np.ndarray, rng: np.random.Generator, epsilon: np.ndarray) -> np.ndarray:
        motions = self._sample(inputs, rng, epsilon).float().cpu().numpy()
        return self.post_processing.apply(motions.reshape(-1, self.samples), DT).reshape(motions.shape)

    def check(self, inputs: np.ndarray) -> None:
        """Refuse, before any training, a sampler whose motions have the wrong shape or cannot be replayed."""
        _check_seeded(self.network, lambda: self.probe(inputs))

    def probe(self, inputs: np.ndarray) -> Tensor:
        """The unfiltered motions that it makes, as a stored model would, of some inputs and fixed random numbers."""
        rng = np.random.default_rng(0)
        with _evaluating(self.network):
            return self._sample(inputs, rng, rng.standard_normal((len(inputs), self.epsilons)))

    def _sample(self, inputs: np.ndarray, rng: np.random.Generator, epsilon: np.ndarray) -> Tensor:
        conditions, steering = self.place.new_tensor(inputs), self.place.new_tensor(epsilon)
        motions: Tensor = self.network(conditions, steering, lambda *shape: normal(rng, shape, self.place.device))
        found, wanted = _shapes(motions), (len(inputs), self.components, self.samples)
        if found != wanted:
            name = type(self.network).__name__
            raise GmgmError(f"{name} returned {found}. Return a tensor of (motions, components, samples): {wanted}.")
        return motions


@contextmanager
def _evaluating(network: nn.Module) -> Iterator[None]:
    modes = {layer: layer.training for layer in network.modules()}
    network.eval()
    with torch.no_grad():
        yield
    for layer, training in modes.items():
        layer.training = training


def _check_seeded(network: nn.Module, draw: Callable[[], Tensor]) -> None:
    if not torch.allclose(draw(), draw(), rtol=0, atol=0, equal_nan=True):
        raise GmgmError(
            f"{type(network).__name__} gave two outputs for one seed, so its hazard could not be replayed. "
            "Draw all its random numbers from the `normal` that it is passed."
        )


def _shapes(output: object) -> object:
    if isinstance(output, tuple | list):
        return tuple(map(_shapes, output))
    return tuple(output.shape) if isinstance(output, Tensor) else type(output).__name__
