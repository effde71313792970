"""The training loop for whole motions: each generated one is judged as a record's instrument would give it."""

from itertools import chain

import numpy as np
import torch
from torch import Tensor

from gmgm.models.gan import Gan, Judged, StyleGan, WassersteinGan
from gmgm.models.networks import Fake
from gmgm.models.triaxial.discriminator import TriaxialDiscriminator
from gmgm.models.triaxial.envelope_fit import fit_envelopes
from gmgm.models.triaxial.generator import SCENARIO_LABELS, TriaxialGenerator
from gmgm.models.triaxial.learning import Learnt, Recordings, learn
from gmgm.models.triaxial.scaled_generator import ScaledGenerator

_AZIMUTHS = 6  # at which the discriminator sees each record
_RECORDS_PER_DRAW = 3  # in a batch
_RECORDS_PER_JOINT = 4  # with `moment_match`, which needs pairs, a joint model draws a scenario for one in so many
_NEAR_KM = 5.0
_PART = 64  # records whose features are computed at once


class TriaxialGan(Gan):
    generator: TriaxialGenerator
    discriminator: TriaxialDiscriminator

    @torch.no_grad()
    def learn_from_motions(self, recordings: Recordings) -> Learnt:
        """Take the training records, in place of `learn_from`."""
        rng = np.random.default_rng([self.seed, 0])
        learnt = learn(self.generator, recordings, rng)
        self.scenarios, self.values, self.own = learnt.scenarios, learnt.values, learnt.own
        self.motions, self.recorders, typical = learnt.motions, learnt.motions.recorders, learnt.typical
        self.labels = self.generator.standardise(self.generator.labels(self.scenarios, self.values))
        if isinstance(self.generator, ScaledGenerator):
            fit_envelopes(self.generator, self.motions, typical, self.labels[typical], rng)
        # The views of a dataset that fits in memory are kept. Those of a larger one are made for each batch.
        self.keeps_views = len(typical) == len(self.labels)
        azimuths = _AZIMUTHS if self.keeps_views else 1
        features: list[list[tuple[Tensor, Tensor]]] = [[] for _ in range(azimuths)]
        for rows in torch.from_numpy(typical).split(_PART):
            motions = self.motions.read(rows.numpy())
            for turn, found in enumerate(features):
                found.append(self._features(motions, rows, torch.full((len(rows),), turn)))
        energies, measures = (torch.cat(each) for each in zip(*chain(*features), strict=True))
        self.views = self.discriminator.fit_views(energies, measures, self.recorders.has[typical].repeat(azimuths, 1))
        if self.generator.joint and self.recipe.moment_match:
            self.unpaired = -(-self.recipe.batch // _RECORDS_PER_JOINT)
        self._begin()
        return learnt

    def records(self, rng: np.random.Generator) -> tuple[Tensor, Tensor, Tensor]:
        """A random batch of views and labels, with the records' rows."""
        drawn = torch.from_numpy(rng.integers(_AZIMUTHS * len(self.labels), size=self.recipe.batch))
        turns, rows = drawn // len(self.labels), drawn % len(self.labels)
        if self.keeps_views:
            views = self.views[drawn].to(self.device)
        else:
            with torch.no_grad(), torch.autocast(self.device.type, enabled=False):
                features = self._features(self.motions.read(rows.numpy()).to(self.device), rows, turns)
                views = self.discriminator.views(*features, self.recorders.has[rows].to(self.device))
        return views, self.labels[rows].to(self.device), rows

    def _features(self, motions: Tensor, rows: Tensor, turns: Tensor) -> tuple[Tensor, Tensor]:
        recorders = self.recorders.take(rows, motions.device)
        azimuths = turns.to(motions.device) * (np.pi / _AZIMUTHS) * recorders.has[:, 0]
        return self.discriminator.features(_turned(motions, azimuths), recorders)

    def _batch(self, rng: np.random.Generator) -> tuple[Judged, Judged, Fake]:
        views, labels, rows = self.records(rng)
        blur, asked = self.blurred(torch.zeros_like(labels), rng), labels
        if self.generator.joint:  # it draws no scenarios of another setting, so those keep their records' labels
            own, (joint, nearest) = self.own[rows], self._own_labels(rng)
            own &= torch.arange(len(rows)) < (self.unpaired or len(rows))
            asked, rows = torch.where(own[:, None].to(self.device), joint, labels), torch.where(own, nearest, rows)
        drawn = self._drawn_labels(rng) if torch.is_grad_enabled() else asked[:0]
        recorders = self.recorders.take(rows, self.device)
        fake = self.generator.like(torch.cat([asked.detach(), drawn]), rng, recorders)
        with torch.autocast(self.device.type, enabled=False):
            features = self.discriminator.features(fake.waveforms, recorders)
            seen = self.discriminator.views(*features, recorders.has)
        return (views, labels + blur), (seen, asked + blur), fake

    def _drawn_labels(self, rng: np.random.Generator) -> Tensor:
        """Labels as the regression draws them in use, mostly near the fault, where hazard is decided.

        They combine traits as no record does. The discriminator never sees them: they only teach obedience.
        """
        generator, count = self.generator, -(-self.recipe.batch // _RECORDS_PER_DRAW)
        chances = self.own.numpy() / (self.scenarios[:, 1].double().numpy() + _NEAR_KM)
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
            distances = torch.cdist(places.detach().cpu(), self.labels[:, :SCENARIO_LABELS])
            rows = distances.masked_fill(~self.own, torch.inf).argmin(dim=1)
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
