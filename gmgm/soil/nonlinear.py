"""Nonlinear analysis in the time domain: lumped masses, central differences, and a dashpot for the rock.

The kernel takes one trace at a time, and its vector registers hold neighbouring elements. So a trace's result cannot
depend on the others, and each may have a column of its own at no cost.
"""

import math
from typing import Any

import numpy as np
from scipy import fft

from gmgm.errors import InputError
from gmgm.motions.compiled import compiled
from gmgm.soil.column import Column, TraceResponse
from gmgm.soil.curves import at_strain
from gmgm.soil.hysteresis import RELAXATION_HZ, YIELD_STRAINS, Law, fitted_law
from gmgm.soil.mesh import mesh_of
from gmgm.soil.settings import GRAVITY, Soil

MAX_ELEMENTS = 4096
_FAST = {"contract", "nnan", "nsz"}
_LANES = 16
_GROUP = 5  # springs. The compiler unrolls so few, but with a loop over all 30 it would not vectorise the elements.
_STEPS_PER_WIDTH = 12  # a loop's width changes slowly, and has no effect while it does
_PAD = 64  # samples of zeros after a trace, which keep its end from its start when it is resampled
_SPRINGS, _RELAXATIONS = len(YIELD_STRAINS), len(RELAXATION_HZ)
_YIELD = YIELD_STRAINS.astype(np.float32)

# All values lie in one array, in rows at fixed offsets, which lets the compiler see that they do not overlap.
_ROW = MAX_ELEMENTS + 7 * _LANES
_MOBILITY, _VELOCITY, _STEP_OVER_THICKNESS, _STRAIN, _STRESS, _LOOP_STRESS = range(_ROW, 7 * _ROW, _ROW)
_PEAK_STRAIN, _PEAK_STRESS, _SECANT, _FACTOR, _FIRST_FACTOR, _RELAXED = range(7 * _ROW, 13 * _ROW, _ROW)
_VISCOSITY, _MOST_VISCOUS, _STRETCH = range(13 * _ROW, 16 * _ROW, _ROW)
_STIFFNESS = _STRETCH + _SPRINGS * _ROW
_FACTOR_SLOPE = _STIFFNESS + _SPRINGS * _ROW
_UNRELAXED = _FACTOR_SLOPE + _SPRINGS * _ROW
_RELAXING = _UNRELAXED + _RELAXATIONS * _ROW
_SIZE = _RELAXING + _RELAXATIONS * _ROW


class TimeSolver:
    """A column of hysteretic soil, in total stress. One solver serves one thread.

    Parameters
    ----------
    column
        The layers.
    soil
        The rock, the kind of input, the time step and the kind of loops.
    dt
        The time step of the traces, in s.
    """

    def __init__(self, column: Column, soil: Soil, dt: float) -> None:
        # Between the first two modes of the column, which carry most of its response.
        reference_hz = float(np.clip(0.5 / np.sum(column.thickness / column.vs), 0.5, 15))
        mesh = mesh_of(column, soil.time_step_s, reference_hz)
        if len(mesh.mass) > MAX_ELEMENTS:
            raise InputError(
                f"The column needs {len(mesh.mass)} elements, and the limit is {MAX_ELEMENTS}. Raise soil.time_step_s."
            )
        self.mesh, self.sublayers = mesh, mesh.sublayers
        self._substeps = math.ceil(dt / mesh.longest_step - 1e-9)
        self._step = dt / self._substeps
        count, mass = len(mesh.mass), (np.append(mesh.mass, 0) + np.append(0, mesh.mass)) / 2
        law = fitted_law(mesh.modulus, mesh.damping, reference_hz, soil.masing)
        self._values = _initial_values(law, mesh.gmax, self._step)
        self._values[_MOBILITY : _MOBILITY + count + 1] = self._step / mass
        self._values[_STEP_OVER_THICKNESS : _STEP_OVER_THICKNESS + count] = self._step / np.diff(mesh.edges)
        self._at_rest = _in_use(self._values, count).copy()

        # Velocities are relative to the input motion. Below an outcrop's, the rock pulls the base back like a dashpot.
        self._base = (0.0, 0.0)
        if soil.input == "outcrop":
            impedance = soil.half_space.unit_weight_kn_m3 / GRAVITY * soil.half_space.vs_mps
            drag = impedance * self._step / (2 * mass[-1])
            self._base = ((1 - drag) / (1 + drag), 1 / (1 + drag))

    def __call__(self, trace: np.ndarray, depth: float) -> TraceResponse:
        """The response to a trace in m/s^2, with the acceleration at `depth` m."""
        mesh, count = self.mesh, len(self.mesh.mass)
        size = fft.next_fast_len(len(trace) + _PAD, real=True)
        kicks = self._step * _resampled(np.pad(trace.astype(np.float32), (0, size - len(trace))), size * self._substeps)

        values = self._values
        _in_use(values, count)[:] = self._at_rest
        place = float(np.interp(depth, mesh.edges, np.arange(count + 1)))
        node = min(int(place), count - 1)
        changes = np.empty_like(kicks)
        constants = np.array([*self._base, place - node], np.float32)
        _shake(values, count, _decay(self._step), constants, node, kicks, changes)

        strain = values[_PEAK_STRAIN : _PEAK_STRAIN + count][mesh.element].astype(float)
        stress = values[_PEAK_STRESS : _PEAK_STRESS + count][mesh.element].astype(float)
        acceleration = _resampled(changes, size)[: len(trace)] / self._step
        return TraceResponse(acceleration, strain * at_strain(mesh.strain_share, strain), stress)


def stress_history(law: Law, strains: np.ndarray, step: float) -> np.ndarray:
    """The stress over Gmax in elements that are taken through given strains, as in a laboratory test.

    Parameters
    ----------
    law
        That of the elements.
    strains
        An array (steps, elements).
    step
        The time step in s.
    """
    count = strains.shape[1]
    values, stresses = _initial_values(law, np.ones(count), step), np.empty_like(strains)
    values[_STEP_OVER_THICKNESS : _STEP_OVER_THICKNESS + count] = 1
    for index, change in enumerate(np.diff(strains, axis=0, prepend=0)):
        values[_VELOCITY : _VELOCITY + count + 1] = np.append(0, np.cumsum(change))
        _deform(values, count, _decay(step))
        if index % _STEPS_PER_WIDTH == 0:
            _set_loop_widths(values, count)
        stresses[index] = values[_STRESS : _STRESS + count]
    return stresses


def _initial_values(law: Law, gmax: np.ndarray, step: float) -> np.ndarray:
    spare = np.empty(_SIZE + _LANES, np.float32)
    start = -spare.ctypes.data % (4 * _LANES) // 4  # whole vectors then lie within cache lines
    values = spare[start : start + _SIZE]
    rows = _in_use(values, len(gmax))
    rows[:] = 0
    values[_STRESS - 1] = 0  # the stress above the surface
    given = {
        _MOST_VISCOUS: (gmax * law.most_viscous)[:, None],
        _STIFFNESS: gmax[:, None] * law.stiffness,
        _FACTOR_SLOPE: law.factor_slopes,
        _FIRST_FACTOR: law.first_factor[:, None],
        _RELAXED: law.relaxed[:, None],
        _RELAXING: law.relaxing,
        _VISCOSITY: (gmax * law.viscosity / step)[:, None],
    }
    for offset, table in given.items():
        rows[offset // _ROW : offset // _ROW + table.shape[1], : len(gmax)] = table.T
    return values


def _in_use(values: np.ndarray, count: int) -> np.ndarray:
    """The start of each row, as far as the kernel reaches for so many elements."""
    return values.reshape(-1, _ROW)[:, : count + 2 * _LANES]


def _decay(step: float) -> tuple[np.float32, ...]:
    """By the trapezoidal rule: what is left of each unrelaxed stress after a step, and of a change made during it."""
    half = np.pi * RELAXATION_HZ * step
    return tuple(np.concatenate([(1 - half) / (1 + half), 1 / (1 + half)]).astype(np.float32))


def _resampled(trace: np.ndarray, size: int) -> np.ndarray:
    """The band-limited trace at another number of samples."""
    if size == len(trace):
        return trace
    shorter = min(size, len(trace))
    spectrum = fft.rfft(trace, norm="forward")[: shorter // 2 + 1]
    if shorter % 2 == 0:
        spectrum[-1] *= 0.5 if size > len(trace) else 2
    return fft.irfft(spectrum, size, norm="forward")


@compiled(fastmath=_FAST, forceinline=True)
def _stretch_group(x: np.ndarray, e: int, change: float, group: int) -> Any:
    """Stretch a group of an element's springs, and sum their stresses."""
    stress = np.float32(0)
    for member in range(_GROUP):
        spring = group * _GROUP + member
        at = spring * _ROW + e
        stretch = min(max(x[_STRETCH + at] + change, -_YIELD[spring]), _YIELD[spring])
        x[_STRETCH + at] = stretch
        stress += x[_STIFFNESS + at] * stretch
    return stress


@compiled(fastmath=_FAST, error_model="numpy")
def _deform(x: np.ndarray, count: int, decay: tuple[np.float32, ...]) -> None:
    """Strain each element by the velocities of its ends, and find its stress."""
    for e in range(count):
        change = (x[_VELOCITY + e + 1] - x[_VELOCITY + e]) * x[_STEP_OVER_THICKNESS + e]
        strain = x[_STRAIN + e] + change
        x[_STRAIN + e] = strain
        masing = _stretch_group(x, e, change, 0) + _stretch_group(x, e, change, 1)
        masing += _stretch_group(x, e, change, 2) + _stretch_group(x, e, change, 3)
        masing += _stretch_group(x, e, change, 4) + _stretch_group(x, e, change, 5)

        # At its largest strain so far the element is on its backbone, which sets the secant of its loops.
        peak, secant = x[_PEAK_STRAIN + e], x[_SECANT + e]
        secant = masing * (np.float32(1) / strain) if abs(strain) > peak else secant
        x[_PEAK_STRAIN + e], x[_SECANT + e] = max(peak, abs(strain)), secant
        in_loop = secant * strain + x[_FACTOR + e] * (masing - secant * strain)

        added = in_loop - x[_LOOP_STRESS + e]
        x[_LOOP_STRESS + e] = in_loop
        viscous = min(max(x[_VISCOSITY + e] * change, -x[_MOST_VISCOUS + e]), x[_MOST_VISCOUS + e])
        stress = x[_RELAXED + e] * in_loop + viscous
        for part in range(_RELAXATIONS):
            at = part * _ROW + e
            unrelaxed = decay[part] * x[_UNRELAXED + at] + decay[_RELAXATIONS + part] * added
            x[_UNRELAXED + at] = unrelaxed
            stress += x[_RELAXING + at] * unrelaxed
        x[_STRESS + e] = stress
        x[_PEAK_STRESS + e] = max(x[_PEAK_STRESS + e], abs(stress))


@compiled(fastmath=_FAST, error_model="numpy")
def _set_loop_widths(x: np.ndarray, count: int) -> None:
    """Each element's factor on the width of its loops, from its largest strain so far."""
    for e in range(count):
        x[_FACTOR + e] = x[_FIRST_FACTOR + e]
    for group in range(_SPRINGS // _GROUP):
        for e in range(count):
            peak, factor = x[_PEAK_STRAIN + e], x[_FACTOR + e]
            for member in range(_GROUP):
                spring = group * _GROUP + member
                factor += x[_FACTOR_SLOPE + spring * _ROW + e] * min(peak, _YIELD[spring])
            x[_FACTOR + e] = factor


@compiled(fastmath=_FAST, error_model="numpy")
def _shake(
    x: np.ndarray,
    count: int,
    decay: tuple[np.float32, ...],
    constants: np.ndarray,
    node: int,
    kicks: np.ndarray,
    changes: np.ndarray,
) -> None:
    """Step through `kicks`, the changes in the input's velocity. `changes` gets those of a point just below `node`."""
    base_keeps, base_gains, share = constants[0], constants[1], constants[2]
    whole = (count + _LANES - 1) // _LANES * _LANES  # the elements beyond `count` have no stiffness
    base = np.float32(0)
    for step in range(len(kicks)):
        kick = kicks[step]
        upper, lower = x[_VELOCITY + node], x[_VELOCITY + node + 1]
        base = base_keeps * base - base_gains * (x[_MOBILITY + count] * x[_STRESS + count - 1] + kick)
        for n in range(whole):
            moved = x[_VELOCITY + n] + x[_MOBILITY + n] * (x[_STRESS + n] - x[_STRESS + n - 1]) - kick
            x[_VELOCITY + n] = moved if n < count else base
        x[_VELOCITY + whole] = base
        upper, lower = x[_VELOCITY + node] - upper, x[_VELOCITY + node + 1] - lower
        changes[step] = kick + upper + share * (lower - upper)
        _deform(x, whole, decay)
        if step % _STEPS_PER_WIDTH == 0:
            _set_loop_widths(x, whole)
