"""The choice of a suite's motions among those of the run."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gmgm.design.extremes import at_the_target, beyond_records, usual_peaks
from gmgm.design.limits import Limit
from gmgm.design.request import DesignRequest
from gmgm.design.survey import MotionSurvey, sa_names
from gmgm.design.targets import Periods, Target
from gmgm.errors import InputError, option
from gmgm.motions.periods import at_periods

ENOUGH = 0.9  # of the target: the least that a suite's mean may be at any period
BALANCE = 0.1  # how far the mean in one direction may be from that of both, away from faults
_CANDIDATES = (100, 300, 900)  # are measured, until a suite fits
_MISFIT = 0.12  # rms in ln; candidates are drawn by their weights, thinned by their misfit on this scale
_DIRECTION_STEP = 3  # the two directions are balanced at every third fitted period
_RARITY_COST = 0.0005
_NOTABLE_SOURCE = 0.1  # of the hazard at the target
_SOURCE_COST = 0.03  # two sources' shares that are each 20% off cost as much as a mean that is 5% off
_OUTLIER_COST = 0.003  # as much as a mean that is 5.5% off at every period


@dataclass(frozen=True)
class Choice:
    """`rows` of the run's events. Of `candidates` measured motions, those of `passed_over` were outliers."""

    rows: np.ndarray
    candidates: int
    passed_over: pd.Series
    fits: bool


def names_needed(
    request: DesignRequest, periods: Periods, vertical: Periods, events: pd.DataFrame, own: str
) -> list[str]:
    """What a survey must measure for a request, given the catalogue `events`, whose component is `own`."""
    names = sa_names(np.union1d(periods.fitted, periods.knots), request.component)
    if request.vertical:
        names += sa_names(np.union1d(vertical.fitted, vertical.knots), "V")
    if request.orientation != "fault":
        names += [name for trace in ("H1", "H2") for name in sa_names(periods.fitted[::_DIRECTION_STEP], trace)]
    return names + [survey_name(limit, own) for limit in request.limits if limit.name not in events]


def survey_name(limit: Limit, own: str) -> str:
    """The name under which a survey measures what a limit is on, in a run whose component is `own`."""
    if ":" in limit.name:
        return limit.name
    return f"{limit.name}:{'RotD50' if limit.of_pulses_only else own}"


def limited_values(limit: Limit, survey: MotionSurvey, rows: np.ndarray) -> np.ndarray:
    """What a limit is on, for measured `rows`: from the catalogue where it is there."""
    events = survey.events
    if limit.name in events.table:
        return np.asarray(events.table[limit.name].to_numpy()[rows])
    return np.asarray(survey.values.loc[rows, survey_name(limit, events.stored.component or "RotD50")])


class Selector:
    """Chooses motions whose mean meets `target`, with each kind of earthquake and pulses in the hazard's shares.

    `hazard` holds equally likely motions among those that reach the target, as `MotionSurvey.described` gives them.
    A motion is an outlier if it lies beyond the records, and beyond the `usual` peaks of those motions at the target.
    """

    def __init__(
        self,
        request: DesignRequest,
        survey: MotionSurvey,
        target: Target,
        hazard: pd.DataFrame,
        periods: tuple[Periods, Periods],
    ) -> None:
        self.request, self.survey, self.target, self.hazard = request, survey, target, hazard
        self.periods, self.vertical = periods
        at_target = at_the_target(hazard, self._ratios(hazard))
        self.usual = usual_peaks(at_target)
        self.outlier_share = float((self.outliers(at_target) != "").mean())
        table = survey.events.table
        self._eligible = np.full(len(table), True)
        if request.tectonics:
            self._eligible &= survey.tectonics == request.tectonics
        for limit in request.limits:
            if limit.name in table and not limit.of_pulses_only:
                self._eligible &= limit.allows(table[limit.name].to_numpy())
        shares = pd.Series(target.reaching + 1e-200)[self._eligible].groupby(survey.tectonics[self._eligible]).sum()
        self.by_kind = apportioned(shares, request.count)
        by_source = pd.Series(target.reaching + 1e-200).groupby(table["source"].to_numpy()).sum()
        by_source = (by_source / by_source.sum()).sort_values(ascending=False)
        self.sources = by_source[by_source >= _NOTABLE_SOURCE]
        self.pulses = round(hazard["pulse"].mean() * request.count) if request.pulses is None else request.pulses

    def outliers(self, motions: pd.DataFrame) -> pd.Series:
        """For each described motion, the ways in which it is an outlier; an empty text if in none."""
        return beyond_records(motions, self.usual)

    def choose(self, kept: Sequence[int], barred: Collection[int]) -> Choice:
        """A suite that has the rows `kept` first, and none of those `barred`."""
        self.survey.measure(np.array(kept, int))
        choice = None
        for size in _CANDIDATES:
            self.survey.measure(self._candidates(size))
            choice = self._best(kept, barred, self.request.keep_outliers)
            if choice and choice.fits:
                return choice
            # More candidates are tried once before outliers are used.
            if size != _CANDIDATES[0] and not self.request.keep_outliers:
                with_outliers = self._best(kept, barred, True)
                if with_outliers and with_outliers.fits:
                    return with_outliers
                choice = choice or with_outliers
        if choice is None:
            widen = "Widen the limits, ask" if self.request.limits else "Ask"
            raise InputError(
                f"{option('count')} is {self.request.count}, and only {len(self._pool(kept, barred))} motions qualify. "
                f"{widen} for fewer, or run the job with more waveforms."
            )
        return choice

    def _candidates(self, size: int) -> np.ndarray:
        """The rows that are worth measuring, by their spectra as far as those are known."""
        weights = self.survey.events.table["weight"].to_numpy(np.float64)
        wanted = at_periods(self.periods.knots, self.periods.fitted, np.log(self.target.sa))
        misfit = ((self.target.predicted - wanted) ** 2).mean(axis=1)
        lots = np.random.default_rng(self.request.seed).gumbel(size=len(misfit))
        appeal = np.log(weights) - misfit / (2 * _MISFIT**2) + lots
        found = [np.zeros(0, int)]
        for kind, count in self.by_kind[self.by_kind > 0].items():
            rows = np.flatnonzero(self._eligible & (self.survey.tectonics == kind))
            share = max(count / self.request.count, 0.25)
            most = max(int(size * share), 4 * count * size // _CANDIDATES[0]) // 2
            # Not all by appeal: where the target is rare, weak motions are so many that they crowd out those that fit.
            found += [rows[np.argsort(-appeal[rows])[:most]], rows[np.argsort(misfit[rows])[:most]]]
        return np.concatenate(found)

    def _pool(self, kept: Sequence[int], barred: Collection[int]) -> pd.DataFrame:
        """The kept motions, and then the other measured ones that meet the limits, the best fit first."""
        rows = self.survey.values.index.to_numpy()
        pool = self.survey.described(rows)
        allowed = self._eligible[rows] & ~np.isin(rows, [*kept, *barred])
        for limit in self.request.limits:
            exempt = limit.of_pulses_only & ~pool["pulse"].to_numpy()
            allowed &= limit.allows(limited_values(limit, self.survey, rows)) | exempt
        by_fit = np.argsort((np.log(self._ratios(pool)) ** 2).mean(axis=1), kind="stable")
        pool = pool.loc[[*kept, *rows[by_fit[allowed[by_fit]]]]]
        # In earlier results the members of an ensemble give one earthquake nearly the same motion. A suite has it once.
        return pool[~pool.duplicated(["cycle", "mw", "rrup_km"])]

    def _ratios(self, pool: pd.DataFrame) -> np.ndarray:
        return np.asarray(pool[sa_names(self.periods.fitted, self.request.component)].to_numpy() / self.target.sa)

    def _best(self, kept: Sequence[int], barred: Collection[int], with_outliers: bool) -> Choice | None:
        """None if too few motions qualify."""
        measured = self._pool(kept, barred)
        reasons = self.outliers(measured)
        is_outlier = reasons != ""
        pool = measured if with_outliers else measured[~is_outlier | measured.index.isin(kept)]
        if len(pool) < self.request.count:
            return None
        parts = [self._ratios(pool), np.zeros((len(pool), 0)), np.zeros((len(pool), 0)), np.zeros((len(pool), 0))]
        if self.target.vertical is not None:
            parts[1] = pool[sa_names(self.vertical.fitted, "V")].to_numpy() / self.target.vertical
        if self.request.orientation != "fault":
            parts[2:] = [pool[sa_names(self.periods.fitted[::_DIRECTION_STEP], h)].to_numpy() for h in ("H1", "H2")]
        of_source = pool["source"].to_numpy()[:, None] == self.sources.index.to_numpy()
        parts.append(of_source - self.sources.to_numpy())
        # A small cost of each motion's own misfit keeps the mean from being made of motions that are far from it.
        own_cost = 0.02 * (np.log(parts[0]) ** 2).mean(axis=1) / self.request.count
        own_cost += _RARITY_COST * _rarity(pool, self.hazard)
        if not self.request.keep_outliers:
            own_cost += _OUTLIER_COST * is_outlier[pool.index].to_numpy()
        kinds = pd.factorize(pool["tectonics"] + pool["pulse"].astype(str))[0]
        picks = _improved(parts, own_cost, kinds, self._first_picks(pool, len(kept)), len(kept))

        lowest = min(part[picks].mean(axis=0).min(initial=1) for part in parts[:2])
        fits = lowest >= ENOUGH and pool["pulse"].iloc[picks].sum() == self.pulses
        rows = pool.index.to_numpy()[picks]
        passed_over = reasons[is_outlier & ~measured.index.isin(rows)]
        if self.request.keep_outliers:
            passed_over = passed_over.iloc[:0]
        return Choice(np.r_[rows[: len(kept)], np.sort(rows[len(kept) :])], len(measured), passed_over, bool(fits))

    def _first_picks(self, pool: pd.DataFrame, kept: int) -> np.ndarray:
        """The first `kept` places, then the best of the others that give each kind its motions and its pulses."""
        kinds, is_pulse = pool["tectonics"].to_numpy(), pool["pulse"].to_numpy()
        pulse_shares = self.hazard.groupby("tectonics")["pulse"].mean().reindex(self.by_kind.index).fillna(0)
        pulses_by_kind = apportioned((pulse_shares + 1e-9) * self.by_kind, self.pulses)
        picked = np.arange(len(pool)) < kept

        def fill(among: np.ndarray, wanted: int) -> None:
            lacking = min(wanted - (among & picked).sum(), self.request.count - picked.sum())
            picked[np.flatnonzero(among & ~picked)[: max(lacking, 0)]] = True

        for kind, count in self.by_kind.items():
            fill((kinds == kind) & is_pulse, min(pulses_by_kind[kind], count))
        fill(is_pulse, self.pulses)
        for kind, count in self.by_kind.items():
            fill((kinds == kind) & ~is_pulse, count - ((kinds == kind) & is_pulse & picked).sum())
        fill(~is_pulse, self.request.count)
        fill(np.full(len(pool), True), self.request.count)
        return np.flatnonzero(picked)


def apportioned(shares: pd.Series, count: int) -> pd.Series:
    """Whole numbers in proportion to `shares` that sum to `count`, by the largest remainders."""
    exact = shares / shares.sum() * count
    whole = exact.astype(int)
    return whole + whole.index.isin((exact - whole).nlargest(count - whole.sum()).index)


def _rarity(motions: pd.DataFrame, hazard: pd.DataFrame) -> np.ndarray:
    """Zero where a motion's magnitude and distance are usual in the `hazard`, and up to 4 where they are not."""
    by_mw = (motions["mw"].to_numpy()[:, None] - hazard["mw"].to_numpy()) / 0.25
    by_rrup = np.log((motions["rrup_km"].to_numpy()[:, None] + 5) / (hazard["rrup_km"].to_numpy() + 5)) / 0.25
    share_near = np.exp(-0.5 * (by_mw**2 + by_rrup**2)).mean(axis=1)
    return np.asarray(np.clip(np.log(0.1 / (share_near + 1e-9)), 0, 4))


def _improved(
    parts: list[np.ndarray], own_cost: np.ndarray, kinds: np.ndarray, picks: np.ndarray, kept: int
) -> np.ndarray:
    """Swap each pick after the first `kept` for the best other of its kind, until none lowers the cost.

    `parts` are each motion's horizontal and vertical spectra over their targets, its spectra along H1 and H2, and for
    each notable source 1 or 0 less that source's share of the hazard.
    """
    for _ in range(50):
        before = picks.copy()
        for place in range(kept, len(picks)):
            others = np.delete(picks, place)
            trials = np.setdiff1d(np.flatnonzero(kinds == kinds[picks[place]]), others)
            means = [(part[others].sum(axis=0) + part[trials]) / len(picks) for part in parts]
            picks[place] = trials[(_cost(*means) + own_cost[trials]).argmin()]
        if (picks == before).all():
            break
    return picks


def _cost(
    horizontal: np.ndarray, vertical: np.ndarray, along_h1: np.ndarray, along_h2: np.ndarray, surplus: np.ndarray
) -> np.ndarray:
    """Of each trial's mean spectra. It rises steeply a little before a rule would be broken."""
    cost = (np.log(horizontal) ** 2).mean(axis=1) + 10 * _shortage(horizontal) ** 2
    cost += (
        10 * np.maximum(1.015 - horizontal.mean(axis=1), 0) ** 2
    )  # the mean over the periods should reach the target
    cost += _SOURCE_COST * (surplus**2).sum(axis=1)
    if vertical.size:
        cost += 0.5 * (np.log(vertical) ** 2).mean(axis=1) + 10 * _shortage(vertical) ** 2
    if along_h1.size:
        imbalance = abs(along_h1 - along_h2) / (along_h1 + along_h2)
        cost += np.maximum(imbalance.max(axis=1) - BALANCE / 2, 0) ** 2
    return np.asarray(cost)


def _shortage(ratios: np.ndarray) -> np.ndarray:
    return np.asarray(np.maximum(np.log((ENOUGH + 0.03) / ratios), 0).max(axis=1))
