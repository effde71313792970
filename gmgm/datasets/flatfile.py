"""A flatfile: a row of peaks and spectra for each record, in our column names, NGA-West2's or ESM's."""

import hashlib
import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from gmgm.datasets.building.labels import RANGES
from gmgm.datasets.building.providers import read_rows
from gmgm.datasets.readers.channels import DEEPEST_SURFACE_M
from gmgm.errors import InputError
from gmgm.files.tables import Row
from gmgm.files.text import plain, read_bytes
from gmgm.motions.plausibility import IMPOSSIBLE_FACTOR, rough_ln_median
from gmgm.motions.units import ACCELERATIONS, unit_name

_COLUMNS = {
    "record": ["record_id", "trace_name"],
    "event": ["event_id", "source_id", "earthquake", "earthquake name"],
    "region": [],
    "source_type": ["tectonics", "tectonic type", "tectonic class", "TectClass"],
    "mw": ["moment magnitude", "magnitude (Mw)"],
    "rrup": ["rrup_km", "rupture distance (km)", "path_rup_distance_km"],
    "vs30": ["vs30_mps", "Vs30 (m/sec)", "station_vs30_mps"],
    "lowest_usable_hz": ["Lowest Useable Frequency (Hz)"],
    "vertical_usable_hz": [],
    "rhyp": ["rhyp_km"],
    "repi": ["repi_km"],
    "depth_km": ["hypo_depth_km"],
    "sensor_depth_m": [],
    "network": ["network_code"],
    "station": ["station_code"],
    "damping_percent": ["Damping (%)"],
    "rotd_percentile": [],
    "d5_75": ["d5_75_s", "D5-75 (s)"],
    "d5_95": ["d5_95_s", "D5-95 (s)"],
}
_RANGES = RANGES | {"vertical_usable_hz": (0, 50), "lowest_usable_hz": (0, 50), "rhyp": (0, 1e4), "repi": (0, 1e4)}
_RANGES |= {"rrup": (0, 1e4), "sensor_depth_m": (-1e4, 1e4), "damping_percent": (0, 100), "rotd_percentile": (0, 100)}
_RANGES |= {"d5_75": (0, 1e4), "d5_95": (0, 1e4)}
_DURATIONS = {"D5-75": "d5_75", "D5-95": "d5_95"}
_TEXTS = ["record", "event", "region", "source_type", "station"]
_LARGEST_POINT_MW = 5.5  # a rupture 6 km long. ESM gives the larger ones a fault.
_PERIOD = r"(?P<period>\d*\.?\d+)"
_UNIT = r"(?:[ _]*[(\[](?P<unit>[^()\[\]]+)[)\]]|_(?P<suffix>\w+))?"
# The headings of measures, each with its unit of acceleration where that goes without saying.
_MEASURES = (
    (rf"(?P<peak>pg[av])(?P<vertical>:v|_v(?![a-z]))?(?::rotd50)?{_UNIT}", None),  # ours: PGA, PGA (g), pga_v_cmps2
    (rf"p?sa ?\({_PERIOD} ?s?\)(?P<vertical>:v)?(?::rotd50)?{_UNIT}", None),  # SA(1.0):V
    (rf"p?sa(?P<vertical>_v)?_{_PERIOD}s?{_UNIT}", None),  # sa_v_1s_cmps2
    (rf"t{_PERIOD}s", "g"),  # NGA-West2: T1.000S
    (r"(?:rotd50|(?P<vertical>w))_(?:(?P<peak>pg[av])|t(?P<period>\d+_\d+))", "cm/s2"),  # ESM: rotD50_T1_000
)
_OTHER_COMPONENT = re.compile(r"h[12]|rotd\d+|gm|[uvxy]", re.I)
_VELOCITIES = {"cm/s": 1.0, "m/s": 100.0, "mm/s": 0.1, "in/s": 2.54}
_PLACEHOLDERS = (-888, -999, -9999, -99999, -999.9, -12345)


@dataclass(frozen=True, eq=False)
class Flatfile:
    """`table` has record and event; region, source_type and station ("" if unknown); and mw, rrup (km), vs30 (m/s) and
    lowest_usable_hz. Then come the RotD50 measures, as "PGA" and "SA(1.0)", and the vertical's, as "SA(1.0):V": in cm
    and s, at 5% damping, and NaN where missing or beyond the record's longest usable period. "D5-75" and "D5-95" are
    there if the file has them."""

    table: pd.DataFrame
    name: str
    checksum: str


@dataclass(frozen=True)
class _Measure:
    heading: str
    name: str
    period: float  # s; 0 for a peak
    unit: str | None


def read_flatfile(path: Path | str) -> Flatfile:
    """Read a CSV or xlsx file. Rows that lack a label, or are from a borehole, are left out with a warning."""
    path = Path(path)
    content = read_bytes(path)
    rows, provided = read_rows(content, str(path), _COLUMNS, "mw")
    cells = pd.DataFrame([row.cells for row in rows], dtype=object)
    measures = _measures(list(cells.columns), path)
    # One odd cell among a provider's thousands of rows costs that cell. In a user's own table it is theirs to mend.
    odd: list[InputError] | None = [] if provided else None
    numeric = [name for name in _COLUMNS if name in _RANGES]
    labels = pd.DataFrame({name: _numbers(rows, cells, name, _RANGES[name], odd) for name in numeric})
    _check_kind(labels, path)
    texts = cells.reindex(columns=_TEXTS).astype(object)
    table = texts.fillna({"record": pd.Series([row.origin.rpartition(", ")[2] for row in rows])})
    table = table.fillna({"region": "", "source_type": "", "station": ""})
    hypocentral = labels["rhyp"].fillna(np.hypot(labels["repi"], labels["depth_km"]))
    labels["rrup"] = labels["rrup"].fillna(hypocentral.where(labels["mw"] <= _LARGEST_POINT_MW))
    pga_unit = next((each.unit for each in measures if each.name == "PGA"), None)
    values = {}
    for each in measures:
        lowest = labels["lowest_usable_hz"]
        lowest = labels["vertical_usable_hz"].fillna(lowest) if each.name.endswith(":V") else lowest
        # ESM's peaks keep their signs.
        stated = _numbers(rows, cells, each.heading, (0 if each.period else -1e7, 1e7), odd).abs()
        values[each.name] = _scale(each, pga_unit, path) * stated.where((stated > 0) & ~(lowest * each.period > 1.001))
    values |= {name: labels[key].where(labels[key] > 0) for name, key in _DURATIONS.items() if key in cells}
    table = pd.concat([table, labels[["mw", "rrup", "vs30", "lowest_usable_hz"]], pd.DataFrame(values)], axis=1)
    if odd:
        warnings.warn(f"Cells taken as blank: {len(odd):,}. The first is {odd[0]}", stacklevel=2)
    table = _usable(table, labels["sensor_depth_m"], path)
    _check_units(table, measures, path)
    return Flatfile(table, path.name, hashlib.sha256(content).hexdigest())


def read_flatfiles(paths: Sequence[Path | str]) -> Flatfile:
    """Several flatfiles as one. Where two hold a record of the same name and earthquake, the first counts."""
    files = [read_flatfile(path) for path in paths]
    if len(files) == 1:
        return files[0]
    table = pd.concat([file.table for file in files]).drop_duplicates(["record", "event"], ignore_index=True)
    checksum = hashlib.sha256(" ".join(file.checksum for file in files).encode()).hexdigest()
    return Flatfile(table, " + ".join(file.name for file in files), checksum)


def _measures(headings: list[str], path: Path) -> list[_Measure]:
    found: dict[str, _Measure] = {}
    for heading in headings:
        for pattern, implied in _MEASURES:
            if match := re.fullmatch(pattern, plain(heading).strip(), re.I):
                parts = match.groupdict()
                unit = parts.get("unit") or parts.get("suffix")
                if unit and _OTHER_COMPONENT.fullmatch(unit.partition("_")[0]):
                    break
                period = float((parts.get("period") or "0").replace("_", "."))
                name = (f"SA({period})" if period else (parts.get("peak") or "PGA").upper()) + ":V" * bool(
                    parts.get("vertical")
                )
                if name in found:
                    raise InputError(f"{path} has '{found[name].heading}' and '{heading}' for {name}. Remove one.")
                found[name] = _Measure(heading, name, period, unit or (None if name.startswith("PGV") else implied))
                break
    if all(name.endswith(":V") for name in found):
        raise InputError(f"{path} has no RotD50 measure. Give it columns such as PGA, PGV and SA(1.0), in cm and s.")
    return sorted(found.values(), key=lambda each: (each.name.endswith(":V"), each.period, each.name))


def _scale(measure: _Measure, pga_unit: str | None, path: Path) -> float:
    """The factor to cm and s. A spectrum that states no unit is in PGA's."""
    if measure.name.startswith("PGV"):
        unit = re.sub(r"ps$|\.?s-1$", "/s", re.sub(r"[\s^]", "", (measure.unit or "cm/s").lower()).replace("sec", "s"))
        scale = _VELOCITIES.get(unit)
    else:
        scale = ACCELERATIONS.get(unit_name(measure.unit or pga_unit or "cm/s2") or "")
    if scale is None:
        raise InputError(f"{path}: the unit of '{measure.heading}' is not understood. Give it in cm and s, or in g.")
    return scale


def _numbers(
    rows: list[Row], cells: pd.DataFrame, column: str, span: tuple[float, float], odd: list[InputError] | None
) -> pd.Series:
    """Plain numbers are parsed together, and any other cell as every table's is. A bad one goes to `odd`, if given."""
    if column not in cells:
        return pd.Series(np.nan, cells.index)
    values = pd.to_numeric(cells[column], errors="coerce").astype(float)
    missing = cells[column].isna() | values.isin(_PLACEHOLDERS)
    doubtful = ~missing & (~values.between(*span) | (rows[0].marks not in ("", ".")))
    for index in np.flatnonzero(doubtful):
        blank = re.fullmatch(r"-999,0*", rows[index].cells[column])
        try:
            values[index] = np.nan if blank else rows[index].number(column, *span)
        except InputError as error:
            if odd is None:
                raise
            odd.append(error)
            values[index] = np.nan
    return values.mask(missing)


def _check_kind(labels: pd.DataFrame, path: Path) -> None:
    """PEER issues one layout for every damping and component."""
    named = re.search(r"(?:RotD(\d+)|Vertical)_d(\d{3})", path.name, re.I)
    only_vertical = labels["vertical_usable_hz"].notna().any() and labels["lowest_usable_hz"].isna().all()
    stated = {("damping_percent", 5), ("rotd_percentile", 50)}
    if (
        only_vertical
        or (named and named.groups() != ("50", "050"))
        or any((labels[name].dropna() != value).any() for name, value in stated)
    ):
        raise InputError(f"{path} is a flatfile of another component or damping. Give that of RotD50 at 5% damping.")


def _usable(table: pd.DataFrame, sensor_depth_m: pd.Series, path: Path) -> pd.DataFrame:
    faults = {f"with no {name}": table[name].isna() for name in ("event", "mw", "rrup", "vs30")}
    faults["from a borehole"] = sensor_depth_m > DEEPEST_SURFACE_M
    faults["that repeat a record"] = table.duplicated(["record", "event"])
    counts = ", ".join(f"{rows.sum():,} {reason}" for reason, rows in faults.items() if rows.any())
    kept = table[~pd.DataFrame(faults).any(axis=1)].reset_index(drop=True)
    if kept.empty:
        raise InputError(f"{path} has no usable row ({counts}). Give it the columns event, mw, rrup and vs30.")
    if counts:
        warnings.warn(
            f"{path}: {len(table) - len(kept):,} of {len(table):,} rows are left out: {counts}.", stacklevel=3
        )
    return kept.astype(dict.fromkeys(_TEXTS, str))


def _check_units(table: pd.DataFrame, measures: list[_Measure], path: Path) -> None:
    """A wrong unit, or displacements in place of accelerations, puts a column's median out by 100 times or more."""
    # The rough model says little of small or distant earthquakes.
    rough = pd.Series(np.exp(rough_ln_median("PGA", table["mw"], table["rrup"]))).where(
        (table["mw"] >= 4.5) & (table["rrup"] <= 200)
    )
    pga = table["PGA"] if "PGA" in table and table["PGA"].notna().any() else rough
    for each in measures:
        # Spectra fall away beyond a corner period, which grows with magnitude.
        corner_s = 10 ** (0.5 * (table["mw"] - 6.5))
        shape = 0.07 if each.name.startswith("PGV") else 1 / (1 + (each.period / corner_s) ** 1.7)
        ratio = (table[each.name] / (rough if each.name == "PGA" else pga * shape)).dropna().median()
        if ratio > IMPOSSIBLE_FACTOR or ratio < 1 / IMPOSSIBLE_FACTOR:
            raise InputError(
                f"{path}: '{each.heading}' is about {ratio:.2g} times what its records suggest, so it is in another "
                "unit or of another quantity. Give it in cm and s, or state its unit, as in 'PGA (g)'."
            )
