"""Peak response of damped oscillators by the method of Nigam and Jennings (1969).

The response is exact for input that is linear between samples. It starts from rest, and peaks are taken at the
samples, with no free vibration after the record.
"""

from functools import lru_cache

import numpy as np
from scipy.linalg import expm

from gmgm.motions.compiled import compiled
from gmgm.motions.rotation import AZIMUTHS, FAST, MATTERS, axes, over_azimuths, widen

_LANES = 16  # single-precision numbers in the widest vector registers
_UNROLL = 8  # samples per visit to an oscillator's state
_BLOCK = 64  # samples between the saved states of a pair's oscillators

Oscillator = tuple[str, float, float]  # response (SA, SAA, SV or SD), period in s, damping ratio


def peak_response(traces: np.ndarray, dt: float, oscillators: tuple[Oscillator, ...]) -> np.ndarray:
    """Peaks of shape (traces, oscillators), computed in the precision of `traces`."""
    peaks = _run(traces, _filters(oscillators, dt).astype(traces.dtype))
    return peaks[:, : len(oscillators)].astype(np.float64)


def rotated_response(pairs: np.ndarray, dt: float, oscillators: tuple[Oscillator, ...]) -> np.ndarray:
    """RotD50 and RotD100 of the peaks of (motions, 2, samples), in the shape (motions, oscillators, 2)."""
    table = _filters(oscillators, dt).astype(pairs.dtype)
    return over_azimuths(_run_pairs(pairs, table, len(oscillators), axes(pairs.dtype))[..., :AZIMUTHS])


@lru_cache(maxsize=32)
def _filters(oscillators: tuple[Oscillator, ...], dt: float) -> np.ndarray:
    """Each oscillator as a second-order filter, a column each, padded to whole vectors.

    The filter is written in differences of the state, which keeps long periods accurate in single precision.
    """
    table = np.zeros((7, -(-len(oscillators) // _LANES) * _LANES))
    for column, (response, period, damping) in enumerate(oscillators):
        omega = 2 * np.pi / period
        stiffness, viscosity = omega**2, 2 * damping * omega
        # The state is displacement, velocity, ground acceleration and its slope.
        step = expm(dt * np.array([[0, 1, 0, 0], [-stiffness, -viscosity, -1, 0], [0, 0, 0, 1], [0, 0, 0, 0]]))
        change = step[:2, :2] - np.eye(2)
        from_next = step[:2, 3] / dt
        drive = change @ from_next + step[:2, 2]
        output = np.array({"SD": [1, 0], "SV": [0, 1], "SA": [stiffness, 0], "SAA": [stiffness, viscosity]}[response])
        a1, a2 = -np.trace(change), np.linalg.det(change)
        second = output @ change + a1 * output
        b0 = output @ from_next
        table[:, column] = b0, output @ drive + a1 * b0, second @ drive + a2 * b0, a1, a2, -b0, -second @ from_next
    return table


@compiled(fastmath=FAST)
def _run(traces: np.ndarray, table: np.ndarray) -> np.ndarray:
    b0, b1, b2, a1, a2 = table[0], table[1], table[2], table[3], table[4]
    count = table.shape[1]
    peaks = np.zeros((len(traces), count), traces.dtype)
    for index in range(len(traces)):
        trace, peak = traces[index], peaks[index]
        state1, state2 = table[5] * trace[0], table[6] * trace[0]
        whole = len(trace) // _UNROLL * _UNROLL
        for start in range(0, whole, _UNROLL):
            t = trace[start : start + _UNROLL]
            samples = (t[0], t[1], t[2], t[3], t[4], t[5], t[6], t[7])
            for k in range(count):
                s1, s2, top = state1[k], state2[k], peak[k]
                for j in range(_UNROLL):
                    s1, s2, top = _step(samples[j], s1, s2, top, b0[k], b1[k], b2[k], a1[k], a2[k])
                state1[k], state2[k], peak[k] = s1, s2, top
        for sample in trace[whole:]:
            for k in range(count):
                state1[k], state2[k], peak[k] = _step(
                    sample, state1[k], state2[k], peak[k], b0[k], b1[k], b2[k], a1[k], a2[k]
                )
    return peaks


# Rows of the flat state of `_LANES` oscillators under a pair. Fixed offsets show the compiler that lanes are apart.
_X1, _X2, _Y1, _Y2, _TOP, _B0, _B1, _B2, _A1, _A2 = range(0, 10 * _LANES, _LANES)


@compiled(fastmath=FAST)
def _run_pairs(pairs: np.ndarray, table: np.ndarray, count: int, axes: np.ndarray) -> np.ndarray:
    """Peaks along each azimuth, right for the larger half of them.

    One pass finds each block's largest response. Only the few blocks that can matter are then run again and turned.
    """
    samples = pairs.shape[2]
    peaks = np.zeros((len(pairs), count, axes.shape[1]), pairs.dtype)
    saved = np.empty((-(-samples // _BLOCK), _B0), pairs.dtype)
    state, points = np.empty(10 * _LANES, pairs.dtype), np.empty((2, samples + 1), pairs.dtype)
    for index in range(len(pairs)):
        x, y = pairs[index, 0], pairs[index, 1]
        for first in range(0, count, _LANES):
            for k in range(_LANES):
                for row in range(5):
                    state[_B0 + row * _LANES + k] = table[row, first + k]
                state[_X1 + k], state[_X2 + k] = table[5, first + k] * x[0], table[6, first + k] * x[0]
                state[_Y1 + k], state[_Y2 + k] = table[5, first + k] * y[0], table[6, first + k] * y[0]
            _scan(x, y, state, saved)
            for k in range(min(_LANES, count - first)):
                kept = _far_points(x, y, state, saved, k, points)
                widen(peaks[index, first + k], points[0, :kept], points[1, :kept], axes)
    return peaks


@compiled(fastmath=FAST)
def _scan(x: np.ndarray, y: np.ndarray, s: np.ndarray, saved: np.ndarray) -> None:
    """Save the state at the start of each block, and the largest squared response within it."""
    for block in range(len(saved)):
        row = saved[block]
        for k in range(_TOP):
            row[k] = s[k]
        for k in range(_LANES):
            s[_TOP + k] = 0
        end = min((block + 1) * _BLOCK, len(x))
        whole = end // _UNROLL * _UNROLL
        for start in range(block * _BLOCK, whole, _UNROLL):
            t, u = x[start : start + _UNROLL], y[start : start + _UNROLL]
            xs, ys = (t[0], t[1], t[2], t[3], t[4], t[5], t[6], t[7]), (u[0], u[1], u[2], u[3], u[4], u[5], u[6], u[7])
            for k in range(_LANES):
                x1, x2, y1, y2, top = s[_X1 + k], s[_X2 + k], s[_Y1 + k], s[_Y2 + k], s[_TOP + k]
                taps = s[_B0 + k], s[_B1 + k], s[_B2 + k], s[_A1 + k], s[_A2 + k]
                for j in range(_UNROLL):
                    x1, x2, p = _advance(xs[j], x1, x2, taps)
                    y1, y2, q = _advance(ys[j], y1, y2, taps)
                    top = max(top, p * p + q * q)
                s[_X1 + k], s[_X2 + k], s[_Y1 + k], s[_Y2 + k], s[_TOP + k] = x1, x2, y1, y2, top
        for i in range(whole, end):
            for k in range(_LANES):
                taps = s[_B0 + k], s[_B1 + k], s[_B2 + k], s[_A1 + k], s[_A2 + k]
                s[_X1 + k], s[_X2 + k], p = _advance(x[i], s[_X1 + k], s[_X2 + k], taps)
                s[_Y1 + k], s[_Y2 + k], q = _advance(y[i], s[_Y1 + k], s[_Y2 + k], taps)
                s[_TOP + k] = max(s[_TOP + k], p * p + q * q)
        for k in range(_TOP, _B0):
            row[k] = s[k]


@compiled(fastmath=FAST)
def _far_points(x: np.ndarray, y: np.ndarray, s: np.ndarray, saved: np.ndarray, k: int, points: np.ndarray) -> int:
    """Put the responses of oscillator `k` that can matter into `points`, and count them."""
    taps = s[_B0 + k], s[_B1 + k], s[_B2 + k], s[_A1 + k], s[_A2 + k]
    largest = saved[0, _TOP + k]
    for block in range(len(saved)):
        largest = max(largest, saved[block, _TOP + k])
    floor, kept = MATTERS * largest, 0
    for block in range(len(saved)):
        if saved[block, _TOP + k] > floor:
            x1, x2, y1, y2 = saved[block, _X1 + k], saved[block, _X2 + k], saved[block, _Y1 + k], saved[block, _Y2 + k]
            for i in range(block * _BLOCK, min((block + 1) * _BLOCK, len(x))):
                x1, x2, p = _advance(x[i], x1, x2, taps)
                y1, y2, q = _advance(y[i], y1, y2, taps)
                points[0, kept], points[1, kept] = p, q
                kept += p * p + q * q > floor
    return kept


@compiled(inline="always")
def _advance(x: float, s1: float, s2: float, taps: tuple[float, ...]) -> tuple[float, float, float]:
    """The next state, and the response."""
    b0, b1, b2, a1, a2 = taps
    y = s1 + b0 * x
    return (s1 + b1 * x + s2) - a1 * y, (s2 + b2 * x) - a2 * y, y


@compiled(inline="always")
def _step(
    x: float, s1: float, s2: float, top: float, b0: float, b1: float, b2: float, a1: float, a2: float
) -> tuple[float, float, float]:
    s1, s2, y = _advance(x, s1, s2, (b0, b1, b2, a1, a2))
    return s1, s2, max(top, abs(y))
