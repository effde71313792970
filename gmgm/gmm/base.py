"""What every conventional model declares, and interpolation between its periods."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from gmgm.errors import InputError, suggest
from gmgm.motions import ValidRange
from gmgm.motions.measures import parse_measure
from gmgm.motions.protocol import expand_scenarios


class Gmm(ABC):
    component: str  # the horizontal component that it predicts
    regions: tuple[str, ...]  # the first is the paper's choice
    valid_range: ValidRange

    def __init__(self, region: str | None = None) -> None:
        self.name = type(self).__name__
        self.region = (region or self.regions[0]).strip().lower()
        if self.region not in self.regions:
            raise InputError(f"{self.name} has no region '{region}'. {suggest(self.region, self.regions)}")

    @property
    @abstractmethod
    def periods(self) -> np.ndarray:
        """The periods, in s, at which it gives 5%-damped SA."""

    @abstractmethod
    def _tabulate(self, mw: np.ndarray, rrup: np.ndarray, vs30: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """ln median and total sigma, a row for each scenario: PGA, PGV, then SA at `periods`, in cm and s."""

    def refusal(self, name: str) -> str | None:
        """Why the model cannot give a measure, with the nearest that it can; None if it can."""
        measure = parse_measure(name)
        period = measure.sa_period
        if measure.name in ("PGA", "PGV"):
            return None
        if period is None or not len(self.periods):
            choices = ["PGA", "PGV", *(["SA(1.0)"] if len(self.periods) else [])]
            return f"{self.name} does not predict {measure.name}. {suggest(measure.name, choices)}"
        low, high = self.periods[[0, -1]]
        if low <= period <= high:
            return None
        nearest = float(np.clip(period, low, high))
        return f"{self.name} covers periods of {low:g} to {high:g} s. The nearest valid choice is 'SA({nearest})'."

    def predict(
        self, measures: Sequence[str], mw: ArrayLike, rrup: ArrayLike, vs30: ArrayLike
    ) -> tuple[np.ndarray, np.ndarray]:
        """ln median and total sigma, each (scenarios, measures). Both are linear in ln period between periods."""
        weights = np.column_stack([self._weights(name) for name in measures])
        ln_median, sigma = self._tabulate(*expand_scenarios(mw, rrup, vs30, 1).T)
        return ln_median @ weights, sigma @ weights

    def _weights(self, name: str) -> np.ndarray:
        if reason := self.refusal(name):
            raise InputError(reason)
        measure, count = parse_measure(name), len(self.periods)
        if measure.sa_period is None:
            return np.eye(2 + count)[["PGA", "PGV"].index(measure.name)]
        position = np.interp(np.log(measure.sa_period), np.log(self.periods), np.arange(count))
        return np.append([0, 0], np.maximum(1 - abs(np.arange(count) - position), 0))
