"""Durations and cumulative measures of the motions whose spectrum is at a design level.

The duration that is exceeded once in 2,475 years belongs to a distant, weak motion, and not to the one that a
structure is designed for. What goes with a design level is the distribution of duration given that level.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gmgm.hazard.job.quantities import sa_period, split_component
from gmgm.hazard.results.events import weighted_events
from gmgm.reports.hazard_figures import SiteFigures
from gmgm.reports.page import CUMULATIVE, in_period_order, shown

FRACTILES = (0.16, 0.5, 0.84)
# Measures of a motion's length and shape, which do not grow with its strength.
_OF_SHAPE = ("D5-", "Tm", "Tp", "Fp", "ZCR", "NMPM", "Pulse", "PGV/PGA", "CR(")
_PERIODS = (0.2, 1.0, 3.0)  # s; the table gives PGA, and the run's periods nearest to these
_BANDWIDTHS = (0.15, 0.25, 0.4)  # in ln of the level; the first is taken that holds enough motions
_ENOUGH, _FEWEST = 100, 20  # motions, counted as equal ones


@dataclass(frozen=True)
class GivenLevel:
    """One design level, and the `FRACTILES` of each other measure there, all in the page's units."""

    measure: str
    poe: float
    level: float
    unit: str
    motions: float
    fractiles: dict[str, np.ndarray]


def is_design_measure(name: str) -> bool:
    """Whether a structure is designed for the level at which this measure is exceeded."""
    return not name.startswith(_OF_SHAPE) and split_component(name)[0] not in CUMULATIVE


def given_levels(figures: SiteFigures) -> list[GivenLevel]:
    """The rows of the table for the site of `figures`. There are none unless the run has measures of both kinds."""
    others = [name for name in figures.given if not is_design_measure(name)]
    if not others:
        return []
    branch = figures.main_branch(others[0])
    levels = figures.rows("levels", branch=branch).dropna(subset="level")
    names = _conditions(list(levels["measure"].unique()))
    if not names:
        return []
    table = weighted_events(figures.stored, branch, figures.job.sites[figures.site].name).table
    values = pd.DataFrame({name: table[name] / shown(figures.job.unit(name), name)[0] for name in names + others})
    rows = []
    for name in names:
        for row in levels[levels["measure"] == name].to_dict("records"):
            ratios = values[name].to_numpy(np.float64) / row["level"]
            motions, fractiles = fractiles_at_level(ratios, table["weight"].to_numpy(), values[others])
            rows.append(GivenLevel(name, row["poe"], row["level"], row["unit"], motions, fractiles))
    return rows


def fractiles_at_level(
    ratios: np.ndarray, weights: np.ndarray, values: pd.DataFrame
) -> tuple[float, dict[str, np.ndarray]]:
    """The distribution of other measures among motions that are exactly at a level.

    Motions near the level are weighted by a normal kernel. More lie below it than above, so each value is first carried
    to the level along the local trend of its logarithm.

    Parameters
    ----------
    ratios
        Each motion's intensity over the level.
    weights
        The mean number of events that each stands for.
    values
        A column for each other measure.

    Returns
    -------
    motions : float
        The number of equally weighted motions that would be as good.
    fractiles : dict
        The `FRACTILES` of each column. It is empty if the motions are too few.
    """
    gaps = np.log(np.maximum(ratios, 1e-30))
    for bandwidth in _BANDWIDTHS:
        near = weights * np.exp(-0.5 * (gaps / bandwidth) ** 2) * (np.abs(gaps) < 3 * bandwidth)
        motions = near.sum() ** 2 / (near**2).sum() if near.any() else 0.0
        if motions >= _ENOUGH:
            break
    if motions < _FEWEST:
        return motions, {}
    fractiles = {}
    for name in values.columns:
        column = values[name].to_numpy(np.float64)
        kept = (near > 0) & np.isfinite(column)
        positive = kept & (column > 0)
        slope = 0.0
        if positive.sum() >= _FEWEST and np.ptp(gaps[positive]) > 0:
            slope = np.polyfit(gaps[positive], np.log(column[positive]), 1, w=np.sqrt(near[positive]))[0]
        if kept.any():
            at_level = column[kept] * np.exp(-slope * gaps[kept])
            fractiles[name] = np.quantile(at_level, FRACTILES, weights=near[kept], method="inverted_cdf")
    return motions, fractiles


def _conditions(measured: Sequence[str]) -> list[str]:
    """PGA and a few periods. A run with neither is conditioned on its PGV or AvgSA."""
    periods = {name: sa_period(name) or 0.0 for name in measured if sa_period(name)}
    nearest = [min(periods, key=lambda name: abs(np.log(periods[name] / wanted))) for wanted in _PERIODS if periods]
    names = [name for name in measured if name == "PGA" or name in nearest]
    peaks = [name for name in measured if is_design_measure(name) and name.startswith(("PG", "AvgSA", "SA("))]
    return in_period_order(names or peaks[:1])
