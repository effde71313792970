"""Spectra that the user gives, one for each motion, as the amplitudes of a chain."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gmgm.amplitudes.margins import HELD_PERIODS, Margins
from gmgm.errors import InputError, RangeWarning, suggest
from gmgm.files.tables import Row, find_table
from gmgm.files.text import read_bytes, some
from gmgm.motions import Motions
from gmgm.motions.headings import MeasureHeading, parse_heading
from gmgm.motions.lengths import by_length
from gmgm.motions.measures import measure, parse_measure
from gmgm.motions.plausibility import GroundMotionTable, check_table, refuse_too_strong
from gmgm.motions.tectonics import CRUSTAL, TECTONICS
from gmgm.motions.units import ACCELERATIONS

MOST_MOTIONS = 100_000
MOST_PERIODS = 300
POOR_MISFIT = 0.25  # root mean square in ln, beyond which a motion is said to miss its spectrum

_SCENARIO = {
    "mw": ("magnitude", "mag", "m", "moment magnitude"),
    "rrup": ("rrup_km", "rupture distance", "rupture distance km"),
    "vs30": ("vs30_mps", "vs30 m/s"),
    "tectonics": ("tectonic setting",),
    "name": ("id",),
    "~period": ("period", "period s", "periods", "t s"),  # only to tell such a table from ours
}
_LIMITS = {"mw": (3, 10), "rrup": (0, 2000), "vs30": (50, 5000)}
_GREATEST_CRUSTAL = 8.5  # Mw, above which a row is not taken to be crustal unless it says so
_DAMPING = 0.05
_STIFF_S, _LEAST_STIFF_RATIO = 0.05, 0.85  # up to this period, SA is never much below PGA
_MARGIN = 1.35  # a square wave drives an oscillator 4 / pi times as hard as a sine of the same peak


@dataclass(frozen=True, eq=False)
class GivenSpectra:
    """A scenario and a RotD50 spectrum for each row of a table.

    Attributes
    ----------
    scenarios
        Rows of Mw, Rrup in km and Vs30 in m/s.
    margins
        The spectra, with a sigma of zero. A cell that was left blank is NaN.
    origin, origins
        What a message calls the table, and each of its rows.
    names
        Each row's `name`, or else its line.
    """

    scenarios: np.ndarray
    margins: Margins
    origin: str
    origins: Sequence[str]
    names: Sequence[str]

    def repeated(self, times: int) -> "GivenSpectra":
        """Each row so many times in turn."""
        rows = np.arange(len(self.scenarios)).repeat(times)
        origins = [self.origins[row] for row in rows.tolist()]
        names = [self.names[row] for row in rows.tolist()]
        return GivenSpectra(self.scenarios[rows], self.margins.take(rows), self.origin, origins, names)

    def impossible(self) -> dict[int, str]:
        """Why no accelerogram can have the spectrum of some rows."""
        names = self.margins.measures
        periods = np.array([parse_measure(name).sa_period or 0.0 for name in names])
        # A steady sine at one oscillator's period gives the sharpest peak that a spectrum can have. Row i, column j is
        # the least that ordinate j can then be, over ordinate i. PGA has no resonance, but stiff oscillators follow it.
        ratio = periods / np.maximum(periods[:, None], 1e-9)
        least = 2 * _DAMPING / np.hypot(1 - ratio**2, 2 * _DAMPING * ratio) / _MARGIN
        least[periods == 0] = np.where(periods <= _STIFF_S, _LEAST_STIFF_RATIO, 0)
        with np.errstate(divide="ignore"):
            ln_least = np.log(least)
        found = {}
        for row, ln_values in enumerate(self.margins.ln_median):
            lack = np.nan_to_num(ln_values[:, None] + ln_least - ln_values, nan=-np.inf)
            high, low = np.unravel_index(lack.argmax(), lack.shape)
            if lack[high, low] > 0:
                found[row] = (
                    f"{names[low]} is {np.exp(ln_values[low] - ln_values[high]):.2g} times {names[high]}, and cannot "
                    f"be less than {least[high, low]:.2g} times it"
                )
        return found

    def met_by(self, motions: Motions) -> dict[str, np.ndarray]:
        """How closely each motion meets its row: ln(made / given) for each measure, and their root mean square."""
        names, made = self.margins.measures, np.empty(self.margins.ln_median.shape)
        for rows, alike in by_length(motions):
            made[rows] = measure(alike, names, component="RotD50").to_numpy()
        ln_ratios = np.log(made) - self.margins.ln_median
        impossible = np.isin(np.arange(len(motions)), list(self.impossible()))
        found = {"misfit": np.sqrt(np.nanmean(ln_ratios**2, axis=1)), "impossible": impossible}
        return found | {f"ln_ratio:{name}": column for name, column in zip(names, ln_ratios.T, strict=True)}

    def warn_of_misses(self, met: Mapping[str, np.ndarray]) -> None:
        """Name the rows that are impossible, and those that were possible but were missed."""
        reasons = {self.origins[row]: reason for row, reason in self.impossible().items()}
        if reasons:
            origin, reason = next(iter(reasons.items()))
            more = f" So are {len(reasons) - 1} more rows." if len(reasons) > 1 else ""
            text = f"{origin} is impossible for any accelerogram: {reason}.{more} Such a motion is only a compromise."
            warnings.warn(text, RangeWarning, stacklevel=3)
        missed = np.flatnonzero((met["misfit"] > POOR_MISFIT) & ~met["impossible"])
        if len(missed):
            worst = missed[met["misfit"][missed].argmax()]
            text = (
                f"{len(missed)} of {len(self.origins)} motions miss their spectra by more than {POOR_MISFIT:g} in ln "
                f"(root mean square), since those are unlike records'. The worst is {self.origins[worst]}, with "
                f"{met['misfit'][worst]:.2f}."
            )
            warnings.warn(text, RangeWarning, stacklevel=3)


def read_spectra(table: pd.DataFrame | Mapping[str, Any] | Sequence[Mapping[str, Any]] | str | Path) -> GivenSpectra:
    """Read a CSV or xlsx file, or a table in memory, with `mw`, `rrup`, `vs30`, and any of `PGA` and `SA(T)`.

    Accelerations are in cm/s^2 unless a heading names a unit, as in "SA(1.0) (g)". `tectonics` is crustal by default.
    """
    content, origin = _as_file(table)
    found = find_table(content, origin, _SCENARIO, ("mw", "~period"))
    if "~period" in found.headings:
        raise InputError(
            f"{origin} has its periods down a column. Give each spectrum one row, under headings such as mw, rrup, "
            "vs30, 'PGA (g)' and 'SA(1.0) (g)'."
        )
    found.warn()
    if not 0 < len(found.rows) <= MOST_MOTIONS:
        raise InputError(
            f"{origin} has {len(found.rows):,} rows. Give from 1 to {MOST_MOTIONS:,}, one for each motion."
        )
    for name in _LIMITS:
        if name not in found.headings:
            raise InputError(
                f"{origin} has no column {name}; its columns are {some(found.headings, quoted=True)}. Give mw, rrup in "
                "km and vs30 in m/s."
            )
    headings, factors, stated = _measure_columns(found.headings, origin)
    scenarios = np.array([_scenario(row) for row in found.rows])
    tectonics = np.array([_setting(row) for row in found.rows])
    for row, mw in zip(found.rows, scenarios[:, 0], strict=True):
        if mw > _GREATEST_CRUSTAL and "tectonics" not in row.cells:
            raise InputError(
                f"{row.origin} is of Mw {mw:g}, and has no tectonics. Add that column, with 'interface' for a "
                "megathrust earthquake, or 'crustal'."
            )
    values = [[row.number(heading, 1e-12, 1e9) for heading in headings.values()] for row in found.rows]
    ln_values = np.log(np.array(values, float) * factors)
    origins = [row.origin for row in found.rows]
    blank = np.isnan(ln_values).all(axis=1)
    if blank.any():
        raise InputError(f"{origins[blank.argmax()]} has no PGA or SA. Give it at least one, or remove the row.")

    columns = dict(zip(headings, ln_values.T, strict=True))
    mw, rrup, vs30 = scenarios.T
    checked = GroundMotionTable(
        origin, columns, mw, rrup, vs30, tectonics, headings=headings, row_name=lambda k: origins[k].rpartition(", ")[2]
    )
    if stated:
        # A code's spectrum may lie far above its scenario's median, so that alone gets only a warning.
        checked = replace(checked, remedy="Check the unit in its heading, and the rows' magnitudes and distances.")
        refuse_too_strong(checked)
    for warning in check_table(checked, refuse=not stated):
        warnings.warn(str(warning), RangeWarning, stacklevel=3)
    names = [row.cells.get("name", row.origin.rpartition(", ")[2]) for row in found.rows]
    return GivenSpectra(
        scenarios, Margins(tuple(headings), ln_values, 0 * ln_values, tectonics), origin, origins, names
    )


def _as_file(table: Any) -> tuple[bytes, str]:
    """A table in memory goes the way of a file, so that both pass the same checks. Its first row is line 2."""
    if isinstance(table, str | Path):
        return read_bytes(Path(table)), str(table)
    try:
        one_row = isinstance(table, Mapping) and not any(np.ndim(value) for value in table.values())
        frame = pd.DataFrame([table] if one_row else table)
    except (TypeError, ValueError) as error:
        raise InputError(f"The table of spectra cannot be read ({error}). Give a DataFrame, or a file.") from None
    return frame.to_csv(index=False, float_format="%.9e").encode(), "the table of spectra"


def _measure_columns(headings: Sequence[str], origin: str) -> tuple[dict[str, str], np.ndarray, bool]:
    """Each measure's heading, by rising period; the factors to cm/s^2; and whether every heading states its unit."""
    found: dict[str, tuple[str, MeasureHeading]] = {}
    unused: list[str] = []
    for heading in filter(None, headings):
        read = None if heading in _SCENARIO else parse_heading(heading)
        if read is None or read.name == "PGV":
            unused += [] if heading in _SCENARIO else [heading]
        elif read.unread or read.damping_percent != 5 or read.component not in (None, "RotD50", "geometric mean"):
            raise InputError(
                f"{origin}: the column '{heading}' is not 5%-damped RotD50 in a known unit. Head it as in "
                "'SA(1.0) (g)', or remove it."
            )
        elif read.name in found:
            raise InputError(f"{origin}: '{found[read.name][0]}' and '{heading}' both give {read.name}. Keep one.")
        elif read.period > 2 * HELD_PERIODS[-1]:
            raise InputError(f"{origin}: '{heading}' is beyond {2 * HELD_PERIODS[-1]:g} s, the limit. Remove it.")
        else:
            found[read.name] = heading, read
    if not 0 < len(found) <= MOST_PERIODS:
        raise InputError(f"{origin} has {len(found)} columns such as PGA and SA(1.0). Give from 1 to {MOST_PERIODS}.")
    if unused:
        warnings.warn(f"{origin}: these columns are not used: {some(unused, quoted=True)}.", stacklevel=4)
    ordered = sorted(found.values(), key=lambda pair: pair[1].period)
    factors = np.array([ACCELERATIONS[read.unit] if read.unit else 1.0 for _, read in ordered])
    return {read.name: heading for heading, read in ordered}, factors, all(read.unit for _, read in ordered)


def _scenario(row: Row) -> list[float]:
    values = []
    for name, (low, high) in _LIMITS.items():
        value = row.number(name, low, high)
        if value is None:
            raise InputError(
                f"{row.origin} has no {name}. Give each row mw, rrup in km and vs30 in m/s. Units belong in the "
                "headings, as in 'SA(1.0) (g)', and not in a row of their own."
            )
        values.append(value)
    return values


def _setting(row: Row) -> int:
    name = row.cells.get("tectonics", CRUSTAL).strip().lower()
    if "subduct" in name:
        raise InputError(f"{row.origin}: tectonics is '{name}'. Say which kind: 'interface' or 'intraslab'.")
    if name not in TECTONICS:
        raise InputError(f"{row.origin}: tectonics is '{name}'. {suggest(name, TECTONICS)}")
    return TECTONICS.index(name)
