"""Band-limited upsampling, which spectra need at periods of few samples."""

from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

# With 40 samples a period, straight lines between samples lose 0.2% and a peak between two samples 0.3% at most.
ENOUGH_SAMPLES = 40
FACTOR = 8
_REACH = 16  # samples on each side; the gain is within 0.2% of one up to 0.88 of the Nyquist frequency
_STRIDE = 16  # samples for each row of the matrix product


def needs_upsampling(period: float, dt: float) -> bool:
    return period < (ENOUGH_SAMPLES - 1e-6) * dt


def interpolated(traces: np.ndarray) -> np.ndarray:
    """The last axis at `FACTOR` times the rate, by a windowed sinc. The given samples keep their values."""
    samples = traces.shape[-1]
    edges = [(0, 0)] * (traces.ndim - 1) + [(_REACH, _REACH + -samples % _STRIDE)]
    windows = sliding_window_view(np.pad(traces, edges, "edge"), _STRIDE + 2 * _REACH, axis=-1)[..., ::_STRIDE, :]
    fine = np.ascontiguousarray(windows) @ _weights().astype(traces.dtype)
    fine = fine.reshape(*traces.shape[:-1], -1)
    return np.ascontiguousarray(fine[..., : FACTOR * samples])


def resampled(traces: np.ndarray, factor: int) -> np.ndarray:
    """The last axis at `factor` times the rate, by the Fourier transform."""
    if factor == 1:
        return traces
    from scipy.signal import resample

    return np.ascontiguousarray(resample(traces, factor * traces.shape[-1], axis=-1), dtype=traces.dtype)


@cache
def _weights() -> np.ndarray:
    """A row for each sample of a window, and a column for each new sample."""
    lag = np.arange(-_REACH, _STRIDE + _REACH)[:, None] - np.arange(FACTOR * _STRIDE) / FACTOR
    kaiser = np.i0(6 * np.sqrt(np.maximum(1 - (lag / _REACH) ** 2, 0))) * (abs(lag) < _REACH)
    weights = np.sinc(lag) * kaiser
    return weights / weights.sum(axis=0)
