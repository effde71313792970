"""The hazard's spectra at any period and in any component, whether or not the run measured them.

Making every waveform again would take as long as the run. So a sample of those that matter at the level is measured,
and each other waveform gets a normal distribution from a regression on what the catalogue holds of it. The sample
grows until that costs little precision, if need be to all that matter.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from gmgm.amplitudes.ridge import ridge
from gmgm.design.levels import Rule, too_few
from gmgm.design.survey import MotionSurvey, sa_names
from gmgm.errors import InputError
from gmgm.hazard.curves.curve import FEW, Curve
from gmgm.hazard.exports.intensity import ln, spectral_columns
from gmgm.motions.periods import at_periods, interpolation

_SAMPLES = (100, 300, 900, 2700)  # the sizes that are tried
_TOLERANCE = {"V": 0.05, "horizontal": 0.025}  # the standard error in ln that the regression may add to a level
_FOCUS = 0.5  # in ln SA: motions within about this of a level are those that decide it
_NEIGHBOURS = 3  # of the run's periods, in a regression
_SLOPE = 3.0  # of a usual hazard curve, in log-log coordinates


@dataclass(frozen=True)
class Ordinate:
    """ln SA of every event at one period, in cm/s^2: its own where it was measured, and else the regression's."""

    ln_sa: np.ndarray
    scatter: np.ndarray  # about `ln_sa`; zero where that was measured
    predicted: np.ndarray  # by the regression, for the measured events too
    error: float = 0.0  # the standard error that the regression adds to a ln level

    def chance_above(self, ln_level: float) -> np.ndarray:
        return np.asarray(ndtr((self.ln_sa - ln_level) / np.maximum(self.scatter, 1e-9)))

    def near(self, ln_level: float, width: float = _FOCUS) -> np.ndarray:
        """A weight that falls with each event's predicted distance from a level."""
        return np.asarray(np.exp(-0.5 * ((self.predicted - ln_level) / np.hypot(width, self.scatter.max())) ** 2))


class HazardSpectra:
    """The spectra of the events that `survey` can measure, in the hazard of `branch`."""

    def __init__(self, survey: MotionSurvey, branch: str) -> None:
        self.survey, self.branch, self.table = survey, branch, survey.events.table
        self.weights = self.table["weight"].to_numpy(np.float64)
        self.component = survey.events.stored.component  # of the run's own spectra
        self.columns = spectral_columns(self.table)
        self._periods = np.array(list(self.columns))
        self._ln_columns = ln(self.table[list(self.columns.values())])
        # An event is in the sample if its lot is below its chance. The target does not depend on the user's seed.
        self._lots = np.random.default_rng(0).random(len(self.table))
        self._chances = np.zeros(len(self.table))
        self._curves: dict[str, Curve] = {}
        self._levels: dict[tuple[Rule, str], float] = {}

    def curve(self, name: str) -> Curve:
        """The run's hazard curve of one of its measures."""
        if name not in self._curves:
            events = self.survey.events
            self._curves[name] = events.stored.curves(events.events.site, name)[self.branch]
        return self._curves[name]

    def run_level(self, rule: Rule, name: str) -> float:
        """The level of one of the run's measures, on its hazard curve."""
        if (rule, name) not in self._levels:
            self._levels[rule, name] = rule.level_of_curve(self.curve(name), name)
        return self._levels[rule, name]

    def around(self, periods: Sequence[float] | np.ndarray) -> dict[float, str]:
        """The run's spectral ordinates over the range of `periods`, and the nearest beyond each end."""
        first = max((p for p in self.columns if p <= min(periods)), default=0.0)
        last = min((p for p in self.columns if p >= max(periods)), default=np.inf)
        return {period: name for period, name in self.columns.items() if first <= period <= last}

    def sample(self, importance: np.ndarray, size: int) -> None:
        """Add about `size` events to the sample, each with a chance in proportion to its `importance`."""
        share = importance / max(importance.sum(), 1e-300)
        chances = np.minimum(size * share, 1)
        for _ in range(8):  # what the certain events could not take goes to the others
            chances = np.minimum(chances * size / max(chances.sum(), 1e-300), 1)
        self._chances = np.maximum(self._chances, chances)
        self.survey.measure(self.sampled()[0])

    def sampled(self) -> tuple[np.ndarray, np.ndarray]:
        """The rows of the sample, and the mean number of events that each stands for."""
        rows = np.flatnonzero(self._lots < self._chances)
        return rows, self.weights[rows] / self._chances[rows]

    def rough(self, period: float) -> Ordinate:
        """What the catalogue alone says: its spectra interpolated, or without any, a plain law of attenuation."""
        if self.columns:
            ln_sa = self._ln_columns @ interpolation([period], self._periods)[:, 0]
        else:
            ln_sa = 2 + self.table["mw"].to_numpy() - 1.2 * np.log(self.table["rrup_km"].to_numpy() + 10)
        return Ordinate(ln_sa, np.full(len(ln_sa), 0.0 if self.columns else 0.7), ln_sa)

    def ordinate(self, period: float, component: str, focus: np.ndarray) -> Ordinate:
        """ln SA of every event. `focus` weights the events for which the regression should be best."""
        name = self._column(period, component)
        if name is not None:
            ln_sa = ln(self.table[name])
            return Ordinate(ln_sa, np.zeros(len(ln_sa)), ln_sa)
        rows, stands_for = self.sampled()
        own = ln(self.survey.values.loc[rows, sa_names([period], component)[0]])
        nearest = np.argsort(abs(np.log(self._periods / period)))[:_NEIGHBOURS]
        scenario = [self.table["mw"].to_numpy(), np.log(self.table["rrup_km"].to_numpy() + 10)]
        features = np.column_stack([self._ln_columns[:, nearest], *scenario])

        shares = stands_for * focus[rows] + 1e-300
        shares /= shares.sum()
        effective = 1 / (shares**2).sum()
        rough = self.rough(period).ln_sa
        features -= shares @ features[rows]
        offset = shares @ (own - rough[rows])
        # A little ridge holds a slope at zero where its feature hardly varies, as Mw does on a characteristic fault.
        slopes = ridge(features[rows], own - rough[rows] - offset, 1e-4, shares)
        predicted = rough + offset + features @ slopes
        freedom = max(1 - (features.shape[1] + 1) / effective, 0.2)
        sd = np.sqrt(shares @ (own - predicted[rows]) ** 2 / freedom)

        ln_sa, scatter = predicted.copy(), np.full(len(predicted), sd)
        ln_sa[rows], scatter[rows] = own, 0.0
        unmeasured = np.average(scatter > 0, weights=self.weights * focus + 1e-300)
        # A level rises by the residuals' mean, and by half their variance times the slope. Both are estimates.
        error = sd * np.sqrt(unmeasured / effective * (1 + (_SLOPE * sd) ** 2 / 2))
        return Ordinate(ln_sa, scatter, predicted, float(error))

    def levels(self, rule: Rule, periods: np.ndarray, component: str) -> tuple[np.ndarray, float]:
        """The levels in cm/s^2 that a rule calls for, and the largest standard error that the regression adds."""
        levels, lacking = np.empty(len(periods)), {}
        for place, period in enumerate(periods):
            name = self._column(period, component)
            if name is None:
                lacking[place] = self.rough(period)
            else:
                levels[place] = self.run_level(rule, name)
        numbers = {place: self._number(rule, periods[place], component) for place in lacking}

        def solved(place: int) -> float:
            return rule.level_of_events(lacking[place].ln_sa, lacking[place].scatter, self.weights, numbers[place])

        ln_levels, rough = {place: solved(place) for place in lacking}, list(lacking)
        tolerance = _TOLERANCE["V" if component == "V" else "horizontal"]
        for size in _SAMPLES:
            if not rough:
                break
            focus = {place: lacking[place].near(ln_levels[place]) for place in rough}
            shares = [self.weights * each / (self.weights @ each) for each in focus.values()]
            self.sample(np.asarray(sum(shares)), size)
            for place in rough:
                lacking[place] = self.ordinate(periods[place], component, focus[place])
                ln_levels[place] = solved(place)
            rough = [place for place in rough if lacking[place].error > tolerance]
        for place, ordinate in lacking.items():
            if ordinate.chance_above(ln_levels[place]).sum() < FEW:
                raise InputError(too_few(f"SA({periods[place]:g}):{component}", "target's level"))
            levels[place] = np.exp(ln_levels[place])
        return levels, max((ordinate.error for ordinate in lacking.values()), default=0.0)

    def conditional_mean(
        self, given: Ordinate, ln_level: float, wanted: Sequence[Ordinate], kept: np.ndarray
    ) -> np.ndarray:
        """The geometric mean of each of `wanted` in cm/s^2, over the `kept` events whose `given` is at `ln_level`.

        It is that of the predictions for all events, corrected by how far the sample's own values are from theirs.
        """
        rows, stands_for = self.sampled()
        rows, stands_for = rows[kept[rows]], stands_for[kept[rows]]
        predicted = np.column_stack([each.predicted for each in wanted])
        own = np.column_stack([each.ln_sa[rows] for each in wanted])
        of_all = _line_at(given.predicted[kept] - ln_level, predicted[kept], self.weights[kept])
        sample_own = _line_at(given.ln_sa[rows] - ln_level, own, stands_for)
        sample_predicted = _line_at(given.predicted[rows] - ln_level, predicted[rows], stands_for)
        return np.asarray(np.exp(of_all + sample_own - sample_predicted))

    def _column(self, period: float, component: str) -> str | None:
        """The catalogue's column of this ordinate, if it has one."""
        (named,) = sa_names([period], component)
        bare = named.partition(":")[0]
        if component == self.component and bare in self.table:
            return bare
        return named if named in self.table else None

    def _number(self, rule: Rule, period: float, component: str) -> float:
        """The number of failures that the events' plain weights give at the run's own levels around a period.

        The run's curves are better than such a sum: they have control variates, and sources that are not Poisson.
        """
        columns = self.around([period])
        if not columns or component == "V":
            return rule.number
        numbers = [
            rule.failures(np.log(self.run_level(rule, name)), ln(self.table[name]), 0.0, self.weights)
            for name in columns.values()
        ]
        return float(at_periods(period, list(columns), numbers))


def _line_at(offsets: np.ndarray, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The mean of each column of `values` where the offset is zero, by a straight line through the events near it."""
    width = max(0.15, np.sort(abs(offsets))[: 10 * FEW][-1])
    root = np.sqrt(weights * np.exp(-0.5 * (offsets / width) ** 2))[:, None]
    design = root * np.column_stack([np.ones(len(offsets)), offsets])
    return np.asarray(np.linalg.lstsq(design, root * values, rcond=None)[0][0])
