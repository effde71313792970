"""A quick design level by one conventional model, to put a size on what a simplification does at a site."""

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import ndtr

from gmgm.gmm import Scenarios, get_gmm

MODEL = "CY14"  # it takes all of a rupture's geometry


def design_level(
    scenarios: Scenarios, expected: np.ndarray, measure: str, wanted: float
) -> tuple[float, np.ndarray] | None:
    """The level that is exceeded `wanted` times on average, and each row's share of those exceedances.

    None if there are too few events for that.
    """
    if expected.sum() <= 1.001 * wanted:
        return None
    ln_median, sigma = (column[:, 0] for column in get_gmm(MODEL).predict_ruptures([measure], scenarios))

    # Ruptures of like median and sigma are pooled to find the level, which is far quicker than summing them all.
    pool = pd.factorize(np.round(ln_median / 0.02) * 1000 + np.round(sigma / 0.02))[0]
    weight = expected / wanted + 1e-200
    events = np.bincount(pool, weight)
    middle, scatter = (np.bincount(pool, weight * column) / events for column in (ln_median, sigma))

    def excess(ln_level: float) -> float:
        return float(np.log(max(events @ ndtr((middle - ln_level) / scatter), 1e-300)))

    ln_level = brentq(excess, ln_median.min() - 5, ln_median.max() + 10, xtol=1e-4)
    return float(np.exp(ln_level)), weight * ndtr((ln_median - ln_level) / sigma)
