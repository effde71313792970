"""A design suite: a few unscaled pairs whose mean spectrum meets a target at one probability."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from gmgm.errors import InputError
from gmgm.hazard.curves.curve import FEW
from gmgm.hazard.exports.intensity import ln, ln_mean_sa, number_reaching, spectral_columns
from gmgm.hazard.exports.population import Population, equally_likely
from gmgm.hazard.job.quantities import percent
from gmgm.hazard.results.tables import level_row
from gmgm.motions.components import require_component
from gmgm.motions.measures import measure
from gmgm.motions.pulses import PULSE_LIKE

TARGETS = {"uniform": "uniform hazard spectrum", "conditional": "conditional mean spectrum"}
ENOUGH = 0.9  # of the target
_SPAN = (0.2, 2.0)  # times the structure's period
_PERIODS = 40
_WIDEST_GAP = 2.6  # the ratio of neighbouring periods between which a target is interpolated
_PULSE_SAMPLE = 150
_CANDIDATES = 150
_MISFIT = 0.12  # rms in ln; candidates are drawn by their weights, thinned by their misfit on this scale


@dataclass(frozen=True)
class Design:
    """`spectra` has a row for each period; `rows` are the suite's events, and `each` their RotD100 spectra."""

    rows: pd.DataFrame
    spectra: pd.DataFrame
    each: np.ndarray
    description: str
    component: str  # of the target
    pulse_share: float  # of the hazard
    faults: list[str]  # why it does not fit


def design_suite(
    events: Population, branch: str, poe: float, period: float, target: str, count: int, seed: int
) -> Design:
    """The suite's mean is matched to the target like with like, in the run's component. RotD100 is then no lower."""
    table, job = events.table, events.stored.job
    for _, motions in events.events.replay(table.drop_duplicates("branch")):
        require_component("RotD100", motions.acceleration.shape[1], "A model of this run")
    if (component := events.stored.component or "RotD50") == "V":
        raise InputError('This run\'s spectra are vertical. Run the job with component = "RotD100" or "RotD50".')
    columns = _columns(table, period)
    levels = {name: _level(events, branch, name, poe) for name in columns.values()}
    weights, index = table["weight"].to_numpy(np.float64), ln_mean_sa(table, [period])
    above = number_reaching(index, weights) <= np.median([weights[table[n] > x].sum() for n, x in levels.items()])
    ln_spectra = ln(table[list(levels)])
    uniform = np.log(list(levels.values()))
    aim = uniform if target == "uniform" else _conditional(ln_spectra, index, weights, index[above].min())
    low, high = (factor * period for factor in _SPAN)
    periods = np.union1d(np.geomspace(low, high, _PERIODS), [p for p in (*columns, period) if low < p < high])
    wanted = np.exp(np.interp(np.log(periods), np.log(list(columns)), aim))

    misfit = ((ln_spectra - aim) ** 2).mean(axis=1)
    appeal = np.log(weights) - misfit / (2 * _MISFIT**2) + np.random.default_rng(seed).gumbel(size=len(table))
    # Not all by appeal: where the target is rare, weak motions are so many that they would crowd out those that fit.
    most = max(_CANDIDATES, 4 * count) // 2
    exceeding = np.flatnonzero(above)[equally_likely(weights[above], _PULSE_SAMPLE, seed)]
    pool = np.unique(np.r_[np.argsort(-appeal)[:most], np.argsort(misfit)[:most], exceeding])
    own, largest, pulse = _measured(events, table.iloc[pool], periods, component)
    share = float(pulse[np.searchsorted(pool, exceeding)].mean())
    pulses = round(share * count)
    # Members of an ensemble give one earthquake nearly the same motion, and a suite should have it once.
    by_fit = np.argsort(misfit[pool])
    distinct = by_fit[~table.iloc[pool[by_fit]].duplicated(["cycle", "mw", "rrup_km"]).to_numpy()]
    if count > len(distinct):
        raise InputError(
            f"--count is {count}, and only {len(distinct)} motions qualify. Ask for fewer, or sample more."
        )
    picks = np.sort(distinct[_choose((own / wanted)[distinct], pulse[distinct], count, pulses)])

    means = {f"mean_{component}": own[picks].mean(axis=0), "mean_RotD100": largest[picks].mean(axis=0)}
    spectra = pd.DataFrame({"period_s": periods, "target": wanted, **means, "unit": "cm/s^2"})
    spectra["ratio"] = spectra["mean_RotD100"] / wanted
    faults = []
    if (worst := spectra.loc[spectra["ratio"].idxmin()])["ratio"] < ENOUGH:
        faults.append(f"its mean RotD100 is {worst['ratio']:.1%} of the target at {worst['period_s']:.2g} s")
    if pulse[picks].sum() != pulses:
        faults.append(f"it has {pulse[picks].sum()} pulses where the hazard calls for {pulses}")
    description = (
        f"the {component} {TARGETS[target]} at {percent(poe)} in {job.years:g} years, for a period of {period:g} s"
    )
    rows = table.iloc[pool[picks]].drop(columns="weight").assign(pulse=pulse[picks])
    return Design(rows, spectra, largest[picks], description, component, share, faults)


def _columns(table: pd.DataFrame, period: float) -> dict[float, str]:
    """The catalogue's spectra over the span, and the nearest beyond each end."""
    columns, (low, high) = spectral_columns(table), (factor * period for factor in _SPAN)
    first = max((p for p in columns if p <= low * 1.0001), default=None)
    last = min((p for p in columns if p >= high * 0.9999), default=None)
    inside = [p for p in columns if first and last and first <= p <= last]
    if len(inside) < 2 or np.diff(np.log(inside)).max() > np.log(_WIDEST_GAP):
        names = ",".join(f"SA({p:.3g})" for p in np.geomspace(0.99 * low, 1.01 * high, 8))
        raise InputError(
            f"The target needs spectra from {low:.3g} to {high:.3g} s, which this run does not cover. Add them with "
            f'`gmgm extend RESULT --measures "{names}"`.'
        )
    return {p: columns[p] for p in inside}


def _level(events: Population, branch: str, name: str, poe: float) -> float:
    row = level_row(events.stored.curves(events.events.site, name)[branch], poe)
    if row["note"]:
        raise InputError(f"This run gives no {name} at a probability of {poe:g} ({row['note']}). Choose another.")
    return float(row["level"])


def _conditional(ln_spectra: np.ndarray, index: np.ndarray, weights: np.ndarray, level: float) -> np.ndarray:
    """The mean ln spectrum of the events whose `index` is at `level`, by a straight line through those near it."""
    offset = index - level
    width = max(0.15, np.sort(abs(offset))[: 10 * FEW][-1])
    root = np.sqrt(weights * np.exp(-0.5 * (offset / width) ** 2))[:, None]
    return np.linalg.lstsq(root * np.column_stack([np.ones(len(offset)), offset]), root * ln_spectra, rcond=None)[0][0]


def _measured(
    events: Population, rows: pd.DataFrame, periods: np.ndarray, component: str
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The spectra in `component` and in RotD100, and which motions are pulses."""
    names = [f"SA({period}):{kind}" for kind in (component, "RotD100") for period in periods] + ["Pulse:RotD50"]
    values = np.empty((len(rows), len(names)))
    for places, motions in events.events.replay(rows):
        values[places] = measure(motions, names)
    return values[:, : len(periods)], values[:, len(periods) : -1], values[:, -1] > PULSE_LIKE


def _choose(ratios: np.ndarray, pulse: np.ndarray, count: int, pulses: int) -> np.ndarray:
    """Places of `count` motions, `pulses` of them pulses if there are enough, whose mean of `ratios` is near one.

    It starts from those that fit best alone, and swaps each for the best other of its kind until none helps.
    """
    alone = (np.log(ratios) ** 2).mean(axis=1)
    order, pulses = np.argsort(alone), int(np.clip(pulses, count - (~pulse).sum(), pulse.sum()))
    picks = np.r_[order[pulse[order]][:pulses], order[~pulse[order]][: count - pulses]]
    for _ in range(50):
        before = picks.copy()
        for place in range(count):
            others = np.delete(picks, place)
            gap = np.log((ratios[others].sum(axis=0) + ratios) / count)
            short = np.maximum(np.log(ENOUGH + 0.03) - gap, 0).max(axis=1)
            cost = (gap**2).mean(axis=1) + 10 * short**2 + 0.02 * alone / count
            cost[others], cost[pulse != pulse[picks[place]]] = np.inf, np.inf
            picks[place] = cost.argmin()
        if (picks == before).all():
            break
    return picks
