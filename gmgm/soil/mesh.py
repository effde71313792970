"""The elements of a nonlinear analysis: as thin as its time step allows, and of the same travel time in each layer."""

from dataclasses import dataclass

import numpy as np

from gmgm.soil.column import Column, Sublayers, divided_evenly, sublayers
from gmgm.soil.curves import STRAINS
from gmgm.soil.hysteresis import MOST_UNLOADING, relaxation

_FEWEST_STEPS = 20  # in which a wave crosses the column


@dataclass(frozen=True, eq=False)
class Mesh:
    """Elements from the surface down. A layer too thin to be an element shares one with its neighbour.

    Attributes
    ----------
    sublayers, element
        The parts of the elements, each within one layer, and the element that each belongs to.
    strain_share
        A sublayer's strain over that of its element, at each of the element's `curves.STRAINS`.
    edges, mass, gmax, modulus, damping
        The elements' depths in m, masses in t/m^2, shear moduli in kPa, and curves.
    longest_step
        The longest time step that is stable, in s.
    """

    sublayers: Sublayers
    element: np.ndarray
    strain_share: np.ndarray
    edges: np.ndarray
    mass: np.ndarray
    gmax: np.ndarray
    modulus: np.ndarray
    damping: np.ndarray
    longest_step: float


def mesh_of(column: Column, time_step: float, reference_hz: float) -> Mesh:
    """Divide a column.

    Parameters
    ----------
    column
        The layers.
    time_step
        In s. A shallow column gets a shorter one, so that it has enough elements.
    reference_hz
        The frequency at which the layers have their given velocities.
    """
    # No wave may cross an element within a step. The fastest is one that starts a loop, before anything has relaxed.
    relaxed, relaxing, viscosity = relaxation(_most_damping(column), reference_hz)
    step = min(time_step, float(np.sum(column.thickness / column.vs)) / _FEWEST_STEPS)
    stiffest = MOST_UNLOADING * (relaxed + abs(relaxing).sum(axis=1)) + 2 * viscosity / step
    arrival = np.cumsum([0, *(column.thickness / (column.vs * np.sqrt(1.01 * stiffest)))])

    kept = _kept_boundaries(arrival, np.log(column.density * column.vs), step)
    parts = np.maximum(np.floor(np.diff(arrival[kept]) / step + 1e-9).astype(int), 1)
    edges = np.interp(divided_evenly(arrival[kept], parts), arrival, column.edges)
    cuts = np.union1d(edges, column.edges)
    element = np.searchsorted(edges[1:-1], (cuts[:-1] + cuts[1:]) / 2)
    # An element carries the shear stress of its middle, so all its parts have the strength of that depth too.
    layers = sublayers(column, cuts, ((edges[:-1] + edges[1:]) / 2)[element])

    first = np.searchsorted(element, np.arange(len(edges) - 1))
    gmax = np.diff(edges) / np.bincount(element, layers.thickness / layers.gmax)
    modulus, damping, strain_share = layers.modulus[first], layers.damping[first], np.ones_like(layers.modulus)
    for index in np.flatnonzero(np.bincount(element) > 1):
        rows = np.flatnonzero(element == index)
        stress, damping[index], strain_share[rows] = _in_series(layers, rows)
        modulus[index] = np.minimum(stress / (gmax[index] * STRAINS), 1)
    mass = np.bincount(element, layers.thickness * layers.density)
    return Mesh(layers, element, strain_share, edges, mass, gmax, modulus, damping, step)


def _most_damping(column: Column) -> np.ndarray:
    """Each layer's greatest damping at small strains, which is at its top, where the stress is least."""
    just_below = column.edges[:-1] + 1e-3 * column.thickness
    return sublayers(column, np.sort(np.append(column.edges, just_below))).damping[::2, 0]


def _kept_boundaries(arrival: np.ndarray, log_impedance: np.ndarray, step: float) -> np.ndarray:
    """The boundaries that are a step apart or more. A thin layer loses the one at which the impedance changes less."""
    contrast = np.concatenate([[np.inf], abs(np.diff(log_impedance)), [np.inf]])
    kept = np.arange(len(arrival))
    while True:
        times = np.diff(arrival[kept])
        thinnest = int(times.argmin())
        if times[thinnest] >= step:
            return kept
        kept = np.delete(kept, thinnest + contrast[kept[thinnest : thinnest + 2]].argmin())


def _in_series(layers: Sublayers, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The stress and the damping of sublayers that carry one stress, and their strains, against their mean strain."""
    log_strains = np.log(STRAINS)
    stresses = np.maximum.accumulate(layers.gmax[rows, None] * layers.modulus[rows] * STRAINS, axis=1)
    log_stresses = np.log(stresses) + 1e-9 * np.arange(len(STRAINS))  # a flat backbone could not be inverted
    levels = np.append(log_stresses[:, 0].min() - 10, log_stresses[log_stresses[:, -1].argmin()])
    # Below its first strain, a sublayer is linear.
    own = np.array([np.interp(levels, each, log_strains) + np.minimum(levels - each[0], 0) for each in log_stresses])
    slip = layers.thickness[rows, None] * np.exp(own)
    mean = np.log(slip.sum(axis=0) / layers.thickness[rows].sum())
    damping = np.array([np.interp(each, log_strains, layers.damping[row]) for each, row in zip(own, rows, strict=True)])
    return (
        np.exp(np.interp(log_strains, mean, levels)),
        np.interp(log_strains, mean, np.average(damping, axis=0, weights=slip)),
        np.exp([np.interp(log_strains, mean, each - mean) for each in own]),
    )
