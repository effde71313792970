"""Stacking: the weights of the mixture of models that gives the records the highest log score.

Weights in proportion to each model's own likelihood would count a family of near copies several times. Stacking asks
what each model adds to the others, so copies share one weight.

For earthquake e, measure m and model k, the n residuals over their sigma are jointly normal, with a correlation rho_m
between any two: that is the event term. With p_emk their density,

    weights = argmax  sum over e and m of  ln(sum over k of weights_k p_emk)

Each measure is scored apart, as each has a hazard curve of its own. Models state only their total sigma, so rho_m is
fitted too, and is the same for all of them.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize
from scipy.special import logsumexp

_SHARES = np.linspace(0, 0.8, 17)  # the values of rho that are tried
_RESAMPLES = 200
_NONE = 1e-6  # a weight below this is rounding


@dataclass(frozen=True)
class Stacked:
    """The models lie along the last axis of each array that has them."""

    weights: np.ndarray
    resampled: np.ndarray  # (resamples, models): the weights from other draws of the earthquakes
    by_measure: np.ndarray  # (measures, models): the weights from each measure alone
    between_share: np.ndarray  # (measures,): rho, or tau^2 / sigma^2
    log_scores: np.ndarray  # (measures, models): each model's own, for one record
    mixture_scores: np.ndarray  # (measures,): that of the mixture, for one record


def stack(residuals: np.ndarray, sigma: np.ndarray, events: np.ndarray, seed: int) -> Stacked:
    """Weigh models by their residuals.

    Parameters
    ----------
    residuals, sigma
        ln(record / median) and the total standard deviation, each of the shape (records, measures, models). A
        residual is NaN, for every model, where the record lacks the measure.
    events
        Each record's earthquake, numbered from 0.
    seed
        Of the resamples.
    """
    measures, count = residuals.shape[1], events.max() + 1
    ln_densities, shares, by_measure = [], [], []
    for column in range(measures):
        known = ~np.isnan(residuals[:, column, 0])
        tried = ln_density(residuals[known, column], sigma[known, column], events[known], count, _SHARES)
        weights = [best_mixture(each, np.ones(count)) for each in tried]
        best = np.argmax([logsumexp(each, b=w, axis=1).sum() for each, w in zip(tried, weights, strict=True)])
        ln_densities.append(tried[best])
        shares.append(_SHARES[best])
        by_measure.append(weights[best])

    together = np.vstack(ln_densities)
    mixture = best_mixture(together, np.ones(len(together)))
    draws = np.random.default_rng(seed).multinomial(count, np.full(count, 1 / count), _RESAMPLES)
    resampled = np.array([best_mixture(together, np.tile(draw, measures)) for draw in draws])
    records = np.count_nonzero(~np.isnan(residuals[..., 0]), axis=0)
    own_scores = np.sum(ln_densities, axis=1) / records[:, None]
    mixture_scores = logsumexp(ln_densities, b=mixture, axis=2).sum(axis=1) / records
    return Stacked(mixture, resampled, np.array(by_measure), np.array(shares), own_scores, mixture_scores)


def ln_density(
    residuals: np.ndarray, sigma: np.ndarray, events: np.ndarray, count: int, shares: np.ndarray
) -> np.ndarray:
    """ln of the joint density of each earthquake's residuals: (shares, earthquakes, models). It is 0 with no records.

    Parameters
    ----------
    residuals, sigma
        Of one measure, in the shape (records, models).
    events, count
        Each record's earthquake, numbered from 0, and the number of earthquakes.
    shares
        Values of rho, the part of the variance that an earthquake's records share.
    """

    def by_event(values: np.ndarray) -> np.ndarray:
        return np.column_stack([np.bincount(events, column, count) for column in values.T])

    z, rho = residuals / sigma, shares[:, None, None]
    n = np.bincount(events, minlength=count)[:, None]
    # The correlation matrix has the eigenvalue 1 + (n - 1) rho once, and 1 - rho for all the rest.
    largest = 1 + (n - 1) * rho
    ln_determinant = np.log(largest) + (n - 1) * np.log(1 - rho)
    squares = (by_event(z**2) - rho * by_event(z) ** 2 / largest) / (1 - rho)
    return np.asarray(-0.5 * (squares + ln_determinant + n * np.log(2 * np.pi)) - by_event(np.log(sigma)))


def best_mixture(ln_densities: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The weights that maximise the log score of (cases, models), in which each case counts `counts` times."""
    # Models that predict alike are solved for as one, and then share its weight equally.
    relative = np.exp(ln_densities - ln_densities.max(axis=1, keepdims=True))
    _, first, family = np.unique(relative.round(9), axis=1, return_index=True, return_inverse=True)
    densities, shares = relative[:, first], counts / counts.sum()

    def loss(weights: np.ndarray) -> tuple[float, np.ndarray]:
        # Adding the weights' sum makes it 1 at the optimum, with no need of a constraint.
        mixed = densities @ weights + 1e-12
        return float(weights.sum() - shares @ np.log(mixed)), 1 - (shares / mixed) @ densities

    start, bounds = np.full(len(first), 1 / len(first)), [(_NONE / 10, 1)] * len(first)
    options = {"ftol": 1e-14, "gtol": 1e-8}
    weights = minimize(loss, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x
    weights[weights < _NONE] = 0
    return np.asarray((weights / weights.sum() / np.bincount(family))[family])
