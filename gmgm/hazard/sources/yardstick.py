"""A quick design level by one conventional model, to put a size on what a simplification does at a site."""

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr

from gmgm.gmm import Scenarios, get_gmm

MODEL = "CY14"  # it takes all of a rupture's geometry


def design_level(
    scenarios: Scenarios, expected: np.ndarray, measure: str, poe: float
) -> tuple[float, np.ndarray] | None:
    """The level exceeded with this probability were all events Poisson, and each row's exceedances of it.

    None if events are too rare to reach that probability.
    """
    wanted = -np.log1p(-poe)
    if expected.sum() <= 1.001 * wanted:
        return None
    ln_median, sigma = (column[:, 0] for column in get_gmm(MODEL).predict_ruptures([measure], scenarios))

    def exceeding(ln_level: float) -> np.ndarray:
        return np.asarray(expected * ndtr((ln_median - ln_level) / sigma))

    low, high = ln_median.min() - 5, ln_median.max() + 10
    ln_level = brentq(lambda x: np.log(max(exceeding(x).sum(), 1e-300) / wanted), low, high, xtol=1e-3)
    return float(np.exp(ln_level)), exceeding(ln_level)
