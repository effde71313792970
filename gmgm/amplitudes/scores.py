"""Correlated standard normal scores of PGA, PGV and SA at any period, for motions whose medians a GMM gives.

A score is a unit vector (its loadings) times the motion's independent epsilons, so it is exactly standard normal. The
loadings are the regression's, changed only as far as the shape of the GMM's spectrum demands. Without those changes
many draws would ask for what no accelerogram can have, such as SA(0.05) well below PGA, and the misses would bias the
hazard.
"""

from dataclasses import dataclass

import numpy as np

from gmgm.motions.periods import interpolation

PGA_PERIOD = 0.01  # s, where PGA stands on the axis of periods

_LEAST_RATIO = -0.04  # SA of a stiff oscillator is never further below PGA than this, in ln
_STIFF_SPREAD = 0.5  # ln(SA / PGA) scatters by at most this share of its median's distance from that limit
_LEVELLING_FROM = 0.75  # s
_SLOWEST = 0.25  # periods of one spectral displacement are correlated as if they were this much as far apart
_DOMINANCE = 4  # a period's part in a peak of the ground motion goes as this power of its spectral ordinate


@dataclass(frozen=True, eq=False)
class Reference:
    """The regression at a typical scenario. Rows are PGA, PGV, then SA at `periods`."""

    periods: np.ndarray
    ln_median: np.ndarray
    sigma: np.ndarray
    loadings: np.ndarray  # lower triangular, with rows of unit length


class Scores:
    """Of motions with the given `ln_median`, (motions, rows of the reference), and independent `epsilon`."""

    def __init__(self, reference: Reference, ln_median: np.ndarray, epsilon: np.ndarray) -> None:
        self._reference = reference
        count = len(reference.loadings)
        self._pga = self._peak_loadings(ln_median, velocity=False)
        # The epsilons are turned so that the first is still the score of PGA.
        self.epsilon = epsilon.copy()
        self.epsilon[:, :count] = _first_axis_turned_to(self._pga, epsilon[:, :count])
        self._independent = self.epsilon[:, :count]
        self._ln_alike = _ln_alike(reference, ln_median)
        self.pga = epsilon[:, 0]
        self.pgv = (self._peak_loadings(ln_median, velocity=True) * self._independent).sum(axis=1)

    def spectral(self, periods: np.ndarray, ln_amplification: np.ndarray) -> np.ndarray:
        """(motions, periods). `ln_amplification` is the largest median ln(SA / PGA) up to each period."""
        reference = self._reference
        ln_periods = np.log([PGA_PERIOD, *reference.periods])
        nodes = np.delete(reference.loadings, 1, axis=0)
        alike = self._ln_alike @ interpolation(periods, np.exp(ln_periods))
        loadings = _unit(np.stack([np.interp(alike, ln_periods, column) for column in nodes.T], axis=2))
        scores = np.einsum("me,mpe->mp", self._independent, loadings)

        # Each score is parted into its share of PGA's, and a remainder that shrinks where SA is close to PGA.
        correlation = np.clip(np.einsum("me,mpe->mp", self._pga, loadings), -1, 1)
        spread = np.sqrt(np.maximum(1 - correlation**2, 1e-12))
        remainder = (scores - correlation * self.pga[:, None]) / spread
        most = _STIFF_SPREAD * np.maximum(ln_amplification - _LEAST_RATIO, 0) / reference.sigma[0]
        stiff = np.clip(np.log(0.5 / periods) / np.log(0.5 / 0.2), 0, 1)  # wholly up to 0.2 s, not at all from 0.5 s
        spread = spread - stiff * np.maximum(spread - most, 0)
        return np.asarray(np.copysign(np.sqrt(1 - spread**2), correlation) * self.pga[:, None] + spread * remainder)

    def _peak_loadings(self, ln_median: np.ndarray, velocity: bool) -> np.ndarray:
        """PGA follows the periods at which the spectrum peaks, and PGV those at which the velocity spectrum does."""
        reference, row = self._reference, int(velocity)
        moved = dominance(reference.periods, ln_median[:, 2:], velocity)
        moved -= dominance(reference.periods, reference.ln_median[None, 2:], velocity)
        in_ln = reference.sigma[:, None] * reference.loadings
        return _unit(in_ln[row] + moved @ in_ln[2:])


def dominance(periods: np.ndarray, ln_spectra: np.ndarray, velocity: bool) -> np.ndarray:
    """The part that each period has in PGA, or in PGV. Each row sums to 1."""
    ordinates = ln_spectra + np.log(periods) if velocity else ln_spectra
    parts = np.exp(_DOMINANCE * (ordinates - ordinates.max(axis=1, keepdims=True))) * np.gradient(np.log(periods))
    return np.asarray(parts / parts.sum(axis=1, keepdims=True))


def _ln_alike(reference: Reference, ln_median: np.ndarray) -> np.ndarray:
    """(motions, PGA and the reference's periods): ln of the period whose correlations each one takes.

    Where spectral displacement has levelled off, oscillators all follow the ground's displacement and so vary together.
    Periods therefore count as closer wherever the median's spectral displacement rises slowly or falls.
    """
    ln_periods = np.log([PGA_PERIOD, *reference.periods])
    steps = np.diff(ln_periods)
    rise = 2 + np.diff(np.delete(ln_median, 1, axis=1), axis=1) / steps
    pace = np.where(reference.periods > _LEVELLING_FROM, np.clip(_SLOWEST + rise, _SLOWEST, 1), 1)
    return np.asarray(ln_periods[0] + np.pad(np.cumsum(pace * steps, axis=1), ((0, 0), (1, 0))))


def _first_axis_turned_to(direction: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Each vector under the least rotation that takes the first axis to its `direction`, a unit vector."""
    halfway = direction.copy()
    halfway[:, 0] += 1
    along = (halfway * vectors).sum(axis=1, keepdims=True) / halfway[:, :1]
    return np.asarray(vectors - along * halfway + 2 * vectors[:, :1] * direction)


def _unit(rows: np.ndarray) -> np.ndarray:
    return np.asarray(rows / np.linalg.norm(rows, axis=-1, keepdims=True))
