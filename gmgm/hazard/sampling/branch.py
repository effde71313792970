"""One waveform branch at one site: what its chain is given for each event, and what it predicts without waveforms."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from gmgm.gmm import Gmm
from gmgm.hazard.curves.prediction import CONTROL, Prediction
from gmgm.hazard.job import conditions
from gmgm.hazard.job.tree import Predictor, Tree
from gmgm.hazard.sampling.cells import Cells
from gmgm.hazard.sampling.importance import epsilons_in
from gmgm.hazard.sampling.waveforms import Measurer
from gmgm.models.chain import Abilities
from gmgm.sources import Site, SiteSources

_SPLITTING = ("SA(0.2)", "SA(2.0)")  # a short and a long period
_MEDIAN_STEP, _SIGMA_STEP, _CONDITION_STEPS = 0.08, 0.05, 60  # the size of a cell


@dataclass(frozen=True, eq=False)
class SampledBranch:
    tree: Tree
    site: int
    predictor: Predictor
    measurer: Measurer

    @property
    def abilities(self) -> Abilities:
        return self.measurer.chain.abilities

    @property
    def gmm(self) -> Gmm | None:
        """The GMM or rupture table that gives its amplitudes; None if the model's own do."""
        return self.tree.amplitudes(self.predictor, self.site)

    @property
    def has_amplitudes(self) -> bool:
        """Whether its chain draws each motion's amplitudes before it makes the motion."""
        return self.measurer.chain.amplitudes is not None

    @property
    def needs_ruptures(self) -> bool:
        """Whether its waveforms depend on more of a rupture than Mw and Rrup."""
        return bool(self.gmm or self.abilities.conditions)

    @cached_property
    def controlled(self) -> dict[str, str]:
        """The measures that have a control variate, each with the name under which its amplitudes are known."""
        found = {}
        for measure in self.measurer.measures if self.has_amplitudes else ():
            held = conditions.held_name(measure, self.measurer.component)
            if held and (self.gmm is None or self.gmm.refusal(held) is None):
                found[measure] = held
        return found

    def splitting(self) -> list[np.ndarray]:
        """What cells must tell apart beside Mw and Rrup: a value for each rupture, in steps of a fine cell."""
        at, columns = self._at, []
        for name in self.abilities.conditions:
            values = np.nan_to_num(conditions.condition_values(at, self._site, name))
            if np.ptp(values) > 0:
                columns.append(values / np.ptp(values) * _CONDITION_STEPS)
        if self.gmm:
            measures = [name for name in _SPLITTING if self.gmm.refusal(name) is None]
            measures = measures or list(self.controlled.values())[:2]
            if measures:
                ln_median, sigma = self.gmm.predict_ruptures(measures, at.ruptures.scenarios(self._site))
                columns += [*(ln_median.T / _MEDIAN_STEP), sigma.mean(axis=1) / _SIGMA_STEP]
            # No cell may hold two tectonic settings.
            columns.append(1e6 * conditions.settings_of(at, self.gmm, np.arange(len(at.ruptures))))
        return columns

    def described(self, events: pd.DataFrame) -> pd.DataFrame:
        """Events with the model's conditions and the GMM's amplitudes, in place of their `rupture`."""
        if "rupture" not in events:
            return events.reset_index(drop=True)
        at, rows = self._at, events["rupture"].to_numpy()
        events = events.drop(columns="rupture").reset_index(drop=True)
        for name in self.abilities.conditions:
            events[name] = conditions.condition_values(at, self._site, name)[rows]
        if self.gmm:
            # An event is then its rupture exactly, as in the GMM's own sum.
            events = events.assign(mw=at.ruptures.mw[rows], rrup_km=at.ruptures.rrup[rows])
            events = events.join(conditions.margin_columns(at, self._site, self.gmm, rows, list(self.controlled)))
        return events

    def predictions(self, cells: Cells) -> dict[str, Prediction]:
        """The distribution of what is asked of each controlled measure, in each cell."""
        amplitudes, found = self.measurer.chain.amplitudes, {}
        ruptures = cells.ruptures.scenarios(self._site, cells.rows) if self.gmm else None
        centres = cells.centres.assign(vs30=self._site.vs30).to_numpy()
        for measure, held in self.controlled.items():
            if self.gmm and ruptures:
                ln_median, sigma = (cells.mean_of_rows(x[:, 0]) for x in self.gmm.predict_ruptures([held], ruptures))
            else:
                assert amplitudes is not None
                ln_median, sigma = amplitudes.own_lognormal(held, centres)
            found[measure] = Prediction(ln_median, sigma, truncation=self.measurer.truncation)
        return found

    def scores(self, events: pd.DataFrame) -> dict[str, np.ndarray]:
        """For each controlled measure, the standard normal score of what `described` events are asked for."""
        amplitudes = self.measurer.chain.amplitudes
        assert amplitudes is not None
        scores = amplitudes.scores(list(self.controlled.values()), self.measurer.request(events, seed=0))
        return dict(zip(self.controlled, scores.T, strict=True))

    def with_controls(self, events: pd.DataFrame, predictions: Mapping[str, Prediction]) -> pd.DataFrame:
        """`described` events of a bank, with the control of each measure that has a prediction."""
        cell, epsilon = events["cell"].to_numpy(), epsilons_in(events)
        asked = self.scores(events) if any(each.direction is None for each in predictions.values()) else {}
        controls = {}
        for measure, prediction in predictions.items():
            z = asked[measure] if prediction.direction is None else epsilon @ prediction.direction
            controls[CONTROL + measure] = prediction.value(cell, z).astype(np.float32)
        return events.join(pd.DataFrame(controls))

    @property
    def _at(self) -> SiteSources:
        return self.tree.at(self.site)

    @property
    def _site(self) -> Site:
        return self.tree.job.sites[self.site]
