"""A design: its suites of motions, their spectra, and what a reviewer checks."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gmgm.design.checks import RuleCheck, checks_of, comparison_of, warnings_of
from gmgm.design.request import DesignRequest
from gmgm.design.selection import Choice, Selector, limited_values, names_needed
from gmgm.design.spectra import HazardSpectra
from gmgm.design.survey import MotionSurvey, sa_names
from gmgm.design.targets import Basis, Periods, Target, basis_of, periods_of, target_at
from gmgm.hazard.exports.intensity import spectral_columns
from gmgm.hazard.exports.population import Population, equally_likely
from gmgm.hazard.exports.waveform_files import Described, pulse_columns
from gmgm.hazard.job.settings import MEAN
from gmgm.motions.components import TRACES, require_component
from gmgm.motions.measures import measure
from gmgm.warnings import CodedWarning

_HAZARD_ROWS = 400
_SHOWN_PERIODS = np.geomspace(0.03, 10, 36).round(4)  # s; a motion's spectra are drawn at these and the fitted ones


@dataclass(frozen=True)
class Suite:
    """The motions for one target.

    `motions` have their rows of the manifest, and `rows` what the survey found of them. `each` holds their spectra in
    cm/s^2 by component, with the periods as columns. `spectra` and `vertical` set their means beside the targets.
    `hazard` are equally likely motions among those that reach the target at the structure's period. `usual` and
    `outlier_share` are those of the `Selector`.
    """

    target: Target
    choice: Choice
    motions: list[Described]
    rows: pd.DataFrame
    each: dict[str, pd.DataFrame]
    spectra: pd.DataFrame
    vertical: pd.DataFrame | None
    hazard: pd.DataFrame
    comparison: pd.DataFrame
    checks: list[RuleCheck]
    usual: dict[str, float]
    outlier_share: float


@dataclass(frozen=True)
class Design:
    """One suite, or one for each conditional spectrum. `envelope` sets those spectra beside the one they are under."""

    request: DesignRequest
    events: Population
    survey: MotionSurvey
    basis: Basis
    knots: np.ndarray
    suites: list[Suite]
    envelope: pd.DataFrame | None
    warnings: list[CodedWarning]

    @property
    def faults(self) -> list[str]:
        """Why the design does not fit; nothing if it does."""
        return [check.fault for suite in self.suites for check in suite.checks if check.fault and not check.met]


def make_design(
    request: DesignRequest,
    events: Population,
    *,
    kept: Sequence[Mapping[int, int]] = (),
    barred: Sequence[int] = (),
    first_number: int = 0,
    measured: pd.DataFrame | None = None,
) -> Design:
    """Build the targets of a request, and choose a suite for each.

    Parameters
    ----------
    request, events
        What was asked, and all the events of the run.
    kept
        For each suite of an earlier design, the motions that stay: their numbers, with their rows in `events.table`.
    barred
        Rows that may not be chosen.
    first_number
        The number of the first motion that is chosen now.
    measured
        What the earlier design's survey kept.
    """
    table, components = events.table, events.components
    require_component("RotD100", components, "A model of this run")
    if request.vertical:
        require_component("V", components, "A model of this run")
    known = [period for period, name in spectral_columns(table).items() if name != "PGA"]
    periods, vertical = periods_of(request, known, events.stored.job.soil is not None)
    names = names_needed(request, periods, vertical, table, events.stored.component or "RotD50")
    survey = MotionSurvey(events, names, measured)
    spectra = HazardSpectra(survey, request.branch or MEAN)

    basis = basis_of(request, spectra, periods)
    conditioning = request.periods if request.conditional else request.periods[-1:]
    targets = [target_at(period, request, basis, spectra, periods, vertical) for period in conditioning]
    suites, taken = [], [*barred, *(row for staying in kept for row in staying.values())]
    for place, target in enumerate(targets):
        staying = kept[place] if kept else {}
        selector = Selector(request, survey, target, _hazard(target, spectra), (periods, vertical))
        choice = selector.choose(list(staying.values()), taken)
        added = request.count - len(staying)
        suites.append(_suite(selector, choice, [*staying, *range(first_number, first_number + added)]))
        taken, first_number = [*taken, *choice.rows], first_number + added
    envelope = _envelope(basis, targets) if request.conditional else None
    rows, outlier_share = pd.concat([suite.rows for suite in suites]), max(suite.outlier_share for suite in suites)
    warnings = warnings_of(request, basis, spectra, targets, rows, outlier_share)
    return Design(request, events, survey, basis, periods.knots, suites, envelope, warnings)


def _hazard(target: Target, spectra: HazardSpectra) -> pd.DataFrame:
    """The sampled motions that reach the target, with each kind of earthquake in its share among all that do."""
    rows, stands_for = spectra.sampled()
    kinds = spectra.survey.tectonics
    weights = pd.Series(stands_for * target.reaching[rows] / spectra.weights[rows])
    in_sample = weights.groupby(kinds[rows]).transform("sum").to_numpy()
    in_all = pd.Series(target.reaching).groupby(kinds).sum()[kinds[rows]].to_numpy()
    weighted = weights.to_numpy() * in_all / np.maximum(in_sample, 1e-300) + 1e-300
    return spectra.survey.described(rows).iloc[equally_likely(weighted, _HAZARD_ROWS, 0)]


def _suite(selector: Selector, choice: Choice, numbers: list[int]) -> Suite:
    request, survey, target = selector.request, selector.survey, selector.target
    rows = survey.described(choice.rows).assign(motion=numbers)
    rows["outlier"] = selector.outliers(rows)
    about = survey.events.table.iloc[choice.rows].drop(columns="weight").set_axis(rows.index)
    about = about.assign(tectonics=rows["tectonics"], motion=numbers, beyond_records=rows["beyond_records"])
    about = about.assign(**{f"{name}_s": rows[f"{name}:RotD50"] for name in ("D5-75", "D5-95")})
    if request.conditional:
        about["conditioning_period_s"] = target.period
    waveforms = survey.events.waveforms(about)
    motions: list[Described] = [({**row, **pulse_columns(motion)}, motion) for row, motion in waveforms]
    motions.sort(key=lambda described: numbers.index(described[0]["motion"]))

    each = _each(motions, request.component, selector.periods, selector.vertical)
    fitted = selector.periods.fitted
    means = {f"mean_{name}": each[name][fitted].mean().to_numpy() for name in each if name != "V"}
    spectra = pd.DataFrame({"period_s": fitted, "target": target.sa, **means, "unit": "cm/s^2"})
    spectra["ratio"] = spectra[f"mean_{request.component}"] / target.sa
    vertical = None
    if target.vertical is not None:
        mean = each["V"][selector.vertical.fitted].mean().to_numpy()
        vertical = pd.DataFrame({"period_s": selector.vertical.fitted, "target": target.vertical, "mean_V": mean})
        vertical = vertical.assign(unit="cm/s^2", ratio=mean / target.vertical)
    limited = [limited_values(limit, survey, choice.rows) for limit in request.limits]
    checks = checks_of(selector, choice, rows, spectra, vertical, limited)
    comparison = comparison_of(rows, selector.hazard)
    hazard, usual, share = selector.hazard, selector.usual, selector.outlier_share
    return Suite(target, choice, motions, rows, each, spectra, vertical, hazard, comparison, checks, usual, share)


def _each(motions: list[Described], component: str, periods: Periods, vertical: Periods) -> dict[str, pd.DataFrame]:
    """The spectra of the very motions that are written."""
    traces = min(motion.acceleration.shape[1] for _, motion in motions)
    found = {}
    for group in (list(dict.fromkeys([component, "RotD100"])), *([trace] for trace in TRACES[:traces])):
        fitted = (vertical if group == ["V"] else periods).fitted
        shown = np.union1d(fitted, _SHOWN_PERIODS[(fitted[0] > _SHOWN_PERIODS) | (fitted[-1] < _SHOWN_PERIODS)])
        names = [name for each in group for name in sa_names(shown, each)]
        values = np.concatenate([measure(motion, names).to_numpy() for _, motion in motions])
        for each, part in zip(group, np.split(values, len(group), axis=1), strict=True):
            found[each] = pd.DataFrame(part, columns=shown)
    return found


def _envelope(basis: Basis, targets: list[Target]) -> pd.DataFrame:
    each = {f"conditional_{target.period:g}_s": target.sa for target in targets}
    table = pd.DataFrame({"period_s": basis.table["period_s"], **each})
    table = table.assign(envelope=np.max(list(each.values()), axis=0), unconditional=basis.table["target"])
    return table.assign(unit="cm/s^2", ratio=table["envelope"] / table["unconditional"])
