"""GeoNet's corrected accelerograms (V2A): three components to a file."""

import re

from gmgm.datasets.readers.channels import Channel, File, Found, Omission, scale_of, scaled
from gmgm.datasets.readers.fields import (
    CUT,
    azimuth_of,
    check_peak,
    find,
    fixed_numbers,
    number,
    read_blocks,
    utc,
    vertical_of,
)
from gmgm.errors import InputError

_POSITION = r"(\d\d?) +(\d\d?) +(\d\d?)([NS]) +(\d{1,3}) +(\d\d?) +(\d\d?)([EW])"
_NUMERIC_HEADER_LINES = 10


def detect(file: File) -> bool:
    return bool(re.search(r"^Corrected accelerogram.*\n+Site ", file.head, re.I | re.M))


def read(file: File) -> list[Found]:
    found = read_blocks(file, _component)
    if len(found) < 3:
        found.append(Omission(file.path, f"holds {len(found)} of its 3 components, {CUT}"))
    return found


def _component(file: File, block: str) -> Channel:
    head = block[:4096]
    count = int(find(r"^Number of points +(\d{1,9})", head, "the number of points")[1])
    dt = number(find(r"data at +(\S+) sec intervals", head, "the time step")[1], "the time step")
    component = find(r"^Component +(\S+)", head, "the component")[1]
    peak = find(r"^Acceleration: +peak +(\S+) +(\S+)", head, "the peak acceleration")
    lines = block[find(r"^Displacement:.*", head, "the peak displacement").end() :].split("\n")
    values = fixed_numbers([line for line in lines if line.strip()][_NUMERIC_HEADER_LINES:], count, 8)
    acceleration = scaled(values, scale_of(peak[2], None))
    check_peak(values, number(peak[1], "the peak acceleration"), 0.1)
    site = find(rf"^Site +(\S+)(?: +{_POSITION})?", head, "the site")
    when = find(r"^(\d{4} +\w+ +\d+ +\d+:\d+:\d+) +UT", head, "the origin time")[1]
    if (origin := utc(" ".join(when.split()), "%Y %B %d %H:%M:%S")) is None:
        raise InputError(f"gives '{when}' as the origin time, {CUT}")
    event = f"{origin:%Y%m%d_%H%M%S}"
    labels: dict[str, object] = {}
    if site[2]:
        labels["station_latitude"], labels["station_longitude"] = _degrees(site.groups()[1:])
    if source := re.search(rf"^Epicentre +{_POSITION}.*Depth *([\d.]+) *km *(M\w*)? *([\d.]*)", head, re.I | re.M):
        labels["latitude"], labels["longitude"] = _degrees(source.groups()[:8])
        labels |= {"depth_km": source[9], "magnitude_type": source[10], "magnitude": source[11]}
    if band := re.search(r"transition bands are +[\d.]+ *- *(\d*\.\d+)", head, re.I):
        labels["lowest_usable_hz"] = band[1]
    header = file.header(**labels, event=event, time=origin, station=site[1], provider="GeoNet (CC BY 3.0 NZ)")
    record = f"{event}_{site[1]}"
    return Channel(
        file.path, record, component, acceleration, dt, header, azimuth_of(component), vertical=vertical_of(component)
    )


def _degrees(parts: tuple[str, ...]) -> list[float]:
    return [
        (int(degrees) + int(minutes) / 60 + int(seconds) / 3600) * (-1 if side.upper() in "SW" else 1)
        for degrees, minutes, seconds, side in (parts[:4], parts[4:])
    ]
