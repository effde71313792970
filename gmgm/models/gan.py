"""The Lightning modules that train the GANs.

A batch from the trainer is only an iteration's number. Every random number of that iteration comes from the seed, the
number and the process's rank, so a resumed run needs no saved random state or position in the data.
"""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pytorch_lightning as pl
import torch
from torch import Tensor
from torch.nn.functional import softplus

from gmgm.errors import GmgmError, InputError
from gmgm.models.moments import MomentGap
from gmgm.models.networks import Discriminator, Fake, Generator, in_parts, normal
from gmgm.models.recipe import Recipe
from gmgm.models.records import Records

_PGA = 3  # its place among the labels of every generator, after the scenario
Judged = tuple[Tensor, Tensor]  # views and labels


class DivergedError(GmgmError):
    """A loss or a weight stopped being a number."""


def energy_distance(made: Tensor, real: Tensor) -> Tensor:
    """The energy distance between two samples, less the term of `real` alone.

    It is unbiased, so a small batch does not favour too little spread.
    """
    among = torch.cdist(made, made, compute_mode="donot_use_mm_for_euclid_dist").sum() / (len(made) * (len(made) - 1))
    return 2 * torch.cdist(made, real).mean() - among


class Gan(pl.LightningModule, ABC):
    """The loop that all three share. `result` is the generator to save: the running average, if there is one."""

    def __init__(self, generator: Generator, discriminator: Discriminator, recipe: Recipe, seed: int) -> None:
        super().__init__()
        self.automatic_optimization = False
        self.generator, self.discriminator, self.recipe, self.seed = generator, discriminator, recipe, seed
        self.average: Generator | None = None
        self.moment_gap: MomentGap | None = None
        self.unpaired = 0  # rows at the start of a batch that `moment_match` leaves out
        self.iteration = 0
        self.losses: dict[str, float] = {}
        self._unfrozen = [weight for weight in discriminator.parameters() if weight.requires_grad]

    @property
    def result(self) -> Generator:
        return self.average or self.generator

    @torch.no_grad()
    def learn_from(self, records: Records) -> None:
        """Take the training records. Call once, before fitting."""
        waveforms, self.labels = self.generator.fit(records)
        self.discriminator.fit(waveforms)
        self.records_on_disk, self.lengths = None if records.fit_in_memory else records, records.lengths
        if records.fit_in_memory:
            self.views = in_parts(self.discriminator.view, waveforms)
        self._begin()

    def _begin(self) -> None:
        """Set up what needs the records' labels and views."""
        if self.recipe.moment_match:
            views = self.records(np.random.default_rng(0))[0]
            self.moment_gap = MomentGap(self.labels, self.discriminator.moments(views).shape[1])
        if self.recipe.average_iterations:
            self.average = copy.deepcopy(self.generator).requires_grad_(False).eval()

    @torch.no_grad()
    def start_from(self, parent: Mapping[str, Tensor]) -> None:
        """Take the state of another model's generator, but for its `own_state`. Call after the records are taken."""
        generator = self.generator
        labels = self.labels * generator.label_sd + generator.label_mean
        own = {name: values for name, values in generator.state_dict().items() if name.startswith(generator.own_state)}
        generator.load_state_dict({k: v for k, v in parent.items() if not k.startswith(generator.own_state)} | own)
        self.labels = generator.standardise(labels)  # the network knows its labels at the parent's scale
        if self.average is not None:
            self.average.load_state_dict(generator.state_dict())

    def configure_optimizers(self) -> list[torch.optim.Optimizer]:
        # A penalty applied every k-th iteration counts as a step of its own (Karras et al. 2020, appendix B).
        return [
            torch.optim.Adam(
                network.parameters(),
                self.recipe.learning_rate * lazy,
                betas=(0.0, 0.99**lazy),
                fused=all(weight.is_floating_point() for weight in network.parameters()),  # not of complex weights
            )
            for network, lazy in zip((self.generator, self.discriminator), self.laziness(), strict=True)
        ]

    def laziness(self) -> tuple[float, float]:
        return 1.0, 1.0

    @abstractmethod
    def discriminator_loss(self, real: Judged, fake: Judged, rng: np.random.Generator) -> Tensor: ...

    @abstractmethod
    def generator_loss(self, scores: Tensor) -> Tensor: ...

    def regularise(self, rng: np.random.Generator) -> None:
        """Steps that only some iterations take."""

    def training_step(self, iteration: int, _: int) -> None:
        self.iteration = iteration
        self.iterate(np.random.default_rng([self.seed, iteration, self.global_rank]))
        self._update_average()

    def iterate(self, rng: np.random.Generator) -> None:
        recipe = self.recipe
        # The last batch that the discriminator trains on is the generator's first, which saves one synthesis.
        for step in range(recipe.discriminator_steps):
            with torch.set_grad_enabled(step == recipe.discriminator_steps - 1):
                real, judged, fake = self._batch(rng)
            detached = judged[0].detach(), judged[1].detach()
            self.step("discriminator", lambda: self.discriminator_loss(real, detached, rng), 1)  # noqa: B023
        for step in range(recipe.generator_steps):
            if step:
                real, judged, fake = self._batch(rng)
            self.step("generator", lambda: self._generator_objective(real, judged, fake), 0)  # noqa: B023
        self.regularise(rng)

    def step(self, name: str, loss_of: Callable[[], Tensor], network: int) -> None:
        """One update of the generator (0) or the discriminator (1)."""
        optimizers: Any = self.optimizers()
        for weight in self._unfrozen:
            weight.requires_grad_(network == 1)
        loss = loss_of()
        self.losses[name] = loss.item()
        if not np.isfinite(self.losses[name]):
            raise DivergedError(f"The {name} loss became {self.losses[name]} at iteration {self.iteration}.")
        optimizers[network].zero_grad()
        self.manual_backward(loss)
        optimizers[network].step()

    def records(self, rng: np.random.Generator) -> tuple[Tensor, Tensor, Tensor]:
        """A random batch of views, labels and lengths."""
        rows = torch.from_numpy(rng.integers(len(self.labels), size=self.recipe.batch))
        return self.records_at(rows)

    def records_at(self, rows: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        if self.records_on_disk is None:
            views = self.views[rows].to(self.device)
        else:
            with torch.no_grad():
                waveforms = self.generator.as_trained(self.records_on_disk.read(rows.numpy()))
                views = self.discriminator.view(waveforms.to(self.device))
        return views, self.labels[rows].to(self.device), self.lengths[rows].to(self.device)

    def blurred(self, labels: Tensor, rng: np.random.Generator) -> Tensor:
        """Noise on the labels stops the discriminator from knowing a record by them."""
        return labels + self.recipe.label_noise * normal(rng, tuple(labels.shape), self.device)

    def _batch(self, rng: np.random.Generator) -> tuple[Judged, Judged, Fake]:
        views, labels, lengths = self.records(rng)
        fake = self.generator(labels, rng, self.recipe.style_mixing)
        blur = self.blurred(torch.zeros_like(labels), rng)
        if self.generator.joint:
            nearest = torch.cdist(fake.labels.detach().cpu(), self.labels).argmin(dim=1)
            lengths = self.lengths[nearest].to(self.device)
        return (views, labels + blur), (self.discriminator.view(fake.waveforms, lengths), fake.labels + blur), fake

    def _generator_objective(self, real: Judged, judged: Judged, fake: Fake) -> Tensor:
        loss = self.generator_loss(self.discriminator(*judged))
        if self.recipe.obedience:
            disobedience = self.generator.disobedience(fake)
            self.losses["disobedience"] = disobedience.item()
            loss = loss + self.recipe.obedience * disobedience
        if self.moment_gap is not None:
            labels, rows = fake.labels[: len(judged[1])], slice(self.unpaired, None)
            made, recorded = (self.discriminator.moments(views[rows]) for views, _ in (judged, real))
            gap = self.moment_gap(made, labels[rows], recorded, (real[1] - judged[1] + labels)[rows])  # unblurred
            self.losses["moment_gap"] = gap.item()
            loss = loss + self.recipe.moment_match * gap
        if self.recipe.label_match:
            loss = loss + self.recipe.label_match * energy_distance(fake.labels.float(), self.labels.to(self.device))
        return loss

    @torch.no_grad()
    def _update_average(self) -> None:
        if self.average is not None:
            share = 1 / min(self.recipe.average_iterations, 1 + self.iteration / 10)
            for averaged, weight in zip(self.average.parameters(), self.generator.parameters(), strict=True):
                if weight.requires_grad:
                    averaged.lerp_(weight, share)
            for name, values in self.generator.moving_buffers():
                self.average.get_buffer(name).copy_(values)


class StyleGan(Gan):
    """S-GMGM and CS-GMGM: the non-saturating logistic loss, with lazy R1 and path-length penalties."""

    path_length: Tensor

    def __init__(self, generator: Generator, discriminator: Discriminator, recipe: Recipe, seed: int) -> None:
        super().__init__(generator, discriminator, recipe, seed)
        self.register_buffer("path_length", torch.zeros(()))

    def laziness(self) -> tuple[float, float]:
        path, r1 = self.recipe.path_length_every, self.recipe.r1_every
        return path / (path + 1) if self.recipe.path_length else 1.0, r1 / (r1 + 1)

    def discriminator_loss(self, real: Judged, fake: Judged, rng: np.random.Generator) -> Tensor:
        return softplus(-self.discriminator(*real)).mean() + softplus(self.discriminator(*fake)).mean()

    def generator_loss(self, scores: Tensor) -> Tensor:
        return softplus(-scores).mean()

    def regularise(self, rng: np.random.Generator) -> None:
        if self.recipe.gradient_penalty and self.iteration % self.recipe.r1_every == 0:
            self.step("r1", lambda: self._r1(rng), 1)
        if self.recipe.path_length and self.iteration % self.recipe.path_length_every == 0:
            self.step("path_length", lambda: self._path_penalty(rng), 0)

    def _r1(self, rng: np.random.Generator) -> Tensor:
        views, labels, _ = self.records(rng)
        scores = self.discriminator(views.requires_grad_(), self.blurred(labels, rng))
        (slope,) = torch.autograd.grad(scores.sum(), views, create_graph=True)
        weight = self.recipe.gradient_penalty / 2 * self.recipe.r1_every
        # The zero term ties every weight to the loss, as DDP requires.
        return weight * slope.flatten(1).square().sum(dim=1).mean() + 0 * scores.sum()

    def _path_penalty(self, rng: np.random.Generator) -> Tensor:
        fake = self.generator(self.records(rng)[1][: self.recipe.batch // 2], rng, self.recipe.style_mixing)
        if fake.styles is None:
            raise InputError("training.path_length needs a generator with styles, and this has none. Remove it.")
        probe = normal(rng, tuple(fake.waveforms.shape), self.device) / np.sqrt(fake.waveforms.shape[1])
        (slope,) = torch.autograd.grad((fake.waveforms * probe).sum(), fake.styles, create_graph=True)
        lengths = slope.square().sum(dim=2).mean(dim=0).sqrt()
        self.path_length.lerp_(lengths.detach().mean().float(), 0.01)
        weight = self.recipe.path_length * self.recipe.path_length_every
        return weight * (lengths - self.path_length).square().mean() + 0 * fake.waveforms.sum()


class WassersteinGan(Gan):
    """CW-GMGM: the Wasserstein loss with a gradient penalty (Gulrajani et al. 2017)."""

    def discriminator_loss(self, real: Judged, fake: Judged, rng: np.random.Generator) -> Tensor:
        share = torch.tensor(rng.random(len(real[0])), dtype=torch.float32, device=self.device)
        views, labels = (
            torch.lerp(a, b, share.view(-1, *[1] * (a.ndim - 1))).requires_grad_()
            for a, b in zip(real, fake, strict=True)
        )
        by_view, by_label = torch.autograd.grad(
            self.discriminator(views, labels).sum(), (views, labels), create_graph=True
        )
        # Over the waveform and its PGA together, the latter at the scale at which the networks see it.
        slope = torch.column_stack([by_view.flatten(1), by_label[:, _PGA] / self.discriminator.label_scale]).norm(dim=1)
        distance = self.discriminator(*real).mean() - self.discriminator(*fake).mean()
        return self.recipe.gradient_penalty * (slope - 1).square().mean() - distance

    def generator_loss(self, scores: Tensor) -> Tensor:
        return -scores.mean()
