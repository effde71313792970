"""What every conventional model declares, and interpolation between its periods."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gmgm.errors import InputError, suggest
from gmgm.motions import ValidRange
from gmgm.motions.measures import parse_measure
from gmgm.motions.protocol import expand_scenarios

_CHUNK = 4096  # scenarios at once, which keeps the arrays in the processor's cache


class Scenarios(NamedTuple):
    """Ruptures and sites, in km, degrees and m/s. Where `rake` is NaN, only Mw, Rrup and Vs30 count."""

    mw: np.ndarray
    rrup: np.ndarray
    vs30: np.ndarray  # one for each, or one for all
    rjb: np.ndarray
    rx: np.ndarray
    ztor: np.ndarray
    dip: np.ndarray
    rake: np.ndarray
    width: np.ndarray
    zhyp: np.ndarray

    @property
    def reduced(self) -> np.ndarray:
        return np.asarray(np.isnan(self.rake))

    def chunk(self, rows: slice) -> "Scenarios":
        """Some of them, with the geometry of Appendix B where they are reduced: vertical, and Rjb equal to Rrup."""
        s = Scenarios(*(column[rows] if len(column) > 1 else column for column in self))
        stand_ins: dict[str, ArrayLike] = {
            "rjb": s.rrup,
            "rx": -1.0,
            "ztor": 0.0,
            "dip": 90.0,
            "width": 0.0,
            "zhyp": 0.0,
        }
        return s._replace(**{name: np.where(s.reduced, value, getattr(s, name)) for name, value in stand_ins.items()})


class Gmm(ABC):
    component: str  # the horizontal component that it predicts
    regions: tuple[str, ...]  # the first is the paper's choice
    valid_range: ValidRange
    velocities: tuple[str, ...] = ("PGV",)  # the measures that its one PGV answers for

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
    def _evaluate(self, columns: np.ndarray, s: Scenarios) -> tuple[np.ndarray, np.ndarray]:
        """ln median in cm and s, and total sigma, each (columns, scenarios). Columns count PGA, PGV, then `periods`."""

    def refusal(self, name: str) -> str | None:
        """Why the model cannot give a measure, with the nearest that it can; None if it can."""
        measure = parse_measure(name)
        period = measure.sa_period
        if measure.name in ("PGA", *self.velocities):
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
        """ln median and total sigma, each (scenarios, measures), of the model reduced to these three inputs."""
        mw, rrup, vs30 = expand_scenarios(mw, rrup, vs30, 1).T
        return self.predict_ruptures(measures, Scenarios(mw, rrup, vs30, *np.full((7, 1), np.nan)))

    def predict_ruptures(self, measures: Sequence[str], scenarios: Scenarios) -> tuple[np.ndarray, np.ndarray]:
        """The same, with each rupture's geometry. Both are linear in ln period between the model's periods."""
        weights = np.array([self._weights(name) for name in measures])
        columns = np.flatnonzero(weights.any(axis=0))
        found = np.empty((2, len(measures), len(scenarios.mw)))
        for start in range(0, len(scenarios.mw), _CHUNK):
            rows = slice(start, start + _CHUNK)
            for out, values in zip(found, self._evaluate(columns, scenarios.chunk(rows)), strict=True):
                out[:, rows] = weights[:, columns] @ values
        return found[0].T, found[1].T

    def _weights(self, name: str) -> np.ndarray:
        if reason := self.refusal(name):
            raise InputError(reason)
        measure, count = parse_measure(name), len(self.periods)
        if measure.sa_period is None:
            return np.eye(2 + count)[int(measure.name in self.velocities)]
        position = np.interp(np.log(measure.sa_period), np.log(self.periods), np.arange(count))
        return np.append([0, 0], np.maximum(1 - abs(np.arange(count) - position), 0))
