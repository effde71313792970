"""The user's tables of events, stations, velocity profiles and records, and finding a record's rows in them."""

import re
import warnings
from bisect import bisect_left, bisect_right
from collections.abc import Iterable
from datetime import UTC, datetime
from pathlib import Path

from gmgm.datasets.building.providers import other_names, read_rows
from gmgm.errors import InputError
from gmgm.files.tables import ALTERNATIVE, Row
from gmgm.files.text import plain, read_bytes

_EVENT = ["event_id", "event name", "earthquake", "earthquake name", "source_id"]
_STATION = ["station_code", "station_id", "site", "site code", "sta"]
_LATITUDE = ["lat", "latitude_deg", "lat_deg"]
_LONGITUDE = ["lon", "long", "longitude_deg", "lon_deg"]
_MAGNITUDE = {
    "mw": ["moment magnitude", "magnitude (Mw)"],
    "magnitude": ["mag", "source_magnitude"],
    "magnitude_type": ["mag_type", "source_magnitude_type"],
}
_NETWORK = {"network": ["network_code", "net", "station_network_code"]}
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
        "rake": ["rake_deg", "source_rake_deg"],
        "source_type": ["tectonics"],
        "split": [],
    },
    "stations": {
        "station": [*_STATION, "code"],
        **_NETWORK,
        **_VS30,
        "station_latitude": ["latitude", *_LATITUDE],
        "station_longitude": ["longitude", *_LONGITUDE],
        "z1_m": ["station_z1_m"],
        "z2p5_km": ["station_z2p5_km"],
    },
    "profiles": {
        "station": [*_STATION, "code"],
        **_NETWORK,
        "thickness_m": [],
        "bottom_m": [],
        "vs": ["Vs (m/s)", "Vs (m/sec)", "vs_mps"],
    },
    "records": {
        "record": ["trace_name", "file", "file_name"],
        "event": _EVENT,
        "station": _STATION,
        **_NETWORK,
        **_MAGNITUDE,
        "rrup": ["Rrup (km)", "path_rup_distance_km"],
        "rjb": ["Rjb (km)", "path_jb_distance_km"],
        "rx": ["Rx (km)", "path_rx_distance_km"],
        **_VS30,
        "source_type": ["tectonics"],
        "lowest_usable_hz": ["trace_lowest_usable_hz", "Lowest Useable Frequency (Hz)"],
        "onset_s": ["onset"],
        "end_s": ["end"],
        "keep_flagged": ["trace_keep_flagged"],
        "split": [],
    },
}


class LabelTable:
    """One of the user's tables, by key. With no path it is empty."""

    def __init__(self, kind: str, path: Path | None = None) -> None:
        self.rows: dict[str, list[Row]] = {}
        self.used: set[str] = set()
        self.provided = False  # whether it is NGA-West2's or ESM's, and so lists far more than the user's records
        self._by_code: dict[str, list[Row]] = {}
        self._times: list[tuple[float, str]] = []
        if path is None:
            return
        columns = COLUMNS[kind]
        key = next(iter(columns))
        rows, self.provided = read_rows(read_bytes(path), str(path), columns, key)
        unknown = dict.fromkeys(name for row in rows for name in row.cells if name not in columns)
        unused = [name for name in unknown if not name.startswith(ALTERNATIVE)]
        if unused and not self.provided:
            warnings.warn(
                f"{path}: not used: {', '.join(unused)}. Its columns may be: {', '.join(columns)}.", stacklevel=2
            )
        times: dict[str, float] = {}
        untimed: dict[str, InputError] = {}
        for row in rows:
            known = Row({name: cell for name, cell in row.cells.items() if name in columns}, row.origin, row.marks)
            if key in known.cells:
                for name in self._add(known, key, other_names(row, key))[:1]:
                    try:
                        time = None if name in times or name in untimed else origin_time(known)
                        if time:
                            times[name] = time.timestamp()
                    except InputError as error:
                        if not self.provided:
                            raise
                        untimed[name] = error
            elif not self.provided and any(re.match(r"[-+.\d]", cell) for cell in known.cells.values()):
                raise InputError(f"{row.origin}: {key} is blank. Fill it in on every row.")
        if untimed:
            first = next(iter(untimed.values()))
            warnings.warn(f"Events that can be found only by name: {len(untimed):,}. {first}", stacklevel=2)
        self._times = sorted((time, name) for name, time in times.items())

    def _add(self, row: Row, key: str, other_names: list[str]) -> list[str]:
        """File a row under each name that it goes by, its own first."""
        cells, names = row.cells, [row.cells[key], *other_names]
        if "network" in cells and "station" in cells and not self._is_named(row):
            self._by_code.setdefault(fold(cells["station"]), []).append(row)
            cells["station"] = f"{cells['network']}.{cells['station']}"
            names = [cells[key]]
        elif "network" in cells and key == "station":
            self._by_code.setdefault(fold(cells["station"].partition(".")[2]), []).append(row)
        if key == "record" and self.provided and "network" in cells and "event" in cells and "station" in cells:
            names.append(recording_name(cells["event"], cells["station"]))
        folded = list(dict.fromkeys(_fold_station(name) if key == "station" else fold(name) for name in names))
        for name in folded:
            self.rows.setdefault(name, []).append(row)
        return folded

    @staticmethod
    def _is_named(row: Row) -> bool:
        return row.cells["station"].lower().startswith(f"{row.cells['network'].lower()}.")

    def find(self, names: Iterable[str | None]) -> list[Row]:
        """The rows of the first of `names` that the table has."""
        for key in (fold(name) for name in names if name):
            if key in self.rows:
                self.used.add(key)
                return self.rows[key]
        return []

    def find_station(self, station: str | None) -> list[Row]:
        """The rows of `NETWORK.CODE` or `CODE`. Where both the record and a row name a network, it must be the same."""
        if not station:
            return []
        rows = self.find([_fold_station(station), station.partition(".")[2]])
        if not rows and "." not in station:
            rows = self._by_code.get(fold(station), [])
            networks = dict.fromkeys(row.cells["station"] for row in rows)
            if len(networks) > 1:
                raise InputError(f"may be from {' or '.join(networks)}. Give its station so in the records table.")
            self.used.update(map(_fold_station, networks))
        return rows

    def hours_off(self, earliest: float, latest: float) -> str:
        """A hint at an event that would lie in a span of seconds since 1970 if its time were that of a zone."""
        for half_hours in sorted(range(-24, 29), key=lambda count: (count % 2, abs(count)))[1:]:
            for key in self._within(earliest + 1800 * half_hours, latest + 1800 * half_hours):
                row, sign, size = self.rows[key][0], "+" if half_hours > 0 else "-", abs(half_hours)
                zone = f"{sign}{size // 2:02d}:{30 * (size % 2):02d}"
                return (
                    f" The event {row.cells['event']} ({row.origin}) is {size / 2:g} hours off. Times are in UTC: "
                    f"if that one is local, add {zone} to it."
                )
        return ""

    def _within(self, earliest: float, latest: float) -> list[str]:
        first = bisect_left(self._times, earliest, key=lambda entry: entry[0])
        return [key for _, key in self._times[first : bisect_right(self._times, latest, key=lambda entry: entry[0])]]

    def between(self, earliest: float, latest: float) -> list[Row]:
        """The rows of the one event in a span of seconds since 1970."""
        keys = self._within(earliest, latest)
        if len(keys) > 1:
            names = " and ".join(self.rows[key][0].cells["event"] for key in keys[:3])
            raise InputError(f"fits the times of the events {names}. Name its event in the records table.")
        return self.find(keys)


def fold(name: str) -> str:
    """A name without its case, its punctuation, or the leading zeros and `.0` that a spreadsheet drops or adds."""
    bare = re.sub(r"^(\d+)[.,]0$", r"\1", plain(name).casefold().strip())
    return re.sub(r"^0+(?=\d+$)", "", re.sub(r"[\W_]+", " ", bare).strip())


def recording_name(event: str, station: str) -> str:
    """What finds a provider's row where its codes of location and instrument are not written as the file's are."""
    return f"{event} at {_fold_station(station)}"


def _fold_station(name: str) -> str:
    return " ".join(map(fold, name.split(".", 1))).strip()


def origin_time(row: Row) -> datetime | None:
    """A row's `time`, which is UTC unless it states its zone. A date that can be read in two ways is refused."""
    from dateutil import parser

    cell = row.cells.get("time")
    if cell is None:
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
