"""Peak response of damped oscillators by the method of Nigam and Jennings (1969).

The response is exact for input that is linear between samples. It starts from rest, and peaks are taken at the
samples, with no free vibration after the record.
"""

from functools import lru_cache

import numpy as np
from scipy.linalg import expm

from gmgm.motions.compiled import compiled
from gmgm.motions.rotation import FAST

LANES = 16  # single-precision numbers in the widest vector registers
UNROLL = 8  # samples per visit to an oscillator's state

Oscillator = tuple[str, float, float]  # response (SA, SAA, SV or SD), period in s, damping ratio


def peak_response(traces: np.ndarray, dt: float, oscillators: tuple[Oscillator, ...]) -> np.ndarray:
    """Peaks of shape (traces, oscillators), computed in the precision of `traces`."""
    peaks = _run(traces, filters(oscillators, dt).astype(traces.dtype))
    return peaks[:, : len(oscillators)].astype(np.float64)


@lru_cache(maxsize=256)
def filters(oscillators: tuple[Oscillator, ...], dt: float) -> np.ndarray:
    """Each oscillator as a second-order filter, a column each, padded to whole vectors.

    The filter is written in differences of the state, which keeps long periods accurate in single precision.
    """
    table = np.zeros((7, -(-len(oscillators) // LANES) * LANES))
    for column, (response, period, damping) in enumerate(oscillators):
        omega = 2 * np.pi / period
        stiffness, viscosity = omega**2, 2 * damping * omega
        # The state is displacement, velocity, ground acceleration and its slope.
        step = expm(dt * np.array([[0, 1, 0, 0], [-stiffness, -viscosity, -1, 0], [0, 0, 0, 1], [0, 0, 0, 0]]))
        change = step[:2, :2] - np.eye(2)
        from_next = step[:2, 3] / dt
        drive = change @ from_next + step[:2, 2]
        output = _output(response, stiffness, viscosity)
        a1, a2 = -np.trace(change), np.linalg.det(change)
        second = output @ change + a1 * output
        b0 = output @ from_next
        table[:, column] = b0, output @ drive + a1 * b0, second @ drive + a2 * b0, a1, a2, -b0, -second @ from_next
    return table


def _output(response: str, stiffness: float, viscosity: float) -> np.ndarray:
    """The response's share of displacement and of velocity."""
    return np.array({"SD": [1, 0], "SV": [0, 1], "SA": [stiffness, 0], "SAA": [stiffness, viscosity]}[response])


def exact_over_stepped(oscillator: Oscillator, dt: float, radians: np.ndarray) -> np.ndarray:
    """The response to a sine of so many `radians` a sample, over the response to straight lines between its samples."""
    response, period, damping = oscillator
    stiffness, viscosity = (2 * np.pi / period) ** 2, 4 * np.pi * damping / period
    s, difference = 1j * radians / dt, np.expm1(1j * radians)
    exact = -np.polyval(_output(response, stiffness, viscosity)[::-1], s) / (s**2 + viscosity * s + stiffness)
    b0, b1, b2, a1, a2 = filters((oscillator,), dt)[:5, 0]
    return exact * np.polyval([1, a1, a2], difference) / np.polyval([b0, b1, b2], difference)


@compiled(fastmath=FAST)
def _run(traces: np.ndarray, table: np.ndarray) -> np.ndarray:
    b0, b1, b2, a1, a2 = table[0], table[1], table[2], table[3], table[4]
    count = table.shape[1]
    peaks = np.zeros((len(traces), count), traces.dtype)
    for index in range(len(traces)):
        trace, peak = traces[index], peaks[index]
        state1, state2 = table[5] * trace[0], table[6] * trace[0]
        whole = len(trace) // UNROLL * UNROLL
        for start in range(0, whole, UNROLL):
            t = trace[start : start + UNROLL]
            samples = (t[0], t[1], t[2], t[3], t[4], t[5], t[6], t[7])
            for k in range(count):
                s1, s2, top = state1[k], state2[k], peak[k]
                for j in range(UNROLL):
                    s1, s2, top = _step(samples[j], s1, s2, top, b0[k], b1[k], b2[k], a1[k], a2[k])
                state1[k], state2[k], peak[k] = s1, s2, top
        for sample in trace[whole:]:
            for k in range(count):
                state1[k], state2[k], peak[k] = _step(
                    sample, state1[k], state2[k], peak[k], b0[k], b1[k], b2[k], a1[k], a2[k]
                )
    return peaks


@compiled(inline="always")
def advance(x: float, s1: float, s2: float, taps: tuple[float, ...]) -> tuple[float, float, float]:
    """The next state, and the response."""
    b0, b1, b2, a1, a2 = taps
    y = s1 + b0 * x
    return (s1 + b1 * x + s2) - a1 * y, (s2 + b2 * x) - a2 * y, y


@compiled(inline="always")
def _step(
    x: float, s1: float, s2: float, top: float, b0: float, b1: float, b2: float, a1: float, a2: float
) -> tuple[float, float, float]:
    s1, s2, y = advance(x, s1, s2, (b0, b1, b2, a1, a2))
    return s1, s2, max(top, abs(y))
