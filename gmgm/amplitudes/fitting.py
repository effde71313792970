"""Fit the regression: its medians, and the scatter about them of earthquakes that were held out."""

from dataclasses import dataclass

import numpy as np
import torch

from gmgm.amplitudes.medians import FEWEST, Medians
from gmgm.amplitudes.observations import Observations
from gmgm.amplitudes.regression import Regression, scatter_terms
from gmgm.amplitudes.traits import TRAITS

FOLDS = 10
_COVARIANCE_STEPS = 25
_PSEUDO_RECORDS = 2.0  # in which traits are independent; they keep the covariance of a small dataset regular


@dataclass(frozen=True)
class Fit:
    """`drawn` holds each observation's values with each gap filled by a draw, given the rest.
    `residuals` are about a fit that left its earthquake out, and NaN in the gaps."""

    medians: Medians
    residuals: np.ndarray
    drawn: np.ndarray


def fit(regression: Regression, seen: Observations, rng: np.random.Generator) -> Fit:
    """Set the regression's median and scatter."""
    medians = Medians.of(seen)
    x, slopes = medians.x, medians.slopes()
    predicted = x @ slopes
    # Hazard is about earthquakes that the fit has not seen, so the scatter is measured on held-out ones.
    folds = np.arange(len(seen.regions)) % FOLDS
    for fold in range(FOLDS) if len(folds) >= FOLDS else ():
        rows = folds[seen.events] == fold
        predicted[rows] = x[rows] @ medians.slopes(folds != fold)
    residuals = medians.values - predicted
    covariance, drawn = _covariance(residuals, rng)
    cholesky = np.linalg.cholesky(covariance)
    innovations = np.where(np.isnan(residuals), np.nan, np.linalg.solve(cholesky, drawn.T).T)
    z = scatter_terms(torch.from_numpy(seen.scenarios)).numpy()
    scatter_slopes = np.column_stack([_scatter_slopes(z, column, folds[seen.events]) for column in innovations.T])
    fitted = {"rock_slopes": medians.rock, "slopes": slopes, "cholesky": cholesky, "scatter_slopes": scatter_slopes}
    for name, array in fitted.items():
        regression.get_buffer(name).copy_(torch.from_numpy(array))
    return Fit(medians, residuals, predicted + drawn)


def _covariance(residuals: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The covariance by expectation and maximisation, and the residuals with their gaps drawn from it."""
    known = ~np.isnan(residuals)
    known[:, known.sum(axis=0) < FEWEST] = False
    filled = np.where(known, residuals, 0)
    variances = np.where(known.any(axis=0), (filled**2).sum(axis=0) / known.sum(axis=0).clip(1), 0.1) + 1e-6
    patterns, pattern_of = np.unique(known, axis=0, return_inverse=True)
    groups = [(has, np.flatnonzero(pattern_of.ravel() == k)) for k, has in enumerate(patterns)]
    covariance = np.diag(variances)
    for step in range(_COVARIANCE_STEPS + 1):
        unexplained = np.diag(_PSEUDO_RECORDS * variances)
        for has, rows in groups:
            weights = np.linalg.solve(covariance[np.ix_(has, has)], covariance[np.ix_(has, ~has)])
            left = covariance[np.ix_(~has, ~has)] - covariance[np.ix_(~has, has)] @ weights
            filled[np.ix_(rows, ~has)] = filled[np.ix_(rows, has)] @ weights
            unexplained[np.ix_(~has, ~has)] += len(rows) * left
            if step == _COVARIANCE_STEPS:
                filled[np.ix_(rows, ~has)] += rng.standard_normal((len(rows), len(left))) @ np.linalg.cholesky(left).T
        if step < _COVARIANCE_STEPS:
            covariance = (filled.T @ filled + unexplained) / (len(filled) + _PSEUDO_RECORDS)
    assert covariance.shape == (TRAITS, TRAITS)
    return covariance, filled


def _scatter_slopes(z: np.ndarray, innovations: np.ndarray, folds: np.ndarray) -> np.ndarray:
    """Slopes of ln scatter on `z`, or zeros unless held-out earthquakes are clearly likelier with them."""
    known = ~np.isnan(innovations)
    z, squares, folds = z[known], innovations[known] ** 2, folds[known]

    def fitted(rows: np.ndarray, count: int) -> np.ndarray:
        slopes, used = np.zeros(z.shape[1]), z[rows, :count]
        for _ in range(8):  # Fisher's scoring
            excess = squares[rows] * np.exp(-2 * z[rows] @ slopes) - 1
            step = np.linalg.solve(2 * used.T @ used + 100 * np.eye(count), used.T @ excess - 100 * slopes[:count])
            slopes[:count] += step.clip(-1, 1)  # one wild record must not throw it off
        return slopes

    def likelihood(fold: int, count: int) -> float:
        ln_scale = z[folds == fold] @ fitted(folds != fold, count)
        return float(-(ln_scale + squares[folds == fold] * np.exp(-2 * ln_scale) / 2).sum())

    gains = np.array([likelihood(fold, z.shape[1]) - likelihood(fold, 1) for fold in np.unique(folds)])
    if len(gains) < FOLDS or gains.mean() < gains.std(ddof=1) / np.sqrt(len(gains)):
        return np.zeros(z.shape[1])
    return fitted(folds >= 0, z.shape[1])
