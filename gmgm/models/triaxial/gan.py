"""The training loop for whole motions: each generated one is judged as a record's instrument would give it."""

import copy
from typing import Any

import numpy as np
import torch
from torch import Tensor

from gmgm.models.gan import Gan, Judged, StyleGan, WassersteinGan
from gmgm.models.networks import Fake
from gmgm.models.triaxial.discriminator import TriaxialDiscriminator
from gmgm.models.triaxial.generator import SCENARIO_LABELS, TriaxialGenerator
from gmgm.models.triaxial.learning import Recordings, learn

_AZIMUTHS = 6  # at which the discriminator sees each record
_RECORDS_PER_DRAW = 3  # in a batch
_NEAR_KM = 5.0
_PART = 64  # records whose features are computed at once


class TriaxialGan(Gan):
    generator: TriaxialGenerator
    discriminator: TriaxialDiscriminator

    @torch.no_grad()
    def learn_from_motions(self, recordings: Recordings) -> dict[str, Any]:
        """Take the training records, in place of `learn_from`. Returns what the card says of the regression."""
        learnt = learn(self.generator, recordings, np.random.default_rng([self.seed, 0]))
        self.scenarios, self.values, self.recorders = learnt.scenarios, learnt.values, learnt.recorders
        self.labels = self.generator.standardise(self.generator.labels(self.scenarios, self.values))
        features = []
        for azimuth in np.arange(_AZIMUTHS) * np.pi / _AZIMUTHS:
            for start in range(0, len(self.labels), _PART):
                rows = slice(start, start + _PART)
                recorders = self.recorders.take(rows)
                turned = _turned(learnt.motions[rows], azimuth * recorders.has[:, 0])
                features.append(self.discriminator.features(turned, recorders))
        energies, measures = (torch.cat(each) for each in zip(*features, strict=True))
        self.views = self.discriminator.fit_views(energies, measures, self.recorders.has.repeat(_AZIMUTHS, 1))
        if self.recipe.average_iterations:
            self.average = copy.deepcopy(self.generator).requires_grad_(False).eval()
        return learnt.summary

    def records(self, rng: np.random.Generator) -> tuple[Tensor, Tensor, Tensor]:
        """A random batch of views and labels, with the records' rows."""
        views = torch.from_numpy(rng.integers(len(self.views), size=self.recipe.batch))
        rows = views % len(self.labels)
        return self.views[views].to(self.device), self.labels[rows].to(self.device), rows

    def _batch(self, rng: np.random.Generator) -> tuple[Judged, Judged, Fake]:
        views, labels, rows = self.records(rng)
        blur, asked = self.blurred(torch.zeros_like(labels), rng), labels
        if self.generator.joint:
            asked, rows = self._own_labels(rng)
        drawn = self._drawn_labels(rng) if torch.is_grad_enabled() else asked[:0]
        fake = self.generator(torch.cat([asked.detach(), drawn]), rng)
        judged, recorders = fake.waveforms[: len(asked)], self.recorders.take(rows, self.device)
        with torch.autocast(self.device.type, enabled=False):
            seen = self.discriminator.views(*self.discriminator.features(judged, recorders), recorders.has)
        return (views, labels + blur), (seen, asked + blur), fake

    def _drawn_labels(self, rng: np.random.Generator) -> Tensor:
        """Labels as the regression draws them in use, mostly near the fault, where hazard is decided.

        They combine traits as no record does. The discriminator never sees them: they only teach obedience.
        """
        generator, count = self.generator, -(-self.recipe.batch // _RECORDS_PER_DRAW)
        chances = 1 / (self.scenarios[:, 1].double().numpy() + _NEAR_KM)
        scenarios = self.scenarios[rng.choice(len(chances), count, p=chances / chances.sum())].to(self.device)
        with torch.autocast(self.device.type, enabled=False):
            values = generator.regression(scenarios, generator.normal(rng, count, generator.epsilons))
            return generator.standardise(generator.labels(scenarios, values))

    def _own_labels(self, rng: np.random.Generator) -> tuple[Tensor, Tensor]:
        """A joint generator draws its scenarios. Each takes the residuals and the instrument of the nearest record."""
        generator = self.generator
        with torch.autocast(self.device.type, enabled=False):
            scenarios = generator.head(generator.scales.new_tensor(rng.random((self.recipe.batch, 3))))
            medians = generator.regression.median(scenarios)
            places = generator.standardise(generator.labels(scenarios, medians))[:, :SCENARIO_LABELS]
            rows = torch.cdist(places.detach().cpu(), self.labels[:, :SCENARIO_LABELS]).argmin(dim=1)
            residuals = self.values[rows].to(self.device) - generator.regression.median(
                self.scenarios[rows].to(self.device)
            )
            return generator.standardise(generator.labels(scenarios, medians + residuals)), rows


class TriaxialStyleGan(TriaxialGan, StyleGan):
    """S-GMGM and CS-GMGM."""


class TriaxialWassersteinGan(TriaxialGan, WassersteinGan):
    """CW-GMGM."""


def _turned(motions: Tensor, azimuths: Tensor) -> Tensor:
    first, second, vertical = motions.unbind(dim=1)
    cos, sin = azimuths.cos()[:, None], azimuths.sin()[:, None]
    return torch.stack([cos * first + sin * second, cos * second - sin * first, vertical], dim=1)
