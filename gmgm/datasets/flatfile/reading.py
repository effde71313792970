"""From a flatfile's rows to a checked table of scenarios and amplitudes."""

import hashlib
import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from gmgm.datasets.building.labels import RANGES
from gmgm.datasets.building.providers import find_rows, translated_headings
from gmgm.datasets.flatfile.columns import COLUMNS, MeasureColumn, measure_columns, stand_ins, usable_columns
from gmgm.datasets.readers.channels import DEEPEST_SURFACE_M
from gmgm.errors import InputError
from gmgm.files.tables import ALTERNATIVE, Row
from gmgm.files.text import read_bytes, some, tidy_name
from gmgm.motions.plausibility import GroundMotionTable, sound_rows
from gmgm.motions.tectonics import tectonics_of
from gmgm.motions.units import unit_name

_RANGES = RANGES | {"vertical_usable_hz": (0, 50), "lowest_usable_hz": (0, 50), "rhyp": (0, 1e4), "repi": (0, 1e4)}
_RANGES |= {"rrup": (0, 1e4), "sensor_depth_m": (-1e4, 1e4), "damping_percent": (0, 100), "rotd_percentile": (0, 100)}
_RANGES |= {"d5_75": (0, 1e4), "d5_95": (0, 1e4)}
_GEOMETRY = {"rjb": (0, 1e4), "rx": (-1e4, 1e4), "ztor": (0, 700), "dip": (0, 90), "rake": (-180, 360)}
_GEOMETRY |= {"width": (0, 1000), "z1_m": (0, 1e4), "z2p5_km": (0, 30)}
_DURATIONS = {"D5-75": "d5_75", "D5-95": "d5_95"}
_TEXTS = ["record", "event", "region", "source_type", "station"]
_LARGEST_POINT_MW = 5.5  # a rupture 6 km long. ESM gives the larger ones a fault.
_USABLE_OVER_CORNER = 1.25  # as in NGA-West2
_PLACEHOLDERS = (-888, -999, -9999, -99999, -999.9, -12345)
_OTHER_COMPONENT = re.compile(
    r"rot ?d ?(?!50)\d.*|larger.*|vert\w*|up|north.*|east.*|n-?s|e-?w|u-?d|[nezuvxylt]|h[12]|[hbe][nlhg][nez12]", re.I
)
_SUMMARY = r"(average|avg|mean|geo ?mean|median|total|sum|min(imum)?|max(imum)?|std?\.? ?dev|std)[.:]?"
_SAME_MW = 0.25  # catalogues differ by about this much on one earthquake


@dataclass(frozen=True, eq=False)
class Flatfile:
    """A flatfile that was read.

    Attributes
    ----------
    table : DataFrame
        It has record and event; region, source_type and station ("" if unknown); and mw, rrup (km), vs30 (m/s) and
        lowest_usable_hz. Then come the RotD50 measures, as "PGA" and "SA(1.0)", and the vertical's, as "SA(1.0):V": in
        cm and s, at 5% damping, and NaN where missing or beyond the record's longest usable period. D5-75, D5-95, rjb,
        rx, ztor, dip, rake, width, zhyp, z1_m and z2p5_km are there if the file has them.
    name, checksum : str
        Of the file.
    warnings : tuple of str
        Those that were issued as it was read.
    unused : tuple of str
        The headings of the other columns of a user's own table.
    """

    table: pd.DataFrame
    name: str
    checksum: str
    warnings: tuple[str, ...] = ()
    unused: tuple[str, ...] = ()


def read_flatfile(path: Path | str) -> Flatfile:
    """Read a CSV or xlsx file, gzipped or not, and check that its amplitudes are plausible.

    Rows that lack a label, are from a borehole, repeat a record or cannot be right are left out with a warning.
    """
    path = Path(path)
    content = read_bytes(path)
    found, provided = find_rows(content, str(path), COLUMNS, "mw")
    cells = _Cells(found.rows, found.headings, provided)
    filled = [heading for heading in found.headings if heading in cells.frame]
    measures, passed_over = measure_columns(filled, path, _common_unit(cells, path))
    labels = _labels(cells)
    _check_kind(labels, cells, path)
    table = pd.concat([_names(cells), _amplitudes(cells, labels, measures), _geometry(cells, labels)], axis=1)
    warned = [*found.warnings, *passed_over, *_other_magnitudes(cells, path)]
    if cells.odd:
        warned.append(f"Cells taken as blank: {len(cells.odd):,}. The first is {cells.odd[0]}")
    unused = [] if provided else cells.unused()
    table, left_out = _usable(table, labels["sensor_depth_m"], measures, unused, path)
    table, implausible = _plausible(table, measures, cells, path)
    warned += [*left_out, *implausible, *([] if provided else _inconsistent(table, path))]
    for warning in warned:
        warnings.warn(str(warning), stacklevel=2)
    checksum = hashlib.sha256(content).hexdigest()
    return Flatfile(table.reset_index(drop=True), path.name, checksum, tuple(warned), tuple(unused))


def read_flatfiles(paths: Sequence[Path | str]) -> Flatfile:
    """Several flatfiles as one. Where two hold a record of the same name and earthquake, the first counts."""
    files = [read_flatfile(path) for path in paths]
    if len(files) == 1:
        return files[0]
    table = pd.concat([file.table for file in files], ignore_index=True)
    unnamed = _unnamed(table)  # a line's number tells nothing from one file to the next
    repeats = table.duplicated(["record", "event"]).where(~unnamed, table.drop(columns="record").duplicated())
    checksum = hashlib.sha256(" ".join(file.checksum for file in files).encode()).hexdigest()
    warned = tuple(warning for file in files for warning in file.warnings)
    return Flatfile(table[~repeats].reset_index(drop=True), " + ".join(file.name for file in files), checksum, warned)


class _Cells:
    """A table's cells by column, and the headings that have been `used`.

    One bad cell among a provider's thousands of rows costs that cell, and goes to `odd`. In a user's own table it is
    theirs to mend.
    """

    def __init__(self, rows: list[Row], headings: list[str], provided: bool) -> None:
        self.rows, self.provided = rows, provided
        self.frame = pd.DataFrame([row.cells for row in rows], dtype=object)
        self.headings = [heading for heading in headings if heading in self.frame]
        self.odd: list[InputError] = []
        self.used = translated_headings(self.headings)
        self._stand_ins = stand_ins(self.headings)

    def heading(self, name: str) -> str | None:
        heading = name if name in self.frame else self._stand_ins.get(name)
        self.used.add(heading or "")
        return heading

    def unused(self) -> list[str]:
        others = [heading for heading in self.headings if heading not in self.used and heading not in COLUMNS]
        return [heading.removeprefix(ALTERNATIVE) for heading in others]

    def texts(self, name: str) -> pd.Series:
        heading = self.heading(name)
        if heading is None:
            return pd.Series(None, self.frame.index, dtype=object)
        return self.frame[heading].map(tidy_name, na_action="ignore").astype(object)

    def numbers(self, name: str, span: tuple[float, float], optional: bool = False) -> pd.Series:
        """Plain numbers are parsed together, and any other cell as every table's is. NaN is a blank."""
        heading = self.heading(name)
        if heading is None:
            return pd.Series(np.nan, self.frame.index)
        values = pd.to_numeric(self.frame[heading], errors="coerce").to_numpy(float, copy=True)
        missing = self.frame[heading].isna().to_numpy() | np.isin(values, _PLACEHOLDERS)
        within = (values >= span[0]) & (values <= span[1])
        for index in np.flatnonzero(~missing & (~within | (self.rows[0].marks not in ("", ".")))):
            row = self.rows[index]
            try:
                values[index] = np.nan if re.fullmatch(r"-999,0*", row.cells[heading]) else row.number(heading, *span)
            except InputError as error:
                if not (self.provided or optional):
                    raise
                self.odd.append(error)
                values[index] = np.nan
        return pd.Series(np.where(missing, np.nan, values), self.frame.index)


def _common_unit(cells: _Cells, path: Path) -> str | None:
    """That of a column `unit`."""
    units = {unit_name(text) for text in cells.texts("unit").dropna().unique()}
    if len(units) > 1 or None in units:
        raise InputError(
            f"{path}: the column unit does not hold one unit of acceleration. Give all the rows in one unit, and "
            "state it in the headings, as in 'PGA (g)'."
        )
    return units.pop() if units else None


def _labels(cells: _Cells) -> pd.DataFrame:
    labels = pd.DataFrame({name: cells.numbers(name, _RANGES[name]) for name in COLUMNS if name in _RANGES})
    hypocentral = labels["rhyp"].fillna(np.hypot(labels["repi"], labels["depth_km"]))
    labels["rrup"] = labels["rrup"].fillna(hypocentral.where(labels["mw"] <= _LARGEST_POINT_MW))
    if cells.provided and labels[["lowest_usable_hz", "vertical_usable_hz"]].notna().any(axis=None):
        return labels  # NGA-West2 and ESM have said which of their many such columns counts
    for column in usable_columns(cells.headings):
        given = cells.numbers(column.heading, (0, 1000 if column.kind == "period" else 50))
        lowest_hz = 1 / given.where(given > 0) if column.kind == "period" else given
        lowest_hz *= _USABLE_OVER_CORNER if column.kind == "high-pass" else 1
        name = "vertical_usable_hz" if column.vertical else "lowest_usable_hz"
        labels[name] = np.fmax(labels[name], lowest_hz)
    return labels


def _names(cells: _Cells) -> pd.DataFrame:
    names = pd.DataFrame({name: cells.texts(name) for name in _TEXTS})
    for name in ("event", "station"):  # one that is typed in two letter cases is still one
        folded = names[name].map(str.casefold, na_action="ignore")
        names[name] = names[name].groupby(folded).transform("first") if folded.notna().any() else names[name]
    lines = pd.Series([row.origin.rpartition(", ")[2] for row in cells.rows])
    return names.astype(object).fillna({"record": lines, "region": "", "source_type": "", "station": ""})


def _amplitudes(cells: _Cells, labels: pd.DataFrame, measures: list[MeasureColumn]) -> pd.DataFrame:
    """The scenario, and each measure in cm and s where it is usable."""
    values = {name: labels[name] for name in ("mw", "rrup", "vs30", "lowest_usable_hz")}
    for each in measures:
        lowest_hz, is_vertical = labels["lowest_usable_hz"], each.name.endswith(":V")
        if is_vertical:
            lowest_hz = labels["vertical_usable_hz"].fillna(lowest_hz)
        signed = not each.period and (is_vertical or cells.provided)  # as ESM's peaks are
        stated = cells.numbers(each.heading, (-1e7 if signed else 0, 1e7)).abs()
        values[each.name] = each.to_cm * stated.where((stated > 0) & ~(lowest_hz * each.period > 1.001))
    for name, label in _DURATIONS.items():
        if label in cells.frame:
            values[name] = labels[label].where(labels[label] > 0)
    return pd.DataFrame(values)


def _geometry(cells: _Cells, labels: pd.DataFrame) -> pd.DataFrame:
    values = {name: cells.numbers(name, span, optional=True) for name, span in _GEOMETRY.items()}
    values["rake"] = values["rake"].mask(values["rake"] > 180, values["rake"] - 360)
    return pd.DataFrame(values | {"zhyp": labels["depth_km"]}).dropna(axis=1, how="all")


def _check_kind(labels: pd.DataFrame, cells: _Cells, path: Path) -> None:
    """PEER and gmprocess issue one layout for every damping and component, and tell them by the file's name."""
    of_peer = re.search(r"(?:RotD(\d+)|Vertical)_d(\d{3})", path.name, re.I)
    other_kinds = [
        of_peer and of_peer.groups() != ("50", "050"),
        re.search(r"metrics_(rotd_?(?!50)\d|greater|quadratic|arithmetic|h[12]\b|z\b|channels)", path.name, re.I),
        labels["vertical_usable_hz"].notna().any() and labels["lowest_usable_hz"].isna().all() and cells.provided,
        not labels["damping_percent"].dropna().isin([5, 0.05]).all(),
        (labels["rotd_percentile"].dropna() != 50).any(),
        any(map(_OTHER_COMPONENT.fullmatch, cells.texts("component").dropna().unique())),
    ]
    if any(other_kinds):
        raise InputError(f"{path} is a flatfile of another component or damping. Give that of RotD50 at 5% damping.")


def _other_magnitudes(cells: _Cells, path: Path) -> list[str]:
    """NGA-West2's Magnitude Type is the one from which its moment magnitude was converted."""
    kinds = cells.texts("magnitude_type").dropna()
    others = [kind for kind in kinds if not re.match(r"mw|m$", kind, re.I)]
    if not others or f"{ALTERNATIVE}Record Sequence Number" in cells.frame:
        return []
    return [f"{path}: {len(others):,} magnitudes are of the type {some(dict.fromkeys(others))}, and are taken for Mw."]


def _usable(
    table: pd.DataFrame, sensor_depth_m: pd.Series, measures: list[MeasureColumn], unused: list[str], path: Path
) -> tuple[pd.DataFrame, list[str]]:
    faults = {f"with no {name}": table[name].isna() for name in ("event", "mw", "rrup", "vs30")}
    faults["from a borehole"] = sensor_depth_m > DEEPEST_SURFACE_M
    faults["with a name such as Average or Total"] = table["event"].fillna("").str.fullmatch(_SUMMARY, case=False)
    same = ["event", "station", "mw", "rrup", "vs30", *(each.name for each in measures)]
    faults["that repeat a record"] = table.duplicated(["record", "event"]) | (_unnamed(table) & table.duplicated(same))
    counts = ", ".join(f"{rows.sum():,} {reason}" for reason, rows in faults.items() if rows.any())
    kept = table[~pd.DataFrame(faults).any(axis=1)].astype(dict.fromkeys(_TEXTS, str))
    if kept.empty:
        others = f" These columns are not understood: {some(unused, 8, quoted=True)}." if unused else ""
        raise InputError(
            f"{path} has no usable row ({counts}). Give it the columns event, mw, rrup and vs30, with rrup in km and "
            f"vs30 in m/s.{others}"
        )
    if not counts:
        return kept, []
    return kept, [f"{path}: {len(table) - len(kept):,} of {len(table):,} rows are left out: {counts}."]


def _unnamed(table: pd.DataFrame) -> pd.Series:
    return table["record"].astype(str).str.fullmatch(r"line \d+")


def _inconsistent(table: pd.DataFrame, path: Path) -> list[str]:
    """Warnings of rows that cannot all be records of the earthquake that they name."""
    warned = []
    mw = table.groupby("event", sort=False)["mw"].agg(["min", "max"])
    uneven = mw[mw["max"] - mw["min"] > _SAME_MW]
    if len(uneven):
        warned.append(
            f"{path}: the rows of one earthquake differ in Mw ({some(list(uneven.index), quoted=True)}; the first has "
            f"{uneven['min'].iloc[0]:g} to {uneven['max'].iloc[0]:g}). Give each earthquake one name and one Mw."
        )
    at_stations = table[_unnamed(table) & (table["station"] != "")]
    again = at_stations["record"][at_stations.duplicated(["event", "station", "rrup"])]
    if len(again):
        warned.append(
            f"{path}: {len(again):,} rows have the earthquake and station of an earlier row, and count as further "
            f"records (the first is {again.iloc[0]}). If they are components, give one row of RotD50 for each record."
        )
    return warned


def _plausible(
    table: pd.DataFrame, measures: list[MeasureColumn], cells: _Cells, path: Path
) -> tuple[pd.DataFrame, list[str]]:
    """Less the rows that cannot be right. The index of `table` is still each row's position in the file."""
    amplitudes = GroundMotionTable(
        str(path),
        {each.name: np.log(table[each.name].to_numpy()) for each in measures},
        mw=table["mw"].to_numpy(),
        rrup=table["rrup"].to_numpy(),
        vs30=table["vs30"].to_numpy(),
        tectonics=tectonics_of(table),
        headings={each.name: each.heading for each in measures},
        row_name=lambda row: cells.rows[table.index[row]].origin.rpartition(", ")[2],
        assumed_units=[each.name for each in measures if not each.unit_stated],
    )
    sound, warned = sound_rows(amplitudes)
    return table[sound], list(warned)
