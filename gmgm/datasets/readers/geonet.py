"""GeoNet's accelerograms, corrected (V2A) and not (V1A)."""

import re
from datetime import datetime

from gmgm.datasets.readers.channels import Channel, File, Found, Omission, scaled
from gmgm.datasets.readers.fields import (
    CUT,
    channel,
    check_peak,
    find,
    fixed_numbers,
    number,
    read_blocks,
    utc,
)
from gmgm.datasets.readers.units import scale_of

_POSITION = r"(\d{1,3}) +(\d\d?) +(\d\d?)([NS]) +(\d{1,3}) +(\d\d?) +(\d\d?)([EW])"
_TIME = r"^(\d{4}) +([a-z]{3})[a-z]* +(\d\d?) +(\d\d?)?[: ]?(\d\d)(?:[: ]?(\d\d)(?:\.\d+)?)? *(?:UT|GMT)"
_START = "(?:Un)?corrected accelerogram"
_NUMERIC_HEADER_LINES = 10


def detect(file: File) -> bool:
    return bool(re.search(rf"^{_START}.*\n+Site ", file.head, re.I | re.M))


def read(file: File) -> list[Found]:
    found = read_blocks(file, _START, _component)
    if len(found) < 3 and not re.search("^Uncorrected", file.head, re.I | re.M):  # a V1A may hold one
        found.append(Omission(file.path, f"holds {len(found)} of its 3 components, {CUT}"))
    return found


def _component(file: File, block: str) -> Channel:
    head = block[:4096]
    count = int(find(r"^Number of points +(\d{1,9})", head, "the number of points")[1])
    raw = re.search(r"^Raw readings in units of +(\S+) +(\S+) +at intervals of +(\S+)", head, re.I | re.M)
    dt = number(raw[3] if raw else find(r"data at +(\S+) sec intervals", head, "the time step")[1], "the time step")
    component = find(r"^Component +(\S+)", head, "the component")[1]
    peak = find(r"^Acceleration: +peak +(\S+) +(\S+)", head, "the peak acceleration")
    lines = block[find(r"^Displacement\b.*", head, "the peak displacement").end() :].split("\n")
    lines = [line for line in lines if line.strip()]
    unit = scale_of(peak[2], None)
    scale = number(raw[1], "the unit") * scale_of(raw[2], None) if raw else unit
    acceleration = scaled(fixed_numbers(lines[_NUMERIC_HEADER_LINES:], count, 8), scale)
    check_peak(acceleration / unit, number(peak[1], "the peak acceleration"), 0.1)
    site = find(rf"^Site +(\S+)(?: +{_POSITION})?", head, "the site")
    origin = _origin(head, lines)
    event = origin and f"{origin:%Y%m%d_%H%M%S}"
    labels: dict[str, object] = {}
    if site[2]:
        labels["station_latitude"], labels["station_longitude"] = _degrees(site.groups()[1:])
    source = re.search(rf"^Epicentre +{_POSITION}.*Depth *([\d.]+) ?[A-Z]? *km *(M\w*)? *([\d.]*)", head, re.I | re.M)
    if source:
        labels["latitude"], labels["longitude"] = _degrees(source.groups()[:8])
        labels |= {"depth_km": source[9], "magnitude_type": source[10], "magnitude": source[11]}
    band = re.search(r"transition bands are +[\d.]+ *- *(\d*\.\d+)", head, re.I)
    if band:
        labels["lowest_usable_hz"] = band[1]
    header = file.header(**labels, event=event, time=origin, station=site[1], provider="GeoNet (CC BY 3.0 NZ)")
    record = f"{event or file.name.stem}_{site[1]}"
    return channel(file, record, component, acceleration, dt, header, uncorrected=bool(raw))


def _origin(head: str, numeric_header: list[str]) -> datetime | None:
    """Files of the 1990s write `0915 UT`, and give the seconds only among their integers, in tenths."""
    when = re.search(_TIME, head, re.I | re.M)
    if when is None:
        return None
    second = when[6] or f"{fixed_numbers(numeric_header[:1], 10, 8)[5] // 10:.0f}"
    return utc(f"{when[1]} {when[2]} {when[3]} {when[4] or 0}:{when[5]}:{second}", "%Y %b %d %H:%M:%S")


def _degrees(parts: tuple[str, ...]) -> list[float]:
    return [
        (int(degrees) + int(minutes) / 60 + int(seconds) / 3600) * (-1 if side.upper() in "SW" else 1)
        for degrees, minutes, seconds, side in (parts[:4], parts[4:])
    ]
