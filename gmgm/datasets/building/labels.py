"""A record's event, Mw, Rrup and Vs30: from the user's tables first, and then from its header."""

import re
import warnings
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from itertools import accumulate
from pathlib import PurePath
from typing import Any

import numpy as np

from gmgm.datasets.building.derived import Plane, vs30_of
from gmgm.datasets.building.label_tables import LabelTable, fold, origin_time, recording_name
from gmgm.datasets.building.pairing import Record
from gmgm.datasets.store.conditions import stated_condition
from gmgm.errors import InputError
from gmgm.files.tables import Row
from gmgm.models.conditions import CONDITIONS
from gmgm.motions.layout import RATE

_LATITUDE, _LONGITUDE = (-90, 90), (-180, 360)
RANGES: dict[str, tuple[float, float]] = {
    "mw": (1, 10),
    "magnitude": (1, 10),
    "rrup": (0, 2000),
    "vs30": (30, 5000),
    "vs": (10, 6000),
    "latitude": _LATITUDE,
    "longitude": _LONGITUDE,
    "depth_km": (-5, 700),
    "station_latitude": _LATITUDE,
    "station_longitude": _LONGITUDE,
    "fault_latitude": _LATITUDE,
    "fault_longitude": _LONGITUDE,
    "fault_top_km": (-5, 700),
    "strike": (-360, 360),
    "dip": (0, 90),
    "length_km": (0, 1500),
    "width_km": (0, 400),
    "thickness_m": (0.01, 1e4),
    "bottom_m": (0.01, 1e4),
    "lowest_usable_hz": (0, 25),
    "onset_s": (0, 3600),
    "end_s": (0, 3600),
}
_SAME_PLACE_KM = 10
HYPOCENTRE = ("latitude", "longitude", "depth_km")
_PLANE = ("fault_latitude", "fault_longitude", "fault_top_km", "strike", "dip", "length_km", "width_km")
_CONDITION_HEADINGS = {"zhyp": "depth_km", "ztor": "fault_top_km", "width": "width_km"}  # else its own name
POSITION = ("station_latitude", "station_longitude")


@dataclass(frozen=True)
class Labels:
    """Mw, Rrup in km and Vs30 in m/s. `onset` and `end` are samples, where the user or the dataset gave them."""

    event: str
    mw: float
    rrup: float
    rrup_from: str
    vs30: float
    station: str | None
    onset: int | None
    end: int | None
    split: str | None
    places: dict[str, Any]  # the coordinates that Rrup was computed from
    lowest_usable_hz: float | None  # of the horizontals
    keep_flagged: bool | None  # the user's word on a record that a screen has flagged
    source_type: str | None = None  # the earthquake's tectonic setting, as the user or the provider wrote it
    conditions: dict[str, float] = field(default_factory=dict)  # further ones, by the dataset's column


@dataclass(frozen=True)
class Labeller:
    """The user's tables. With none, a record is labelled from its header alone."""

    events: LabelTable = field(default_factory=lambda: LabelTable("events"))
    stations: LabelTable = field(default_factory=lambda: LabelTable("stations"))
    profiles: LabelTable = field(default_factory=lambda: LabelTable("profiles"))
    records: LabelTable = field(default_factory=lambda: LabelTable("records"))
    _spellings: dict[str, str] = field(default_factory=dict)
    _by_code: dict[str, tuple[str, list[float]]] = field(default_factory=dict)

    def label(self, record: Record, by_file: bool = True) -> Labels:
        """Raises `InputError`, continuing the record's name, with every label that is missing or wrong."""
        header = [record.channels[0].header]
        files = [PurePath(channel.file) for channel in record.channels if by_file]
        names = [record.name, *(name for file in files for name in (file.name, file.stem))]
        own = [row for name in dict.fromkeys(names) for row in self.records.find([name])]
        if record.vertical_channel:  # a table may list it too, and its row is no stray
            vertical = PurePath(record.vertical_channel.file)
            self.records.find([vertical.name, vertical.stem])
        if not own and self.records.provided and {"event", "station"} <= header[0].cells.keys():
            own = self.records.find([recording_name(header[0].cells["event"], header[0].cells["station"])])
        station = _text("station", own, header)
        site, layers = self.stations.find_station(station), self.profiles.find_station(station)
        if station and any("network" not in row.cells for row in (*site, *layers)):
            self._check_same_place(station, site, header)
        event, hint = self._event_rows(record, own, header)
        name = _text("event", event, own, header) or _text("time", header)
        values: dict[str, Any] = {}
        problems = []
        if name is None:
            when = (
                "" if record.start is None else f" (it starts at {datetime.fromtimestamp(record.start, UTC):%F %T} UTC)"
            )
            problems.append(f"has no event{when}. Give its time in the events table, or name it in the records table.")
        for label, find in (
            ("mw", lambda: _mw(name, own, event, header)),
            ("rrup", lambda: _rrup(own, event, site, header)),
            ("vs30", lambda: _vs30(station, own, site, layers, header)),
            ("lowest", lambda: _lowest_usable_hz(own, [channel.header for channel in record.channels])),
            ("keep", lambda: _yes_or_no("keep_flagged", own, header)),
            ("picks", lambda: _picks(record, own, header)),
        ):
            try:
                values[label] = find()
            except InputError as error:
                problems.append(str(error))
        if problems or name is None:
            raise InputError(" It also ".join(problems) + hint)
        (rrup, method, places), (onset, end) = values["rrup"], values["picks"]
        name = self._spellings.setdefault(fold(name), name)
        split = _text("split", own, event, header)
        return Labels(
            name,
            values["mw"],
            rrup,
            method,
            values["vs30"],
            station,
            onset,
            end,
            split,
            places,
            values["lowest"],
            values["keep"],
            _text("source_type", own, event, header),
            _conditions(own, event, site, header),
        )

    def _check_same_place(self, station: str, site: list[Row], header: list[Row]) -> None:
        """A table with no networks may be of another network's station, which has the same code."""
        code = fold(station.partition(".")[2])
        own, listed = ([_number(name, rows) for name in POSITION] for rows in (header, site))
        if not code or None in own or (site and fold(site[0].cells["station"]) != code):
            return
        place, remedy = [degrees or 0.0 for degrees in own], "Add a network column to the table."
        km = 0.0 if None in listed else Plane(place[0], place[1], 0).distance(*(each or 0.0 for each in listed))
        if km > _SAME_PLACE_KM:
            problem = f"is from {station}, {km:,.0f} km by its header from the station in {site[0].origin}"
            raise InputError(f"{problem}. If the table is right, write {station} there. Else: {remedy}")
        first, position = self._by_code.setdefault(code, (station, place))
        if first != station and Plane(place[0], place[1], 0).distance(*position) > _SAME_PLACE_KM:
            warnings.warn(
                f"{first} and {station} are different places, but share a table's row. {remedy}", stacklevel=2
            )

    def _event_rows(self, record: Record, own: list[Row], header: list[Row]) -> tuple[list[Row], str]:
        """The rows of a record's event, or else a hint at why there are none."""
        named = _text("event", own)
        if named:
            return self.events.find([named]), ""
        rows = self.events.find([_text("event", header)])
        if rows or not self.events.rows:
            return rows, ""
        origin = origin_time(header[0])
        if origin:
            slack = 15 if origin.second else 65  # s; K-NET gives only the minute
            span = origin.timestamp() - slack, origin.timestamp() + slack
        elif record.start is not None:
            # An instrument triggered by S waves 200 km away starts a minute after the origin.
            span = record.start - 60, record.start + np.abs(record.horizontals).max(axis=0).argmax() / RATE
        else:
            return [], ""
        rows = self.events.between(*span)
        return rows, "" if rows else self.events.hours_off(*span)


def _mw(event: str | None, *tables: list[Row]) -> float:
    other = ""
    for rows in tables:
        mw = _number("mw", rows)
        if mw is not None:
            return mw
        magnitude = _text("magnitude", rows)
        if magnitude:
            kind = _text("magnitude_type", rows)
            if re.fullmatch(r"mw[wcbrp]?|moment.*", kind or "", re.IGNORECASE):
                return _number("magnitude", rows) or 0.0
            stated = f"{kind} {magnitude}" if kind else f"a magnitude of {magnitude} with no magnitude_type"
            other = other or f" ({rows[0].origin} gives {stated})"
    raise InputError(f"has no Mw{other}. Give mw for {f'the event {event}' if event else 'it'} in the events table.")


def _rrup(own: list[Row], event: list[Row], site: list[Row], header: list[Row]) -> tuple[float, str, dict[str, Any]]:
    rrup = _number("rrup", own)
    if rrup is not None:
        return rrup, "given", {}
    # Catalogues list a mechanism's strike and dip without meaning a plane.
    segments = [row for row in event if any(name in row.cells for name in _PLANE if name not in ("strike", "dip"))]
    rrup = None if segments else _number("rrup", header)
    if rrup is not None:
        return rrup, _text("rrup_from", header) or "given", {}
    places = _numbers(POSITION, "the stations table", site, header)
    position = list(places.values())
    if segments:
        planes = [Plane(*_numbers(_PLANE, row.origin, [row]).values()) for row in segments]
    else:
        hypocentre = _numbers(HYPOCENTRE, "the events table", event, header)
        places |= hypocentre
        planes = [Plane(*hypocentre.values())]
    rrup = min(plane.distance(*position) for plane in planes)
    if rrup > RANGES["rrup"][1]:
        raise InputError(f"lies {rrup:,.0f} km from its earthquake. Check the signs and the order of the coordinates.")
    return round(rrup, 3), "fault plane" if segments else "hypocentre", places


def _vs30(station: str | None, own: list[Row], site: list[Row], layers: list[Row], header: list[Row]) -> float:
    vs30 = _number("vs30", own, site)
    if vs30 is not None:
        return vs30
    if layers:
        return _profile_vs30(layers)
    vs30 = _number("vs30", header)
    if vs30 is not None:
        return vs30
    where = f"for the station {station} in the stations table" if station else "in the records table"
    raise InputError(f"has no Vs30. Give vs30 {where}.")


def _profile_vs30(layers: list[Row]) -> float:
    column = "bottom_m" if "bottom_m" in layers[0].cells else "thickness_m"
    sizes, velocities = ([_number(name, [layer]) for layer in layers] for name in (column, "vs"))
    problem = f"has a bad profile: {layers[0].origin} starts one"
    if None in velocities or None in sizes[:-1]:
        raise InputError(f"{problem} with blanks. Give each layer its vs, and its thickness_m or bottom_m.")
    bottoms = [size for size in sizes if size is not None]
    bottoms = bottoms if column == "bottom_m" else [round(depth, 6) for depth in accumulate(bottoms)]
    if sorted(set(bottoms)) != bottoms:
        raise InputError(f"{problem} whose bottom_m does not increase. List the layers from the top.")
    if sizes[-1] is None:  # an open last layer, as in K-NET's logs, which end at 20 m or above
        bottoms.append(20 if max(bottoms, default=0) < 20 else max(bottoms[-1], 30) + 1)
    vs30 = vs30_of(bottoms, [velocity or 0 for velocity in velocities])
    if vs30 is None:
        raise InputError(f"{problem} that ends at {bottoms[-1]:g} m. Leave the last layer open to carry it to 20 m.")
    return round(vs30, 2)


def _lowest_usable_hz(own: list[Row], headers: list[Row]) -> float | None:
    """The higher of the two horizontals'. A header's is only a help, so one that cannot be used loses no record."""
    stated = list(filter(None, (_number("lowest_usable_hz", [row]) for row in own)))
    if stated:
        return max(stated)
    for row in headers:
        with suppress(InputError):
            stated += filter(None, [_number("lowest_usable_hz", [row])])
    return max(stated, default=None)


def _conditions(*tables: list[Row]) -> dict[str, float]:
    """Each further condition, from the first table that gives it. The planes of one rupture must agree on it."""
    found = {}
    for name, condition in CONDITIONS.items():
        headings = {name, _CONDITION_HEADINGS.get(name, name), condition.column}
        for rows in tables:
            stated = [stated_condition(row, name, heading) for row in rows for heading in headings & row.cells.keys()]
            values = {value for value in stated if not np.isnan(value)}
            if values:
                if len(values) == 1:
                    found[condition.column] = values.pop()
                break
    return found


def _picks(record: Record, *tables: list[Row]) -> tuple[int | None, int | None]:
    samples = record.horizontals.shape[1]
    onset_s, end_s = _number("onset_s", *tables), _number("end_s", *tables)
    onset = None if onset_s is None else round(onset_s * RATE)
    end = None if end_s is None else min(round(end_s * RATE), samples)
    if (samples if end is None else end) - (onset or 0) < 2 * RATE:
        raise InputError(f"has under 2 s between onset_s and its end, of {samples / RATE:g} s. Give picks in seconds.")
    return onset, end


def _numbers(names: tuple[str, ...], where: str, *tables: list[Row]) -> dict[str, float]:
    values = {name: _number(name, *tables) for name in names}
    found = {name: value for name, value in values.items() if value is not None}
    missing = [name for name in names if name not in found]
    if missing:
        raise InputError(f"has no Rrup. Give {', '.join(missing)} in {where}, or rrup in the records table.")
    return found


def _number(name: str, *tables: list[Row]) -> float | None:
    """The value in the first table that has one. Two rows for one thing must agree."""
    for rows in tables:
        try:
            by_value = {row.number(name, *RANGES[name]): row for row in rows}
        except InputError as error:
            raise InputError(f"has a bad label: {error}") from None
        found = {value: row for value, row in by_value.items() if value is not None}
        if found:
            return _only(name, found)
    return None


def _text(name: str, *tables: list[Row]) -> str | None:
    for rows in tables:
        found = {fold(row.cells[name]): row for row in rows if name in row.cells}
        if found:
            return found[_only(name, found)].cells[name]
    return None


def _yes_or_no(name: str, *tables: list[Row]) -> bool | None:
    text = _text(name, *tables)
    if text is None:
        return None
    if fold(text) not in ("yes", "y", "true", "1", "no", "n", "false", "0"):
        raise InputError(f"has a bad label: {name} is '{text}'. Write yes or no.")
    return fold(text)[0] in "yt1"


def _only(name: str, found: dict[Any, Row]) -> Any:
    if len(found) > 1:
        places = " and ".join(f"{row.cells[name]} in {row.origin}" for row in list(found.values())[:2])
        raise InputError(f"has two values of {name}: {places}. Remove one.")
    return next(iter(found))
