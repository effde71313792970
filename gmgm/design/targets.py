"""The target spectra of a request, and their basis."""

from dataclasses import asdict, dataclass, replace
from itertools import pairwise

import numpy as np
import pandas as pd

from gmgm.design.deterministic import scenarios_at
from gmgm.design.levels import Rule, too_few
from gmgm.design.request import DesignRequest, GivenSpectrum
from gmgm.design.spectra import HazardSpectra, Ordinate
from gmgm.errors import InputError, option
from gmgm.hazard.curves.curve import FEW
from gmgm.hazard.job.quantities import percent, time_span
from gmgm.motions.periods import at_periods

# The ratio of neighbouring periods between which a target is interpolated. A soil column's resonances are narrow.
_WIDEST_GAP, _WIDEST_GAP_ON_SOIL = 1.7, 1.3
_FITTED, _FITTED_VERTICAL = 40, 12  # periods
_HAZARD_SAMPLE = 80


@dataclass(frozen=True)
class Periods:
    """In s. The hazard is computed at the `knots`, and the suite is held to its target at the `fitted` periods."""

    knots: np.ndarray
    fitted: np.ndarray

    @classmethod
    def over(cls, span: tuple[float, float], known: list[float], own: list[float], count: int, gap: float) -> "Periods":
        """`known` are those of the run, and `own` any others that the fitted ones should include.

        There are at least `count` fitted periods, and neighbouring knots are no further apart than the ratio `gap`.
        """
        low, high = span
        first = max((p for p in known if low / gap <= p <= low), default=low)
        last = min((p for p in known if high <= p <= high * gap), default=high)
        knots = sorted({first, last, *(p for p in known if first < p < last)})
        for left, right in pairwise(list(knots)):
            if right / left > gap:
                pieces = int(np.ceil(np.log(right / left) / np.log(gap)))
                knots += [float(f"{p:.2g}") for p in np.geomspace(left, right, pieces + 1)[1:-1]]
        even = [float(f"{p:.4g}") for p in np.geomspace(low, high, count)[1:-1]]
        fitted = {low, high, *(p for p in (*even, *knots, *own[:200]) if low < p < high)}
        return cls(np.unique(knots), np.array(sorted(fitted)))

    def between(self, at_knots: np.ndarray) -> np.ndarray:
        """A spectrum at the fitted periods, straight between the knots on log-log paper."""
        return np.asarray(np.exp(at_periods(self.fitted, self.knots, np.log(at_knots))))


def periods_of(request: DesignRequest, known: list[float], on_soil: bool) -> tuple[Periods, Periods]:
    """The horizontal and the vertical periods of a request, for a run whose spectra are at the `known` periods."""
    gap = _WIDEST_GAP_ON_SOIL if on_soil else _WIDEST_GAP
    files = [each for each in (request.target, request.lower_limit, request.floor) if isinstance(each, GivenSpectrum)]
    corners = [period for each in files for period in each.periods if request.span[0] < period < request.span[1]]
    horizontal = Periods.over(request.span, sorted({*known, *request.periods}), corners, _FITTED, gap)
    corners = list(request.vertical.periods) if isinstance(request.vertical, GivenSpectrum) else []
    return horizontal, Periods.over(request.vertical_span, known, corners, _FITTED_VERTICAL, gap)


@dataclass(frozen=True)
class Basis:
    """The spectrum from which the targets come.

    `table` has a row for each fitted period, with `target`, whatever went into it, and which `governs`. `scenarios`
    are the deterministic ones. `error` is the largest standard error in ln that measuring only a sample adds.
    """

    table: pd.DataFrame
    scenarios: pd.DataFrame | None
    description: str
    error: float


@dataclass(frozen=True)
class Target:
    """That of one suite: SA in cm/s^2 at the fitted periods.

    Attributes
    ----------
    period
        The structure's, in s, at which the hazard is looked at.
    reaching
        The mean number of times that each event reaches the target there; zero for other kinds of earthquake than
        were asked for. `share` is their sum over that of all kinds.
    return_period
        Of the target there, in years. Where it `is_beyond_run`, the run's strongest motions stand in for it.
    predicted
        Each event's ln SA at the knots, as far as it is known.
    """

    period: float
    sa: np.ndarray
    reaching: np.ndarray
    share: float
    return_period: float
    is_beyond_run: bool
    predicted: np.ndarray
    vertical: np.ndarray | None = None
    vertical_description: str = ""
    vertical_error: float = 0.0


def basis_of(request: DesignRequest, spectra: HazardSpectra, periods: Periods) -> Basis:
    """The probabilistic spectrum or the user's, with the cap and the limits that were asked for.

    Parameters
    ----------
    request, spectra
        What was asked, and of which hazard.
    periods
        The horizontal ones.
    """
    years = spectra.survey.events.stored.job.years
    table, scenarios, error = pd.DataFrame({"period_s": periods.fitted}), None, 0.0
    if isinstance(request.target, GivenSpectrum):
        target, governs = request.target.at(periods.fitted), np.full(len(table), "file", object)
        table["file"] = target
        description = f"the spectrum of {request.target.label}, taken as {request.component}"
    else:
        if request.poe is None:
            rule = Rule.risk_targeted(years)
            description = f"the {request.component} risk-targeted spectrum"
        else:
            rule = Rule.uniform(request.poe)
            description = (
                f"the {request.component} uniform hazard spectrum at {percent(request.poe)} in {time_span(years)}"
            )
        levels, error = spectra.levels(rule, periods.knots, request.component)
        target, governs = periods.between(levels), np.full(len(table), "probabilistic", object)
        table["probabilistic"] = target
        if request.deterministic:
            scenarios, largest = _deterministic(spectra, rule, periods)
            # The ratio of the two levels changes slowly with the period, and hardly at all with the component.
            cap = target * np.exp(at_periods(periods.fitted, largest["period_s"], np.log(largest["ratio"])))
            nearest = abs(np.log(periods.fitted[:, None] / largest["period_s"].to_numpy())).argmin(axis=1)
            table["deterministic"], table["deterministic_source"] = cap, largest["source"].to_numpy()[nearest]
            capped_by = np.full(len(table), "deterministic", object)
            if request.lower_limit:
                table["lower_limit"] = lower_limit = request.lower_limit.at(periods.fitted)
                capped_by[lower_limit > cap] = "lower limit"
                cap = np.maximum(cap, lower_limit)
            governs = np.where(cap < target, capped_by, governs)
            target = np.minimum(target, cap)
            description += " with its deterministic cap"
            if request.lower_limit:
                description += f", which is no lower than {request.lower_limit.label}"
    if request.floor:
        table["floor"] = floor = request.floor.at(periods.fitted)
        governs[floor > target] = "floor"
        target = np.maximum(target, floor)
        description += f", and no lower than {request.floor.label}"
    return Basis(table.assign(target=target, governs=governs, unit="cm/s^2"), scenarios, description, error)


def target_at(
    period: float, request: DesignRequest, basis: Basis, spectra: HazardSpectra, periods: Periods, vertical: Periods
) -> Target:
    """The target of the suite whose hazard is that at `period`, in s. The other arguments are as for `basis_of`."""
    weights, years = spectra.weights, spectra.survey.events.stored.job.years
    sa = basis.table["target"].to_numpy()
    ln_level = float(at_periods(period, periods.fitted, np.log(sa)))
    kept = np.full(len(weights), True) if request.tectonics is None else spectra.survey.tectonics == request.tectonics
    given, ln_reached = _at_the_period(spectra, period, request.component, ln_level, kept, request)

    above = weights * given.chance_above(ln_reached)
    if given.chance_above(ln_reached)[kept].sum() < FEW and request.tectonics:
        raise InputError(
            f"Fewer than {FEW} waveforms of {request.tectonics} earthquakes reach the target at {period:g} s. Choose "
            f"another period or another kind in {option('tectonics')}, or run the job with more waveforms."
        )
    focus = kept * given.near(ln_reached, 0.3)
    at_knots = [spectra.ordinate(knot, request.component, focus) for knot in periods.knots]
    at_knots[list(periods.knots).index(period)] = given
    is_beyond_run = bool(ln_reached < ln_level)
    if request.conditional:
        if is_beyond_run:
            raise InputError(too_few(f"SA({period:g})", "target's level"))
        sa = periods.between(spectra.conditional_mean(given, ln_level, at_knots, kept))

    poe = -np.expm1(-above.sum())
    if request.poe is not None and basis.table.set_index("period_s")["governs"][period] == "probabilistic":
        poe = request.poe
    reaching, predicted = above * kept, np.column_stack([each.ln_sa for each in at_knots])
    share, return_period = reaching.sum() / above.sum(), years / -np.log1p(-poe)
    target = Target(period, sa, reaching, share, return_period, is_beyond_run, predicted)

    error = 0.0
    if request.vertical is None:
        return target
    if isinstance(request.vertical, GivenSpectrum):
        vertical_sa, description = request.vertical.at(vertical.fitted), f"that of {request.vertical.label}"
    elif request.vertical == "conditional":
        verticals = [spectra.ordinate(knot, "V", focus) for knot in vertical.knots]
        vertical_sa = vertical.between(spectra.conditional_mean(given, ln_reached, verticals, kept))
        description = "the mean vertical spectrum of the hazard's motions that are at the horizontal target"
    else:
        levels, error = spectra.levels(Rule.uniform(poe), vertical.knots, "V")
        vertical_sa = vertical.between(levels)
        description = "the vertical's own uniform hazard spectrum, at the return period of the horizontal target"
    return replace(target, vertical=vertical_sa, vertical_description=description, vertical_error=error)


def _at_the_period(
    spectra: HazardSpectra, period: float, component: str, ln_level: float, kept: np.ndarray, request: DesignRequest
) -> tuple[Ordinate, float]:
    """Sample the motions about a level and above it. Give their SA, and the level or the highest that some reach."""
    if not kept.any():
        kinds = ", ".join(pd.unique(spectra.survey.tectonics))
        raise InputError(f"This run has no {request.tectonics} earthquakes. Its kinds are: {kinds}.")
    ordinate = spectra.rough(period)
    for size in (_HAZARD_SAMPLE // 3, _HAZARD_SAMPLE):  # the first few show how the catalogue's spectra must be moved
        ln_reached = min(ln_level, np.sort(ordinate.ln_sa)[-FEW:][0] - 1e-6)
        focus = ordinate.near(ln_reached, 0.3)
        about = spectra.weights * kept * focus
        above = spectra.weights * kept * ordinate.chance_above(ln_reached)
        share_about = 1.0 if request.conditional or request.vertical == "conditional" else 0.25
        importance = share_about * about / max(about.sum(), 1e-300) + above / max(above.sum(), 1e-300)
        spectra.sample(importance, round(size * (1 + share_about)))
        ordinate = spectra.ordinate(period, component, focus)
    return ordinate, min(ln_level, np.sort(ordinate.ln_sa)[-FEW:][0] - 1e-6)


def _deterministic(spectra: HazardSpectra, rule: Rule, periods: Periods) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The scenarios at the run's periods, in the run's component; and the largest of each period."""
    events = spectra.survey.events
    tree = events.stored.tree
    at, columns = tree.at(events.events.site), spectra.around(periods.knots)
    if not set(columns.values()) - {"PGA"}:
        raise InputError(
            'The deterministic cap needs a spectrum. Add one with `gmgm extend RESULT --measures "SA(1.0)"`.'
        )
    by_path = np.zeros(len(tree.paths))
    for leaf, weight in tree.mixtures[spectra.branch].items():
        by_path[leaf.path] += weight
    paths = np.flatnonzero(by_path)
    expected = at.expected(int(paths[0])) if len(paths) == 1 else at.mean_expected
    rows = []
    for period, name in columns.items():
        level = spectra.run_level(rule, name)
        for scenario in scenarios_at(spectra.curve(name), level, at, expected):
            rows.append({"period_s": period, **asdict(scenario), "ratio": scenario.level / level})
    scenarios = pd.DataFrame(rows).assign(unit="cm/s^2", component=spectra.component)
    largest = scenarios.loc[scenarios.groupby("period_s")["ratio"].idxmax()]
    return scenarios.assign(largest=scenarios.index.isin(largest.index)), largest
