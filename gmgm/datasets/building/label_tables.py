"""The user's tables of events, stations, velocity profiles and records, and finding a record's rows in them."""

import re
import warnings
from bisect import bisect_left, bisect_right
from collections.abc import Iterable
from datetime import UTC, datetime
from pathlib import Path

from gmgm.errors import InputError
from gmgm.files.tables import Row, read_table
from gmgm.files.text import plain

_EVENT = ["event_id", "event name", "earthquake", "earthquake name", "eqid", "source_id"]
_STATION = ["station_code", "station_id", "station name", "site", "site code", "sta"]
_LATITUDE = ["lat", "latitude_deg", "lat_deg"]
_LONGITUDE = ["lon", "long", "longitude_deg", "lon_deg"]
_MAGNITUDE = {
    "mw": ["moment magnitude", "magnitude (Mw)"],
    "magnitude": ["mag", "source_magnitude"],
    "magnitude_type": ["mag_type", "source_magnitude_type"],
}
_VS30 = {"vs30": ["Vs30 (m/s)", "Vs30 (m/sec)", "vs30_mps", "station_vs30_mps", "AVS30"]}
# Each table's columns with their other spellings. The first is its key.
COLUMNS: dict[str, dict[str, list[str]]] = {
    "events": {
        "event": [*_EVENT, "id"],
        "time": ["origin_time", "time (UTC)", "origin time (UTC)", "datetime", "source_origin_time"],
        **_MAGNITUDE,
        "latitude": _LATITUDE,
        "longitude": _LONGITUDE,
        "depth_km": ["depth"],
        "fault_latitude": ["fault_lat"],
        "fault_longitude": ["fault_lon"],
        "fault_top_km": ["ztor", "ztor_km"],
        "strike": ["strike_deg"],
        "dip": ["dip_deg"],
        "length_km": [],
        "width_km": [],
        "split": [],
    },
    "stations": {
        "station": [*_STATION, "code"],
        **_VS30,
        "station_latitude": ["latitude", *_LATITUDE],
        "station_longitude": ["longitude", *_LONGITUDE],
    },
    "profiles": {
        "station": [*_STATION, "code"],
        "thickness_m": [],
        "bottom_m": [],
        "vs": ["Vs (m/s)", "Vs (m/sec)", "vs_mps"],
    },
    "records": {
        "record": ["trace_name", "file", "file_name"],
        "event": _EVENT,
        "station": _STATION,
        **_MAGNITUDE,
        "rrup": ["Rrup (km)", "path_rup_distance_km"],
        **_VS30,
        "lowest_usable_hz": ["trace_lowest_usable_hz", "Lowest Usable Freq - Ave. Component (Hz)"],
        "onset_s": ["onset"],
        "end_s": ["end"],
        "keep_flagged": ["trace_keep_flagged"],
        "split": [],
    },
}


class Table:
    """One of the user's tables, by key. With no path it is empty."""

    def __init__(self, kind: str, path: Path | None = None) -> None:
        self.rows: dict[str, list[Row]] = {}
        self.used: set[str] = set()
        self._times: list[tuple[float, str]] = []
        if path is None:
            return
        columns = COLUMNS[kind]
        key = next(iter(columns))
        rows = read_table(path, columns, key)
        if unknown := dict.fromkeys(name for row in rows for name in row.cells if name not in columns):
            warnings.warn(
                f"{path}: not used: {', '.join(unknown)}. Its columns may be: {', '.join(columns)}.", stacklevel=2
            )
        for row in rows:
            known = Row({name: cell for name, cell in row.cells.items() if name in columns}, row.origin, row.marks)
            if key in known.cells:
                self.rows.setdefault(fold(known.cells[key]), []).append(known)
            elif any(re.match(r"[-+.\d]", cell) for cell in known.cells.values()):
                raise InputError(f"{row.origin}: {key} is blank. Fill it in on every row.")
        times = {(time.timestamp(), name) for name, rows in self.rows.items() if (time := origin_time(rows[0]))}
        self._times = sorted(times)

    def find(self, names: Iterable[str | None]) -> list[Row]:
        """The rows of the first of `names` that the table has."""
        for key in (fold(name) for name in names if name):
            if key in self.rows:
                self.used.add(key)
                return self.rows[key]
        return []

    def between(self, earliest: float, latest: float) -> list[Row]:
        """The rows of the one event in a span of seconds since 1970."""
        first = bisect_left(self._times, earliest, key=lambda entry: entry[0])
        keys = [key for _, key in self._times[first : bisect_right(self._times, latest, key=lambda entry: entry[0])]]
        if len(keys) > 1:
            names = " and ".join(self.rows[key][0].cells["event"] for key in keys[:3])
            raise InputError(f"fits the times of the events {names}. Name its event in the records table.")
        return self.find(keys)


def fold(name: str) -> str:
    """A name without its case, its punctuation, or the leading zeros and `.0` that a spreadsheet drops or adds."""
    bare = re.sub(r"^(\d+)[.,]0$", r"\1", plain(name).casefold().strip())
    return re.sub(r"^0+(?=\d+$)", "", re.sub(r"[\W_]+", " ", bare).strip())


def origin_time(row: Row) -> datetime | None:
    """A row's `time`, which is UTC unless it states its zone. A date that can be read in two ways is refused."""
    from dateutil import parser

    if (cell := row.cells.get("time")) is None:
        return None
    problem = f"{row.origin}: time is '{cell}'"
    remedy = "Write it as 2018-01-24 10:51:19, in UTC, or with its zone after it (+09:00)."
    # dateutil would take `UTC+9` for nine hours behind.
    text = re.sub(r"(UTC|GMT)(?=[+-])", "", plain(cell), flags=re.I).upper()
    if ":" not in text or not re.search(r"\d{4}", text):
        raise InputError(f"{problem}, which lacks the year or the time of day. {remedy}")
    try:
        with warnings.catch_warnings(action="error"):  # of a zone that it does not know
            orders = {False} if re.match(r"\d{4}", text) else {True} if re.match(r"\d+\.\d+\.", text) else {False, True}
            times = {parser.parse(text, dayfirst=order, tzinfos={"JST": 9 * 3600}) for order in orders}
        time = times.pop()
        time = time.astimezone(UTC) if time.tzinfo else time.replace(tzinfo=UTC)
    except (ValueError, ArithmeticError, Warning):
        raise InputError(f"{problem}, which is not a time. {remedy}") from None
    if times:
        raise InputError(f"{problem}, in which the day and the month could be either way round. {remedy}")
    return time
