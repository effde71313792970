"""Random profiles after Toro (1995): lognormal velocities that are correlated between layers, and random layering."""

from typing import NamedTuple

import numpy as np

from gmgm.soil.column import Column
from gmgm.soil.settings import Variation

_MOST_DEVIATIONS = 2.0
# Boundaries occur at the rate c3 * (depth + c1)^c2 in each metre.
_C1, _C2, _C3 = 10.86, -0.89, 1.98


class SiteClass(NamedTuple):
    least_vs30: float
    ln_std: float
    rho_0: float
    delta_m: float
    rho_200: float
    b: float


# Toro's generic models for the USGS classes.
CLASSES = {
    "A": SiteClass(750, 0.36, 0.95, 3.4, 0.42, 0.063),
    "B": SiteClass(360, 0.27, 0.97, 3.8, 1.00, 0.293),
    "C": SiteClass(180, 0.31, 0.99, 3.9, 0.98, 0.344),
    "D": SiteClass(0, 0.37, 0.00, 5.0, 0.50, 0.744),
}


def model_of(variation: Variation, vs30: float) -> SiteClass:
    """The coefficients that a variation stands for.

    Parameters
    ----------
    variation
        The settings.
    vs30
        That of the column, in m/s.
    """
    if variation.site_class == "auto":
        model = next(each for each in CLASSES.values() if vs30 >= each.least_vs30)
    else:
        model = CLASSES[variation.site_class]
    return model if variation.ln_std is None else model._replace(ln_std=variation.ln_std)


def varied(column: Column, model: SiteClass, layering: bool, rng: np.random.Generator) -> Column:
    """One random profile. The rock, its depth and the soils' strengths do not vary.

    Parameters
    ----------
    column
        The median profile.
    model
        The scatter of ln Vs and its correlations.
    layering
        Whether the boundaries are drawn too. A new layer takes the soil that the median profile has at its middle.
    rng
        The source of random numbers.
    """
    edges = _random_edges(column.edges[-1], rng) if layering else column.edges
    middle = (edges[:-1] + edges[1:]) / 2
    source = column.layer_at(middle)

    depth, distance = (middle[:-1] + middle[1:]) / 2, np.diff(middle)
    by_depth = model.rho_200 * (np.minimum(depth, 200) / 200) ** model.b
    correlation = (1 - by_depth) * model.rho_0 * np.exp(-distance / model.delta_m) + by_depth
    deviate = rng.standard_normal(len(middle))
    for index, rho in enumerate(correlation, 1):
        deviate[index] = rho * deviate[index - 1] + np.sqrt(1 - rho**2) * deviate[index]

    vs = column.vs[source] * np.exp(model.ln_std * np.clip(deviate, -_MOST_DEVIATIONS, _MOST_DEVIATIONS))
    return Column(tuple(column.soils[index] for index in source), edges, vs, column.water_table)


def _random_edges(base: float, rng: np.random.Generator) -> np.ndarray:
    """A Poisson process, drawn by inverting the integral of its rate."""
    power = _C2 + 1
    expected = _C3 / power * ((base + _C1) ** power - _C1**power)
    counts = np.sort(rng.uniform(0, expected, rng.poisson(expected)))
    inner = (power * counts / _C3 + _C1**power) ** (1 / power) - _C1
    return np.concatenate([[0], inner, [base]])
