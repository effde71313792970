"""The curves of importance sampling: one bank of waveforms, on which each source and source branch is a set of weights.

Draw i lies in a cell of magnitude and distance, and has a `chance`: the share of that cell's events that it stands for.
The sum of the chances of a cell's draws above a level is an unbiased estimate of q, the chance that one event exceeds.
A chance is w of equation 3 in docs/method.md, and `BankCurve._q` is equation 4.
"""

from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import ndtr

from gmgm.hazard.curves.curve import Contributions, Curve, Influence, Sources, count_above, span_of
from gmgm.hazard.curves.prediction import Control, epsilon_of
from gmgm.hazard.curves.rates import Rates

_REACH = 7.0  # standard deviations of a control's noise, below which a draw has no chance of exceeding


class Bank:
    """One measure of the draws, from the weakest up. `events` has `cycle`, `cell`, `chance`, `mw` and `rrup_km`."""

    def __init__(
        self,
        events: pd.DataFrame,
        values: np.ndarray,
        rates: Rates,
        draws: int,
        simulation: int,
        control: Control | None = None,
    ) -> None:
        order = np.argsort(values, kind="stable")
        self.values, self.span = np.asarray(values, np.float32)[order], span_of(values)
        self.draw, self.chance, self.mw, self.rrup = (
            events[name].to_numpy()[order] for name in ("cycle", "chance", "mw", "rrup_km")
        )
        self.cell = events["cell"].to_numpy(np.intp)[order]
        self.events, self.rates, self.draws, self.simulation, self.control = events, rates, draws, simulation, control
        self._last: tuple[slice | None, np.ndarray] = None, np.empty(0)

    @cached_property
    def of_control(self) -> "ControlBank":
        assert self.control is not None
        return ControlBank(self.events, self.control, self.rates, self.draws, self.simulation)

    def above(self, level: float) -> slice:
        return slice(len(self.values) - count_above(self.values, level), None)

    def q(self, level: float) -> np.ndarray:
        """For each cell, the chance that one of its events exceeds."""
        above = self.above(level)
        if above != self._last[0]:  # every source and path asks for the same in turn
            self._last = above, np.bincount(self.cell[above], self.chance[above], self.rates.cells)
        return self._last[1]

    def exceeding(self, level: float) -> tuple[slice, np.ndarray]:
        """The draws that count at a level, and the share of its cell's events that each adds."""
        above = self.above(level)
        return above, self.chance[above]


class ControlBank(Bank):
    """The draws' controls."""

    def __init__(self, events: pd.DataFrame, control: Control, rates: Rates, draws: int, simulation: int) -> None:
        super().__init__(events, control.values, rates, draws, simulation)
        self._prediction, self._ln_values = control.prediction, np.log(self.values.astype(np.float64))
        self._last_sums: tuple[float, np.ndarray, np.ndarray] = np.nan, np.empty(0), np.empty(0)

    def exceeding(self, level: float) -> tuple[slice, np.ndarray]:
        noise = self._prediction.noise
        if not noise:
            return super().exceeding(level)
        near = self.above(level * np.exp(-_REACH * noise))
        return near, self.chance[near] * ndtr(-epsilon_of(level, self._ln_values[near], np.array(noise)))

    def sampled_and_exact(self, level: float) -> tuple[np.ndarray, np.ndarray]:
        """For each cell, the chance that the control of one of its events exceeds: by the draws, and without them."""
        if level != self._last_sums[0]:
            rows, added = self.exceeding(level)
            sampled = np.bincount(self.cell[rows], added, self.rates.cells)
            self._last_sums = level, sampled, self._prediction.chance(level)
        return self._last_sums[1:]


class BankCurve(Curve):
    sampled = True

    def __init__(self, bank: Bank, path: int) -> None:
        self.bank, self.path, self.span = bank, path, bank.span

    def poe(self, level: float, source: Sources = None) -> float:
        return self.bank.rates.occurrences(self.path, source).poe(self._q(level, source)[0])

    def exceedances(self, level: float, source: Sources) -> float:
        expected = self.bank.rates.occurrences(self.path, source).total
        return int(np.count_nonzero(expected[self.bank.cell[self.bank.above(level)]]))

    def influence(self, level: float, source: Sources) -> list[Influence]:
        bank = self.bank
        q, beta = self._q(level, source)
        slopes = bank.rates.occurrences(self.path, source).slopes(q)

        def added_by(draws: Bank, factor: float) -> Influence:
            rows, added = draws.exceeding(level)
            return Influence(bank.simulation, bank.draws, draws.draw[rows], factor * slopes[draws.cell[rows]] * added)

        made = added_by(bank, 1.0)
        if not beta:
            return [made]
        # A few draws may all agree with their controls, which is no proof of an exact answer. So half a draw more, like
        # the weakest that exceeds, counts as having disagreed. It stands alone, in a simulation of its own.
        weakest = made.added[made.added != 0][:1]
        unseen = Influence((bank.simulation, "unseen"), bank.draws, np.zeros(len(weakest), int), weakest / 2**0.5)
        return [made, added_by(bank.of_control, -beta), unseen]

    def contributions(self, level: float) -> list[Contributions]:
        bank, above = self.bank, self.bank.above(level)
        cell, total, epsilon = bank.cell[above], bank.rates.occurrences(self.path, None).total, None
        weight = total[cell] * bank.chance[above]
        if bank.control is not None and weight.any():
            epsilon = bank.control.prediction.epsilon(level)[cell]
            weight = weight * (total @ self._q(level, None)[0]) / weight.sum()
        return [Contributions(cell, bank.mw[above], bank.rrup[above], weight, bank.rates.shares(self.path), epsilon)]

    def _q(self, level: float, source: Sources) -> tuple[np.ndarray, float]:
        """Equation 4: each cell's chance of exceeding, less the draws' error in the control; and its factor beta.

        Beta is 1, or less if the waveforms exceed less often than their controls. So no estimate is negative.
        """
        bank = self.bank
        made = bank.q(level)
        if bank.control is None:
            return made, 0.0
        expected = bank.rates.occurrences(self.path, source).total
        exceedances = expected @ made
        if not exceedances:
            return made, 0.0
        asked, exact = bank.of_control.sampled_and_exact(level)
        beta = float(exceedances / max(expected @ asked, exceedances))
        return made + beta * (exact - asked), beta
