"""How much a motion's velocity is one pulse."""

import numpy as np

from gmgm.motions.compiled import compiled
from gmgm.motions.filters import butterworth, zero_phase

PULSE_LIKE = 0.5  # a motion whose `Pulse` is above this counts as a pulse
_HIGH_PASS_HZ = 0.1  # so that a drifting baseline does not count as one


def high_passed(traces: np.ndarray, dt: float) -> np.ndarray:
    """Accelerations as `strongest_cycle` takes them."""
    sections = butterworth(dt, _HIGH_PASS_HZ)
    # The filter has no phase, so it spreads a motion to before its start: there must be room for that.
    room = round(1 / (_HIGH_PASS_HZ * dt))
    padded = np.pad(traces.reshape(-1, traces.shape[-1]), ((0, 0), (room, room)))
    return np.array([zero_phase(trace, sections) for trace in padded]).reshape(*traces.shape[:-1], -1)


@compiled()
def strongest_cycle(traces: np.ndarray) -> np.ndarray:
    """The share of the integral of squared velocity that lies in the strongest two half-cycles in a row."""
    shares = np.full(len(traces), np.nan)
    for index in range(len(traces)):
        velocity = total = half = half_before = strongest = 0.0
        for i in range(1, traces.shape[1]):
            before, velocity = velocity, velocity + traces[index, i - 1] + traces[index, i]
            if (before < 0) != (velocity < 0):
                strongest = max(strongest, half_before + half)
                total, half_before, half = total + half, half, 0.0
            half += velocity**2
        if total + half > 0:
            shares[index] = max(strongest, half_before + half) / (total + half)
    return shares
