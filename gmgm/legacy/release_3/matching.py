"""Bring the two horizontals of each motion to the RotD50 PGA, PGV and spectrum that were asked of it.

A smooth filter sets the spectrum. A penalty on its bends leaves a motion the jagged detail of its own spectrum, and it
has zero phase, which spreads a pulse half as much as a causal filter would. PGA depends also on how the motion's waves
add up, which no smooth filter decides, so the highest peaks are raised or lowered a little in time.

Every step is a continuous function of the motion and there is a fixed number of them, so that another processor's
rounding cannot grow into another waveform.
"""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy import fft
from scipy.linalg import block_diag

from gmgm.amplitudes.margins import HELD_PERIODS
from gmgm.models.batches import for_each
from gmgm.motions import Motions
from gmgm.motions.filters import integrate
from gmgm.motions.layout import DT
from gmgm.motions.periods import interpolation
from gmgm.motions.rotated_spectra import rotated_response
from gmgm.motions.rotation import rotated_peaks
from gmgm.stages import Events

_MATCHED_TOGETHER = 16  # motions whose spectra fit the processor's cache
_STEPS = 4  # of Gauss and Newton's method
# The penalty on the difference in ln gain between neighbouring knots, at these frequencies. A sharp filter rings, and
# at long periods that would smear a pulse and leave the ground moving at the end.
_ROUGHNESS_HZ, _ROUGHNESS = (0.7, 4.0), (0.4, 0.1)
_PEAK_PENALTY = 0.15  # the penalty on the share by which the highest peaks are stretched
_MOST_STRETCH = 0.3  # of those peaks, in one step
_MOST_GAIN = 1.5  # in ln, in one step
# Weights of the misfits. SA from 0.1 s up has 1.
_PGA_WEIGHT, _PGV_WEIGHT, _STIFF_WEIGHT = 2.0, 0.5, 0.4
_UNCOVERED_WEIGHT = 0.3  # a factor on that of a measure which the GMM does not give
# The filter bends where the spectra that are asked for do: at the periods at which GMMs are usually tabulated.
_KNOT_PERIODS = (10, 7.5, 6, 5, 4, 3.5, 3, 2.5, 2, 1.75, 1.5, 1.25, 1, 0.85, 0.75, 0.6, 0.5, 0.4, 0.3, 0.25, 0.2, 0.175)
_KNOTS_HZ = 1 / np.array([*_KNOT_PERIODS, 0.15, 0.125, 0.1, 0.075, 0.0625, 0.05, 0.04, 0.03125])
_SETTLE_S = 30.0
_DAMPING = 0.05
_PERIODS = np.array(HELD_PERIODS)
_OSCILLATORS = tuple(("SA", period, _DAMPING) for period in HELD_PERIODS)


@dataclass(frozen=True)
class ForcedMatching:
    """The stage that brings each motion to the peaks and the spectrum that were asked of it."""

    version = 1

    def __call__(self, motions: Motions, events: Events) -> Motions:
        ln_held, covered = events.ln_held, events.covered
        assert ln_held is not None and covered is not None
        out = np.empty(motions.acceleration.shape, np.float32)

        def fill(start: int) -> None:
            batch = slice(start, start + _MATCHED_TOGETHER)
            out[batch] = match(motions.acceleration[batch], ln_held[batch], covered[batch])

        for_each(fill, range(0, len(motions), _MATCHED_TOGETHER))
        return replace(motions, acceleration=out)


def match(motions: np.ndarray, ln_targets: np.ndarray, covered: np.ndarray | None = None) -> np.ndarray:
    """`motions` (motions, components, samples) at 100 Hz, with their horizontals matched.

    `ln_targets` has a column for each of `HELD_MEASURES`, in the motions' units. Measures that are not `covered` are
    held loosely. Zeros at the end of a motion are padding, and stay. A single horizontal is itself matched.
    """
    weights = np.r_[_PGA_WEIGHT, _PGV_WEIGHT, np.where(_PERIODS >= 0.1, 1, _STIFF_WEIGHT)]
    weights = weights * (np.ones(ln_targets.shape) if covered is None else np.where(covered, 1, _UNCOVERED_WEIGHT))
    out = motions.astype(np.float32)
    moving = (out != 0).any(axis=1)
    lengths = out.shape[2] - moving[:, ::-1].argmax(axis=1)
    lengths = np.minimum(-(-lengths // 256) * 256, out.shape[2])
    for length in np.unique(lengths):
        rows = np.flatnonzero(lengths == length)
        scale = np.exp(ln_targets[rows, :1, None]).astype(np.float32)
        horizontals = out[rows, :2, :length] / scale
        out[rows, :2, :length] = scale * _matched(horizontals, ln_targets[rows] - ln_targets[rows, :1], weights[rows])
    return out


def _matched(motions: np.ndarray, ln_targets: np.ndarray, weights: np.ndarray) -> np.ndarray:
    length = motions.shape[2]
    grid = _grid(length)
    spectra = fft.rfft(motions, grid.size)
    for step in range(_STEPS):
        if step:
            motions = np.ascontiguousarray(fft.irfft(spectra, grid.size)[..., :length])
        ln_peaks, power = _ln_peaks(motions), grid.band_power(spectra)
        squares = np.einsum("mcs,mcs->ms", motions, motions)
        nearness = np.minimum(squares * np.exp(-2 * ln_peaks[:, :1]).astype(np.float32), 1)
        nearness *= nearness  # (acceleration / PGA)^4: near 1 only at the highest peaks
        share = np.einsum("ms,ms->m", nearness, squares) / squares.sum(axis=1)

        slopes = _slopes(grid, power, ln_peaks, share) * weights[..., None]
        normal = slopes.swapaxes(1, 2) @ slopes + _PENALTY
        right = slopes.swapaxes(1, 2) @ ((ln_targets - ln_peaks) * weights)[..., None]
        stretch = np.linalg.solve(normal, right)[:, -1].clip(-_MOST_STRETCH, _MOST_STRETCH)
        added = fft.rfft(motions * (nearness * stretch.astype(np.float32))[:, None], grid.size)
        kept = _limit(added, power, grid)

        # The filter is found for the stretch that was made, which may be less than was wanted.
        right = right[:, :-1] - normal[:, :-1, -1:] * np.log1p(stretch * kept)[..., None]
        levels = np.linalg.solve(normal[:, :-1, :-1], right)[..., 0].clip(-_MOST_GAIN, _MOST_GAIN)
        spectra += added
        spectra *= np.exp(levels.astype(np.float32) @ grid.knots)[:, None]
    return _at_rest(spectra, grid, length)


def _slopes(grid: "_Grid", power: np.ndarray, ln_peaks: np.ndarray, share: np.ndarray) -> np.ndarray:
    """(motions, peaks, knots + 1): how each ln peak moves with each knot's gain, by random vibration theory, and with
    a stretch of the highest peaks, which hold this `share` of the energy."""
    parts = power[:, None] * grid.transfer
    by_knots = parts @ grid.band_knots / parts.sum(axis=2, keepdims=True)
    rigid = np.exp(2 * (ln_peaks[:, :1] - np.maximum.accumulate(ln_peaks[:, 2:], axis=1))).clip(max=1)
    rigid = np.column_stack([np.ones(len(rigid)), np.zeros(len(rigid)), rigid])
    by_stretch = rigid + (1 - rigid) * np.minimum(1.3 * share[:, None], 1)
    return np.concatenate([by_knots, by_stretch[..., None]], axis=2)


def _limit(added: np.ndarray, power: np.ndarray, grid: "_Grid") -> np.ndarray:
    """Lower the spectra `added`, in place, to at most a quarter of each band's `power`. Returns the share that is left
    of their peaks, (motions, 1)."""
    own = grid.band_power(added)
    limit = 1 / np.sqrt(1 + grid.smoothed(own) / (0.25 * grid.smoothed(power)))
    added *= np.repeat(limit.astype(np.float32), grid.band_sizes, axis=1)[:, None]
    sizes = np.sqrt(own * grid.band_sizes)
    return np.asarray((limit * sizes).sum(axis=1, keepdims=True) / sizes.sum(axis=1, keepdims=True))


def _penalty() -> np.ndarray:
    """The quadratic form on the knots' ln gains and, last, the stretch."""
    roughness = np.interp(np.log(_KNOTS_HZ[1:]), np.log(_ROUGHNESS_HZ), _ROUGHNESS)
    bends = roughness[:, None] * np.diff(np.eye(len(_KNOTS_HZ)), axis=0)
    return np.asarray(block_diag(bends.T @ bends + 1e-4 * np.eye(len(_KNOTS_HZ)), _PEAK_PENALTY**2))


_PENALTY = _penalty()


def _ln_peaks(motions: np.ndarray) -> np.ndarray:
    single = motions.shape[1] == 1
    if single:  # a trace's peak is its RotD100 beside a trace of zeros
        motions = np.concatenate([motions, 0 * motions], axis=1)
    velocities = integrate(motions, DT).astype(np.float32)
    ground = np.stack([rotated_peaks(motions), rotated_peaks(velocities)], axis=1)
    peaks = np.concatenate([ground, rotated_response(motions, DT, _OSCILLATORS, refine=True)], axis=1)
    return np.asarray(np.log(peaks[..., int(single)]))


def _at_rest(spectra: np.ndarray, grid: "_Grid", length: int) -> np.ndarray:
    """Accelerations whose velocity is tapered to zero. A faint arch of velocity at the start, where the shaking hides
    it, takes up the displacement that is left."""
    velocity = fft.irfft(spectra * grid.to_velocity, grid.size)[..., :length] * grid.taper
    velocity -= velocity.sum(axis=2, keepdims=True) * grid.arch
    return np.asarray(np.diff(velocity, axis=2, prepend=np.float32(0)))


class _Grid:
    def __init__(self, length: int) -> None:
        self.size = fft.next_fast_len(length + 2000, real=True) // 2 * 2
        hz = fft.rfftfreq(self.size, DT)
        ln_hz = np.log(np.maximum(hz, hz[1] / 2))
        knots = interpolation(np.maximum(hz, hz[1] / 2), _KNOTS_HZ)
        self.knots = knots.astype(np.float32)
        self.band_starts = np.unique(np.r_[0, np.geomspace(1, len(hz), 240)[:-1].astype(int)])
        self.band_sizes = np.diff(np.append(self.band_starts, len(hz)))
        ratio = hz * _PERIODS[:, None]
        oscillators = 1 / ((1 - ratio**2) ** 2 + (2 * _DAMPING * ratio) ** 2)
        transfer = np.vstack([np.ones_like(hz), 1 / np.maximum(hz, hz[1]) ** 2, oscillators])
        self.transfer = self._band_means(transfer)
        self.band_knots = self._band_means(knots).T
        centres = self._band_means(ln_hz[None])[0]
        self._smoothing = np.exp(-(((centres[:, None] - centres) / 0.3) ** 2))
        difference = 1 - np.exp(-2j * np.pi * hz[1:] * DT)
        self.to_velocity = np.append(0, 1 / difference).astype(np.complex64)
        steps = np.arange(length)
        ramp = np.minimum(np.minimum(steps / 50, steps[::-1] / 800), 1)
        self.taper = (np.sin(np.pi / 2 * ramp) ** 2).astype(np.float32)
        arch = np.sin(np.pi * np.minimum(steps / min(length - 1, _SETTLE_S / DT), 1)) ** 2
        self.arch = (arch / arch.sum()).astype(np.float32)

    def band_power(self, spectra: np.ndarray) -> np.ndarray:
        parts = spectra.view(np.float32)
        power = np.einsum("mcf,mcf->mf", parts, parts)
        return np.add.reduceat(power, 2 * self.band_starts, axis=1).astype(np.float64) + 1e-30

    def smoothed(self, power: np.ndarray) -> np.ndarray:
        return power @ self._smoothing

    def _band_means(self, values: np.ndarray) -> np.ndarray:
        return np.asarray(np.add.reduceat(values, self.band_starts, axis=1) / self.band_sizes)


_grid = lru_cache(maxsize=32)(_Grid)
