"""The scatter of residuals: their covariance, how it varies with the scenario, and its part between earthquakes."""

import numpy as np

from gmgm.amplitudes.medians import FEWEST

FOLDS = 10
FEW_EARTHQUAKES = 20  # below this, the records cannot say how far earthquakes differ
USUAL_TAU = 0.4  # between-event standard deviation of a peak in published ground-motion models, in ln
_COVARIANCE_STEPS = 25
_PSEUDO_RECORDS = 2.0  # in which traits are independent; they keep the covariance of a small dataset regular
_SLOPE_PRECISION = 100.0  # of the prior on each slope of ln sigma


def folds_of(earthquakes: int) -> np.ndarray:
    """Each earthquake's fold. With FOLDS earthquakes or fewer, each is a fold of its own."""
    return np.arange(earthquakes) % FOLDS


def covariance_of(residuals: np.ndarray) -> np.ndarray:
    """The covariance about zero of rows that have gaps, by expectation and maximisation."""
    known = ~np.isnan(residuals)
    known[:, known.sum(axis=0) < FEWEST] = False
    filled = np.where(known, residuals, 0)
    variances = np.where(known.any(axis=0), (filled**2).sum(axis=0) / known.sum(axis=0).clip(1), 0.1) + 1e-6
    covariance, groups = np.diag(variances), _patterns(known)
    for _ in range(_COVARIANCE_STEPS):
        unexplained = np.diag(_PSEUDO_RECORDS * variances)
        for has, rows in groups:
            weights, left = _conditional(covariance, has)
            filled[np.ix_(rows, ~has)] = filled[np.ix_(rows, has)] @ weights
            unexplained[np.ix_(~has, ~has)] += len(rows) * left
        covariance = (filled.T @ filled + unexplained) / (len(filled) + _PSEUDO_RECORDS)
    return covariance


def with_gaps_drawn(residuals: np.ndarray, covariance: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Each gap filled by a draw, given the rest of its row."""
    filled = residuals.copy()
    for has, rows in _patterns(~np.isnan(residuals)):
        weights, left = _conditional(covariance, has)
        noise = rng.standard_normal((len(rows), len(left))) @ np.linalg.cholesky(left).T
        filled[np.ix_(rows, ~has)] = residuals[np.ix_(rows, has)] @ weights + noise
    return filled


def ln_sigma_slopes(z: np.ndarray, squares: np.ndarray, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
    """(terms, traits): slopes of ln sigma on `z`, by Fisher's scoring. `squares` are of residuals scaled to about 1."""
    z, squares = z[rows], squares[rows]
    known, slopes = ~np.isnan(squares), np.zeros((z.shape[1], squares.shape[1]))
    information = np.array([2 * z[has].T @ z[has] for has in known.T]) + _SLOPE_PRECISION * np.eye(z.shape[1])
    for _ in range(8):
        excess = np.where(known, squares * np.exp(-2 * z @ slopes) - 1, 0)
        gradient = z.T @ excess - _SLOPE_PRECISION * slopes
        step = np.linalg.solve(information, gradient.T[..., None])[..., 0].T
        slopes += step.clip(-1, 1)  # one wild record must not throw it off
    return slopes


def supported_slopes(z: np.ndarray, squares: np.ndarray, folds: np.ndarray) -> np.ndarray:
    """`ln_sigma_slopes` of a group of traits, or zeros unless held-out earthquakes are clearly likelier with them."""

    def likelihood(fold: int, terms: np.ndarray) -> float:
        ln_sigma = terms[folds == fold] @ ln_sigma_slopes(terms, squares, folds != fold)
        return float(-np.nansum(ln_sigma + squares[folds == fold] * np.exp(-2 * ln_sigma) / 2))

    filled = np.unique(folds[~np.isnan(squares).all(axis=1)])
    if clearly_positive(np.array([likelihood(fold, z) - likelihood(fold, z[:, :1]) for fold in filled])):
        return ln_sigma_slopes(z, squares)
    return np.zeros((z.shape[1], squares.shape[1]))


def clearly_positive(gains: np.ndarray) -> bool:
    """Whether the mean of a gain in each of FOLDS folds exceeds its standard error."""
    return len(gains) >= FOLDS and bool(gains.mean() > gains.std(ddof=1) / np.sqrt(len(gains)))


def between_share(standardised: np.ndarray, events: np.ndarray) -> float:
    """tau^2 / (tau^2 + phi^2) of one trait's residuals, by the likelihood of Abrahamson and Youngs (1992)."""
    known = ~np.isnan(standardised)
    residuals, events = standardised[known], events[known]
    if not known.any():
        return 0.0
    counts, sums = np.bincount(events), np.bincount(events, residuals)
    shares = np.arange(0, 0.9, 0.005)
    ratios = (shares / (1 - shares))[:, None]  # tau^2 / phi^2
    squares = residuals @ residuals - (ratios * sums**2 / (1 + ratios * counts)).sum(axis=1)
    deviance = len(residuals) * np.log(squares + 1e-12) + np.log1p(ratios * counts).sum(axis=1)
    return float(shares[deviance.argmin()])


def unseen_variance(residuals: np.ndarray, events: np.ndarray) -> float:
    """The between-event variance that one peak's residuals lack, because they are of few earthquakes.

    Their own is pooled with the usual one, which counts for half of the earthquakes that are missing from
    FEW_EARTHQUAKES. The variance of the mean of so few event terms is added, since the median has that error.
    """
    counts = np.bincount(events)
    missing = max(FEW_EARTHQUAKES - len(counts), 0) / 2
    if not missing:
        return 0.0
    event_terms = np.bincount(events, residuals) / counts
    own = float(counts @ event_terms**2 / counts.sum())
    pooled = (len(counts) * own + missing * USUAL_TAU**2 * (1 + 1 / len(counts))) / (len(counts) + missing)
    return max(pooled - own, 0.0)


def _patterns(known: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """Each pattern of known traits, with the rows that have it."""
    patterns, pattern_of = np.unique(known, axis=0, return_inverse=True)
    return [(has, np.flatnonzero(pattern_of.ravel() == k)) for k, has in enumerate(patterns)]


def _conditional(covariance: np.ndarray, has: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The weights that predict the other traits from those that a row `has`, and the covariance that is left."""
    weights = np.linalg.solve(covariance[np.ix_(has, has)], covariance[np.ix_(has, ~has)])
    return weights, covariance[np.ix_(~has, ~has)] - covariance[np.ix_(~has, has)] @ weights
