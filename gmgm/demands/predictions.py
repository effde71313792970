"""What the analysed motions say of all the others: a response's regression, and the chance of collapse.

These only sharpen the estimates. `estimates` corrects them by their errors on the analysed motions, each predicted
with itself left out, so a poor fit widens an interval and does not bias its middle.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

_PENALTIES = np.geomspace(0.003, 300, 11)
_CURVED = 0.3  # size of the curved terms beside the straight ones, and so the root of their prior variance
_LEAST_SIGMA = 0.01
_MOST_EXCESS = 3.0  # in ln odds of collapse, over those that the index alone gives
FEWEST = 3  # analyses on each side of collapse for its chance to be fitted


def terms(features: np.ndarray, index: np.ndarray, analysed: np.ndarray) -> np.ndarray:
    """Columns to regress on: one, the index, what each feature adds to it, and the same bent along the index."""
    along = (index - index[analysed].mean()) / (index[analysed].std() or 1)
    straight = np.column_stack([np.ones(len(index)), along])
    rest = features - straight @ np.linalg.lstsq(straight[analysed], features[analysed], rcond=None)[0]
    # Far from the analysed motions, a fit is held level.
    rest = rest.clip(rest[analysed].min(axis=0), rest[analysed].max(axis=0))
    bend = np.tanh(along)
    curved = np.column_stack([np.hypot(along[:, None] - [-1, 0, 1], 0.5), 2 * bend[:, None] * rest])
    return np.column_stack([straight, 2 * rest, _CURVED * curved])


@dataclass(frozen=True)
class ResponseFit:
    """ln response is normal about `mean` (of every row) or `left_out` (of the analysed rows), with `sigma(mean)`."""

    mean: np.ndarray
    left_out: np.ndarray
    _knots: np.ndarray
    _sigmas: np.ndarray

    def sigma(self, mean: np.ndarray) -> np.ndarray:
        return np.interp(mean, self._knots, self._sigmas)


def regress(terms: np.ndarray, rows: np.ndarray, ln_response: np.ndarray) -> ResponseFit:
    """Ridge regression, with the penalty that predicts left-out motions best."""
    x, best = terms[rows], None
    for penalty in _PENALTIES:
        solved = np.linalg.solve(x.T @ x + _ridge(x, penalty), x.T)
        leverage = np.einsum("ij,ji->i", x, solved)
        errors = (ln_response - x @ (solved @ ln_response)) / np.maximum(1 - leverage, 1e-6)
        if best is None or errors @ errors < best[1] @ best[1]:
            best = solved @ ln_response, errors
    assert best is not None
    slopes, errors = best
    left_out = ln_response - errors
    # Scatter grows as a structure yields, so it is taken from the motions of like response.
    knots = np.quantile(left_out, np.linspace(0.05, 0.95, 10))
    near = np.exp(-0.5 * ((knots[:, None] - left_out) / (0.5 * left_out.std() or 1)) ** 2) + 1e-12
    sigmas = np.sqrt(near @ errors**2 / near.sum(axis=1))
    return ResponseFit(terms @ slopes, left_out, knots, np.maximum(sigmas, _LEAST_SIGMA))


def collapse_chances(terms: np.ndarray, rows: np.ndarray, collapsed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The chance of collapse of every row, and of each analysed row when it is left out. Zeros if too few tell."""
    if min(collapsed.sum(), (~collapsed).sum()) < FEWEST:
        return np.zeros(len(terms)), np.zeros(len(rows))
    odds, left_out = _collapse_odds(terms, rows, collapsed, _PENALTIES[:0:-1] / 3)
    # A few collapses can be fitted in a way that dooms some weak motions. Those weigh much and are seldom analysed, so
    # no error would show it. The index alone therefore sets a ceiling.
    plain, plain_left_out = _collapse_odds(terms[:, :2], rows, collapsed, _PENALTIES[:1])
    return expit(np.minimum(odds, plain + _MOST_EXCESS)), expit(np.minimum(left_out, plain_left_out + _MOST_EXCESS))


def _collapse_odds(
    terms: np.ndarray, rows: np.ndarray, collapsed: np.ndarray, penalties: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """ln odds of every row and of the left-out ones, with the penalty that predicts the latter best."""
    x, best, slopes = terms[rows], None, np.zeros(terms.shape[1])
    for penalty in penalties:
        slopes, curvature = _logistic(x, collapsed, _ridge(x, penalty, free=0.02), slopes)
        chance, reach = expit(x @ slopes), np.einsum("ij,ji->i", x, np.linalg.solve(curvature, x.T))
        # One Newton step away from the fit to all the motions.
        odds = x @ slopes - reach * (collapsed - chance) / np.maximum(1 - reach * chance * (1 - chance), 1e-6)
        deviance = np.logaddexp(0, np.where(collapsed, -odds, odds)).sum()
        if best is None or deviance < best[0]:
            best = deviance, slopes, odds
    assert best is not None
    return terms @ best[1], best[2]


def _ridge(x: np.ndarray, penalty: float, free: float = 1e-9) -> np.ndarray:
    """The constant and the index go all but free."""
    return np.diag(np.r_[1e-9, free, np.full(x.shape[1] - 2, penalty)])


def _logistic(x: np.ndarray, y: np.ndarray, ridge: np.ndarray, slopes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Penalised slopes by damped Newton steps from `slopes`, and the curvature there."""
    for _ in range(100):
        chance = expit(x @ slopes)
        curvature = (x.T * (chance * (1 - chance))) @ x + ridge
        gradient = x.T @ (y - chance) - ridge @ slopes
        step = np.linalg.solve(curvature, gradient)
        gain = gradient @ step
        if gain < 1e-8:
            break
        slopes = slopes + step / max(1, np.sqrt(gain) / 2)
    return slopes, curvature
