"""Newmark's rigid block on a slope: how far a motion slides it downhill."""

import numpy as np

from gmgm.motions.compiled import compiled


def sliding_displacement(traces: np.ndarray, dt: float, yield_acceleration: np.ndarray | float) -> np.ndarray:
    """The distance that a rigid block slides, in cm. It slides one way only, and never back.

    Parameters
    ----------
    traces
        Ground accelerations in cm/s^2, of the shape (traces, samples). Each value holds for one time step.
    dt
        The time step in s.
    yield_acceleration
        The block starts to slide when the ground's acceleration exceeds this, in cm/s^2: one value, or one for each
        trace. Change the sign of a trace for a slope that faces the other way.
    """
    limits = np.broadcast_to(np.asarray(yield_acceleration, np.float64), len(traces)).copy()
    return _slide(np.ascontiguousarray(traces, np.float64), dt, limits)


@compiled()
def _slide(traces: np.ndarray, dt: float, limits: np.ndarray) -> np.ndarray:
    distances = np.zeros(len(traces))
    for row in range(len(traces)):
        velocity = distance = 0.0
        for ground in traces[row]:
            relative = ground - limits[row]
            after = velocity + relative * dt
            if after > 0:
                distance += (velocity + after) / 2 * dt
                velocity = after
            elif velocity > 0:  # it stops within this step
                distance -= velocity**2 / (2 * relative)
                velocity = 0.0
        distances[row] = distance + velocity**2 / (2 * limits[row])  # and comes to rest after the trace's end
    return distances
