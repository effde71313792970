"""Butterworth filters, tapers and the paper's post-processing of generated waveforms."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from gmgm.motions.compiled import compiled


@lru_cache(maxsize=32)
def butterworth(dt: float, low_hz: float, high_hz: float | None = None) -> np.ndarray:
    """Second-order sections of a fourth-order high-pass, or band-pass if `high_hz` is given."""
    from scipy.signal import butter  # slow to import, and not needed to open a result

    corners, kind = (low_hz, "highpass") if high_hz is None else ((low_hz, high_hz), "bandpass")
    return butter(4, corners, kind, fs=1 / dt, output="sos")


def zero_phase_gain(sections: np.ndarray, samples: int) -> np.ndarray:
    """The gain of `zero_phase` at the frequencies of a real FFT of `samples` points."""
    delays = np.exp(-2j * np.pi * np.outer(np.arange(3), np.fft.rfftfreq(samples)))
    return np.abs(np.prod((sections[:, :3] @ delays) / (sections[:, 3:] @ delays), axis=0)) ** 2


@compiled()
def zero_phase(trace: np.ndarray, sections: np.ndarray) -> np.ndarray:
    """Filter forward, then backward, from rest and with no padding. `sections` come in pairs."""
    out = trace.astype(np.float64)
    for view in (out[::1], out[::-1]):
        for pair in range(0, len(sections), 2):
            _two_sections(view, sections[pair], sections[pair + 1])
    return out


@compiled(fastmath={"contract"})
def _two_sections(x: np.ndarray, first: np.ndarray, second: np.ndarray) -> None:
    # Two sections in one pass, so that neither waits on its own previous output.
    b0, b1, b2, _, a1, a2 = first
    d0, d1, d2, _, c1, c2 = second
    x1 = x2 = y1 = y2 = z1 = z2 = 0.0
    for i in range(len(x)):
        y = (b0 * x[i] + b1 * x1 + b2 * x2 - a2 * y2) - a1 * y1
        z = (d0 * y + d1 * y1 + d2 * y2 - c2 * z2) - c1 * z1
        x1, x2, y1, y2, z1, z2 = x[i], x1, y, y1, z, z1
        x[i] = z


def integrate(traces: np.ndarray, dt: float) -> np.ndarray:
    """The running trapezoidal integral along the last axis, from zero."""
    return dt * (np.cumsum(traces, axis=-1, dtype=np.float64) - (traces + traces[..., :1]) / 2)


@dataclass(frozen=True)
class PostProcessing:
    """Remove the mean, band-pass with zero phase, and taper both ends. The defaults are the paper's."""

    low_hz: float = 0.1
    high_hz: float = 20.0
    taper_start_samples: int = 100
    taper_end_samples: int = 200

    def sections(self, dt: float) -> np.ndarray:
        return butterworth(dt, self.low_hz, self.high_hz)

    def taper(self, samples: int) -> np.ndarray:
        steps = np.arange(samples)
        ramp = np.minimum(np.minimum(steps / self.taper_start_samples, steps[::-1] / self.taper_end_samples), 1)
        return np.sin(np.pi / 2 * ramp) ** 2

    def apply(self, traces: np.ndarray, dt: float) -> np.ndarray:
        """Process an array of shape (traces, samples), keeping its precision."""
        out = np.empty_like(traces)
        sections, taper = self.sections(dt), self.taper(traces.shape[-1])
        for index, trace in enumerate(traces):
            out[index] = zero_phase(trace - trace.mean(), sections) * taper
        return out
