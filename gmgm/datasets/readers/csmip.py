"""The California Geological Survey's corrected accelerograms (V2): one or more channels to a file."""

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
    usable_above,
    utc,
    vertical_of,
)

_DATA = r"^ *(\d{1,9}) points of accel data equally spaced at +(\S+) +sec[.,] +(?:in|\(units:) +([a-z/2]+)(.*)\n"


def detect(file: File) -> bool:
    return bool(re.search(r"^Corrected accelerogram.*Chan +\d+:", file.head, re.I | re.M))


def read(file: File) -> list[Found]:
    found = read_blocks(file, _channel)
    if "/&" not in file.text.rstrip()[-200:]:
        found.append(Omission(file.path, f"has no end mark after channel {len(found)}, {CUT}"))
    return found


def _channel(file: File, block: str) -> Channel:
    head = block[:16384]
    data = find(_DATA, head, "the number of points")
    form = re.search(r"\(\d+f([1-9]\d?)\.", data[4], re.I)
    values = fixed_numbers(block[data.end() :].split("\n"), int(data[1]), int(form[1]) if form else 10)
    acceleration = scaled(values, scale_of(data[3], None))
    peak = find(r"^Peak acceleration *= *(\S+)", head, "the peak acceleration")[1]
    check_peak(values, number(peak, "the peak acceleration"), 0.001)
    component = find(r"^Chan +\d+: *(\S+(?: Deg)?)", head, "the channel")[1]
    station = find(r"^Station No\. *(\w+)(?: +([\d.]+)([NS]), *([\d.]+)([EW]))?", head, "the station")
    position = {}
    if station[2]:
        position["station_latitude"] = ("-" if station[3].upper() == "S" else "") + station[2]
        position["station_longitude"] = ("-" if station[5].upper() == "W" else "") + station[4]
    when = re.search(r"(?:Start|Trigger) time: *([\d/ ]{6,8}), *([\d: ]{6,8})\.(\d+) +(?:UTC|GMT)", head, re.I)
    start = when and utc(f"{when[1]},{when[2]}.{when[3]}".replace(" ", ""), "%m/%d/%y,%H:%M:%S.%f")
    channels = re.search(r"Chns of +(\d{1,3})", head, re.I)
    in_array = channels and int(channels[1]) > 3
    corner = re.search(r"filtered with 3 dB pts at +([\d.]+)", head, re.I)
    return Channel(
        file.path,
        find(r"\S+", head, "the record's name")[0],
        component,
        acceleration,
        number(data[2], "the time step"),
        # The header's hypocentre and magnitude are preliminary, where they are filled in at all.
        file.header(
            **position,
            station=station[1],
            lowest_usable_hz=usable_above(corner and corner[1]),
            provider="California Geological Survey (CSMIP)",
        ),
        azimuth_of(component),
        start.timestamp() if start else None,
        "is from a structure or a downhole array" if in_array else "",
        vertical=vertical_of(component),
    )
