"""Twins: for each record, a motion that is generated for its scenario and its response spectrum.

The two are then compared by what they do to a slope and to a structure. That tests the waveforms apart from the
amplitudes, whether a regression or a ground-motion model sets those.
"""

import hashlib
import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gmgm import progress
from gmgm.datasets import SCENARIO, Prepared
from gmgm.models.model import Model
from gmgm.motions import Motions
from gmgm.motions.layout import DT
from gmgm.motions.measures import measure
from gmgm.motions.tectonics import CRUSTAL, SUBDUCTION, stated_settings
from gmgm.structures.collapse import collapse_strength
from gmgm.structures.sliding import sliding_displacement

PERIODS = (0.05, 0.1, 0.15, 0.2, 0.3, 0.5, 0.75, 1.0, 1.5, 2.0, 3.0, 4.0, 6.0, 10.0)  # s, of the spectrum that is asked
COLLAPSE_PERIODS = (0.3, 1.0, 2.0)  # s
EFFECTS = ["Arias", "CAV", "Sliding", *(f"Collapse({period})" for period in COLLAPSE_PERIODS)]
YIELD_SHARE = 0.2  # of the record's PGA, at which the block slides under the record and under its twin
NEAR_KM = 12.0
_SPECTRUM = [f"SA({period})" for period in PERIODS]
_USABLE_HZ = 0.25  # a record must be usable down to this, since an oscillator's period doubles before it collapses
_ASSUMED_USABLE_HZ = 0.1  # for a record that does not say
_FEWEST = 5  # records in a group
_PART = 64  # records at a time


@dataclass(frozen=True)
class Twins:
    """`records` is what `measured_records` gives, and `ln_ratios` has ln(twin / record) of each of `EFFECTS` for them.

    `seen` marks the records of earthquakes that the model learnt from, and is None if that is not known.
    """

    records: pd.DataFrame
    ln_ratios: pd.DataFrame
    seen: np.ndarray | None

    def summary(self) -> pd.DataFrame:
        """A row for each group and effect: the mean ln ratio, its standard error over earthquakes, and its scatter."""
        groups = _groups(self.records)
        chosen = {name: rows & self.records[f"among {name}"].to_numpy() for name, rows in groups.items()}
        if self.seen is not None and self.seen.any():
            chosen |= {f"{name}, unseen earthquakes": rows & ~self.seen for name, rows in groups.items()}
        table = []
        for name, rows in chosen.items():
            if rows.sum() < _FEWEST:
                continue
            ratios, events = self.ln_ratios[rows], self.records["event"].to_numpy()[rows]
            by_event = (ratios - ratios.mean()).groupby(events).sum()
            earthquakes = len(by_event)
            variance = (by_event**2).sum() * earthquakes / max(earthquakes - 1, 1)
            noise = np.sqrt(variance) / ratios.count() if earthquakes > 2 else np.nan
            figures = pd.DataFrame({"mean": ratios.mean(), "noise": noise, "scatter": ratios.std()})
            counts = {"group": name, "records": int(rows.sum()), "earthquakes": earthquakes}
            table += [counts | {"effect": effect} | row.to_dict() for effect, row in figures.iterrows()]
        return pd.DataFrame(table, columns=["group", "records", "earthquakes", "effect", "mean", "noise", "scatter"])


def measured_records(data: Prepared, split: str, most: int) -> pd.DataFrame:
    """The records that get a twin, with their RotD50 spectra and their `EFFECTS`, indexed by their rows in `data`.

    Parameters
    ----------
    data
        A dataset whose records are whole.
    split
        The earthquakes to take, or "all".
    most
        The most records in a group. They are drawn by lot, and a column "among GROUP" marks them. As many are drawn
        from the validation and test earthquakes.
    """
    records = data.records.reset_index(drop=True)
    usable_hz = records["lowest_usable_hz"].fillna(_ASSUMED_USABLE_HZ)
    settings = stated_settings(records)
    records = records.assign(lowest_usable_hz=usable_hz, tectonics=np.where(settings == "", CRUSTAL, settings))
    usable = (records["horizontals"] == 2) & (usable_hz <= _USABLE_HZ)
    records = records[usable & ((records["split"] == split) | (split == "all"))]
    lots = records["record"].map(lambda name: hashlib.sha256(str(name).encode()).hexdigest())
    records = records.loc[lots.sort_values().index]

    held_out = (records["split"] != "train").to_numpy()
    wanted = np.zeros(len(records), bool)
    for name, rows in _groups(records).items():
        records[f"among {name}"] = rows & (rows.cumsum() <= most)
        wanted |= records[f"among {name}"].to_numpy() | (rows & held_out & ((rows & held_out).cumsum() <= most))
    records = records[wanted].sort_values(["tectonics", "length"])

    parts = [pd.DataFrame(columns=["PGA", *_SPECTRUM, *EFFECTS], dtype=float)]
    for start in range(0, len(records), _PART):
        part = records.iloc[start : start + _PART]
        motions = Motions(data.motions[part.index.to_numpy(), :2, : part["length"].max()], DT)
        spectra = measure(motions, ["PGA", *_SPECTRUM], component="RotD50")
        spectra[_SPECTRUM] = spectra[_SPECTRUM].mask(np.outer(part["lowest_usable_hz"], PERIODS) > 1.001)
        parts.append(spectra.join(effects(motions, spectra["PGA"].to_numpy())).set_index(part.index))
    return records.join(pd.concat(parts))


def twins_of(model: Model, records: pd.DataFrame, seed: int) -> Motions:
    """A motion for the scenario and the spectrum of each row of `measured_records`."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # a record's scenario and spectrum are as they are
        return model.generate_for(records[[*SCENARIO, "tectonics", "PGA", *_SPECTRUM]], seed=seed)


def compare_twins(model: Model, records: pd.DataFrame, seen: np.ndarray | None, seed: int, draws: int = 1) -> Twins:
    """Make the twins, and hold their effects against their records'.

    Parameters
    ----------
    model
        A model that can make a motion for a given spectrum.
    records
        From `measured_records`. Those of a tectonic setting that the model has not learnt are left out.
    seen
        True for the records of earthquakes that the model learnt from, or None.
    seed
        The seed of the twins.
    draws
        The number of twins for each record, whose ln ratios are averaged.
    """
    served = np.array([model.card.network_range(setting) is not None for setting in records["tectonics"]], bool)
    records, seen = records[served], None if seen is None else seen[served]
    ln_ratios = np.zeros((len(records), len(EFFECTS)))
    with progress.track(f"Making twins with {model.name}", draws * len(records)) as advance:
        for draw in range(draws):
            for start in range(0, len(records), _PART):
                part = records.iloc[start : start + _PART]
                twins = twins_of(model, part, int(np.random.default_rng([seed, draw, start]).integers(2**31)))
                ratios = effects(twins, part["PGA"].to_numpy()).to_numpy() / part[EFFECTS].to_numpy()
                ln_ratios[start : start + _PART] += np.log(ratios.clip(min=1e-3)) / draws  # a block may not slide
                advance(len(part))
    return Twins(records, pd.DataFrame(ln_ratios, records.index, EFFECTS), seen)


def effects(motions: Motions, pga: np.ndarray) -> pd.DataFrame:
    """The `EFFECTS` of each motion, as the mean over its two horizontals.

    Parameters
    ----------
    motions
        With two horizontals or more components.
    pga
        For each motion, the PGA in cm/s^2 of which `YIELD_SHARE` starts the block sliding.

    Returns
    -------
    pandas.DataFrame
        Arias intensity and CAV in cm/s; the sliding in cm, of slopes that face each of four ways; and the geometric
        mean of the yield strengths at collapse, in cm/s^2.
    """
    count, dt = len(motions), motions.dt
    traces = motions.acceleration[:, :2].reshape(2 * count, -1)
    energy = measure(Motions(traces[:, None], dt), ["Arias", "CAV"]).to_numpy()
    limits = np.repeat(YIELD_SHARE * pga, 2)
    sliding = (sliding_displacement(traces, dt, limits) + sliding_displacement(-traces, dt, limits)) / 2
    means = np.column_stack([energy, sliding]).reshape(count, 2, -1).mean(axis=1)
    ln_strengths = np.log([collapse_strength(traces, dt, period) for period in COLLAPSE_PERIODS])
    strengths = np.exp(ln_strengths.T.reshape(count, 2, -1).mean(axis=1))
    return pd.DataFrame(np.hstack([means, strengths]), columns=EFFECTS)


def _groups(records: pd.DataFrame) -> dict[str, np.ndarray]:
    crustal = ~records["tectonics"].isin(SUBDUCTION).to_numpy()
    groups = {"crustal": crustal, f"crustal within {NEAR_KM:g} km": crustal & (records["rrup"] <= NEAR_KM).to_numpy()}
    return groups | {setting: (records["tectonics"] == setting).to_numpy() for setting in SUBDUCTION}
