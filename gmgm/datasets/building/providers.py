"""The column names and habits of the NGA-West2 and ESM flatfiles, so that they serve as tables as downloaded."""

import re
from collections.abc import Sequence
from dataclasses import replace

from gmgm.datasets.readers.fields import usable_above
from gmgm.files.tables import ALTERNATIVE, Columns, Key, Row, Table, find_table, fold_heading

# The headings that give each of our columns, the preferred first. NGA-West2 lists moment magnitudes throughout.
_HEADINGS = {
    "event": ["esm_event_id", "EQID"],  # beside event_id and Earthquake Name, which are ours too
    "time": ["event_time"],
    "mw": ["Earthquake Magnitude", "EMEC_Mw"],
    "latitude": ["Hypocenter Latitude (deg)", "ev_latitude"],
    "longitude": ["Hypocenter Longitude (deg)", "ev_longitude"],
    "depth_km": ["Hypocenter Depth (km)", "ev_depth_km"],
    "region": ["ev_nation_code"],
    "station": ["Station Name", "Station Sequence Number", "SSN"],
    "station_latitude": ["st_latitude"],
    "station_longitude": ["st_longitude"],
    # ESM's measured value, then the one that it prefers, and then its estimate from the slope of the ground.
    "vs30": [
        *("Vs30 (m/s) selected for analysis", "Vs30 for Analysis (m/s)", "Preferred Vs30 (m/s)"),
        *("vs30_m_sec", "vs30_m_s", "preferred_vs30_m_s", "vs30_m_sec_WA", "vs30_m_s_wa"),
    ],
    "rrup": ["ClstD (km)", "rup_dist"],
    "rhyp": ["HypD (km)", "hyp_dist"],
    "repi": ["EpiD (km)", "epi_dist"],
    "lowest_usable_hz": ["Lowest Usable Freq - Ave. Component (Hz)"],
    "vertical_usable_hz": ["Lowest Usable Freq - V (Hz)"],
}
_RSN = "Record Sequence Number"
_SENSOR = ("location_code", "channel_code", "instrument_code")
_PARTS = (_RSN, "YEAR", "MODY", "HRMN", "ML", "U_hp", "V_hp", "W_hp", *_SENSOR)
# Headings that a user's own table may well have, so they do not show that it is a provider's.
_COMMON = {"EQID", "YEAR", "ML", "event_time", *_SENSOR[:2], "vs30_m_s", "vs30_m_sec", "SSN", "Station Name"}
_MISSING = re.compile(r"[-\N{MINUS SIGN}](888|999|9999)([.,]0*)?")


def read_rows(content: bytes, origin: str, columns: Columns, key: str) -> tuple[list[Row], bool]:
    """The rows of `find_rows`, whose warnings are issued, and whether the table is a provider's."""
    table, provided = find_rows(content, origin, columns, key)
    table.warn()
    return table.rows, provided


def find_rows(content: bytes, origin: str, columns: Columns, key: str) -> tuple[Table, bool]:
    """A table under our `columns`, and whether it is a provider's, in which -999 is a blank. See `find_table`."""
    taken = {fold_heading(spelling) for name, spellings in columns.items() for spelling in (name, *spellings)}
    theirs = [*_PARTS, *(heading for headings in _HEADINGS.values() for heading in headings)]
    every = {**columns, **{ALTERNATIVE + heading: [] for heading in theirs if fold_heading(heading) not in taken}}
    stand_ins = [_RSN, "U_hp"] if key == "record" else _HEADINGS[key]
    keys: Key = (key, *(ALTERNATIVE + heading for heading in stand_ins))
    table = find_table(content, origin, every, keys)
    found = {name[1:] for row in table.rows for name in row.cells if name.startswith(ALTERNATIVE)}
    provided = bool(found - _COMMON)
    if found:
        table = replace(table, rows=[_translated(row, columns, provided) for row in table.rows])
    return table, provided


def other_names(row: Row, key: str) -> list[str]:
    """NGA-West2 has a number for each earthquake and station, beside its name."""
    headings = [ALTERNATIVE + heading for heading in _HEADINGS.get(key, [])]
    return [row.cells[heading] for heading in headings if heading in row.cells]


def translated_headings(headings: Sequence[str]) -> set[str]:
    """Those of a table's headings that `find_rows` reads as one of our columns, which the table itself lacks."""
    lacking = [theirs for name, theirs in _HEADINGS.items() if name not in headings]
    return {ALTERNATIVE + heading for theirs in lacking for heading in theirs} & set(headings)


def _translated(row: Row, columns: Columns, provided: bool) -> Row:
    cells = {name: cell for name, cell in row.cells.items() if not (provided and _MISSING.fullmatch(cell))}
    theirs = {name[1:]: cell for name, cell in cells.items() if name.startswith(ALTERNATIVE)}
    ours = {
        name: next((theirs[each] for each in headings if each in theirs), None) for name, headings in _HEADINGS.items()
    }
    if _RSN in theirs:
        cells.pop("depth_km", None)  # NGA-West2's `Depth` is that of the soil
    known = ours | cells
    if _RSN in theirs:
        ours["record"] = f"RSN{_whole(theirs[_RSN])}"  # as PEER's files are named
    elif provided and known["event"] and known["station"] and "network" in cells:
        location = _whole(theirs.get("location_code", ""))
        code = theirs.get("channel_code") or theirs.get("instrument_code", "HN")
        sensor = f"{location.zfill(2) if location.isdecimal() else location}.{code}"
        ours["record"] = f"{known['event']}_{cells['network']}.{known['station']}.{sensor}"  # as the ESM reader does
    if all(name in theirs for name in ("YEAR", "MODY", "HRMN")):
        day, clock = (_whole(theirs[name]).zfill(4) for name in ("MODY", "HRMN"))
        ours["time"] = f"{_whole(theirs['YEAR'])}-{day[:2]}-{day[2:]} {clock[:2]}:{clock[2:]}"
    if "ML" in theirs and "magnitude" not in cells:
        ours |= {"magnitude": theirs["ML"], "magnitude_type": "ML"}
    for name, corners in (("lowest_usable_hz", ("U_hp", "V_hp")), ("vertical_usable_hz", ("W_hp",))):
        usable = list(filter(None, (usable_above(theirs.get(corner)) for corner in corners)))
        if usable:
            ours[name] = max(usable, key=float)
    translated = {name: cell for name, cell in ours.items() if cell and name in columns}
    return Row(translated | cells, row.origin, row.marks)


def _whole(cell: str) -> str:
    return re.sub(r"[.,]0*$", "", cell)
