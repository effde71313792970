"""RotD50 and RotD100 of the measures other than spectra."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from gmgm.motions.compiled import compiled
from gmgm.motions.filters import butterworth, zero_phase
from gmgm.motions.indices import (
    CAV5_THRESHOLD,
    HUSID_PERCENTS,
    PGV_HIGH_PASS_HZ,
    SI_OSCILLATORS,
    Indices,
    displacements,
    mean_over_si_periods,
    rounded_jma,
)
from gmgm.motions.motions import G
from gmgm.motions.pulses import high_passed, strongest_cycle
from gmgm.motions.rotated_spectra import rotated_response
from gmgm.motions.rotation import AZIMUTHS, FAST, axes, directions, over_azimuths, rotated_peaks, turned
from gmgm.motions.wavelets import strongest_pulse

_FEW_AZIMUTHS = 18  # ten degrees apart, for the measures that need each turned trace whole


class PairIndices:
    """Measures of the first two of (motions, components, samples). Each has the shape (motions, 2): RotD50, RotD100."""

    def __init__(self, motions: np.ndarray, dt: float) -> None:
        self._motions, self.dt = motions, dt

    @cached_property
    def pairs(self) -> np.ndarray:
        return np.ascontiguousarray(self._motions[:, :2])

    @cached_property
    def pga(self) -> np.ndarray:
        return rotated_peaks(self.pairs)

    @cached_property
    def pgv(self) -> np.ndarray:
        return rotated_peaks(_velocities(self.pairs, butterworth(self.dt, PGV_HIGH_PASS_HZ), self.dt))

    @property
    def pgv_unfiltered(self) -> np.ndarray:
        return rotated_peaks(_velocities(self.pairs, np.empty((0, 6)), self.dt))

    @property
    def pgd(self) -> np.ndarray:
        return rotated_peaks(displacements(self.pairs, self.dt))

    @property
    def cav(self) -> np.ndarray:
        return self.dt * over_azimuths(_absolute_integrals(self.pairs, axes(self.pairs.dtype))[:, :AZIMUTHS])

    @property
    def cav5(self) -> np.ndarray:
        integrals = _integrals_above(self.pairs, axes(self.pairs.dtype), self.pairs.dtype.type(CAV5_THRESHOLD))
        return self.dt * over_azimuths(integrals[:, :AZIMUTHS])

    @property
    def arias(self) -> np.ndarray:
        return np.pi / (2 * G) * self.dt * over_azimuths(self._husid[:, 0])

    def duration(self, percent: int) -> np.ndarray:
        return self.dt * over_azimuths(self._husid[:, 1 + HUSID_PERCENTS.index(percent)] - self._husid[:, 1])

    @property
    def spectrum_intensity(self) -> np.ndarray:
        """Of the RotD50 and the RotD100 spectrum."""
        return mean_over_si_periods(rotated_response(self.pairs, self.dt, SI_OSCILLATORS).swapaxes(1, 2))

    @property
    def jma(self) -> np.ndarray:
        return rounded_jma(self.of_turned(lambda turned: turned.jma_unrounded))

    @property
    def pulse(self) -> np.ndarray:
        shares = strongest_cycle(turned(high_passed(self.pairs, self.dt), _FEW_AZIMUTHS))
        return over_azimuths(shares.reshape(-1, _FEW_AZIMUTHS))

    @property
    def pulse_period(self) -> np.ndarray:
        """A pair has one strongest pulse, in whatever direction, so RotD50 and RotD100 are the same."""
        periods = self._strongest_pulse[0]
        return np.column_stack([periods, periods])

    @property
    def pulse_angle(self) -> np.ndarray:
        """The acute angle in degrees between that pulse and H1."""
        angles = 90 - np.abs(90 - self._strongest_pulse[1])
        return np.column_stack([angles, angles])

    def of_turned(self, index: Callable[[Indices], np.ndarray]) -> np.ndarray:
        """Of any measure of one trace."""
        return over_azimuths(index(self._turned).reshape(-1, _FEW_AZIMUTHS))

    @cached_property
    def _strongest_pulse(self) -> tuple[np.ndarray, np.ndarray]:
        return strongest_pulse(self.pairs, self.dt)

    @cached_property
    def _turned(self) -> Indices:
        return Indices(turned(self.pairs, _FEW_AZIMUTHS), self.dt)

    @cached_property
    def _husid(self) -> np.ndarray:
        return _energy_times(self.pairs, np.array(HUSID_PERCENTS) / 100, directions())


@compiled()
def _velocities(pairs: np.ndarray, sections: np.ndarray, dt: float) -> np.ndarray:
    out = np.zeros_like(pairs)
    for index in range(len(pairs)):
        for component in range(2):
            trace, total = zero_phase(pairs[index, component], sections), 0.0
            for i in range(1, len(trace)):
                total += trace[i - 1] + trace[i]
                out[index, component, i] = total * (dt / 2)
    return out


@compiled(fastmath=FAST | {"reassoc"})
def _absolute_integrals(pairs: np.ndarray, axes: np.ndarray) -> np.ndarray:
    totals = np.zeros((len(pairs), axes.shape[1]), pairs.dtype)
    for index in range(len(pairs)):
        x, y = pairs[index, 0], pairs[index, 1]
        for k in range(axes.shape[1]):
            cos, sin, total = axes[0, k], axes[1, k], totals[index, k]
            for i in range(len(x)):
                total += abs(x[i] * cos + y[i] * sin)
            totals[index, k] = total - (abs(x[0] * cos + y[0] * sin) + abs(x[-1] * cos + y[-1] * sin)) / 2
    return totals


@compiled(fastmath=FAST | {"reassoc"})
def _integrals_above(pairs: np.ndarray, axes: np.ndarray, threshold: float) -> np.ndarray:
    """As `_absolute_integrals`, of the samples that reach the threshold along each azimuth."""
    totals = np.zeros((len(pairs), axes.shape[1]), pairs.dtype)
    for index in range(len(pairs)):
        x, y = pairs[index, 0], pairs[index, 1]
        weights = np.ones_like(x)
        weights[0] = weights[-1] = 0.5
        kept = np.flatnonzero(x * x + y * y >= threshold * threshold)
        x, y, weights = x[kept], y[kept], weights[kept]
        for k in range(axes.shape[1]):
            cos, sin, total = axes[0, k], axes[1, k], totals[index, k]
            for i in range(len(x)):
                size = abs(x[i] * cos + y[i] * sin)
                total += weights[i] * size * (size >= threshold)
            totals[index, k] = total
    return totals


@compiled()
def _energy_times(pairs: np.ndarray, shares: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """(motions, 1 + shares, azimuths): the energy, then the fractional sample at which each share of it is reached.

    The energy along an azimuth is cos^2 Exx + 2 cos sin Exy + sin^2 Eyy, so three running sums serve them all.
    """
    out = np.full((len(pairs), 1 + len(shares), len(directions)), np.nan)
    last = pairs.shape[2] - 1
    xx, xy, yy = np.zeros(last + 1), np.zeros(last + 1), np.zeros(last + 1)
    for index in range(len(pairs)):
        x, y = pairs[index, 0].astype(np.float64), pairs[index, 1].astype(np.float64)
        sum_xx = sum_xy = sum_yy = 0.0
        for i in range(1, last + 1):
            sum_xx += (x[i - 1] ** 2 + x[i] ** 2) / 2
            sum_xy += (x[i - 1] * y[i - 1] + x[i] * y[i]) / 2
            sum_yy += (y[i - 1] ** 2 + y[i] ** 2) / 2
            xx[i], xy[i], yy[i] = sum_xx, sum_xy, sum_yy
        for k in range(len(directions)):
            cos, sin = directions[k, 0], directions[k, 1]
            a, b, c = cos**2, 2 * cos * sin, sin**2
            total = out[index, 0, k] = max(a * sum_xx + b * sum_xy + c * sum_yy, 0.0)
            for place in range(len(shares) if total > 0 else 0):
                wanted, before, after, below, above = shares[place] * total, 0, last, 0.0, total
                while after - before > 1:
                    middle = (before + after) // 2
                    energy = a * xx[middle] + b * xy[middle] + c * yy[middle]
                    if energy < wanted:
                        before, below = middle, energy
                    else:
                        after, above = middle, energy
                out[index, 1 + place, k] = before + (wanted - below) / (above - below)
    return out
