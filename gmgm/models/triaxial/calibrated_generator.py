"""How a triaxial model generates: a stream for each motion, one synthesis, and a matching that training calibrated."""

from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor, nn

from gmgm.amplitudes import traits
from gmgm.amplitudes.drawing import Asked
from gmgm.amplitudes.margins import HELD_MEASURES, HELD_PERIODS
from gmgm.amplitudes.request import Request
from gmgm.amplitudes.spectra import Spectra, held_columns
from gmgm.amplitudes.traits import PEAKS, PERIODS, SPECTRUM, TRAITS, VERTICAL
from gmgm.models.batches import for_each
from gmgm.models.choice import Network
from gmgm.models.triaxial.offsets import Offsets, Populations
from gmgm.models.triaxial.scaled_generator import ScaledGenerator
from gmgm.models.triaxial.settings import SynthesisSettings
from gmgm.models.triaxial.streams import MotionStreams
from gmgm.motions import Motions
from gmgm.motions.filters import PostProcessing
from gmgm.stages import Events, Stage
from gmgm.stages.fourier_prior import FourierPrior
from gmgm.stages.matching import Matching
from gmgm.stages.matching_grid import KNOTS_HZ

OTHERS = slice(PEAKS.stop, TRAITS)  # the traits that no GMM gives: the shapes and V/H
_MATCHED_TOGETHER = 16  # motions whose spectra fit the processor's cache


@dataclass(frozen=True, eq=False)
class MatchingStage:
    """The matching as a stage of a chain: it takes each motion's targets at `periods` from its event.

    It writes over the accelerations that it is given, which only the chain holds. That saves a tenth of the time.
    """

    matching: Matching
    periods: tuple[float, ...]
    with_vertical: bool = True
    version = 2

    def __call__(self, motions: Motions, events: Events) -> Motions:
        assert events.ln_held is not None and events.covered is not None and events.ln_vertical is not None
        columns = held_columns(self.periods)
        horizontals = Spectra(self.periods, events.ln_held[:, columns], events.covered[:, columns])
        vertical = Spectra.of_oscillators(PERIODS, events.ln_vertical)
        normals = np.array([stream.standard_normal(len(KNOTS_HZ)) for stream in events.streams("matching")])
        out = np.asarray(motions.acceleration, np.float32)

        def fill(start: int) -> None:
            batch = slice(start, start + _MATCHED_TOGETHER)
            of_vertical = vertical.take(batch) if self.with_vertical else None
            lengths = motions.lengths[batch]
            self.matching.in_place(out[batch], lengths, horizontals.take(batch), of_vertical, normals[batch])

        for_each(fill, range(0, len(motions), _MATCHED_TOGETHER))
        return replace(motions, acceleration=out)


class FourierPriors(nn.Module):
    """Those of the horizontals and of the vertical, as a saved model holds them."""

    means: Tensor
    covariances: Tensor
    typical_shares: Tensor

    def __init__(self) -> None:
        super().__init__()
        self.register_buffer("means", torch.zeros(2, len(KNOTS_HZ)))
        self.register_buffer("covariances", torch.eye(len(KNOTS_HZ)).repeat(2, 1, 1))
        self.register_buffer("typical_shares", torch.zeros(2))

    def keep(self, *priors: FourierPrior) -> None:
        self.means.copy_(torch.tensor(np.array([prior.mean for prior in priors])).float())
        self.covariances.copy_(torch.tensor(np.array([prior.covariance for prior in priors])).float())
        self.typical_shares.copy_(torch.tensor([prior.typical_share for prior in priors]))

    def priors(self) -> list[FourierPrior]:
        means, covariances = (each.cpu().double().numpy() for each in (self.means, self.covariances))
        return [FourierPrior(*parts) for parts in zip(means, covariances, self.typical_shares.tolist(), strict=True)]


class CalibratedGenerator(ScaledGenerator):
    """It has one set of offsets for its own amplitudes, and another for those that it is given."""

    def __init__(self, network: Network, post_processing: PostProcessing) -> None:
        super().__init__(network, post_processing, network.synthesis or SynthesisSettings())
        self.fourier = FourierPriors()
        values = len(HELD_MEASURES) + OTHERS.stop - OTHERS.start
        self.own_offsets, self.given_offsets = Offsets(values, given=False), Offsets(values, given=True)

    def stages(self, given: bool) -> tuple[Stage, ...]:
        matching = Matching(self.settings.matching, *self.fourier.priors())
        return (MatchingStage(matching, HELD_PERIODS if given else PERIODS),)

    def aimed(self, asked: Asked, request: Request) -> Asked:
        asked = self.completed(asked)
        populations, departures = self.about_medians(asked, request)
        offsets = self.own_offsets if request.margins is None else self.given_offsets
        of_held, of_others = np.split(offsets(populations, departures), [len(HELD_MEASURES)], axis=1)
        values = asked.traits.clone()
        values[:, OTHERS] += values.new_tensor(of_others)
        ln_traits = _ln_traits(values)
        ln_vertical = ln_traits[:, SPECTRUM] + ln_traits[:, VERTICAL]
        return replace(asked, traits=values, ln_held=asked.ln_held + of_held, ln_vertical=ln_vertical)

    def completed(self, asked: Asked) -> Asked:
        """What the motions are meant to have: saturated verticals, and the regression's peaks if none were given."""
        asked = replace(asked, traits=self.regression.with_saturated_verticals(asked.traits))
        if asked.covered is not None:
            # A GMM's PGV can be far from what its spectrum implies, and must not bend the spectrum.
            return replace(asked, covered=asked.covered & (np.array(HELD_MEASURES) != "PGV_raw"))
        ln_held = _as_held(_ln_traits(asked.traits))
        return replace(asked, ln_held=ln_held, covered=np.isfinite(ln_held))

    def about_medians(self, asked: Asked, request: Request) -> tuple[Populations, np.ndarray]:
        """Each motion's population, and how far its held measures and other traits depart."""
        tectonics = None if request.margins is None else torch.as_tensor(request.tectonics, device=self.device).long()
        medians = self.regression.median(asked.traits.new_tensor(request.scenarios[:, :3]), tectonics)
        ln_medians = _ln_traits(medians)
        held_medians = _as_held(ln_medians) if asked.ln_median is None else asked.ln_median
        ln_medians[:, PEAKS] = held_medians[:, held_columns(PERIODS)]
        of_others = (asked.traits - medians)[:, OTHERS].cpu().numpy()
        sigmas = None if asked.sigma is None else asked.sigma[:, held_columns(PERIODS)]
        departures = np.nan_to_num(np.column_stack([asked.ln_held - held_medians, of_others]))
        return Populations(ln_medians, sigmas), departures

    def motions_with(
        self, scenarios: Tensor, values: Tensor, rng: np.random.Generator, tectonics: Tensor, rows: np.ndarray
    ) -> np.ndarray:
        # The networks are cheap, and take the whole batch so that they round alike whichever rows are wanted.
        streams = MotionStreams(rng.spawn(len(values)))
        values, windows = self.fitted_to_windows(scenarios, values, tectonics)
        outline = self.outline(self.standardise(self.labels(scenarios, values)), streams.as_generator(), windows)
        lengths = windows.cpu().numpy()[rows]
        out = np.zeros((len(rows), self.components, lengths.max()), np.float32)
        for samples in np.unique(lengths).tolist():
            alike = rows[lengths == samples].tolist()
            chosen = torch.tensor(alike, device=self.device)
            synthesis, white, taper = self.excited(outline, chosen, samples, streams.take(alike).as_generator())
            levels = outline.levels[chosen] - synthesis.ln_levels(white) + values[chosen, :1, None]
            made = synthesis.accelerations(white, levels, taper)
            out[lengths == samples, :, :samples] = made[:, : self.components].cpu().numpy()
        return out


def _ln_traits(values: Tensor) -> np.ndarray:
    return np.asarray(traits.from_normal(values).cpu().double().numpy())


def _as_held(ln_traits: np.ndarray) -> np.ndarray:
    """(motions, held measures), with NaN at the periods that the regression lacks."""
    ln_held = np.full((len(ln_traits), len(HELD_MEASURES)), np.nan)
    ln_held[:, held_columns(PERIODS)] = ln_traits[:, PEAKS]
    return ln_held
