"""The curve of plain sampling: a source's probability is the share of cycles in which it exceeds (Algorithm 1).

These are equations 1 and 2 of docs/method.md.
"""

import numpy as np
import pandas as pd

from gmgm.hazard.curves.curve import (
    Contributions,
    Curve,
    Influence,
    Sources,
    count_above,
    exceeds,
    span_of,
    union,
    union_slopes,
)


class CountedCurve(Curve):
    """`events` has `cycle`, `source` (an index), `mw` and `rrup_km`, in order of cycle.

    `units` numbers each source. Units are independent, and sources that may not be share a number and count as one.
    """

    sampled = True

    def __init__(self, events: pd.DataFrame, values: np.ndarray, units: np.ndarray, cycles: int, simulation: int):
        self.events, self.values, self.units = events, np.asarray(values, np.float32), units
        self.cycles = self.counted_cycles = cycles
        self.simulation, self.span = simulation, span_of(values)
        self._peaks: dict[Sources, tuple[np.ndarray, np.ndarray, np.ndarray]] = {}

    def poe(self, level: float, source: Sources = None) -> float:
        _, unit = self._exceeding(level, source)
        return union(np.bincount(unit) / self.cycles)

    def exceedances(self, level: float, source: Sources) -> float:
        return len(self._exceeding(level, source)[0])

    def influence(self, level: float, source: Sources) -> list[Influence]:
        cycle, unit = self._exceeding(level, source)
        slopes = union_slopes(np.bincount(unit, minlength=1) / self.cycles)
        return [Influence(self.simulation, self.cycles, cycle, slopes[unit] / self.cycles)]

    def contributions(self, level: float) -> list[Contributions]:
        above = exceeds(self.values, level)
        source, mw, rrup = (self.events[name].to_numpy()[above] for name in ("source", "mw", "rrup_km"))
        return [Contributions(source, mw, rrup, np.full(len(source), 1 / self.cycles))]

    def _exceeding(self, level: float, source: Sources) -> tuple[np.ndarray, np.ndarray]:
        """Each cycle and unit whose strongest event exceeds."""
        if source not in self._peaks:
            self._peaks[source] = self._strongest(source)
        peak, cycle, unit = self._peaks[source]
        first = len(peak) - count_above(peak, level)
        return cycle[first:], unit[first:]

    def _strongest(self, source: Sources) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The peak of each unit in each cycle, from the weakest up, with that cycle and unit."""
        of_event = self.events["source"].to_numpy()
        rows = np.arange(len(of_event)) if source is None else np.flatnonzero(np.isin(of_event, source))
        cycle, unit, values = self.events["cycle"].to_numpy()[rows], self.units[of_event[rows]], self.values[rows]
        if not len(rows):
            return values, cycle, unit
        order = np.lexsort((unit, cycle))
        cycle, unit, values = cycle[order], unit[order], values[order]
        first = np.flatnonzero(np.r_[True, (np.diff(cycle) != 0) | (np.diff(unit) != 0)])
        peak = np.maximum.reduceat(values, first)
        order = np.argsort(peak, kind="stable")
        return peak[order], cycle[first][order], unit[first][order]
