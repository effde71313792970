"""A lognormal fragility curve: the chance of collapse, given the intensity, for the motions of this site's hazard."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_ndtr, ndtr, stdtrit

from gmgm.demands.estimates import Interval

FEWEST = 5  # analyses that collapsed, and that did not
_Z = float(stdtrit(30, 0.95))  # for 90% intervals, which rest on the thirty or so analyses where the curve rises


@dataclass(frozen=True)
class Fragility:
    """P(collapse) = Phi(intercept + slope ln intensity). `covariance` is of the two."""

    intercept: float
    slope: float
    covariance: np.ndarray

    @property
    def median(self) -> Interval:
        ln_median = -self.intercept / self.slope
        reach = self._reach(ln_median) / self.slope
        return Interval(*np.exp(ln_median + np.array([0, -reach, reach])))

    @property
    def beta(self) -> Interval:
        """The standard deviation of ln intensity at collapse."""
        reach = _Z * np.sqrt(self.covariance[1, 1]) / self.slope
        return Interval(*np.exp([0, -reach, reach]) / self.slope)

    def chance(self, intensity: float) -> Interval:
        reach = self._reach(np.log(intensity))
        return Interval(*ndtr(self.intercept + self.slope * np.log(intensity) + np.array([0, -reach, reach])))

    def _reach(self, ln_intensity: float) -> float:
        at = np.array([1, ln_intensity])
        return _Z * float(np.sqrt(at @ self.covariance @ at))


def like_with_like(intensity: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Weights without their trend with intensity, which a chance given the intensity does not depend on."""
    trend = np.polynomial.Polynomial.fit(np.log(intensity), np.log(weights), 3)
    relative = weights / np.exp(trend(np.log(intensity)))
    return relative / relative.mean()


def fit_fragility(intensity: np.ndarray, collapsed: np.ndarray, weights: np.ndarray) -> Fragility | None:
    """By weighted maximum likelihood. None if too few collapsed or stood, or if intensity does not tell them apart."""
    if min(collapsed.sum(), (~collapsed).sum()) < FEWEST:
        return None
    ln_intensity, weights = np.log(intensity), like_with_like(intensity, weights)
    x, sign = np.column_stack([np.ones(len(intensity)), ln_intensity]), np.where(collapsed, 1, -1)
    prior = np.diag([0, 1 / 30**2])  # keeps the slope finite where one intensity parts collapse from standing

    def mills(z: np.ndarray) -> np.ndarray:
        return np.exp(-(z**2) / 2 - log_ndtr(z)) / np.sqrt(2 * np.pi)

    def misfit(line: np.ndarray) -> tuple[float, np.ndarray]:
        z = sign * (x @ line)
        return line @ prior @ line / 2 - weights @ log_ndtr(z), prior @ line - (weights * sign * mills(z)) @ x

    def curvature(line: np.ndarray) -> np.ndarray:
        z = sign * (x @ line)
        return (x.T * weights * mills(z) * (mills(z) + z)) @ x + prior

    line = minimize(misfit, [-ln_intensity.mean(), 1], jac=True, hess=curvature, method="trust-exact").x
    # The sandwich form, since the weights are not counts, with the scatter of each score that the curve expects.
    inverse, scatter = np.linalg.inv(curvature(line)), weights**2 * mills(x @ line) * mills(-x @ line)
    covariance = inverse @ ((x.T * scatter) @ x + prior) @ inverse
    rises = line[1] > 0 and (line[1] > _Z * np.sqrt(covariance[1, 1]) or line[1] > 5)
    return Fragility(line[0], line[1], covariance) if rises else None
