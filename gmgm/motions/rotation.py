"""A horizontal pair seen along every azimuth, from which RotD50 and RotD100 are taken."""

from functools import cache

import numpy as np

from gmgm.motions.compiled import compiled

AZIMUTHS = 180  # a degree apart
_VECTOR = 16  # the azimuths are padded to a multiple of this
# A sample of length r gives r cos(45.5 degrees) or more along 91 azimuths. So samples whose square is under this
# share of the largest cannot touch the median.
MATTERS = 0.49
FAST = {"contract", "nnan", "nsz"}


def directions(count: int = AZIMUTHS) -> np.ndarray:
    """Unit vectors over half a turn, of shape (count, 2), from H1 towards H2."""
    angles = np.pi * np.arange(count) / count
    return np.column_stack([np.cos(angles), np.sin(angles)])


@cache
def axes(dtype: np.dtype, azimuths: int = AZIMUTHS) -> np.ndarray:
    """The cosines and the sines of the azimuths, as `widen` takes them."""
    return np.ascontiguousarray(np.pad(directions(azimuths), ((0, -azimuths % _VECTOR), (0, 0))).T, dtype)


def turned(pairs: np.ndarray, count: int) -> np.ndarray:
    """(motions, 2, samples) as traces along `count` azimuths, of shape (motions * count, samples)."""
    return (directions(count).astype(pairs.dtype) @ pairs).reshape(-1, pairs.shape[-1])


def over_azimuths(values: np.ndarray) -> np.ndarray:
    """RotD50 and RotD100 in place of the last axis, which holds an even number of azimuths."""
    ordered, half = np.sort(values, axis=-1), values.shape[-1] // 2
    median = (ordered[..., half - 1].astype(np.float64) + ordered[..., half]) / 2
    return np.stack([np.where(np.isnan(ordered[..., -1]), np.nan, median), ordered[..., -1]], axis=-1)


def rotated_peaks(pairs: np.ndarray, azimuths: int = AZIMUTHS) -> np.ndarray:
    """RotD50 and RotD100 of the peak of each of (motions, 2, samples), in the shape (motions, 2)."""
    return over_azimuths(_peaks(pairs, axes(pairs.dtype, azimuths))[:, :azimuths])


@compiled(fastmath=FAST)
def _peaks(pairs: np.ndarray, axes: np.ndarray) -> np.ndarray:
    peaks = np.zeros((len(pairs), axes.shape[1]), pairs.dtype)
    for index in range(len(pairs)):
        x, y = pairs[index, 0], pairs[index, 1]
        squares = x * x + y * y
        kept = np.flatnonzero(squares >= MATTERS * squares.max())
        widen(peaks[index], x[kept], y[kept], axes)
    return peaks


@compiled(fastmath=FAST)
def widen(peaks: np.ndarray, x: np.ndarray, y: np.ndarray, axes: np.ndarray) -> None:
    """Raise the peak along each azimuth to take in the points (x, y)."""
    cosines, sines, last = axes[0], axes[1], len(x) - 1
    for a in range(0, len(x), 4):
        b, c, d = min(a + 1, last), min(a + 2, last), min(a + 3, last)
        xa, ya, xb, yb, xc, yc, xd, yd = x[a], y[a], x[b], y[b], x[c], y[c], x[d], y[d]
        for k in range(len(peaks)):
            cos, sin = cosines[k], sines[k]
            first = max(abs(xa * cos + ya * sin), abs(xb * cos + yb * sin))
            second = max(abs(xc * cos + yc * sin), abs(xd * cos + yd * sin))
            peaks[k] = max(peaks[k], max(first, second))
