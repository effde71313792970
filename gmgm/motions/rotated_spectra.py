"""RotD50 and RotD100 of oscillators' peaks under a horizontal pair.

One pass finds the largest response in each block of samples. Only the few blocks that can matter are run again, and
only their far points are turned through the azimuths.
"""

from functools import lru_cache

import numpy as np

from gmgm.motions.compiled import compiled
from gmgm.motions.rotation import AZIMUTHS, FAST, MATTERS, axes, over_azimuths, widen
from gmgm.motions.spectra import LANES, UNROLL, Oscillator, advance, filters
from gmgm.motions.upsampling import MOST_POINTS, TAPS, refining_taps

_BLOCK = 64  # samples between saved states
_REACH = TAPS // 2
# Rows of the flat state of `LANES` oscillators. Fixed offsets show the compiler that lanes are apart.
_X1, _X2, _Y1, _Y2, _TOP, _B0, _B1, _B2, _A1, _A2 = range(0, 10 * LANES, LANES)


def rotated_response(
    pairs: np.ndarray, dt: float, oscillators: tuple[Oscillator, ...], refine: bool = False, azimuths: int = AZIMUTHS
) -> np.ndarray:
    """RotD50 and RotD100 of the first two of (motions, components, samples), in the shape (motions, oscillators, 2).

    With `refine`, short periods get their response to the band-limited motion, between the samples too.
    """
    weights, points, floors = _refinement(oscillators, dt, refine)
    table, kind = filters(oscillators, dt), pairs.dtype
    peaks = _run(pairs, table.astype(kind), weights.astype(kind), points, floors, axes(kind, azimuths))
    return over_azimuths(peaks[..., :azimuths])


@lru_cache(maxsize=32)
def _refinement(oscillators: tuple[Oscillator, ...], dt: float, refine: bool) -> tuple[np.ndarray, ...]:
    """For each oscillator: its taps, its points for each sample, and the share of the largest square that matters."""
    count = len(oscillators)
    weights, points, floors = np.zeros((count, MOST_POINTS, TAPS)), np.zeros(count, np.int64), np.full(count, MATTERS)
    for place, oscillator in enumerate(oscillators if refine else ()):
        taps = refining_taps(oscillator, dt)
        if len(taps):
            weights[place, : len(taps)], points[place] = taps, len(taps)
            floors[place] *= (0.9 * np.cos(np.pi * dt / oscillator[1])) ** 2  # a sample may lie this far below its peak
    return weights, points, floors


@compiled(fastmath=FAST)
def _run(
    pairs: np.ndarray, table: np.ndarray, weights: np.ndarray, points: np.ndarray, floors: np.ndarray, axes: np.ndarray
) -> np.ndarray:
    """Peaks along each azimuth, right for the larger half of them."""
    samples, count = pairs.shape[2], len(floors)
    peaks = np.zeros((len(pairs), count, axes.shape[1]), pairs.dtype)
    saved, state = np.empty((-(-samples // _BLOCK), _B0), pairs.dtype), np.empty(10 * LANES, pairs.dtype)
    response, far = np.zeros((2, samples + TAPS), pairs.dtype), np.empty(samples + 1, np.int64)
    for index in range(len(pairs)):
        x, y = pairs[index, 0], pairs[index, 1]
        for first in range(0, count, LANES):
            for k in range(LANES):
                for row in range(5):
                    state[_B0 + row * LANES + k] = table[row, first + k]
                state[_X1 + k], state[_X2 + k] = table[5, first + k] * x[0], table[6, first + k] * x[0]
                state[_Y1 + k], state[_Y2 + k] = table[5, first + k] * y[0], table[6, first + k] * y[0]
            _scan(x, y, state, saved)
            for at in range(first, min(first + LANES, count)):
                kept = far[: _far_samples(x, y, state, saved, at - first, floors[at], points[at] > 0, response, far)]
                if points[at] and len(kept):
                    p, q = _around(response, kept, weights[at, : points[at]])
                else:
                    p, q = response[0, _REACH:][kept], response[1, _REACH:][kept]
                widen(peaks[index, at], p, q, axes)
    return peaks


@compiled(fastmath=FAST)
def _scan(x: np.ndarray, y: np.ndarray, s: np.ndarray, saved: np.ndarray) -> None:
    """Save the state at the start of each block, and the largest squared response within it."""
    for block in range(len(saved)):
        row = saved[block]
        for k in range(_TOP):
            row[k] = s[k]
        for k in range(LANES):
            s[_TOP + k] = 0
        end = min((block + 1) * _BLOCK, len(x))
        whole = end // UNROLL * UNROLL
        for start in range(block * _BLOCK, whole, UNROLL):
            t, u = x[start : start + UNROLL], y[start : start + UNROLL]
            xs, ys = (t[0], t[1], t[2], t[3], t[4], t[5], t[6], t[7]), (u[0], u[1], u[2], u[3], u[4], u[5], u[6], u[7])
            for k in range(LANES):
                x1, x2, y1, y2, top = s[_X1 + k], s[_X2 + k], s[_Y1 + k], s[_Y2 + k], s[_TOP + k]
                taps = s[_B0 + k], s[_B1 + k], s[_B2 + k], s[_A1 + k], s[_A2 + k]
                for j in range(UNROLL):
                    x1, x2, p = advance(xs[j], x1, x2, taps)
                    y1, y2, q = advance(ys[j], y1, y2, taps)
                    top = max(top, p * p + q * q)
                s[_X1 + k], s[_X2 + k], s[_Y1 + k], s[_Y2 + k], s[_TOP + k] = x1, x2, y1, y2, top
        for i in range(whole, end):
            for k in range(LANES):
                taps = s[_B0 + k], s[_B1 + k], s[_B2 + k], s[_A1 + k], s[_A2 + k]
                s[_X1 + k], s[_X2 + k], p = advance(x[i], s[_X1 + k], s[_X2 + k], taps)
                s[_Y1 + k], s[_Y2 + k], q = advance(y[i], s[_Y1 + k], s[_Y2 + k], taps)
                s[_TOP + k] = max(s[_TOP + k], p * p + q * q)
        for k in range(_TOP, _B0):
            row[k] = s[k]


@compiled(fastmath=FAST)
def _far_samples(
    x: np.ndarray,
    y: np.ndarray,
    s: np.ndarray,
    saved: np.ndarray,
    k: int,
    share: float,
    margins: bool,
    response: np.ndarray,
    far: np.ndarray,
) -> int:
    """List in `far` the samples at which oscillator `k` has over `share` of its largest square, and count them.

    `response` gets their values, `_REACH` places on, and with `margins` those of as many samples to each side.
    """
    taps = s[_B0 + k], s[_B1 + k], s[_B2 + k], s[_A1 + k], s[_A2 + k]
    tops, last = saved[:, _TOP + k], len(x) - 1
    floor, kept, block = share * tops.max(), 0, 0
    while block < len(saved):
        start = block
        while block < len(saved) and tops[block] > floor:
            block += 1
        if block > start:  # a run of blocks
            since = max(start - margins, 0)
            x1, x2, y1, y2 = saved[since, _X1 + k], saved[since, _X2 + k], saved[since, _Y1 + k], saved[since, _Y2 + k]
            end = min(block * _BLOCK, len(x))
            for i in range(since * _BLOCK, end + margins * _REACH):
                x1, x2, p = advance(x[min(i, last)], x1, x2, taps)
                y1, y2, q = advance(y[min(i, last)], y1, y2, taps)
                response[0, _REACH + i], response[1, _REACH + i], far[kept] = p, q, i
                kept += (p * p + q * q > floor) & (start * _BLOCK <= i < end)
        block += 1
    return kept


@compiled(fastmath=FAST)
def _around(response: np.ndarray, far: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The far points of the band-limited response within half a step of the samples `far`."""
    windows = np.empty((2, len(far), TAPS), response.dtype)
    for component in range(2):
        for place in range(len(far)):
            window, values = windows[component, place], response[component, far[place] :]
            for tap in range(TAPS):
                window[tap] = values[tap]
    p, q = (windows[0] @ weights.T).ravel(), (windows[1] @ weights.T).ravel()
    squares = p * p + q * q
    floor, kept = MATTERS * squares.max(), 0
    for i in range(len(squares)):
        p[kept], q[kept] = p[i], q[i]
        kept += squares[i] >= floor
    return p[:kept], q[:kept]
