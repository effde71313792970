"""What the regression is fitted to: the traits of a dataset's records, joined to a flatfile's rows."""

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np
import pandas as pd
import torch
from scipy.spatial import KDTree
from scipy.special import logit

from gmgm.amplitudes.traits import (
    DURATION,
    EARLY_SHARE,
    NAMES,
    PEAK_NAMES,
    PEAKS,
    PERIODS,
    SPECTRUM,
    VERTICAL,
    to_normal,
)
from gmgm.motions.tectonics import (
    SUBDUCTION,
    TECTONICS,
    stated_settings,
    tectonics_of,
)

_SCENARIO = ["mw", "rrup", "vs30"]
_WIDEST_GAP = 2.1  # ratio of two periods between which a spectrum is interpolated
_MW_APART, _APART, _NEAR_KM = 0.3, 0.03, 10.0  # two providers' Mw, and their ln (Rrup + this distance) and ln Vs30
_FEWEST_FELLOWS = 3  # records of an earthquake that must match
_FEWEST_OWN = 30  # records that are not of subduction earthquakes, for the amplitudes to be theirs


@dataclass(frozen=True)
class Observations:
    """A row for each record. `values` are its traits in their normal form, NaN where unknown. `events` number the
    earthquakes from 0, `regions` name each earthquake's region, and `of_dataset` is the row of each dataset record.
    `tectonics` are each record's position in `TECTONICS`; without them, all are of one setting."""

    scenarios: np.ndarray
    values: np.ndarray
    events: np.ndarray
    regions: np.ndarray
    of_dataset: np.ndarray
    tectonics: np.ndarray | None = None

    def take(self, rows: np.ndarray) -> "Observations":
        """Those of the `rows` that are true, with their earthquakes numbered afresh."""
        kept, events = np.unique(self.events[rows], return_inverse=True)
        of_dataset = (np.cumsum(rows) - 1)[self.of_dataset[rows[self.of_dataset]]]
        tectonics = None if self.tectonics is None else self.tectonics[rows]
        return Observations(self.scenarios[rows], self.values[rows], events, self.regions[kept], of_dataset, tectonics)


def own_rows(tectonics: np.ndarray) -> np.ndarray:
    """True for the records that a model's own amplitudes are fitted to.

    They are those that are not of subduction earthquakes. If there are too few, they are of the commonest setting.
    """
    shallow = ~np.isin(tectonics, [TECTONICS.index(setting) for setting in SUBDUCTION])
    if shallow.all() or shallow.sum() >= _FEWEST_OWN:
        return shallow
    return np.asarray(tectonics == np.bincount(tectonics).argmax())


def observations(records: pd.DataFrame, traits: np.ndarray, flatfile: pd.DataFrame | None) -> Observations:
    """`records` has record, event and the scenario of each row of `traits`. A record in both counts once, and there
    the flatfile's values come first, as they were measured on the whole recording."""
    table, rows = records[["event", *_SCENARIO]].assign(region=""), np.arange(len(records))
    tectonics = tectonics_of(records)
    if flatfile is not None:
        rows = matching_rows(records, flatfile)
        new = rows < 0
        published = _traits_of(flatfile)
        published[rows[~new]] = np.where(np.isnan(published[rows[~new]]), traits[~new], published[rows[~new]])
        # An earthquake that the two name differently takes the flatfile's name.
        renamed = dict(zip(records["event"][~new], flatfile["event"].to_numpy()[rows[~new]], strict=True))
        table["event"] = [renamed.get(event, event) for event in table["event"]]
        theirs = tectonics_of(flatfile)
        theirs[rows[~new]] = np.maximum(theirs[rows[~new]], tectonics[~new])  # either may name the setting
        tectonics = np.concatenate([theirs, tectonics[new]])
        rows[new] = len(flatfile) + np.arange(new.sum())
        table, traits = pd.concat([flatfile[table.columns], table[new]]), np.vstack([published, traits[new]])
    events = pd.factorize(table["event"].astype(str))[0]
    regions = table["region"].groupby(events).max().to_numpy(str)
    values = to_normal(torch.from_numpy(traits.astype(np.float64))).numpy()
    return Observations(table[_SCENARIO].to_numpy(np.float64, copy=True), values, events, regions, rows, tectonics)


def without_earthquakes_of(flatfile: pd.DataFrame, held_out: pd.DataFrame) -> pd.DataFrame:
    """The flatfile less the earthquakes of some records."""
    events = {name for names in earthquakes_in(flatfile, held_out).values() for name in names}
    return flatfile[~flatfile["event"].astype(str).isin(events)].reset_index(drop=True)


def earthquakes_in(flatfile: pd.DataFrame, records: pd.DataFrame) -> dict[str, set[str]]:
    """The flatfile's names for each of the records' earthquakes that it holds, by name or by a record they share."""
    theirs, ours = flatfile["event"].astype(str).to_numpy(), records["event"].astype(str).to_numpy()
    found = {event: {event} for event in set(ours) & set(theirs)}
    for event, row in zip(ours, matching_rows(records, flatfile), strict=True):
        if row >= 0:
            found.setdefault(event, set()).add(theirs[row])
    return found


def matching_rows(records: pd.DataFrame, flatfile: pd.DataFrame) -> np.ndarray:
    """Each record's row in the flatfile, or -1: the one with its name and magnitude, with its very scenario, or with
    nearly its scenario in an earthquake that has those of its fellows too."""
    rows = np.full(len(records), -1)
    for digits in ({"mw": 2, "rrup": 1, "vs30": 0}, {"record": 0}):  # the later overrules
        ours, theirs = (
            list(table[list(digits)].round(digits).itertuples(index=False)) for table in (records, flatfile)
        )
        known = {key: row for row, key in enumerate(theirs)}
        found = np.array([known.get(key, -1) for key in ours], dtype=int)
        same = (found >= 0) & (abs(flatfile["mw"].to_numpy()[found] - records["mw"].to_numpy()) < 0.35)
        rows[same] = found[same]
    ours, theirs = (table[_SCENARIO].to_numpy(float) for table in (records, flatfile))
    others = _Earthquakes(theirs, pd.factorize(flatfile["event"].astype(str))[0])
    taken = np.zeros(len(flatfile) + 1, bool)  # the last stands for -1
    taken[rows] = True
    for fellows in records.groupby(records["event"].astype(str).to_numpy()).indices.values():
        if (rows[fellows] < 0).any():
            near = _rows_of_one_earthquake(ours[fellows], others)
            rows[fellows] = np.where((rows[fellows] < 0) & ~taken[near], near, rows[fellows])
            taken[rows[fellows]] = True
    return rows


class _Earthquakes:
    """A flatfile's rows, indexed by their place and by their earthquake."""

    def __init__(self, scenarios: np.ndarray, events: np.ndarray) -> None:
        self.mw, self.places, self.events = scenarios[:, 0], _places(scenarios), events
        self.tree = KDTree(self.places)
        self.rows = pd.Series(events).groupby(events).indices


def _places(scenarios: np.ndarray) -> np.ndarray:
    """ln of Rrup, with a floor, and of Vs30."""
    return np.asarray(np.log(scenarios[:, 1:] + [_NEAR_KM, 0]))


def _rows_of_one_earthquake(ours: np.ndarray, theirs: _Earthquakes) -> np.ndarray:
    """Providers differ a little in Mw, Rrup and Vs30. One record may then match by chance, but seldom most of them."""
    rows, mw, places = np.full(len(ours), -1), np.median(ours[:, 0]), _places(ours)
    tolerance = _APART if len(ours) >= _FEWEST_FELLOWS else _APART / 10
    votes: Counter[int] = Counter()
    for near in theirs.tree.query_ball_point(places, tolerance, p=np.inf):
        votes.update(set(theirs.events[near][abs(theirs.mw[near] - mw) <= _MW_APART].tolist()))
    if not votes:
        return rows
    event = max(sorted(votes), key=votes.__getitem__)
    candidates = theirs.rows[event][abs(theirs.mw[theirs.rows[event]] - mw) <= _MW_APART]
    # A large earthquake matches some records by chance. Those that match with another's Vs30 show how many.
    shuffled = np.c_[places[:, 0], np.roll(places[:, 1], 1)]
    by_chance = (abs(shuffled[:, None] - theirs.places[candidates]).max(axis=2) <= tolerance).any(axis=1)
    by_chance &= shuffled[:, 1] != places[:, 1]
    if votes[event] - by_chance.sum() >= max(min(len(ours), _FEWEST_FELLOWS), min(len(ours), len(candidates)) / 2):
        gaps = abs(places[:, None] - theirs.places[candidates]).max(axis=2)
        for record in np.argsort(gaps.min(axis=1)):
            nearest = gaps[record].argmin()
            if gaps[record, nearest] <= tolerance:
                rows[record], gaps[:, nearest] = candidates[nearest], np.inf
    return rows


def flatfile_values(flatfile: pd.DataFrame) -> np.ndarray:
    """The traits of each row in their normal form, NaN where it has none."""
    return to_normal(torch.from_numpy(_traits_of(flatfile))).numpy()


def _traits_of(flatfile: pd.DataFrame) -> np.ndarray:
    traits = np.full((len(flatfile), len(NAMES)), np.nan)
    for column, name in enumerate(PEAK_NAMES[: SPECTRUM.start]):
        if name in flatfile:
            traits[:, column] = np.log(flatfile[name].where(flatfile[name] > 0))
    traits[:, SPECTRUM] = _ln_spectra(flatfile, "")
    traits[:, VERTICAL] = _ln_spectra(flatfile, ":V") - traits[:, PEAKS][:, SPECTRUM]
    # Providers define durations in their own ways, so theirs are taken only where waveforms are too few.
    early, whole = flatfile.reindex(columns=["D5-75", "D5-95"]).to_numpy(float).T
    subduction = np.isin(stated_settings(flatfile), SUBDUCTION)
    traits[subduction, DURATION] = np.log(whole[subduction])
    traits[subduction, EARLY_SHARE] = logit((early / whole)[subduction].clip(0.01, 0.99))
    return traits


def _ln_spectra(flatfile: pd.DataFrame, suffix: str) -> np.ndarray:
    """At PERIODS. One that the flatfile has no column for is interpolated, if it has one near on each side."""
    matches = [re.fullmatch(rf"SA\(([\d.]+)\){suffix}", str(name)) for name in flatfile]
    named = {float(match[1]): match[0] for match in matches if match}
    columns = {period: np.log(flatfile[name].where(flatfile[name] > 0).to_numpy()) for period, name in named.items()}
    out = np.full((len(flatfile), len(PERIODS)), np.nan)
    for k, period in enumerate(PERIODS):
        low = max((p for p in columns if p <= period), default=0)
        high = min((p for p in columns if p >= period), default=np.inf)
        if high <= _WIDEST_GAP * low:
            share = np.log(period / low) / np.log(high / low) if high > low else 0
            out[:, k] = (1 - share) * columns[low] + share * columns[high]
    return out
