"""The authors' training loops. No batch serves two steps, and a penalty that is due takes as many steps as its loss."""

import math
from collections.abc import Iterator
from itertools import islice

import numpy as np
import torch
from torch import Tensor

from gmgm.models.gan import Gan, StyleGan, WassersteinGan
from gmgm.models.networks import normal

_PROBE = 4.0  # the authors divide by the root of the style's length, 512, not of the waveform's, 8,192
_PATH_MEMORY = 0.01


class PaperGan(Gan):
    rows: Iterator[int]  # of the records that the next batches hold

    def records(self, rng: np.random.Generator) -> tuple[Tensor, Tensor, Tensor]:
        return self.records_at(torch.tensor(list(islice(self.rows, self.recipe.batch))))

    def shuffled(self, rng: np.random.Generator) -> Iterator[int]:
        """Every record once, and again in another order if the dataset is too small for an iteration."""
        while True:
            yield from rng.permutation(len(self.labels)).tolist()

    def train_discriminator(self, rng: np.random.Generator) -> None:
        with torch.no_grad():
            real, judged, _ = self._batch(rng)
        self.step("discriminator", lambda: self.discriminator_loss(real, judged, rng), 1)

    def train_generator(self, rng: np.random.Generator) -> None:
        self.step("generator", lambda: self._generator_objective(*self._batch(rng)), 0)


class PaperStyleGan(PaperGan, StyleGan):
    def iterate(self, rng: np.random.Generator) -> None:
        recipe, done = self.recipe, self.iteration - 1
        self.rows = self.shuffled(rng)
        for _ in range(recipe.discriminator_steps):
            self.train_discriminator(rng)
        if recipe.gradient_penalty and done % recipe.r1_every == 0:
            for _ in range(recipe.discriminator_steps):
                self.step("r1", lambda: self._r1(rng), 1)
        for _ in range(recipe.generator_steps):
            self.train_generator(rng)
        if recipe.path_length and done % recipe.path_length_every == 0:
            for _ in range(recipe.generator_steps):
                self.step("path_length", lambda: self._path_penalty(rng), 0)

    def _path_penalty(self, rng: np.random.Generator) -> Tensor:
        fake = self.generator(self.records(rng)[1], rng, self.recipe.style_mixing)
        assert fake.styles is not None
        probe = normal(rng, tuple(fake.waveforms.shape), self.device) * _PROBE / math.sqrt(fake.waveforms.shape[1])
        (slope,) = torch.autograd.grad((fake.waveforms * probe).sum(), fake.styles, create_graph=True)
        lengths = slope.float().square().sum(dim=2).mean(dim=0).sqrt()
        target = torch.lerp(self.path_length.clone(), lengths.mean(), _PATH_MEMORY)  # differentiated too
        self.path_length.copy_(target.detach())
        weight = self.recipe.path_length * self.recipe.path_length_every
        return weight * (lengths - target).square().mean() + 0 * fake.waveforms.sum()


class PaperWassersteinGan(PaperGan, WassersteinGan):
    def iterate(self, rng: np.random.Generator) -> None:
        """The critic goes through the records in epochs of whole iterations. The generator's are drawn freely."""
        recipe, count = self.recipe, len(self.labels)
        seen = recipe.batch * recipe.discriminator_steps
        epoch, place = divmod(self.iteration - 1, max(count // seen, 1))
        order = np.random.default_rng([self.seed, epoch, self.global_rank, 1])  # the 1 parts it from an iteration's
        self.rows = islice(self.shuffled(order), place * seen, None)
        for _ in range(recipe.discriminator_steps):
            self.train_discriminator(rng)
        self.rows = iter(rng.integers(count, size=recipe.batch * recipe.generator_steps).tolist())
        for _ in range(recipe.generator_steps):
            self.train_generator(rng)
