"""The processing that an uncorrected record needs before it is trained on."""

from dataclasses import replace

import numpy as np

from gmgm.datasets.building.pairing import Record
from gmgm.motions.layout import RATE

ASSUMED_USABLE_HZ = 0.1
_USABLE_OVER_CORNER = 1.25
_ORDER = 4


def corrected(record: Record, lowest_usable_hz: float) -> Record:
    """Less its trend, and high-passed with zero phase, over a pad that takes the filter's transients."""
    corner_hz = lowest_usable_hz / _USABLE_OVER_CORNER
    vertical = None if record.vertical is None else _high_passed(record.vertical, corner_hz)
    return replace(record, horizontals=_high_passed(record.horizontals, corner_hz), vertical=vertical)


def _high_passed(traces: np.ndarray, corner_hz: float) -> np.ndarray:
    from scipy import fft, signal

    samples = traces.shape[-1]
    padded = fft.next_fast_len(samples + round(min(1.5 * _ORDER / corner_hz, 600) * RATE), real=True)
    ratio = (fft.rfftfreq(padded, 1 / RATE) / corner_hz) ** (2 * _ORDER)
    spectrum = fft.rfft(signal.detrend(traces), padded) * ratio / (1 + ratio)  # Butterworth's, forward and back
    return np.asarray(fft.irfft(spectrum, padded)[..., :samples])
