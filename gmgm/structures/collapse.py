"""The strength at which a motion collapses an oscillator whose strength and stiffness degrade.

The spring is peak-oriented, after Ibarra, Medina and Krawinkler, and is OpenSees's `IMKPeakOriented` with the constants
below. It hardens up to a cap, and then softens to no strength at all, which is collapse. Each excursion weakens it by
the share of its remaining energy that the excursion dissipated, so a long motion does more harm than a short one.

Displacements are in units of the yield displacement, and forces in units of the yield force.
"""

import math

import numpy as np

from gmgm.motions.compiled import compiled

DAMPING = 0.05
HARDENING = 0.03  # of the initial stiffness
CAP = 4.0  # the displacement of greatest strength
SOFTENING = 0.1  # of the initial stiffness, beyond the cap
ENERGY = 100.0  # that the spring can dissipate

_RADIANS_PER_STEP = 0.11
_COARSE = 1.25  # the factor between the strengths that are tried, until one collapses
_BISECTIONS = 5  # which leave an error under 0.4%
_WEAKEST = 1e-3  # of the elastic force: where the search gives up


def collapse_strength(traces: np.ndarray, dt: float, period: float, damping: float = DAMPING) -> np.ndarray:
    """The highest yield force per unit mass, in cm/s^2, at which each trace collapses the oscillator.

    A more damaging motion has a higher value. It is what an incremental dynamic analysis finds, turned round: the
    strength is lowered step by step, where that raises the motion.

    Parameters
    ----------
    traces
        Ground accelerations in cm/s^2, of the shape (traces, samples).
    dt
        The time step in s.
    period
        The oscillator's elastic period in s.
    damping
        Its viscous damping, as a share of the critical damping at that period.
    """
    omega = 2 * np.pi / period
    substeps = math.ceil(omega * dt / _RADIANS_PER_STEP)
    at_rest = np.zeros(round(5 * period / dt))  # for a collapse that is under way when the trace ends
    strengths = np.full(len(traces), np.nan)
    for row, trace in enumerate(traces):
        if trace.any():
            ground = np.concatenate([[0.0], np.trim_zeros(trace), at_rest])
            strengths[row] = _search(ground, omega * dt / substeps, substeps, damping)
    return strengths


@compiled()
def _search(ground: np.ndarray, step: float, substeps: int, damping: float) -> float:
    never_yields = 1e3 * np.abs(ground).max()
    elastic = never_yields * _peak_displacement(ground, never_yields, step, substeps, damping)
    stands = elastic
    while math.isfinite(_peak_displacement(ground, stands / _COARSE, step, substeps, damping)):
        stands /= _COARSE
        if stands < _WEAKEST * elastic:
            return stands
    falls = stands / _COARSE
    for _ in range(_BISECTIONS):
        middle = math.sqrt(stands * falls)
        if math.isfinite(_peak_displacement(ground, middle, step, substeps, damping)):
            stands = middle
        else:
            falls = middle
    return math.sqrt(stands * falls)


@compiled(fastmath={"contract"})
def _peak_displacement(ground: np.ndarray, strength: float, step: float, substeps: int, damping: float) -> float:
    """By central differences, with `step` in radians. It is infinite if the oscillator collapses."""
    keep, kick = (1 - damping * step) / (1 + damping * step), step / (1 + damping * step)
    # For the positive and the negative side, each as if it were positive: the share of its strength that is left, the
    # furthest that it has been, and the point from which it last unloaded.
    left, furthest = np.ones(2), np.ones(2)
    unloaded_at, unloaded_from = np.ones(2), np.ones(2)
    displacement = velocity = force = peak = work = dissipated = 0.0
    side, zero, waypoint, waypoint_force, target, target_force = -1, 0.0, 0.0, 0.0, 1.0, 1.0
    for sample in range(len(ground) - 1):
        start = ground[sample] / strength
        rise = (ground[sample + 1] - ground[sample]) / (strength * substeps)
        for substep in range(substeps):
            velocity = keep * velocity - kick * (start + substep * rise + force)
            change = step * velocity
            displacement += change
            peak = max(peak, abs(displacement))
            before, force = force, force + change
            if force * change > 0:  # it is loading, and may meet its envelope
                sign, loaded = (1.0, 0) if change > 0 else (-1.0, 1)
                reach = sign * displacement
                if loaded != side:  # the force has passed zero, and a new excursion begins
                    side, zero = loaded, reach - sign * force
                    lost = work - before**2 / 2
                    if lost >= ENERGY:
                        return math.inf
                    left[side] *= max(1 - (lost - dissipated) / (ENERGY - lost), 0.0)
                    dissipated = lost
                    target = furthest[side]
                    target_force = _backbone(target, left[side])
                    # It heads for the furthest point, by way of the last unloading point if that path is steeper.
                    waypoint, waypoint_force = unloaded_at[side], unloaded_from[side]
                    steeper = waypoint_force * (target - zero) > target_force * (waypoint - zero)
                    if not (steeper and zero < waypoint < target and waypoint_force < target_force):
                        waypoint, waypoint_force = zero, 0.0
                if reach >= target:
                    envelope = _backbone(reach, left[side])
                elif reach >= waypoint:
                    slope = (target_force - waypoint_force) / (target - waypoint)
                    envelope = waypoint_force + slope * (reach - waypoint)
                else:
                    envelope = waypoint_force * (reach - zero) / (waypoint - zero)
                if envelope <= 0 and reach >= target:
                    return math.inf
                if sign * force >= envelope:
                    force = sign * envelope
                    unloaded_at[side], unloaded_from[side] = reach, envelope
                    furthest[side] = max(furthest[side], reach)
            work += (before + force) / 2 * change
    return peak


@compiled(inline="always")
def _backbone(reach: float, left: float) -> float:
    """The force at a displacement beyond yield, when a share `left` of the strength remains."""
    hardening = left * (1 + HARDENING * (reach - left))
    softening = left * (1 + HARDENING * (CAP - 1) + SOFTENING * CAP) - SOFTENING * reach
    return min(hardening, softening)
