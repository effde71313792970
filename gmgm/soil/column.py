"""A profile as arrays, and its division into sublayers. Units are m, s, t and kPa."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from gmgm.soil.curves import STRAINS, layer_curves
from gmgm.soil.settings import GRAVITY, Layer, Soil

WATER_KN_M3 = GRAVITY
# The curves were not measured near zero stress, where they would give no stiffness and unbounded damping.
LEAST_STRESS_KPA = 5.0


@dataclass(frozen=True, eq=False)
class Column:
    """Layers from the surface down. `edges` holds the depth of each one's top, and then that of the rock."""

    soils: tuple[Layer, ...]
    edges: np.ndarray
    vs: np.ndarray
    water_table: float

    @classmethod
    def of(cls, soil: Soil) -> Self:
        """The column as it was given."""
        edges = np.cumsum([0.0, *(layer.thickness_m for layer in soil.column)])
        water_table = np.inf if soil.water_table_m is None else soil.water_table_m
        return cls(soil.column, edges, np.array([layer.vs_mps for layer in soil.column]), water_table)

    @property
    def thickness(self) -> np.ndarray:
        return np.diff(self.edges)

    @property
    def density(self) -> np.ndarray:
        return np.array([layer.unit_weight_kn_m3 for layer in self.soils]) / GRAVITY

    def layer_at(self, depths: np.ndarray) -> np.ndarray:
        """The index of the layer at each depth. A boundary belongs to the layer below it."""
        return np.searchsorted(self.edges[1:-1], depths, side="right")

    def effective_stress(self, depths: np.ndarray) -> np.ndarray:
        """The vertical effective stress at each depth, with hydrostatic pore pressure."""
        total = np.cumsum([0.0, *(GRAVITY * self.density * self.thickness)])
        return np.interp(depths, self.edges, total) - WATER_KN_M3 * np.maximum(depths - self.water_table, 0)


@dataclass(frozen=True, eq=False)
class Sublayers:
    """Parts of a column's layers, each with the curves of its own depth.

    `layer` says which layer each is a part of. `modulus` and `damping` have a row for each, at `curves.STRAINS`.
    """

    edges: np.ndarray
    layer: np.ndarray
    vs: np.ndarray
    density: np.ndarray
    modulus: np.ndarray
    damping: np.ndarray

    @property
    def thickness(self) -> np.ndarray:
        return np.diff(self.edges)

    @property
    def middle(self) -> np.ndarray:
        return (self.edges[:-1] + self.edges[1:]) / 2

    @property
    def gmax(self) -> np.ndarray:
        return self.density * self.vs**2


@dataclass(frozen=True, eq=False)
class TraceResponse:
    """What a solver finds for one trace: the acceleration asked for, and each sublayer's peak strain and stress."""

    acceleration: np.ndarray
    strain: np.ndarray
    stress: np.ndarray
    converged: bool = True


def sublayers(column: Column, edges: np.ndarray, stress_at: np.ndarray | None = None) -> Sublayers:
    """Divide a column.

    Parameters
    ----------
    column
        The layers.
    edges
        The depths at which to cut, in rising order. They include those of the column.
    stress_at
        The depth whose effective stress sets each sublayer's curves and strength. By default it is its middle.
    """
    middle = (edges[:-1] + edges[1:]) / 2
    layer = column.layer_at(middle)
    vs, density = column.vs[layer], column.density[layer]
    vertical = column.effective_stress(middle if stress_at is None else stress_at)
    modulus, damping = np.empty((2, len(middle), len(STRAINS)))
    for index, soil in enumerate(column.soils):
        rows = layer == index
        mean_stress = np.maximum(vertical[rows] * (1 + 2 * soil.k0) / 3, LEAST_STRESS_KPA)
        if soil.mean_stress_kpa is not None:
            mean_stress[:] = soil.mean_stress_kpa
        friction = np.tan(np.radians(soil.friction_angle_deg or 0))
        strength = (soil.strength_kpa or 0) + np.maximum(vertical[rows], LEAST_STRESS_KPA) * friction
        modulus[rows], damping[rows] = layer_curves(soil, mean_stress, strength / (density[rows] * vs[rows] ** 2))
    return Sublayers(edges, layer, vs, density, modulus, damping)


def divided_evenly(edges: np.ndarray, parts: np.ndarray) -> np.ndarray:
    """The edges after each interval has been cut into its number of equal parts.

    Parameters
    ----------
    edges
        The ends of the intervals, in rising order.
    parts
        A whole number for each interval.
    """
    return np.interp(np.arange(parts.sum() + 1), np.cumsum([0, *parts]), edges)
