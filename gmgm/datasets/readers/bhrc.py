"""The V1 files of Iran's BHRC: three components, uncorrected, in tenths of g."""

import re

from gmgm.datasets.readers.channels import Channel, File, Found, Omission, scaled
from gmgm.datasets.readers.fields import CUT, channel, find, free_numbers, number, position, read_blocks, utc
from gmgm.datasets.readers.units import scale_of

_START = r"\* VOL1DS FILE"
_NUMERIC_HEADER_LINES = 14


def detect(file: File) -> bool:
    return bool(re.search(f"^{_START}", file.head, re.I | re.M))


def read(file: File) -> list[Found]:
    found = read_blocks(file, _START, _component)
    return found + [Omission(file.path, f"holds {len(found)} of its 3 components, {CUT}")] * (len(found) < 3)


def _component(file: File, block: str) -> Channel:
    head = block[:4096]
    size = find(r"^NO\. OF POINTS *= *([1-9]\d{0,8}) +DURATION *= *(\S+)", head, "the number of points")
    unit = find(r"^UNITS ARE SECONDS AND (\S+).*\n", head, "the unit")
    lines = [line for line in block[unit.end() :].partition("/&")[0].split("\n") if line.strip()]
    values = free_numbers("\n".join(lines[_NUMERIC_HEADER_LINES:]) + "\n" * ("/&" in block), int(size[1]))
    # The duration is rounded, and the rate is a whole number.
    dt = 1 / max(round(int(size[1]) / max(number(size[2], "the duration"), 0.001)), 1)
    name = find(r"^COMP +([LVT])", head, "the component")[1].upper()
    site = find(r"^(.*?) *Station +(.*)", head, "the station")
    azimuth = re.search(rf"Azimuth.*\b{name} *(\d+)", site[2])
    origin = utc(find(r"^Origin Time *:(.*)", head, "the origin time")[1], "%Y/%m/%d %H:%M:%S")
    source = find(r"^Epicenter.*", head, "the epicentre")[0]
    depth, mw = re.search(r"FD *([\d.]+)", source), re.search(r"Mw *(\d\.\d+)", source)
    header = file.header(
        **position("", source),
        **position("station_", site[2]),
        depth_km=depth and depth[1],
        mw=mw and mw[1],
        event=origin and f"{origin:%Y%m%d_%H%M%S}",
        time=origin,
        station=site[1],
        provider="BHRC, Iran Strong Motion Network",
    )
    record, samples = find(r"FILE: *(\S+)", head, "the record's number")[1], scaled(values, scale_of(unit[1], None))
    return channel(
        file, f"BHRC{record}", name, samples, dt, header, azimuth=azimuth and float(azimuth[1]), uncorrected=True
    )
