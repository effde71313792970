"""The triaxial generator: traits from the regression, envelopes from a network, and a spectrum held to those traits."""

import copy
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor, nn

from gmgm.amplitudes import traits
from gmgm.amplitudes.drawing import Asked
from gmgm.amplitudes.regression import Regression
from gmgm.amplitudes.request import Request
from gmgm.amplitudes.traits import KURTOSIS, PEAKS, PERIODS, PULSE, SPECTRUM, TRAITS, VERTICAL
from gmgm.models.choice import Network
from gmgm.models.layers import Dense, dense_stack
from gmgm.models.networks import Fake, Generator
from gmgm.models.parts.bands import FRAMES, hats
from gmgm.models.parts.envelopes import ConvEnvelopes, StyleEnvelopes
from gmgm.models.parts.scenario_head import ScenarioHead
from gmgm.models.records import Records
from gmgm.models.triaxial import measuring
from gmgm.models.triaxial.discriminator import Recorders
from gmgm.models.triaxial.settings import SynthesisSettings
from gmgm.models.triaxial.synthesis import BANDS, IMPULSES, KNOTS, KNOTS_HZ, Synthesis
from gmgm.motions.filters import PostProcessing
from gmgm.motions.layout import SAMPLES
from gmgm.stages import Stage

SCENARIO_LABELS = 3  # the traits follow them, ln PGA first
_HELD = PEAKS.stop + len(PERIODS)  # peaks of the horizontals, and SA of the vertical
_UNCORRECTED_WEIGHT = 0.25


@dataclass(frozen=True)
class Corrected(Fake):
    """A training batch, with the misfit of its peaks before the correction, and the samples in each motion."""

    first_misfit: Tensor | None = None
    windows: Tensor | None = None


class TriaxialGenerator(Generator):
    """What does not depend on the time axis.

    Motions are made for a PGA of 1 and scaled last. Three components are always made, and those that the records had
    are given out.
    """

    samples = SAMPLES
    label_count = SCENARIO_LABELS + TRAITS
    own_state = (*Generator.own_state, "fourier.", "own_offsets.", "given_offsets.")
    ground_weight = 6.0  # of PGA and of PGV in the loss on misfit, beside 1 for each period
    narrows = tighter_near = True
    component_count: Tensor
    level_slopes: Tensor
    to_knots: Tensor
    scales: Tensor
    share_prior: Tensor

    def __init__(self, network: Network, post_processing: PostProcessing, settings: SynthesisSettings) -> None:
        super().__init__(network.gan == "s-gmgm", post_processing)
        latent, channels = network.latent, network.channels
        envelopes = ConvEnvelopes if network.gan == "cw-gmgm" else StyleEnvelopes
        self.latent, self.settings, self.batch = latent, settings, settings.batch
        self.regression = Regression()
        if self.joint:
            self.head = ScenarioHead()
        self.envelopes = envelopes(latent, self.label_count, channels, 3 * BANDS)
        self.mean_envelope = nn.Parameter(torch.zeros(BANDS, 3, FRAMES))
        self.controls = dense_stack([latent + self.label_count, 2 * channels, 2 * channels])
        self.shares = Dense(2 * channels, BANDS * 2 * IMPULSES, gain=0.5)
        self.axes = Dense(2 * channels, BANDS, gain=0.1)
        self.levels = dense_stack([self.label_count, 2 * channels, 2 * KNOTS], activate_last=False)
        self.correction = nn.Parameter(torch.zeros(_HELD, 2 * KNOTS))
        self.register_buffer("component_count", torch.tensor(3))
        self.register_buffer("level_slopes", torch.zeros(1 + self.label_count, 2 * KNOTS))

        # At first, the misfit at a period corrects the level at that period and no other.
        by_period = hats(-np.log(KNOTS_HZ), np.log(PERIODS))
        to_knots = torch.block_diag(torch.zeros(SPECTRUM.start, 0), *[torch.from_numpy(by_period)] * 2)
        # Logits of the impulses' shares: the first starts as a horizontal pulse, the second as a spike.
        share_prior = torch.full((3, BANDS, 2, IMPULSES), -4.0)
        share_prior[1:] = 0
        share_prior[0, :4, 0, 0], share_prior[1, :4, 0, 0] = -2.0, 1.2
        share_prior[0, 3:, 0, 1], share_prior[2, 3:, 0, 1] = -3.5, 0.7
        constants = {"to_knots": to_knots, "scales": traits.scales_with_pga(), "share_prior": share_prior}
        for name, values in constants.items():
            self.register_buffer(name, values, persistent=False)

    @property
    def components(self) -> int:  # type: ignore[override]
        return int(self.component_count)

    @property
    def epsilons(self) -> int:  # type: ignore[override]
        return TRAITS if self.components == 3 else VERTICAL.start

    def fit(self, records: Records) -> tuple[Tensor, Tensor]:
        raise TypeError("A triaxial generator learns from whole motions, through `triaxial.learning`.")

    def labels(self, scenarios: Tensor, values: Tensor) -> Tensor:
        """Scenarios joined to traits in their normal form, with amplitudes relative to PGA. Not yet standardised."""
        mw, rrup, vs30 = scenarios.unbind(dim=1)
        return torch.column_stack([mw, torch.log(rrup + 5), vs30.log(), values - values[:, :1] * self.scales])

    def corrected(
        self, synthesis: Synthesis, white: Tensor, levels: Tensor, taper: Tensor, asked: Tensor
    ) -> tuple[Tensor, Tensor]:
        """Motions, and the misfit of a first synthesis, by which their `levels` (batch, 2, knots) were corrected."""
        levels, misfits = levels - synthesis.ln_levels(white), []
        for to_levels in self.corrections():
            made = measuring.ln_peaks(synthesis.accelerations(white, levels, taper), self.components > 1)
            misfits.append(held(asked) - torch.cat(made, dim=1))
            most = self.settings.most_correction
            levels = levels + (misfits[-1].clamp(-most, most) @ to_levels).view(-1, 2, KNOTS)
        return synthesis.accelerations(white, levels, taper), misfits[0]

    def corrections(self) -> list[Tensor]:
        """For each correction in turn, the matrix from the misfit of the peaks to a change in the levels."""
        return [self.to_knots + self.correction]

    def asked(self, labels: Tensor) -> Tensor:
        """The traits that standardised labels ask of a motion with a PGA of 1."""
        values = (labels * self.label_sd + self.label_mean)[:, SCENARIO_LABELS:]
        return traits.from_normal(torch.column_stack([0 * values[:, 0], values[:, 1:]]))

    def peak_misfits(self, fake: Fake, made: Tensor, asked: Tensor) -> Tensor:
        """Weighted squares, (batch, peaks), from the traits that were made and those that were asked for."""
        assert isinstance(fake, Corrected) and fake.first_misfit is not None
        weights = asked.new_tensor([self.ground_weight] * SPECTRUM.start + [1.0] * (_HELD - SPECTRUM.start))
        return (held(made) - held(asked)).square() * weights + _UNCORRECTED_WEIGHT * fake.first_misfit.square()

    def impulse_shares(self, logits: Tensor, labels: Tensor) -> Tensor:
        """(batch, bands, 2, 1 + impulses): the shares of noise and impulses in horizontal and vertical energy."""
        pulse, kurtosis = (labels[:, SCENARIO_LABELS + trait, None, None, None] for trait in (PULSE, KURTOSIS))
        prior = self.share_prior[0] + pulse * self.share_prior[1] + kurtosis * self.share_prior[2]
        return nn.functional.pad(logits.view(prior.shape) + prior, (1, 0)).softmax(dim=3)

    def propose(self, count: int, rng: np.random.Generator, window: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.head.propose(count, rng, window)

    @abstractmethod
    def aimed(self, asked: Asked, request: Request) -> Asked:
        """What the network and the stages must aim at, for the motions to have the amplitudes that were drawn."""

    @abstractmethod
    def motions_with(
        self, scenarios: Tensor, values: Tensor, rng: np.random.Generator, tectonics: Tensor, rows: np.ndarray
    ) -> np.ndarray:
        """Some motions of one batch, (rows, components, samples) in cm/s^2. The shorter ones are padded with zeros.

        Parameters
        ----------
        scenarios
            Mw, Rrup in km and Vs30 in m/s, for each motion of the batch.
        values
            Their traits, in the normal form.
        rng
            The batch's random stream.
        tectonics
            Positions in `TECTONICS`. They decide only how much room the coda is given.
        rows
            The motions that are wanted. They are the same as in the whole batch.
        """

    @abstractmethod
    def stages(self, given: bool) -> tuple[Stage, ...]:
        """What follows the network, under its own amplitudes or under those that are `given`."""

    def take_regression(self, weights: Mapping[str, Tensor]) -> None:
        """Take the regression from the `weights` of another generator of this kind."""
        own = {name: values for name, values in self.state_dict().items() if not name.startswith("regression.")}
        self.load_state_dict(own | {name: values for name, values in weights.items() if name.startswith("regression.")})

    def lengths(self, scenarios: Tensor, values: Tensor, tectonics: Tensor | None = None) -> np.ndarray:
        """The samples that `motions_with` gives each motion, without making it."""
        return np.full(len(scenarios), self.samples)

    def like(self, labels: Tensor, rng: np.random.Generator, recorders: Recorders) -> Fake:
        """A training batch, of which the first are to be judged beside the records that `recorders` describe."""
        return self.forward(labels, rng)

    def windows_of_records(self, leads: Tensor, durations: Tensor, tectonics: Tensor) -> Tensor:
        """The samples in which records with these leads and D5-95, in s, are judged."""
        return torch.full((len(leads),), SAMPLES)

    @abstractmethod
    def fade(self, samples: int, leads: Tensor, durations: Tensor) -> Tensor:
        """The taper (motions, 1, samples) that brings a motion to rest."""

    def ensemble(self, members: int) -> list["TriaxialGenerator"]:
        """Copies under other regressions, whose mean is this one's."""
        copies = [copy.deepcopy(self) for _ in range(members)]
        for member, regression in zip(copies, self.regression.ensemble(members), strict=True):
            member.regression = regression
        return copies


def held(values: Tensor) -> Tensor:
    """Of the traits, the ln peaks of the horizontals and ln SA of the vertical."""
    return torch.cat([values[:, PEAKS], values[:, VERTICAL] + values[:, SPECTRUM]], dim=1)
