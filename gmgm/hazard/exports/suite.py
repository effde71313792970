"""A small weighted suite that stands for many waveforms.

Motions are picked one by one, each the one that most reduces the misfit of the suite's cumulative distributions to the
full set's, over every measure of the run, Mw and Rrup. Picks are then revisited, and the weights fitted.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.optimize import lsq_linear

from gmgm.errors import InputError

_QUANTILES = np.linspace(0.04, 0.96, 24)
_MOST_CANDIDATES = 5000
_WEIGHT_RANGE = (0.33, 3.0)  # times an equal share, so that no one analysis decides the result


def choose_suite(table: pd.DataFrame, measures: Sequence[str], count: int) -> pd.DataFrame:
    """`count` different rows, whose weights sum to those of `table`."""
    if count > len(table):
        raise InputError(f"Only {len(table)} waveforms qualify, and {count} are wanted. Ask for fewer, or sample more.")
    share = table["weight"].to_numpy() / table["weight"].sum()
    size = min(len(table), max(_MOST_CANDIDATES, count))
    candidates = np.random.default_rng(0).choice(len(table), size, replace=False, p=share)
    below, target = [], []
    for name in (*measures, "mw", "rrup_km"):
        values = table[name].to_numpy()
        for edge in np.quantile(values, _QUANTILES, weights=share, method="inverted_cdf"):
            below.append(values[candidates] <= edge)
            target.append(share[values <= edge].sum())
    misfit = np.column_stack(below) - np.array(target)
    own, total, picks = (misfit**2).sum(axis=1), np.zeros(len(target)), np.full(count, -1)
    for place in list(range(count)) * 4:
        if picks[place] >= 0:
            total -= misfit[picks[place]]
        cost = own + 2 * misfit @ total
        others = np.delete(picks, place)
        cost[others[others >= 0]] = np.inf
        picks[place] = cost.argmin()
        total += misfit[picks[place]]
    design = np.vstack([misfit[picks].T, np.full(count, 100.0)])  # the last row holds the sum to one
    weights = lsq_linear(design, np.r_[np.zeros(len(target)), 100], np.array(_WEIGHT_RANGE) / count).x
    suite = table.iloc[candidates[picks]].assign(weight=weights / weights.sum() * table["weight"].sum())
    return suite.sort_values("weight", ascending=False, ignore_index=True)
