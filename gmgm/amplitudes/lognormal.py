"""A regression's peaks as lognormal distributions that fit their strong tails, for the hazard to steer by."""

from collections.abc import Sequence

import numpy as np
import torch

from gmgm.amplitudes import traits
from gmgm.amplitudes.regression import Regression
from gmgm.amplitudes.scores import PGA_PERIOD
from gmgm.motions.measures import parse_measure
from gmgm.motions.periods import interpolation

_TYPICAL = (6.5, 20.0, 400.0)
_SCORES = (0.75, 2.25)  # at which the lognormal distribution and the regression agree


class Lognormal:
    """Measures are "PGA", "PGV_raw" and "SA(T)". Between the regression's periods they are linear in ln period."""

    def __init__(self, regression: Regression) -> None:
        self._regression = regression

    def directions(self, measures: Sequence[str], epsilons: int) -> np.ndarray:
        """(epsilons, measures), each of unit length: along which each measure rises."""
        steps = np.vstack([np.eye(epsilons), -np.eye(epsilons)]) / 2
        ln_peaks = (
            self._ln_peaks(np.tile(_TYPICAL, (len(steps), 1)), steps) @ np.array([_weights(m) for m in measures]).T
        )
        slopes = ln_peaks[:epsilons] - ln_peaks[epsilons:]
        return np.asarray(slopes / np.linalg.norm(slopes, axis=0))

    def tail(self, measure: str, scenarios: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The ln median and the sigma for each scenario, which is a row of Mw, Rrup and Vs30."""
        direction = self.directions([measure], traits.PEAKS.stop).T
        low, high = (
            self._ln_peaks(scenarios, np.repeat(z * direction, len(scenarios), axis=0)) @ _weights(measure)
            for z in _SCORES
        )
        sigma = (high - low) / (_SCORES[1] - _SCORES[0])
        return low - _SCORES[0] * sigma, sigma

    @torch.no_grad()
    def _ln_peaks(self, scenarios: np.ndarray, epsilon: np.ndarray) -> np.ndarray:
        as_tensor = self._regression.slopes.new_tensor
        values = traits.from_normal(self._regression(as_tensor(scenarios), as_tensor(epsilon)))
        return np.asarray(values[:, traits.PEAKS].cpu().double().numpy())


def _weights(measure: str) -> np.ndarray:
    """Of the regression's peaks: PGA, PGV and its spectrum."""
    if measure == "PGV_raw":
        return np.eye(traits.PEAKS.stop)[1]
    known, period = [PGA_PERIOD, *traits.PERIODS], parse_measure(measure).sa_period or PGA_PERIOD
    return np.insert(interpolation([period], known)[:, 0], 1, 0)
