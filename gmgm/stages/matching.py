"""Bring motions near to the peaks that were asked of them, by a filter that leaves their Fourier spectra lifelike.

A spectrum that is drawn at random may be one that no accelerogram has. Hazard needs only the population to be right, so
no motion is forced. The filter is the most probable one, given the misfits and a normal prior on the shape of the
resulting Fourier spectrum, which was fitted to records. Each motion's prior is given random detail, or the spectra
would be smoother than records'. The filter has zero phase, which spreads a pulse half as much as a causal one would.
See docs/method.md.

Every step is a continuous function of the motion and there is a fixed number of them, so that another processor's
rounding cannot grow into another waveform.
"""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat

from gmgm.amplitudes.spectra import Spectra
from gmgm.errors import InputError
from gmgm.files.settings import Settings
from gmgm.motions import Motions
from gmgm.motions.layout import DT
from gmgm.motions.periods import interpolation
from gmgm.motions.rotated_spectra import rotated_response
from gmgm.motions.rotation import AZIMUTHS, rotated_peaks
from gmgm.motions.spectra import LANES, peak_response
from gmgm.stages.fourier_prior import FourierPrior
from gmgm.stages.matching_grid import DAMPING, KNOTS_HZ, Grid, grid_for

_STIFF_BELOW_S = 0.1
_AZIMUTHS = 32  # over which RotD50 is taken here, which is within about 1% of the measure
# Oscillators up to this period in s follow the ground, if the spectrum is higher by this much in ln at a longer one.
_FOLLOWING_UP_TO_S, _FOLLOWING_BELOW_PEAK = 0.5, 0.3


class MatchingSettings(Settings):
    """`[model.synthesis.matching]`. A weight divides the tolerance of a measure; SA from 0.1 s up has 1."""

    steps: int = Field(default=2, ge=1, le=10)  # of Gauss and Newton's method
    tolerance: PositiveFloat = 0.1  # the misfit in ln SA that costs as much as one standard deviation of the prior
    pga_weight: NonNegativeFloat = 0.6
    pgv_weight: NonNegativeFloat = 0.25
    stiff_weight: NonNegativeFloat = 0.4  # of SA below 0.1 s
    uncovered_weight: NonNegativeFloat = 0.3  # a factor on that of a measure which was filled in, not given
    least_amplification: NonNegativeFloat = 0.03  # ln(SA / PGA) at 0.1 s; it is twice that from 0.2 s up
    steepest_fall: PositiveFloat = 2.0  # in the records' standard deviations, of the spectrum from 2 Hz upward
    most_gain: PositiveFloat = 2.0  # in ln, in one step
    crest_gain: NonNegativeFloat = 1.3  # the exponent of the highest peaks, over the ln PGA that the filter misses
    most_crest: float = Field(default=0.6, gt=0, lt=1)  # the limit of that exponent
    crest_knee: PositiveFloat = 0.5  # the share of the highest peak above which it acts


@dataclass(frozen=True, eq=False)
class Matching:
    """A triaxial model holds one, with the priors of its own records. It serves any network's motions."""

    settings: MatchingSettings
    horizontal: FourierPrior
    vertical: FourierPrior

    def __call__(
        self,
        motions: Motions,
        horizontals: Spectra,
        vertical: Spectra | None = None,
        normals: np.ndarray | None = None,
    ) -> Motions:
        """The motions, matched.

        Parameters
        ----------
        motions
            At 100 Hz, with one to three components.
        horizontals
            The RotD50 peaks that are asked of each pair. A single horizontal is itself matched to them.
        vertical
            The peaks that are asked of each vertical. Without them, a vertical is left as it is.
        normals
            Standard normal numbers, (motions, knots), for the detail of the horizontals. Without them there is none.
        """
        if not np.isclose(motions.dt, DT):
            raise InputError(
                f"Matching takes motions with a time step of {DT:g} s, not {motions.dt:g} s. Resample them."
            )
        if len(horizontals) != len(motions):
            raise InputError(f"There are {len(horizontals)} spectra for {len(motions)} motions. Give one for each.")
        out = motions.acceleration.astype(np.float32)
        normals = np.zeros((len(motions), len(KNOTS_HZ))) if normals is None else normals
        self.in_place(out, motions.lengths, horizontals, vertical, normals)
        return replace(motions, acceleration=out)

    def in_place(
        self, out: np.ndarray, lengths: np.ndarray, horizontals: Spectra, vertical: Spectra | None, normals: np.ndarray
    ) -> None:
        """Match single-precision accelerations (motions, components, samples), each within its own length."""
        horizontals = _above_pga(horizontals, self.settings.least_amplification)
        means = self.horizontal.means_with_detail(normals)
        for length in np.unique(lengths).tolist():
            rows = np.flatnonzero(lengths == length)
            pairs, spectra = out[rows, :2, :length], horizontals.take(rows)
            out[rows, :2, :length] = self._matched(pairs, spectra, self.horizontal, means[rows], self.settings.steps)
            if vertical is not None and out.shape[1] == 3:  # it gets one step, since no GMM's hazard rests on it
                traces, spectra = out[rows, 2:, :length], vertical.take(rows)
                out[rows, 2:, :length] = self._matched(traces, spectra, self.vertical, self.vertical.mean, 1)

    def _matched(
        self, traces: np.ndarray, spectra: Spectra, prior: FourierPrior, means: np.ndarray, steps: int
    ) -> np.ndarray:
        grid = grid_for(traces.shape[2])
        transforms, weights, freedoms = grid.transform(traces), self._weights(spectra), _freedoms(spectra.periods)
        stiffness = freedoms.T @ prior.precision
        penalty = stiffness @ freedoms
        for step in range(steps):
            if step:
                traces = np.ascontiguousarray(grid.motions(transforms))
            power = grid.band_power(transforms)
            if step == 0:
                misfits = spectra.ln_values - _rough_ln_peaks(traces, spectra.periods)
            else:
                misfits = spectra.ln_values - ln_peaks(traces, spectra.periods, _AZIMUTHS, bool(weights[:, 1].any()))
            known = np.isfinite(misfits)
            misfits[~known] = 0
            slopes = _slopes(grid, power, spectra.periods) @ freedoms
            ln_levels = grid.ln_levels(power)
            departures = ln_levels - means

            # The gains g minimise |misfits - slopes @ g|^2 + (departures + g) @ precision @ (departures + g).
            weighted = slopes.swapaxes(1, 2) * (weights * known)[:, None] ** 2
            right = weighted @ misfits[..., None] - stiffness @ departures[..., None]
            gains = np.linalg.solve(weighted @ slopes + penalty, right)
            if step == steps - 2:  # the last step then mends what this does to the spectrum
                pga_missed = (misfits[:, 0] - (slopes[:, :1] @ gains)[:, 0, 0]) * spectra.covered[:, 0]
                transforms += grid.transform(self._with_crest(traces, pga_missed) - traces) * grid.high_pass
            ln_gains = _limited((freedoms @ gains)[..., 0], self.settings.most_gain)
            # High frequencies so weak that they hardly move any SA would still matter to a soil column or a floor.
            ln_gains += prior.shortfall(ln_levels + ln_gains, self.settings.steepest_fall)
            transforms *= grid.gains(ln_gains)
        return grid.at_rest(transforms)

    def _with_crest(self, traces: np.ndarray, pga_missed: np.ndarray) -> np.ndarray:
        """The traces with their highest peaks a little higher or lower, which closes part of the gap in ln PGA.

        No filter can do that. The curve is smooth and rises everywhere, so no peak is clipped and none changes rank.
        """
        settings = self.settings
        exponents = settings.most_crest * np.tanh(settings.crest_gain * pga_missed / settings.most_crest)
        squares = np.square(traces).sum(axis=1, keepdims=True)
        squares /= settings.crest_knee**2 * squares.max(axis=2, keepdims=True) + np.float32(1e-30)
        ln_gains = np.log(1 + squares * squares) * (exponents / 4).astype(np.float32)[:, None, None]
        return np.asarray(traces * np.exp(ln_gains))

    def _weights(self, spectra: Spectra) -> np.ndarray:
        """(motions, peaks): 1 over the misfit in ln that costs as much as a standard deviation of the prior."""
        settings = self.settings
        of_sa = np.where(np.array(spectra.periods) < _STIFF_BELOW_S, settings.stiff_weight, 1)
        weights = np.r_[settings.pga_weight, settings.pgv_weight, of_sa] / settings.tolerance
        uncovered = np.full(len(weights), settings.uncovered_weight)
        uncovered[1] = 0  # a PGV that nobody asks for is left to the spectrum
        return np.asarray(weights * np.where(spectra.covered, 1, uncovered))


def _above_pga(spectra: Spectra, least_amplification: float) -> Spectra:
    """The spectra, with no ordinate below PGA on the short side of their peak.

    A stiff oscillator follows the ground. Asked for less, the filter would remove the high frequencies in vain.
    """
    periods, ln_values = np.array(spectra.periods), spectra.ln_values.copy()
    ln_pga, ln_sa = ln_values[:, :1], ln_values[:, 2:]
    highest_beyond = np.fmax.accumulate(ln_sa[:, ::-1], axis=1)[:, ::-1]
    least = ln_pga + least_amplification * np.minimum(periods / _STIFF_BELOW_S, 2)
    least = np.minimum(least, highest_beyond - _FOLLOWING_BELOW_PEAK)
    np.copyto(ln_sa, least, where=(ln_sa < least) & (periods <= _FOLLOWING_UP_TO_S))
    return replace(spectra, ln_values=ln_values)


@cache
def _freedoms(periods: tuple[float, ...]) -> np.ndarray:
    """(knots, freedoms): the filter bends only where the spectrum is given, so a motion keeps its own detail."""
    if len(periods) >= len(KNOTS_HZ):
        return np.eye(len(KNOTS_HZ))
    nearest = abs(np.log(KNOTS_HZ[:, None] * periods)).argmin(axis=0)
    return interpolation(KNOTS_HZ, KNOTS_HZ[np.union1d(nearest, [0, len(KNOTS_HZ) - 1])]).T


def _limited(ln_gains: np.ndarray, most: float) -> np.ndarray:
    """Gains that depart from their mean by `most` at most. The mean itself only scales the motion."""
    level = ln_gains.mean(axis=1, keepdims=True)
    return np.asarray(level + (ln_gains - level).clip(-most, most))


def _slopes(grid: Grid, power: np.ndarray, periods: tuple[float, ...]) -> np.ndarray:
    """(motions, peaks, knots): how each ln peak moves with each knot's ln gain, by random vibration theory."""
    by_knots = (grid.transfers(periods) * power[:, None]) @ grid.band_knots
    return np.asarray(by_knots / by_knots.sum(axis=2, keepdims=True))


def ln_peaks(
    traces: np.ndarray, periods: tuple[float, ...], azimuths: int = AZIMUTHS, with_pgv: bool = True
) -> np.ndarray:
    """ln PGA, PGV and SA of (motions, components, samples): the RotD50 of a pair, or the peaks of a single trace."""
    ln_pgv = np.full(len(traces), np.nan)
    if with_pgv:
        ln_pgv = _ln_peak(np.cumsum(traces, axis=2) * np.float32(DT), azimuths)
    return np.column_stack([_ln_peak(traces, azimuths), ln_pgv, _ln_sa(traces, periods, True, azimuths)])


def _rough_ln_peaks(traces: np.ndarray, periods: tuple[float, ...]) -> np.ndarray:
    """`ln_peaks` at a third of the cost: at as many periods as are computed at once, and with NaN for the rest."""
    peaks, step = np.full((len(traces), 2 + len(periods)), np.nan), -(-len(periods) // LANES)
    peaks[:, 0] = _ln_peak(traces, _AZIMUTHS)
    peaks[:, 1 + step :: step] = _ln_sa(traces, periods[step - 1 :: step], False, _AZIMUTHS)
    return peaks


def _ln_peak(traces: np.ndarray, azimuths: int) -> np.ndarray:
    peaks = abs(traces[:, 0]).max(axis=1) if traces.shape[1] == 1 else rotated_peaks(traces, azimuths)[:, 0]
    return np.asarray(np.log(peaks + 1e-30))


def _ln_sa(traces: np.ndarray, periods: tuple[float, ...], refine: bool, azimuths: int) -> np.ndarray:
    oscillators = tuple(("SA", period, DAMPING) for period in periods)
    if traces.shape[1] == 1:
        return np.log(peak_response(np.ascontiguousarray(traces[:, 0]), DT, oscillators) + 1e-30)
    return np.log(rotated_response(traces, DT, oscillators, refine, azimuths)[..., 0] + 1e-30)
