"""Spectra at periods of few samples, where straight lines between the samples would make them read low.

The motion is taken as band-limited. Down to four samples a period, the response is computed at the motion's own step
and then corrected and interpolated around its peaks. Below that, the motion is upsampled first.
"""

from functools import cache, lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gmgm.motions.spectra import Oscillator, exact_over_stepped

# With 40 samples a period, straight lines between samples lose 0.2% and a peak between two samples 0.3% at most.
ENOUGH_SAMPLES = 40
_FEWEST_SAMPLES = 4
MOST_POINTS = 8  # for each sample, around a peak
TAPS = 24
_REACH = 16  # samples on each side; the gain is within 0.2% of one up to 0.88 of the Nyquist frequency
_STRIDE = 16  # samples for each row of the matrix product


def factor_for(period: float, dt: float) -> int:
    """By how much to upsample the motion. Under one sample a period, the response just follows the ground."""
    return next((factor for factor in (1, 4) if factor * period / dt > _FEWEST_SAMPLES - 1e-6), 8)


def needs_refining(period: float, dt: float) -> bool:
    return _FEWEST_SAMPLES - 1e-6 < period / dt < ENOUGH_SAMPLES - 1e-6


@lru_cache(maxsize=1024)
def refining_taps(oscillator: Oscillator, dt: float) -> np.ndarray:
    """Rows that turn `TAPS` samples of the stepped response into the exact one, within half a step of the middle one.

    There are none where the period needs no refining. They are fitted up to 0.85 of the Nyquist frequency.
    """
    if not needs_refining(oscillator[1], dt):
        return np.empty((0, TAPS))
    points = min(2 * int(np.ceil(ENOUGH_SAMPLES * dt / oscillator[1] / 2 - 1e-6)), MOST_POINTS)
    radians = np.pi * (np.arange(120) + 0.382) / 120  # off any round frequency, at which an undamped one has a pole
    fitted = radians < 0.85 * np.pi
    gain, care = np.where(fitted, exact_over_stepped(oscillator, dt, radians), 1), np.where(fitted, 1, 1e-3)
    given = care[:, None] * np.exp(1j * np.outer(radians, np.arange(TAPS) - TAPS // 2))
    wanted = (care * gain)[:, None] * np.exp(1j * np.outer(radians, np.arange(points) / points - 0.5))
    return np.linalg.lstsq(np.vstack([given.real, given.imag]), np.vstack([wanted.real, wanted.imag]), rcond=None)[0].T


def interpolated(traces: np.ndarray, factor: int) -> np.ndarray:
    """The last axis at `factor` times the rate, by a windowed sinc. The given samples keep their values."""
    if factor == 1:
        return traces
    samples = traces.shape[-1]
    edges = [(0, 0)] * (traces.ndim - 1) + [(_REACH, _REACH + -samples % _STRIDE)]
    windows = sliding_window_view(np.pad(traces, edges, "edge"), _STRIDE + 2 * _REACH, axis=-1)[..., ::_STRIDE, :]
    fine = np.ascontiguousarray(windows) @ _weights(factor).astype(traces.dtype)
    fine = fine.reshape(*traces.shape[:-1], -1)
    return np.ascontiguousarray(fine[..., : factor * samples])


def resampled(traces: np.ndarray, factor: int) -> np.ndarray:
    """The last axis at `factor` times the rate, by the Fourier transform."""
    if factor == 1:
        return traces
    from scipy.signal import resample

    return np.ascontiguousarray(resample(traces, factor * traces.shape[-1], axis=-1), dtype=traces.dtype)


@cache
def _weights(factor: int) -> np.ndarray:
    """A row for each sample of a window, and a column for each new sample."""
    lag = np.arange(-_REACH, _STRIDE + _REACH)[:, None] - np.arange(factor * _STRIDE) / factor
    kaiser = np.i0(6 * np.sqrt(np.maximum(1 - (lag / _REACH) ** 2, 0))) * (abs(lag) < _REACH)
    weights = np.sinc(lag) * kaiser
    return weights / weights.sum(axis=0)
