"""Fit the regression to observations with gaps.

Gaps are not at random: a weak record is less often usable at long periods, or tabulated at all of them. So each trait
is fitted together with the residuals of those that are better known, and its gaps are filled from them.
"""

from dataclasses import dataclass

import numpy as np
import torch

from gmgm.models.triaxial.amplitudes.observations import Observations
from gmgm.models.triaxial.amplitudes.regression import PRIOR_SD, ROCK_TERMS, Regression, scatter_terms, terms
from gmgm.models.triaxial.traits import PEAKS, PERIODS, SHAPES, SPECTRUM, TRAITS

FEWEST = 20  # records of a trait, below which it is not fitted
FOLDS = 10
# Between-event over within-event variance, as far as it sets the weights: an earthquake counts as up to 50 records.
EVENT_RATIO = 0.02
PRIOR = np.array(list(PRIOR_SD.values()))
_SHAPE_PRIOR = np.where(np.array(list(PRIOR_SD)) == "near fault", 1.5, PRIOR)  # pulses need that term free
_COVARIANCE_STEPS = 25
_PSEUDO_RECORDS = 2.0  # in which traits are independent; they keep the covariance of a small dataset regular


@dataclass(frozen=True)
class Sums:
    """All that a linear fit needs of each earthquake, so that one with other weights or terms costs next to nothing.

    `products` (earthquakes, terms, terms + traits) are of the terms with the terms and the values, summed over its
    records. `totals` (earthquakes, terms + traits) are their plain sums, and the first term is 1."""

    products: np.ndarray
    totals: np.ndarray

    @classmethod
    def of(cls, x: np.ndarray, y: np.ndarray, events: np.ndarray) -> "Sums":
        table, order = np.column_stack([x, y]), np.argsort(events, kind="stable")
        groups = np.split(order, np.flatnonzero(np.diff(events[order])) + 1)
        products = np.array([x[rows].T @ table[rows] for rows in groups])
        return cls(products, products[:, 0])

    def slopes(
        self, weights: np.ndarray | float = 1.0, prior: np.ndarray = PRIOR, ratio: float = EVENT_RATIO
    ) -> np.ndarray:
        """Generalised least squares with a random intercept for each earthquake (Abrahamson and Youngs 1992).

        An earthquake of n records has the inverse covariance I - ratio / (1 + ratio n), and counts `weights` times.
        """
        count = len(prior)
        weights = np.broadcast_to(weights, len(self.totals))
        shared = weights * ratio / (1 + ratio * self.totals[:, 0])
        normal = np.tensordot(weights, self.products, 1) - (self.totals[:, :count].T * shared) @ self.totals
        return np.linalg.solve(normal[:, :count] + np.diag(prior**-2.0), normal[:, count:])


@dataclass(frozen=True)
class Fit:
    """`x` holds each observation's terms, and `drawn` its values with each gap filled by a draw, given the rest.
    `residuals` are about a fit that left its earthquake out, and NaN in the gaps."""

    x: np.ndarray
    sums: Sums
    residuals: np.ndarray
    drawn: np.ndarray


def fit(regression: Regression, seen: Observations, rng: np.random.Generator) -> Fit:
    """Set the regression's median and scatter."""
    scenarios, values = torch.from_numpy(seen.scenarios), _with_long_periods(seen.values)
    x, rock = terms_with_rock(seen.scenarios, values[:, 0], seen.events)
    sums = Sums.of(x, completed(x, values, seen.events), seen.events)
    slopes = _slopes(sums)
    predicted = x @ slopes
    # Hazard is about earthquakes that the fit has not seen, so the scatter is measured on held-out ones.
    folds = np.arange(len(sums.totals)) % FOLDS
    for fold in range(FOLDS) if len(folds) >= FOLDS else ():
        rows = folds[seen.events] == fold
        predicted[rows] = x[rows] @ _slopes(sums, folds != fold)
    residuals = values - predicted
    covariance, drawn = _covariance(residuals, rng)
    cholesky = np.linalg.cholesky(covariance)
    innovations = np.where(np.isnan(residuals), np.nan, np.linalg.solve(cholesky, drawn.T).T)
    z = scatter_terms(scenarios).numpy()
    scatter_slopes = np.column_stack([_scatter_slopes(z, column, folds[seen.events]) for column in innovations.T])
    fitted = {"rock_slopes": rock, "slopes": slopes, "cholesky": cholesky, "scatter_slopes": scatter_slopes}
    for name, array in fitted.items():
        regression.get_buffer(name).copy_(torch.from_numpy(array))
    return Fit(x, sums, residuals, predicted + drawn)


def terms_with_rock(scenarios: np.ndarray, ln_pga: np.ndarray, events: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The terms, and the slopes of PGA on rock that their soil term needs."""
    rock, known = np.zeros(ROCK_TERMS), ~np.isnan(ln_pga)
    for _ in range(3):
        x = terms(torch.from_numpy(scenarios), torch.from_numpy(rock)).numpy()
        rock = Sums.of(x[known], ln_pga[known], events[known]).slopes()[:ROCK_TERMS, 0]
    return terms(torch.from_numpy(scenarios), torch.from_numpy(rock)).numpy(), rock


def completed(x: np.ndarray, values: np.ndarray, events: np.ndarray) -> np.ndarray:
    """`values` with each gap at its expectation, given the scenario and the traits that are known more often.

    Shapes are known for every record of the dataset, strong or weak, so theirs are given the scenario alone.
    """
    known, out = ~np.isnan(values), np.zeros_like(values)
    predictors, prior = x, PRIOR
    for k in np.argsort(-known.sum(axis=0), kind="stable"):
        if (rows := known[:, k]).sum() < FEWEST:
            continue
        if SHAPES.start <= k < SHAPES.stop:
            slopes = Sums.of(x[rows], values[rows, k], events[rows]).slopes(prior=_SHAPE_PRIOR)[:, 0]
            out[:, k] = np.where(rows, values[:, k], x @ slopes)
        else:
            slopes = Sums.of(predictors[rows], values[rows, k], events[rows]).slopes(prior=prior)[:, 0]
            out[:, k] = np.where(rows, values[:, k], predictors @ slopes)
            predictors, prior = np.column_stack([predictors, out[:, k] - predictors @ slopes]), np.append(prior, 2.0)
    return out


def longest_fitted_period(values: np.ndarray) -> float:
    return PERIODS[np.flatnonzero((~np.isnan(values[:, SPECTRUM])).sum(axis=0) >= FEWEST)[-1]]


def _slopes(sums: Sums, weights: np.ndarray | float = 1.0) -> np.ndarray:
    slopes = sums.slopes(weights)
    slopes[:, SHAPES] = sums.slopes(weights, _SHAPE_PRIOR)[:, SHAPES]
    return slopes


def _with_long_periods(values: np.ndarray) -> np.ndarray:
    """Beyond the periods that enough records reach, spectral displacement is taken as constant."""
    values, last = values.copy(), PERIODS.index(longest_fitted_period(values))
    beyond = -2 * np.log(np.array(PERIODS[last + 1 :]) / PERIODS[last])
    values[:, SPECTRUM.start + last + 1 : PEAKS.stop] = values[:, [SPECTRUM.start + last]] + beyond
    return values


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
