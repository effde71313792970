"""The records by which models are weighed: their earthquakes, their scenarios, and their peaks and spectra."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from gmgm.datasets import Flatfile, Prepared
from gmgm.errors import InputError, option, suggest
from gmgm.motions import Motions
from gmgm.motions.layout import DT
from gmgm.motions.measures import from_published, measure, parse_measure
from gmgm.motions.tectonics import CRUSTAL, SUBDUCTION, TECTONICS, stated_settings

_PERIODS = (0.1, 0.3, 1.0, 3.0)  # s: by default, a flatfile's nearest period to each is taken
USUAL_MEASURES = ("PGA", "PGV", *(f"SA({period})" for period in _PERIODS))
_PART = 128  # records at a time


@dataclass(frozen=True)
class Observed:
    """`table` has event, source_type and the scenario of each record, and any of its rupture's geometry.

    `values` has a column for each measure, of RotD50 in cm and s, and NaN where a record lacks it. PGV is unfiltered.
    `left_out` has a sentence for each kind of record that is not here.
    """

    table: pd.DataFrame
    values: pd.DataFrame
    name: str
    checksum: str
    left_out: tuple[str, ...] = ()

    def without(self, unwanted: np.ndarray, reason: str | None) -> "Observed":
        """Less some records. `reason` completes "N records are left out, since they", and is None if the user asked."""
        if unwanted.all():
            raise InputError(f"{self.name} has no records left to weigh by. Give other records, or wider limits.")
        said = [f"{unwanted.sum():,} records are left out, since they {reason}."] if reason and unwanted.any() else []
        table, values = (each[~unwanted].reset_index(drop=True) for each in (self.table, self.values))
        return replace(self, table=table, values=values, left_out=(*self.left_out, *said))


def checked_measures(measures: Sequence[str]) -> list[str]:
    """The standard names of measures that models can be weighed by."""
    parsed = [parse_measure(name) for name in measures]
    for each in parsed:
        if each.name not in ("PGA", "PGV", "PGV_raw") and each.sa_period is None:
            raise InputError(f"Models cannot be weighed by {each.name}. Give any of PGA, PGV and SA(T).")
    if not parsed:
        raise InputError(f"{option('measures')} is empty. Give any of PGA, PGV and SA(T), or leave it out.")
    return list(dict.fromkeys(each.name.removesuffix("_raw") for each in parsed))


def of_flatfile(flatfile: Flatfile, measures: list[str] | None) -> Observed:
    """With the `measures`, or by default with its peaks and four of its periods."""
    table = flatfile.table
    names = [name for name in table if name in ("PGA", "PGV") or (name.startswith("SA(") and ":" not in name)]
    names = [name for name in names if table[name].notna().any()]
    for name in measures or ():
        if name not in names:
            raise InputError(f"{flatfile.name} has no values of {name}. {suggest(name, names)}")
    if measures is None:
        ln_periods = {name: np.log(float(name[3:-1])) for name in names if name.startswith("SA(")}
        nearest = [(pd.Series(ln_periods) - np.log(period)).abs().idxmin() for period in _PERIODS if ln_periods]
        measures = [name for name in names if name in ("PGA", "PGV", *nearest)]
    return Observed(table, table[measures], flatfile.name, flatfile.checksum)


def of_dataset(data: Prepared, split: str, measures: list[str] | None) -> Observed:
    """The records of a `split`, measured. One that has a single horizontal gives that in place of RotD50."""
    names = measures or list(USUAL_MEASURES)
    rows = np.flatnonzero((data.records["split"] == split) | (split == "all"))
    if not len(rows):
        raise InputError(f"The {split} split of {data.name} has no records. Choose another.")
    records, values = data.records.iloc[rows].reset_index(drop=True), np.empty((len(rows), len(names)))
    for horizontals, component in {1: "H1", 2: "RotD50"}.items():
        alike = records[records["horizontals"] == horizontals].sort_values("length")
        for start in range(0, len(alike), _PART):
            part = alike.iloc[start : start + _PART]
            motions = Motions(data.motions[rows[part.index], :horizontals, : part["length"].max()], DT)
            values[part.index] = measure(motions, [from_published(name) for name in names], component=component)
    periods = [parse_measure(name).sa_period or 0.0 for name in names]
    values[np.outer(records["lowest_usable_hz"], periods) > 1.001] = np.nan
    return Observed(records, pd.DataFrame(values, columns=names), data.name, data.checksum)


def of_one_setting(observed: Observed, tectonics: str | None) -> tuple[Observed, str]:
    """The records of a tectonic setting, by default the commonest, and that setting.

    Where some records name their setting, those that name none count as crustal.
    """
    if tectonics is not None and tectonics not in TECTONICS:
        raise InputError(f"tectonics is '{tectonics}'. {suggest(str(tectonics), TECTONICS)}")
    stated = stated_settings(observed.table)
    if (stated == "").all():
        return observed, tectonics or CRUSTAL
    settings = pd.Series(np.where(stated == "", CRUSTAL, stated))
    chosen = tectonics or str(settings.mode()[0])
    if not (settings == chosen).any():
        raise InputError(f"{observed.name} has no {chosen} records. It has {' and '.join(settings.unique())} ones.")
    kind = f"an {chosen}" if chosen in SUBDUCTION else f"a {chosen}"
    reason = f"are not of {kind} earthquake. Weigh each setting apart, with {option('tectonics')}"
    return observed.without((settings != chosen).to_numpy(), None if tectonics else reason), chosen
