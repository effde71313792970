"""A design suite: a few unscaled pairs whose mean spectrum meets a target at one probability."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from gmgm.errors import InputError
from gmgm.hazard.exports import targets
from gmgm.hazard.exports.intensity import ln
from gmgm.hazard.exports.population import Population, equally_likely
from gmgm.motions.components import require_component
from gmgm.motions.lengths import by_length
from gmgm.motions.measures import measure
from gmgm.motions.pulses import PULSE_LIKE
from gmgm.motions.tectonics import CRUSTAL

ENOUGH = 0.9  # of the target
_SPAN = (0.2, 2.0)  # times the structure's period
_PERIODS = 40
_HAZARD_SAMPLE = 150
_CANDIDATES = 150
_MISFIT = 0.12  # rms in ln; candidates are drawn by their weights, thinned by their misfit on this scale
_TRAITS = ["D5-75", "D5-95", "Pulse"]


@dataclass(frozen=True)
class Design:
    """`spectra` has a row for each period; `rows` are the suite's events, and `each` their RotD100 spectra.

    `hazard` are equally likely events among those that reach the target at the structure's period.
    """

    rows: pd.DataFrame
    hazard: pd.DataFrame
    spectra: pd.DataFrame
    each: np.ndarray
    description: str
    component: str  # of the target
    faults: list[str]  # why it does not fit

    @property
    def pulse_share(self) -> float:
        """Of the hazard."""
        return float(self.hazard["pulse"].mean())

    @property
    def comparison(self) -> pd.DataFrame:
        """What a reviewer checks, of the suite and of the hazard: for all kinds of earthquake, and for each."""
        rows, kinds = [], self.hazard["tectonics"].unique()
        for kind in ["all", *(kinds if len(kinds) > 1 else ())]:
            for name, whole in {"suite": self.rows, "hazard": self.hazard}.items():
                part = whole[(whole["tectonics"] == kind) | (kind == "all")]
                medians = {
                    f"median_{column}": part[column].median() for column in ("mw", "rrup_km", "D5-75_s", "D5-95_s")
                }
                rows.append(
                    {
                        "tectonics": kind,
                        "of": name,
                        "share": len(part) / len(whole),
                        **medians,
                        "pulse_share": part["pulse"].mean(),
                    }
                )
        return pd.DataFrame(rows)


def design_suite(
    events: Population,
    branch: str,
    poe: float | None,
    period: float,
    target: str | Path,
    count: int,
    seed: int,
    span: tuple[float, float] | None = None,
) -> Design:
    """The suite's mean is matched to the target like with like, in the run's component. RotD100 is then no lower."""
    table, span = events.table, span or (_SPAN[0] * period, _SPAN[1] * period)
    for _, motions in events.events.replay(table.drop_duplicates("branch")):
        require_component("RotD100", motions.acceleration.shape[1], "A model of this run")
    if (component := events.stored.component or "RotD50") == "V":
        raise InputError('This run\'s spectra are vertical. Run the job with component = "RotD100" or "RotD50".')
    if isinstance(target, Path):
        aim = targets.of_file(events, target, period, span, component)
    else:
        assert poe is not None
        aim = targets.of_run(events, branch, target, poe, period, span, component)
    periods = np.union1d(
        np.geomspace(*span, _PERIODS), [p for p in (*aim.periods[:200], period) if span[0] < p < span[1]]
    )
    wanted, weights, settings = aim.at(periods), table["weight"].to_numpy(np.float64), _settings(events)

    columns = targets.spanning_columns(table, span)
    misfit = ((ln(table[list(columns.values())]) - np.log(aim.at(np.array(list(columns))))) ** 2).mean(axis=1)
    exceeding = np.flatnonzero(aim.above)[equally_likely(weights[aim.above], _HAZARD_SAMPLE, seed)]
    by_setting = _apportioned(pd.Series(weights[aim.above]).groupby(settings[aim.above]).sum(), count)
    pool = np.union1d(_candidates(misfit, weights, settings, by_setting, seed), exceeding)
    own, largest, traits = _measured(events, table.iloc[pool], periods, component)
    found = table.iloc[pool].drop(columns="weight").assign(tectonics=settings[pool], **traits)
    hazard = found.iloc[np.searchsorted(pool, exceeding)]
    pulses = round(hazard["pulse"].mean() * count)

    # In earlier results the members of an ensemble give one earthquake nearly the same motion. A suite has it once.
    by_fit = np.argsort(misfit[pool])
    distinct = by_fit[~found.iloc[by_fit].duplicated(["cycle", "mw", "rrup_km"]).to_numpy()]
    if count > len(distinct):
        raise InputError(
            f"--count is {count}, and only {len(distinct)} motions qualify. Ask for fewer, or sample more."
        )
    kinds = pd.factorize(found["tectonics"] + found["pulse"].astype(str))[0][distinct]
    first = _first_picks(
        found.iloc[distinct], (np.log(own / wanted)[distinct] ** 2).mean(axis=1), by_setting, hazard, pulses
    )
    picks = np.sort(distinct[_improved((own / wanted)[distinct], kinds, first)])

    means = {f"mean_{component}": own[picks].mean(axis=0), "mean_RotD100": largest[picks].mean(axis=0)}
    spectra = pd.DataFrame({"period_s": periods, "target": wanted, **means, "unit": "cm/s^2"})
    spectra["ratio"] = spectra["mean_RotD100"] / wanted
    rows, faults = found.iloc[picks], []
    if (worst := spectra.loc[spectra["ratio"].idxmin()])["ratio"] < ENOUGH:
        faults.append(f"its mean RotD100 is {worst['ratio']:.1%} of the target at {worst['period_s']:.2g} s")
    if rows["pulse"].sum() != pulses:
        faults.append(f"it has {rows['pulse'].sum()} pulses where the hazard calls for {pulses}")
    return Design(rows, hazard, spectra, largest[picks], aim.description, component, faults)


def _settings(events: Population) -> np.ndarray:
    """The kind of earthquake of each event: its amplitudes', or else its source's."""
    table, sources = events.table, events.stored.tree.at(events.events.site).sources
    of_source = table["source"].map({source.name: source.tectonics or CRUSTAL for source in sources}).astype(object)
    return np.asarray(
        table["tectonics"].astype(object).fillna(of_source) if "tectonics" in table else of_source, object
    )


def _apportioned(shares: pd.Series, count: int) -> pd.Series:
    """Whole numbers that sum to `count`, by the largest remainders."""
    exact = shares / shares.sum() * count
    whole = exact.astype(int)
    return whole + whole.index.isin((exact - whole).nlargest(count - whole.sum()).index)


def _candidates(
    misfit: np.ndarray, weights: np.ndarray, settings: np.ndarray, wanted: pd.Series, seed: int
) -> np.ndarray:
    appeal = np.log(weights) - misfit / (2 * _MISFIT**2) + np.random.default_rng(seed).gumbel(size=len(misfit))
    found = []
    for setting, count in wanted[wanted > 0].items():
        rows = np.flatnonzero(settings == setting)
        most = max(int(_CANDIDATES * max(count / wanted.sum(), 0.4)), 4 * count) // 2
        # Not all by appeal: where the target is rare, weak motions are so many that they crowd out those that fit.
        found += [rows[np.argsort(-appeal[rows])[:most]], rows[np.argsort(misfit[rows])[:most]]]
    return np.concatenate(found)


def _first_picks(
    found: pd.DataFrame, alone: np.ndarray, by_setting: pd.Series, hazard: pd.DataFrame, pulses: int
) -> np.ndarray:
    """The places of those that fit best alone, with each setting's number of motions and its share of the pulses."""
    pulse_shares = hazard.groupby("tectonics")["pulse"].mean().reindex(by_setting.index).fillna(0)
    of_pulses, order = _apportioned(pulse_shares * by_setting + 1e-9 * by_setting, pulses), np.argsort(alone)
    is_pulse, picks = found["pulse"].to_numpy()[order], []
    for setting, count in by_setting.items():
        own = found["tectonics"].to_numpy()[order] == setting
        wanted = min(max(of_pulses[setting], count - (own & ~is_pulse).sum()), count, (own & is_pulse).sum())
        picks += [*order[own & is_pulse][:wanted], *order[own & ~is_pulse][: count - wanted]]
    return np.array([*picks, *order[~np.isin(order, picks)][: by_setting.sum() - len(picks)]])


def _measured(
    events: Population, rows: pd.DataFrame, periods: np.ndarray, component: str
) -> tuple[np.ndarray, np.ndarray, dict[str, np.ndarray]]:
    """The spectra in `component` and in RotD100, the durations, and which motions are pulses."""
    names = [f"SA({period}):{kind}" for kind in (component, "RotD100") for period in periods]
    names += [f"{name}:RotD50" for name in _TRAITS]
    values = np.empty((len(rows), len(names)))
    for places, motions in events.events.replay(rows):
        for within, alike in by_length(motions):
            values[places[within]] = measure(alike, names)
    own, largest, (early, whole, pulse) = values[:, : len(periods)], values[:, len(periods) : -3], values[:, -3:].T
    return own, largest, {"D5-75_s": early, "D5-95_s": whole, "pulse": pulse > PULSE_LIKE}


def _improved(ratios: np.ndarray, kinds: np.ndarray, picks: np.ndarray) -> np.ndarray:
    """Swap each pick for the best other of its kind, until none brings the mean of `ratios` nearer to one."""
    alone, count = (np.log(ratios) ** 2).mean(axis=1), len(picks)
    for _ in range(50):
        before = picks.copy()
        for place in range(count):
            others = np.delete(picks, place)
            gap = np.log((ratios[others].sum(axis=0) + ratios) / count)
            short = np.maximum(np.log(ENOUGH + 0.03) - gap, 0).max(axis=1)
            cost = (gap**2).mean(axis=1) + 10 * short**2 + 0.02 * alone / count
            cost[others], cost[kinds != kinds[picks[place]]] = np.inf, np.inf
            picks[place] = cost.argmin()
        if (picks == before).all():
            break
    return picks
