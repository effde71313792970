"""ASCE 7's deterministic level: the 84th percentile of shaking in the scenario earthquake of each source.

A scenario has the source's mean magnitude and distance in the disaggregation of the probabilistic level (section
21.2.2). Its shaking is read from the run itself, so it holds for any model: the chance of exceeding a level is the
mean number of exceedances by the source's earthquakes near the scenario, over the mean number of those earthquakes.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial

import numpy as np
from scipy.special import ndtr, ndtri

from gmgm.hazard.curves.curve import Contributions, Curve
from gmgm.sources import SiteSources

LEAST_SHARE = 0.1  # of the largest source's contribution, below which a source has no scenario
_EXCEEDED = ndtr(-1)  # the chance of exceeding the 84th percentile
_OFFSET_KM = 5.0  # distances are compared as ln(Rrup + this)
# How near an earthquake must be to count, as a standard deviation in Mw and in ln distance. At the first width, the
# spread of the medians adds up to 2% to the percentile. A wider one is taken where too few waveforms are that near.
_WIDTHS = (0.15, 0.22, 0.33, 0.5)
_ENOUGH = 100  # effective number of waveforms
_LN_STEP = 0.2  # between the levels that are tried
_MOST_STEPS = 30
_LARGEST_POE = 0.3  # up to which a mean of the branches' probabilities tells the mean of their numbers of events

_Nearness = Callable[[np.ndarray], np.ndarray]  # a weight for each place, which is Mw and ln distance


@dataclass(frozen=True)
class Scenario:
    """`share` is the source's part in the exceedances of the probabilistic level. `level` is in that level's unit.

    Where `is_lower_bound`, the percentile lies among rarer motions than the run has, somewhere above `level`.
    """

    source: str
    share: float
    mw: float
    rrup_km: float
    level: float
    is_lower_bound: bool


def scenarios_at(curve: Curve, level: float, at: SiteSources, expected: np.ndarray) -> list[Scenario]:
    """The scenario of each source that matters at a probabilistic level, the largest contributor first.

    Parameters
    ----------
    curve
        The hazard of one measure.
    level
        Its probabilistic level.
    at
        The site's sources.
    expected
        The mean number of events of each of their ruptures in the job's years, on the branch of the curve.
    """

    @cache
    def exceeding(step: int) -> list[Contributions]:
        return curve.contributions(level * np.exp(step * _LN_STEP))

    def chance(source: int, nearness: _Nearness, earthquakes_near: float, step: int) -> float:
        """That one of a source's earthquakes near its scenario exceeds the level of this step."""
        mw, rrup, weights = _of_source(exceeding(step), np.arange(len(at.sources)) == source)
        # The source's own curve has control variates, and so gives a better total than its part of the disaggregation.
        poe, processes = curve.poe(level * np.exp(step * _LN_STEP), (int(source),)), at.processes(0)
        if weights.any() and poe < _LARGEST_POE and processes.poisson[processes.source == source].all():
            weights = weights * -np.log1p(-poe) / weights.sum()
        return float(weights @ nearness(_places(mw, rrup)) / earthquakes_near)

    by_source = np.sum([part.by_source(len(at.sources)) for part in exceeding(0)], axis=0)
    found = []
    for source in np.argsort(-by_source)[: np.count_nonzero(by_source >= LEAST_SHARE * by_source.max())]:
        chosen = np.arange(len(at.sources)) == source
        mw, rrup, weights = _of_source(exceeding(0), chosen)
        mean_mw, mean_rrup = np.average(mw, weights=weights), np.average(rrup, weights=weights)
        earthquakes, numbers = _earthquakes(at, expected, source)
        for width in _WIDTHS:
            nearness = _nearness(_places(mean_mw, mean_rrup), earthquakes, numbers, width)
            if _effective(weights * nearness(_places(mw, rrup))) >= _ENOUGH:
                break
        steps, is_lower_bound = _percentile(partial(chance, source, nearness, numbers @ nearness(earthquakes)))
        share, percentile = by_source[source] / by_source.sum(), level * np.exp(steps * _LN_STEP)
        found.append(Scenario(at.sources[source].name, share, mean_mw, mean_rrup, percentile, is_lower_bound))
    return found


def _places(mw: np.ndarray | float, rrup: np.ndarray | float) -> np.ndarray:
    return np.stack([mw, np.log(np.add(rrup, _OFFSET_KM))], axis=-1)


def _of_source(parts: list[Contributions], chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Mw, Rrup and the mean number of exceedances of the events of the source that `chosen` marks."""
    mw, rrup = np.concatenate([part.mw for part in parts]), np.concatenate([part.rrup for part in parts])
    return mw, rrup, np.concatenate([part.of(chosen) for part in parts])


def _earthquakes(at: SiteSources, expected: np.ndarray, source: int) -> tuple[np.ndarray, np.ndarray]:
    """The places of all a source's earthquakes, and their mean numbers. A row of ruptures spans some magnitudes."""
    rows = np.flatnonzero((at.ruptures.source == source) & (expected > 0))
    ruptures, fractions = at.ruptures.take(rows), np.array([[1], [3], [5], [7]]) / 8
    mw = ruptures.mw_low + fractions * (ruptures.mw_high - ruptures.mw_low)
    places = _places(mw.ravel(), np.tile(ruptures.rrup, len(fractions)))
    return places, np.tile(expected[rows], len(fractions)) / len(fractions)


def _nearness(scenario: np.ndarray, earthquakes: np.ndarray, numbers: np.ndarray, width: float) -> _Nearness:
    """A normal weight, placed so that the weighted earthquakes have the scenario as their mean.

    Small earthquakes outnumber large ones, so a weight that was centred on the scenario would give too low a mean.
    """
    centre = scenario.copy()

    def nearness(places: np.ndarray) -> np.ndarray:
        return np.asarray(np.exp(-0.5 * (((places - centre) / width) ** 2).sum(axis=1)))

    for _ in range(10):
        mean = np.average(earthquakes, axis=0, weights=numbers * nearness(earthquakes) + 1e-300)
        centre[:] = np.clip(centre + scenario - mean, scenario - 2 * width, scenario + 2 * width)
    return nearness


def _effective(weights: np.ndarray) -> float:
    return float(weights.sum() ** 2 / max((weights**2).sum(), 1e-300))


def _percentile(chance: Callable[[int], float]) -> tuple[float, bool]:
    """The 84th percentile in steps from the probabilistic level, and whether it is only a lower bound."""
    chance = cache(chance)
    step = 0
    while chance(step) < _EXCEEDED and step > -_MOST_STEPS:
        step -= 1
    while chance(step + 1) >= _EXCEEDED and step < _MOST_STEPS:
        step += 1
    if chance(step + 1) <= 0:
        return step, True
    # A lognormal distribution is a straight line in these coordinates.
    here, above = ndtri(np.clip([chance(step), chance(step + 1)], 1e-9, 0.999))
    return step + float(np.clip((here + 1) / max(here - above, 1e-9), 0, 1)), False
