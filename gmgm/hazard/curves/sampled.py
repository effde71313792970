"""Hazard curves from a catalogue of measured waveforms."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from gmgm.hazard.curves.curve import Contributions, Curve, union
from gmgm.hazard.sources import Source


class SampledCurve(Curve):
    """`events` has `cycle`, `source` (an index), `mw`, `rrup_km` and `weight`, in order of cycle and then source."""

    def __init__(
        self,
        events: pd.DataFrame,
        values: np.ndarray,
        sources: Sequence[Source],
        years: float,
        cycles: int,
        plain: bool,
    ) -> None:
        self.events, self.values, self.cycles = events, values, cycles
        self.sources, self.years, self.plain = sources, years, plain
        self.span = (float(values.min(initial=0)) - 1e-6, float(values.max(initial=0)))
        cycle, source, weight = (events[name].to_numpy() for name in ("cycle", "source", "weight"))
        if plain and len(values):  # a source exceeds in a cycle if its strongest event does
            first = np.flatnonzero(np.r_[True, (cycle[1:] != cycle[:-1]) | (source[1:] != source[:-1])])
            cycle, source, weight, values = (
                cycle[first],
                source[first],
                weight[first],
                np.maximum.reduceat(values, first),
            )
        self._by_source = []  # strongest first: minus the value, the cycle, the weight and its running sum
        order = np.lexsort((-values, source))
        for rows in np.split(order, np.searchsorted(source[order], np.arange(1, len(sources)))):
            running = np.arange(len(rows) + 1) / cycles if plain else np.r_[0, np.cumsum(weight[rows])]
            self._by_source.append((-values[rows].astype(np.float64), cycle[rows], weight[rows], running))

    def poe(self, level: float, source: int | None = None) -> float:
        return union(np.array([self._of_source(level, index)[0] for index in self._chosen(source)]))

    def exceedances(self, level: float, source: int | None) -> float:
        return sum(self._count(level, index) for index in self._chosen(source))

    def influence(self, level: float, source: int | None) -> list[tuple[np.ndarray, np.ndarray]]:
        poes, slopes = np.transpose([self._of_source(level, index) for index in self._chosen(source)])
        parts = []
        for k, index in enumerate(self._chosen(source)):
            _, cycle, weight, _ = self._by_source[index]
            count = self._count(level, index)
            parts.append((cycle[:count], weight[:count] * slopes[k] * np.prod(1 - np.delete(poes, k))))
        return parts

    def contributions(self, level: float) -> list[Contributions]:
        above = self.values > np.float64(level)
        return [Contributions(*(self.events[name].to_numpy()[above] for name in ("source", "mw", "rrup_km", "weight")))]

    def _chosen(self, source: int | None) -> Sequence[int]:
        return range(len(self.sources)) if source is None else [source]

    def _count(self, level: float, index: int) -> int:
        return int(np.searchsorted(self._by_source[index][0], -level))

    def _of_source(self, level: float, index: int) -> tuple[float, float]:
        """A source's probability of exceedance, and its slope by the sum of weights."""
        total = self._by_source[index][3][self._count(level, index)]
        if self.plain:
            return total, 1.0
        poe, slope = self.sources[index].occurrence.poe(total, self.years)
        return float(poe), float(slope)
