"""A model adapted to the user's own records, and what its card says of that."""

import copy
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from gmgm.amplitudes import adapting
from gmgm.amplitudes.adapting import REGION, RegionRecords, Update
from gmgm.amplitudes.observations import flatfile_values
from gmgm.amplitudes.traits import AMPLITUDES, NAMES, PEAK_NAMES
from gmgm.datasets import SCENARIO, Flatfile, Prepared
from gmgm.errors import InputError, option, suggest
from gmgm.experiments import seen
from gmgm.models.card import Parent
from gmgm.models.model import Model
from gmgm.models.triaxial.generator import TriaxialGenerator
from gmgm.models.triaxial.learning import measured_values
from gmgm.motions.plausibility import GroundMotionTable, sound_rows
from gmgm.motions.tectonics import SUBDUCTION, TECTONICS, tectonics_of

TERMS = (*REGION, "station")
SHOWN = [NAMES[k] for k in AMPLITUDES]
_BEYOND_MW, _BEYOND_DISTANCE = 0.5, 1.25  # how far past the parent's range a record may lie
_FEWEST_TO_JUDGE = 3  # earthquakes
MAX_RECORDS = 500_000


@dataclass(frozen=True)
class OwnRecords:
    """`table` has event, station, source_type and the scenario of each row of `values`, the traits' normal form.

    `warnings` have been issued already. `unused` are the headings of a flatfile's other columns.
    """

    table: pd.DataFrame
    values: np.ndarray
    name: str
    checksum: str
    warnings: tuple[str, ...] = ()
    unused: tuple[str, ...] = ()

    @classmethod
    def of_flatfile(cls, flatfile: Flatfile) -> "OwnRecords":
        values = flatfile_values(flatfile.table)
        return cls(flatfile.table, values, flatfile.name, flatfile.checksum, flatfile.warnings, flatfile.unused)

    @classmethod
    def of_dataset(cls, data: Prepared, model: Model) -> "OwnRecords":
        values = measured_values(generator_of(model), data.motions, data.records)
        return _plausible(cls(data.records, values, data.name, data.checksum))

    def sample(self) -> RegionRecords:
        texts = (self.table[name].fillna("").astype(str).to_numpy(object) for name in ("event", "station"))
        return RegionRecords(self.table[SCENARIO].to_numpy(float), self.values, *texts)

    def take(self, rows: np.ndarray) -> "OwnRecords":
        return replace(self, table=self.table[rows].reset_index(drop=True), values=self.values[rows])

    def warned(self, texts: Sequence[str]) -> "OwnRecords":
        """With further warnings, which are issued."""
        for text in texts:
            warnings.warn(str(text), stacklevel=2)
        return replace(self, warnings=(*self.warnings, *texts))


@dataclass(frozen=True)
class Adapted:
    """`judged` marks the records that the model stands for: the station's, or all."""

    model: Model
    records: OwnRecords
    update: Update
    judged: np.ndarray


def generator_of(model: Model) -> TriaxialGenerator:
    if not isinstance(model._generator, TriaxialGenerator):
        raise InputError(
            f"{model.name} has no regression of its amplitudes to adapt. Give a model of the triaxial preset, such as "
            "cs-gmgm-3c@recommended."
        )
    return model._generator


def adapt(parent: Model, records: OwnRecords, station: str | None) -> Adapted:
    """A copy of `parent` whose amplitudes are updated by `records`, and hold the term of `station` if one is named."""
    generator, earlier = copy.deepcopy(generator_of(parent)).cpu(), parent.card.adaptation
    if earlier.get("station") or earlier.get("data", {}).get("checksum") == records.checksum:
        what = f"station {earlier['station']['code']}" if earlier.get("station") else "these very records"
        raise InputError(
            f"{parent.name} is already adapted to {what}, and its scatter would shrink twice. Adapt the model that "
            "it was made from, with all your records."
        )
    records = _usable(records, parent)
    code = None if station is None else _station_code(records, station)
    update = adapting.adapt(generator.regression, records.sample(), code, earlier.get("unexplained", 1.0))
    generator.regression = update.regression
    earthquakes = sorted({*seen.fingerprints(records.table), *earlier.get("seen", "").split()})
    card = parent.card.model_copy(
        update={
            "lineage": (*parent.card.lineage, Parent("adapted", parent.name, parent.card.checksum)),
            "adaptation": summary(records, update, code) | {"seen": " ".join(earthquakes)},
            "weaknesses": (*parent.card.weaknesses, _SCORES_ARE_THE_PARENTS) if not earlier else parent.card.weaknesses,
        }
    )
    return Adapted(Model(card, generator), records, update, _judged(records, code))


_SCORES_ARE_THE_PARENTS = (
    "Its scores, its valid range and the table of its amplitudes are those from before it was adapted."
)


def summary(records: OwnRecords, update: Update, station: str | None) -> dict[str, Any]:
    """For `Card.adaptation`."""
    judged, table = _judged(records, station), records.table
    moved = {
        term: {NAMES[k]: [round(float(update.mean[row, k]), 3), round(float(update.sd[row, k]), 3)] for k in AMPLITUDES}
        for row, term in enumerate(TERMS[: len(REGION) + (station is not None)])
    }
    content = {
        "data": {"name": records.name, "checksum": records.checksum},
        "records": len(table),
        "earthquakes": int(table["event"].nunique()),
        "ranges": {name: [float(table[name].min()), float(table[name].max())] for name in SCENARIO},
        "moved": moved,  # the mean and the standard deviation of each term, in ln
        "scatter_ratio": {NAMES[k]: round(float(update.scatter_ratio[k]), 3) for k in AMPLITUDES},
        "unexplained": round(update.unexplained, 4),
        **_held_out(update, judged, table["event"].to_numpy()),
    }
    if station is not None:
        ln_pga = records.values[judged, 0]
        content["station"] = {
            "code": station,
            "vs30": float(table["vs30"][judged].median()),
            "records": int(judged.sum()),
            "largest_pga": None if np.isnan(ln_pga).all() else round(float(np.exp(np.nanmax(ln_pga))), 2),
        }
    return content


def _held_out(update: Update, judged: np.ndarray, events: np.ndarray) -> dict[str, Any]:
    """The residuals before and after, and whether the log score has gained by more than its noise over earthquakes."""
    before, after, sigma_before, sigma_after = (
        pd.DataFrame(values[judged][:, AMPLITUDES], columns=SHOWN)
        for values in (update.before, update.after, update.sigma_before, update.sigma_after)
    )
    figures = {"mean_before": before.mean(), "mean_after": after.mean()}
    figures |= {"rmse_before": (before**2).mean() ** 0.5, "rmse_after": (after**2).mean() ** 0.5}
    gains = np.log(sigma_before / sigma_after) + ((before / sigma_before) ** 2 - (after / sigma_after) ** 2) / 2
    by_event = gains.mean(axis=1).groupby(events[judged]).mean().dropna()
    gain, noise = by_event.mean(), by_event.sem()
    if len(by_event) < _FEWEST_TO_JUDGE:
        helped, verdict = None, "There are too few earthquakes to test whether adapting helped."
    else:
        helped = bool(gain > 0)
        change = np.sqrt(np.nanmean(after.to_numpy() ** 2) / np.nanmean(before.to_numpy() ** 2))
        opening = "Adapting did not help" if gain <= 0 else "Adapting helped" if gain > 2 * noise else _MAY_HAVE
        verdict = (
            f"{opening}. With each of {len(by_event)} earthquakes held out in turn, the error is {change:.2f} times "
            "the "
            f"parent's, and the log score changes by {gain:+.3f} for each measure (standard error {noise:.3f})."
        )
    return {"held_out": pd.DataFrame(figures).dropna().round(3).to_dict("index"), "helped": helped, "verdict": verdict}


_MAY_HAVE = "Adapting may have helped, but the gain is within the noise"


def _judged(records: OwnRecords, station: str | None) -> np.ndarray:
    return np.asarray((records.table["station"] == station) | (station is None))


def _station_code(records: OwnRecords, typed: str) -> str:
    codes = sorted(set(records.table["station"].dropna()) - {""})
    if not codes:
        raise InputError(
            f"No record of {records.name} names its station. Add a column `station` to a flatfile, or `station_code` "
            f"to a dataset's metadata.csv, or leave {option('station')} out."
        )
    wanted = typed.strip().casefold()
    found = [code for code in codes if code.casefold() == wanted]
    found = found or [code for code in codes if wanted in code.casefold().split(".")[1:]]
    if len(found) != 1:
        problem = "several stations called" if found else "no usable record of station"
        raise InputError(f"{records.name} has {problem} '{typed}'. {suggest(typed, found or codes)}")
    return str(found[0])


def _usable(records: OwnRecords, parent: Model) -> OwnRecords:
    """Less those that would teach the parent's own extrapolation, or another tectonic setting."""
    table, limits = records.table, parent.valid_range
    subduction = np.isin(tectonics_of(table), [TECTONICS.index(name) for name in SUBDUCTION])
    reasons = {
        f"have none of {', '.join(PEAK_NAMES)}": np.isnan(records.values[:, AMPLITUDES]).all(axis=1),
        f"are of subduction earthquakes, and {parent.name} is crustal": subduction
        & (parent.card.tectonics not in (None, *SUBDUCTION)),
        f"lie well outside the range of {parent.name} ({limits})": ~(
            table["mw"].between(limits.mw[0] - _BEYOND_MW, limits.mw[1] + _BEYOND_MW)
            & (table["rrup"] <= _BEYOND_DISTANCE * limits.rrup[1])
        ).to_numpy(),
    }
    unusable = np.any(list(reasons.values()), axis=0)
    said = "; ".join(f"{rows.sum():,} {reason}" for reason, rows in reasons.items() if rows.any())
    if unusable.all():
        raise InputError(f"{records.name} has no record to adapt to: {said or 'it is empty'}. Give other records.")
    if len(table) - unusable.sum() > MAX_RECORDS:
        raise InputError(f"{records.name} has more than the limit of {MAX_RECORDS:,} records. Adapt to fewer.")
    left_out = [f"{unusable.sum():,} of the records of {records.name} are left out: {said}."] if said else []
    return records.take(~unusable).warned(left_out)


def _plausible(records: OwnRecords) -> OwnRecords:
    """A dataset's records, through the test that a flatfile's pass as they are read."""
    table = records.table
    amplitudes = GroundMotionTable(
        records.name,
        {NAMES[k]: records.values[:, k] for k in AMPLITUDES},
        mw=table["mw"].to_numpy(float),
        rrup=table["rrup"].to_numpy(float),
        vs30=table["vs30"].to_numpy(float),
        tectonics=tectonics_of(table),
        row_name=lambda row: f"record {table['record'].iloc[row]}",
        remedy="Check the unit in which the record files were read.",
    )
    sound, warned = sound_rows(amplitudes)
    return records.take(sound).warned(warned)
