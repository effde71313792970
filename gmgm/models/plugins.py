"""A user's own networks, which an installed package offers in the entry-point group `gmgm.architectures`."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from importlib import metadata
from typing import Literal

import numpy as np
import torch
from torch import Tensor, nn

from gmgm.errors import GmgmError, InputError
from gmgm.models.networks import Discriminator, Fake, Records
from gmgm.models.paper.generator import PaperGenerator
from gmgm.motions.filters import PostProcessing
from gmgm.motions.layout import SAMPLES

GROUP = "gmgm.architectures"
_SHORTEST = 1000  # samples: less leaves little between the tapers


@dataclass(frozen=True, kw_only=True)
class Architecture:
    """A GAN of one horizontal component. Both networks are built by a call with `latent` and `channels`.

    Labels are Mw, ln Rrup, log10 Vs30 and log10 PGA, each standardised. Waveforms are (batch, samples) at 100 Hz, and
    those of records have a peak of 1.

    `generator(conditions, normal)` takes the first three labels, and returns waveforms and the fourth, as (batch, 1).
    A `joint` one gets conditions of no columns, and returns all four. Its random numbers must all come from
    `normal(*shape)`, which is seeded. `discriminator(waveforms, labels)` returns a score for each, higher for a record.

    `latent`, `channels` and `training` are the defaults of a configuration; `weaknesses` go on the model's card.
    """

    generator: Callable[[int, int], nn.Module]
    discriminator: Callable[[int, int], nn.Module]
    loss: Literal["logistic", "wasserstein"] = "logistic"
    joint: bool = False
    samples: int = SAMPLES
    latent: int = 32
    channels: int = 48
    training: Mapping[str, float] = field(default_factory=dict)
    weaknesses: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if self.loss not in ("logistic", "wasserstein"):
            raise InputError(f"loss is {self.loss!r}. Give 'logistic' or 'wasserstein'.")
        if not isinstance(self.samples, int) or not _SHORTEST <= self.samples <= SAMPLES:
            raise InputError(f"samples is {self.samples!r}. Give a whole number from {_SHORTEST} to {SAMPLES}.")
        if isinstance(self.weaknesses, str):
            raise InputError("weaknesses is one string. Give a tuple of sentences.")


@dataclass(frozen=True)
class Offer:
    """An entry point, known without running its package."""

    name: str
    package: str
    version: str
    entry: metadata.EntryPoint

    def load(self) -> Architecture:
        what = f"{self.entry.value}, which the package {self.package} offers as '{self.name}',"
        try:
            found = self.entry.load()
        except Exception as error:  # whatever the package raises on import
            raise GmgmError(f"{what} cannot be loaded ({type(error).__name__}: {error}). Mend the package.") from error
        if not isinstance(found, Architecture):
            raise GmgmError(f"{what} is a {type(found).__name__}. Point the entry at a gmgm.Architecture.")
        return found


def offers() -> list[Offer]:
    entries = metadata.entry_points(group=GROUP)
    return [Offer(e.name.lower(), package_name(e.dist.name), e.dist.version, e) for e in entries if e.dist]


def package_name(name: str) -> str:
    """As pip compares names."""
    return name.strip().lower().replace("_", "-").replace(".", "-")


def find(name: str, package: str | None = None, version: str | None = None) -> Offer | None:
    """The architecture of that name, if one is installed. A stored model names its `package`, and takes no other's."""
    found = [offer for offer in offers() if offer.name == name]
    if package is not None:
        found = [offer for offer in found if offer.package == package_name(package)]
        if not found:
            wanted = f"{package}=={version}" if version else package
            raise ValueError(
                f"the architecture '{name}' comes from the package {package}, which is not installed or no longer "
                f"offers it. Install {wanted}, from where its author keeps it."
            )
    if len(found) > 1:
        packages = " and ".join(sorted(offer.package for offer in found))
        raise ValueError(f"'{name}' is offered by {packages}. Say which with `package`.")
    return found[0] if found else None


class PluginGenerator(PaperGenerator):
    """Gives a user's generator its labels and random numbers, and makes accelerograms of its output."""

    def __init__(self, chosen: Architecture, post_processing: PostProcessing, latent: int, channels: int) -> None:
        super().__init__(chosen.joint, post_processing)
        self.network, self.samples = chosen.generator(latent, channels), chosen.samples
        self.register_state_dict_post_hook(_untie)

    def moving_buffers(self) -> list[tuple[str, Tensor]]:
        return list(self.named_buffers())

    def fit(self, records: Records) -> tuple[Tensor, Tensor]:
        waveforms, labels = super().fit(records)
        self.eval()
        first, second = (self(labels[:4], np.random.default_rng(0)) for _ in range(2))
        self.train()
        pairs = (first.waveforms, second.waveforms), (first.labels, second.labels)
        if not all(torch.allclose(a, b, rtol=0, atol=0, equal_nan=True) for a, b in pairs):
            raise GmgmError(
                f"{type(self.network).__name__} gave two outputs for one seed, so its hazard could not be replayed. "
                "Draw all its random numbers from the `normal` that it is passed."
            )
        return waveforms, labels

    def forward(self, labels: Tensor, rng: np.random.Generator, mixing: float = 0.0) -> Fake:
        conditions = labels[:, : 0 if self.joint else 3]
        output = self.network(conditions.clone(), partial(self.normal, rng))
        wanted = (len(labels), self.samples), (len(labels), 4 - conditions.shape[1])
        if (found := _shapes(output)) != wanted:
            raise GmgmError(
                f"{type(self.network).__name__} returned {found}. Return waveforms of the shape {wanted[0]}, and "
                f"labels of the shape {wanted[1]}."
            )
        return Fake(output[0].float(), torch.cat([conditions, output[1].float()], dim=1))


class PluginDiscriminator(Discriminator):
    def __init__(self, chosen: Architecture, latent: int, channels: int) -> None:
        super().__init__()
        self.network = chosen.discriminator(latent, channels)
        self.register_state_dict_post_hook(_untie)

    def forward(self, views: Tensor, labels: Tensor) -> Tensor:
        scores = self.network(views, labels)
        if (found := _shapes(scores)) not in ((len(views),), (len(views), 1)):
            raise GmgmError(f"{type(self.network).__name__} returned {found}. Return {len(views)} scores, one each.")
        return scores.flatten()


def _untie(network: nn.Module, state: dict[str, Tensor], prefix: str, notes: object) -> None:
    """A layer that is used twice has two names for its weights, which safetensors would refuse."""
    state.update({name: values.clone() for name, values in state.items() if name.startswith(prefix)})


def _shapes(output: object) -> object:
    if isinstance(output, tuple | list):
        return tuple(map(_shapes, output))
    return tuple(output.shape) if isinstance(output, Tensor) else type(output).__name__
