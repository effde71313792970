"""The frequencies on which motions of one length are matched, and the ways between them and the filter's knots."""

from functools import lru_cache

import numpy as np
from scipy import fft

from gmgm.motions.layout import DT
from gmgm.motions.periods import interpolation

# The filter bends where the spectra that are asked for do: at the periods at which GMMs are usually tabulated.
_KNOT_PERIODS = (10, 7.5, 6, 5, 4, 3.5, 3, 2.5, 2, 1.75, 1.5, 1.25, 1, 0.85, 0.75, 0.6, 0.5, 0.4, 0.3, 0.25, 0.2, 0.175)
KNOTS_HZ = 1 / np.array([*_KNOT_PERIODS, 0.15, 0.125, 0.1, 0.075, 0.0625, 0.05, 0.04, 0.03125])
DAMPING = 0.05

_PADDING = 1024  # samples, in which what the filter spreads beyond either end dies away
_BANDS = 240  # at most; the spectrum's power is summed in bands before anything is weighed by it
_RISE, _FALL = 50, 800  # samples of the taper
_SETTLE_S = 30.0
# Changing a few peaks leaves a net velocity, which would swing the displacement for the rest of the motion.
_HIGH_PASS_HZ = 0.4


class Grid:
    """For motions of `length` samples. Every product is taken one motion at a time, so none depends on its batch."""

    def __init__(self, length: int) -> None:
        self.length, self.size = length, 2 * fft.next_fast_len((length + _PADDING + 1) // 2, real=True)
        hz = fft.rfftfreq(self.size, DT)
        self._hz = np.maximum(hz, hz[1] / 2)
        self._starts = np.unique(np.r_[0, np.geomspace(1, len(hz), _BANDS)[:-1].astype(int)])
        self._sizes = np.diff(np.append(self._starts, len(hz)))
        knots = interpolation(self._hz, KNOTS_HZ)
        # Each line of the spectrum lies between a knot and the next, or takes the value of the first or the last.
        below = (np.searchsorted(KNOTS_HZ, self._hz, side="right") - 1).clip(0, len(KNOTS_HZ) - 2)
        self._lines_from = np.bincount(below, minlength=len(KNOTS_HZ) - 1)
        self._toward_next = knots[below + 1, np.arange(len(hz))].astype(np.float32)
        self.band_knots = self._band_means(knots).T.astype(np.float32)  # (bands, knots)

        # A knot's level is the mean power under its hat, in which each step of ln frequency counts alike.
        hats = interpolation(self._hz, np.r_[KNOTS_HZ[0] / 1.3, KNOTS_HZ, KNOTS_HZ[-1] * 1.1])[1:-1] / self._hz
        self._to_levels = self._band_means(hats / hats.sum(axis=1, keepdims=True)).T

        difference = 1 - np.exp(-2j * np.pi * hz[1:] * DT)
        self._to_velocity = np.append(0, 1 / difference).astype(np.complex64)
        steps = np.arange(length)
        ramp = np.minimum(np.minimum(steps / _RISE, steps[::-1] / _FALL), 1)
        self._taper = (np.sin(np.pi / 2 * ramp) ** 2).astype(np.float32)
        arch = np.sin(np.pi * np.minimum(steps / min(length - 1, _SETTLE_S / DT), 1)) ** 2
        self._arch = (arch / arch.sum()).astype(np.float32)
        self.high_pass = (1 / (1 + (_HIGH_PASS_HZ / self._hz) ** 6)).astype(np.float32)
        self._transfers: dict[tuple[float, ...], np.ndarray] = {}

    def transform(self, motions: np.ndarray) -> np.ndarray:
        """The Fourier transforms of (motions, components, samples)."""
        return np.asarray(fft.rfft(motions, self.size))

    def motions(self, transforms: np.ndarray) -> np.ndarray:
        """The inverse of `transform`."""
        return np.asarray(fft.irfft(transforms, self.size)[..., : self.length])

    def band_power(self, transforms: np.ndarray) -> np.ndarray:
        """(motions, bands): the power in each band, summed over the components."""
        parts = transforms.view(np.float32)
        power = np.add.reduceat(parts * parts, 2 * self._starts, axis=2).sum(axis=1)
        return np.asarray(power + 1e-12 * power.max(axis=1, keepdims=True) + np.float32(1e-30))

    def ln_levels(self, band_power: np.ndarray) -> np.ndarray:
        """(motions, knots): ln Fourier amplitude about each knot, in any unit."""
        return np.asarray(0.5 * np.log(band_power[:, None] @ self._to_levels)[:, 0])

    def transfers(self, periods: tuple[float, ...]) -> np.ndarray:
        """(2 + periods, bands): the power of acceleration, velocity and each oscillator, for a unit of the ground's."""
        if periods not in self._transfers:
            ratio = self._hz * np.array(periods)[:, None]
            oscillators = 1 / ((1 - ratio**2) ** 2 + (2 * DAMPING * ratio) ** 2)
            transfers = np.vstack([np.ones_like(self._hz), 1 / self._hz**2, oscillators])
            self._transfers[periods] = self._band_means(transfers).astype(np.float32)
        return self._transfers[periods]

    def gains(self, ln_gains: np.ndarray) -> np.ndarray:
        """(motions, 1, frequencies): the filter with these ln gains at the knots. It has zero phase."""
        at_knots = ln_gains.astype(np.float32)[:, None]
        start, rise = (each.repeat(self._lines_from, axis=2) for each in (at_knots[..., :-1], np.diff(at_knots)))
        return np.asarray(np.exp(start + rise * self._toward_next))

    def at_rest(self, transforms: np.ndarray) -> np.ndarray:
        """Accelerations whose velocity is tapered to zero at both ends.

        A faint arch of velocity at the start, where the shaking hides it, takes up the displacement that is left.
        """
        velocity = self.motions(transforms * self._to_velocity) * self._taper
        velocity -= velocity.sum(axis=2, keepdims=True) * self._arch
        acceleration = np.empty_like(velocity)
        acceleration[..., 0] = velocity[..., 0]
        np.subtract(velocity[..., 1:], velocity[..., :-1], out=acceleration[..., 1:])
        return acceleration

    def _band_means(self, values: np.ndarray) -> np.ndarray:
        return np.asarray(np.add.reduceat(values, self._starts, axis=1) / self._sizes)


grid_for = lru_cache(maxsize=32)(Grid)
