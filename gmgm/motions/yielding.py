"""The inelastic displacement ratio CR: a yielding oscillator's peak displacement over that of its elastic twin."""

import math

import numpy as np

from gmgm.motions.compiled import compiled
from gmgm.motions.rotation import FAST

DAMPING = 0.05
HARDENING = 0.05  # of the initial stiffness; kinematic
_RADIANS_PER_STEP = 0.06
_LANES = 64  # traces stepped together, in vector registers
_DISPLACEMENT, _VELOCITY, _ELASTIC, _LIMIT, _PEAK, _BEFORE, _AFTER = range(0, 7 * _LANES, _LANES)


def displacement_ratio(traces: np.ndarray, dt: float, period: float, strength_ratio: float) -> np.ndarray:
    """For each of (traces, samples). The oscillator yields at the elastic peak force over `strength_ratio`."""
    omega = 2 * np.pi / period
    substeps = math.ceil(omega * dt / _RADIANS_PER_STEP)
    elastic = _peaks(traces, np.full(len(traces), np.inf), omega, dt / substeps, substeps)
    return _peaks(traces, elastic / strength_ratio, omega, dt / substeps, substeps) / elastic


@compiled(fastmath=FAST)
def _peaks(traces: np.ndarray, limits: np.ndarray, omega: float, h: float, substeps: int) -> np.ndarray:
    """Central differences, with a linear spring beside an elastic-perfectly-plastic one that yields at `limits`."""
    linear, yielding, viscous = HARDENING * omega**2, (1 - HARDENING) * omega**2, DAMPING * omega * h
    keep, kick = (1 - viscous) / (1 + viscous), h / (1 + viscous)
    peaks = np.empty(len(traces))
    for first in range(0, len(traces), _LANES):
        block = traces[first : first + _LANES]
        x = np.zeros(7 * _LANES)
        for lane in range(len(block)):
            x[_LIMIT + lane], x[_VELOCITY + lane] = limits[first + lane], h / 2 * block[lane, 0]
        for sample in range(traces.shape[1] - 1):
            for lane in range(len(block)):
                x[_BEFORE + lane], x[_AFTER + lane] = block[lane, sample], block[lane, sample + 1]
            for substep in range(substeps):
                share = substep / substeps
                for lane in range(_LANES):
                    ground = x[_BEFORE + lane] + share * (x[_AFTER + lane] - x[_BEFORE + lane])
                    spring = linear * x[_DISPLACEMENT + lane] + yielding * x[_ELASTIC + lane]
                    velocity = keep * x[_VELOCITY + lane] - kick * (ground + spring)
                    displacement, limit = x[_DISPLACEMENT + lane] + h * velocity, x[_LIMIT + lane]
                    x[_ELASTIC + lane] = min(max(x[_ELASTIC + lane] + h * velocity, -limit), limit)
                    x[_VELOCITY + lane], x[_DISPLACEMENT + lane] = velocity, displacement
                    x[_PEAK + lane] = max(x[_PEAK + lane], abs(displacement))
        peaks[first : first + len(block)] = x[_PEAK : _PEAK + len(block)]
    return peaks
