"""What one waveform model is asked for at one site, event by event."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from gmgm.hazard.job import conditions
from gmgm.hazard.job.conditions import MEDIAN, SIGMA
from gmgm.hazard.job.models import has_regression
from gmgm.hazard.job.tree import Predictor, Tree
from gmgm.hazard.sampling.cells import Cells
from gmgm.hazard.sampling.departures import Departures
from gmgm.hazard.sampling.importance import epsilon_columns
from gmgm.hazard.sampling.waveforms import CONTROL, Measurer

_SPLITTING = ("SA(0.2)", "SA(2.0)")  # a short and a long period
_MEDIAN_STEP, _SIGMA_STEP, _CONDITION_STEPS = 0.08, 0.05, 60


@dataclass(frozen=True, eq=False)
class Asked:
    tree: Tree
    site: int
    predictor: Predictor
    measurer: Measurer
    departures: Departures | None = None

    @property
    def needs_ruptures(self) -> bool:
        """Whether its waveforms depend on more of a rupture than Mw and Rrup."""
        return bool(self.predictor.branch.amplitudes or conditions.conditions_of(self.measurer.model))

    @cached_property
    def controlled(self) -> dict[str, str]:
        """The measures that have a control variate, each with the name under which its amplitudes are known."""
        if not has_regression(self.measurer.model):
            return {}
        names = {name: conditions.held_name(name, self.measurer.component) for name in self.measurer.measures}
        gmm = self.tree.amplitudes(self.predictor, self.site)
        return {name: held for name, held in names.items() if held and (gmm is None or gmm.refusal(held) is None)}

    def splitting(self) -> list[np.ndarray]:
        """What cells must tell apart beside Mw and Rrup: a value for each rupture, in steps of a fine cell."""
        at, site, columns = self.tree.at(self.site), self.tree.job.sites[self.site], []
        for name in conditions.conditions_of(self.measurer.model):
            values = np.nan_to_num(conditions.condition_values(at, site, name))
            if (span := np.ptp(values)) > 0:
                columns.append(values / span * _CONDITION_STEPS)
        if gmm := self.tree.amplitudes(self.predictor, self.site):
            given = [name for name in _SPLITTING if gmm.refusal(name) is None] or list(self.controlled.values())[:2]
            if given:
                ln_median, sigma = gmm.predict_ruptures(given, at.ruptures.scenarios(site))
                columns += [*(ln_median.T / _MEDIAN_STEP), sigma.mean(axis=1) / _SIGMA_STEP]
            columns.append(1e6 * conditions.settings_of(at, gmm, np.arange(len(at.ruptures))))
        return columns

    def described(self, events: pd.DataFrame) -> pd.DataFrame:
        """Events with the model's conditions and the GMM's amplitudes, in place of their `rupture`."""
        at, site = self.tree.at(self.site), self.tree.job.sites[self.site]
        rows, events = events.get("rupture"), events.drop(columns="rupture", errors="ignore").reset_index(drop=True)
        if rows is None:
            return events
        for name in conditions.conditions_of(self.measurer.model):
            events[name] = conditions.condition_values(at, site, name)[rows]
        if gmm := self.tree.amplitudes(self.predictor, self.site):
            rows = np.asarray(rows)  # an event is then its rupture exactly, as in the GMM's own sum
            margins = conditions.margin_columns(at, site, gmm, rows, list(self.controlled))
            events = events.assign(mw=at.ruptures.mw[rows], rrup_km=at.ruptures.rrup[rows]).join(margins)
        return events

    def cell_margins(self, cells: Cells) -> pd.DataFrame:
        """The ln median and the sigma of each controlled measure in each cell."""
        site = self.tree.job.sites[self.site]
        table: dict[str, np.ndarray] = {}
        gmm, share = self.tree.amplitudes(self.predictor, self.site), cells.row_rate / cells.rate[cells.cell]
        scenarios = cells.ruptures.scenarios(site, cells.rows) if gmm else None
        for name, held in self.controlled.items():
            if gmm and scenarios:
                pair = [np.bincount(cells.cell, share * x[:, 0]) for x in gmm.predict_ruptures([held], scenarios)]
            else:
                centres = np.column_stack([cells.centres[["mw", "rrup_km"]], np.full(len(cells.rate), site.vs30)])
                pair = list(self._own.tail(held, centres))
            table |= {MEDIAN + name: pair[0], SIGMA + name: pair[1]}
        return pd.DataFrame(table, index=range(len(cells.rate)), dtype=np.float32)

    @cached_property
    def directions(self) -> pd.DataFrame:
        """(epsilons, controlled measures): along which each rises by the model's own regression."""
        found = self._own.directions(list(self.controlled.values()), self._model.epsilons)
        return pd.DataFrame(found, columns=list(self.controlled))

    def scores(self, events: pd.DataFrame) -> np.ndarray:
        """(events, controlled measures): the standard normal score of what `described` events are asked for."""
        held = list(self.controlled.values())
        epsilon = events[epsilon_columns(self._model.epsilons)].to_numpy(np.float64)
        if not self.predictor.branch.amplitudes:
            return np.asarray(epsilon @ (self.departures.directions if self.departures else self.directions.to_numpy()))
        from gmgm.models.matched import asked_scores

        scenarios = np.column_stack([events[["mw", "rrup_km"]], np.full(len(events), self.measurer.vs30)])
        return asked_scores(self._model, held, scenarios, conditions.margins_in(events, None), epsilon)

    def with_controls(self, events: pd.DataFrame, margins: pd.DataFrame) -> pd.DataFrame:
        """`described` events of a bank, with the control of each measure that has one."""
        from gmgm.amplitudes.targets import truncated

        ln_median, sigma = (
            margins[[p + name for name in self.controlled]].to_numpy()[events["cell"]] for p in (MEDIAN, SIGMA)
        )
        values = np.exp(ln_median + sigma * truncated(self.scores(events), self.measurer.truncation))
        return events.join(
            pd.DataFrame(values.astype(np.float32), columns=[CONTROL + name for name in self.controlled])
        )

    @property
    def _model(self) -> Any:
        return self.measurer.model

    @cached_property
    def _own(self) -> Any:
        from gmgm.amplitudes.lognormal import Lognormal

        return Lognormal(self._model._generator.regression)
