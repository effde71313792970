"""The curves of importance sampling: one bank of waveforms, on which each source and source branch is a set of weights.

Draw i lies in a cell of magnitude and distance, and has a `chance`: the share of that cell's events that it stands for.
The sum of the chances of a cell's draws above a level is an unbiased estimate of q, the chance that one event exceeds.
"""

import numpy as np
import pandas as pd

from gmgm.hazard.curves.curve import Contributions, Curve, Influence, Sources, count_above, span_of
from gmgm.hazard.curves.rates import Rates


class Bank:
    """One measure of the draws, from the weakest up. `events` has `cycle`, `cell`, `chance`, `mw` and `rrup_km`."""

    def __init__(self, events: pd.DataFrame, values: np.ndarray, rates: Rates, draws: int, simulation: int) -> None:
        order = np.argsort(values, kind="stable")
        self.values, self.span = np.asarray(values, np.float32)[order], span_of(values)
        self.draw, self.chance, self.mw, self.rrup = (
            events[name].to_numpy()[order] for name in ("cycle", "chance", "mw", "rrup_km")
        )
        self.cell = events["cell"].to_numpy(np.intp)[order]
        self.rates, self.draws, self.simulation = rates, draws, simulation
        self._last: tuple[slice | None, np.ndarray] = None, np.empty(0)

    def above(self, level: float) -> slice:
        return slice(len(self.values) - count_above(self.values, level), None)

    def q(self, above: slice) -> np.ndarray:
        """For each cell, the chance that one of its events exceeds."""
        if above != self._last[0]:  # every source and path asks for the same in turn
            self._last = above, np.bincount(self.cell[above], self.chance[above], self.rates.cells)
        return self._last[1]


class BankCurve(Curve):
    sampled = True

    def __init__(self, bank: Bank, path: int) -> None:
        self.bank, self.path, self.span = bank, path, bank.span

    def poe(self, level: float, source: Sources = None) -> float:
        return self.bank.rates.occurrences(self.path, source).poe(self.bank.q(self.bank.above(level)))

    def exceedances(self, level: float, source: Sources) -> float:
        expected = self.bank.rates.occurrences(self.path, source).total
        return int(np.count_nonzero(expected[self.bank.cell[self.bank.above(level)]]))

    def influence(self, level: float, source: Sources) -> list[Influence]:
        bank, above = self.bank, self.bank.above(level)
        slopes = bank.rates.occurrences(self.path, source).slopes(bank.q(above))
        return [Influence(bank.simulation, bank.draws, bank.draw[above], slopes[bank.cell[above]] * bank.chance[above])]

    def contributions(self, level: float) -> list[Contributions]:
        bank, above = self.bank, self.bank.above(level)
        cell = bank.cell[above]
        weight = bank.rates.occurrences(self.path, None).total[cell] * bank.chance[above]
        return [Contributions(cell, bank.mw[above], bank.rrup[above], weight, bank.rates.shares(self.path))]
