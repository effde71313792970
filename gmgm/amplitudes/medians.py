"""Fit the regression's medians to observations with gaps.

Gaps are not at random: a weak record is less often usable at long periods, or tabulated at all of them. So each trait
is fitted together with the residuals of those that are better known, and its gaps are filled from them.
"""

from dataclasses import dataclass

import numpy as np
import torch

from gmgm.amplitudes.ridge import ridge_from_sums
from gmgm.amplitudes.terms import PRIOR_SD, ROCK_TERMS, terms
from gmgm.amplitudes.traits import PEAKS, PERIODS, SHAPES, SPECTRUM

FEWEST = 20  # records of a trait, below which it is not fitted
# Between-event over within-event variance, as far as it sets the weights: an earthquake counts as up to 100 records.
EVENT_RATIO = 0.01
PRIOR = np.array(list(PRIOR_SD.values()))
_NAMES = np.array(list(PRIOR_SD))
_SHAPE_PRIOR = np.where(np.isin(_NAMES, ["near fault", "long rupture"]), 1.5, PRIOR)  # for pulses and durations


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
        return ridge_from_sums(normal[:, :count], normal[:, count:], prior**-2.0)


def slopes_of(sums: Sums, weights: np.ndarray | float = 1.0) -> np.ndarray:
    """(terms, traits), from the `sums` of all traits, with each earthquake counted `weights` times."""
    slopes = sums.slopes(weights)
    slopes[:, SHAPES] = sums.slopes(weights, _SHAPE_PRIOR)[:, SHAPES]
    return slopes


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
        rows = known[:, k]
        if rows.sum() < FEWEST:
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


def with_long_periods(values: np.ndarray) -> np.ndarray:
    """Beyond the periods that enough records reach, spectral displacement is taken as constant."""
    values, last = values.copy(), PERIODS.index(longest_fitted_period(values))
    beyond = -2 * np.log(np.array(PERIODS[last + 1 :]) / PERIODS[last])
    values[:, SPECTRUM.start + last + 1 : PEAKS.stop] = values[:, [SPECTRUM.start + last]] + beyond
    return values
