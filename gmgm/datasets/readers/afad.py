"""The older text files of Turkey's AFAD: three components, uncorrected. Its newer ones are ESM's."""

import re

from gmgm.datasets.readers.channels import File, Found, scaled
from gmgm.datasets.readers.fields import after, channel, check_count, check_peak, find, number, position, utc
from gmgm.datasets.readers.rows import read_rows
from gmgm.datasets.readers.units import scale_of


def detect(file: File) -> bool:
    return bool(re.search(r"^STRONG GROUND MOTION RECORDS OF T", file.head, re.I | re.M))


def read(file: File) -> list[Found]:
    head = file.head
    station, dt = after("STATION ID", head), number(after(r"SAMPLING INTERVAL \(sec\)", head), "the time step")
    origin = utc(after("EARTHQUAKE DATE", head)[:19].replace(".", "/"), "%Y/%m/%d %H:%M:%S")
    start = utc(after("RECORD TIME", head).partition("(")[0], "%d/%m/%Y %H:%M:%S.%f")
    size = re.search(r"^EARTHQUAKE MAGNITUDE *: *([\d.]+) *(\w*)", head, re.I | re.M)
    depth = re.search(r"^EARTHQUAKE DEPTH \(km\) *: *([\d.]+)", head, re.I | re.M)
    event = origin and f"{origin:%Y%m%d%H%M%S}"
    header = file.header(
        **position("", find("^EPICENTER COORDINATES.*", head, "the epicentre")[0]),
        **position("station_", find("^STATION COORDINATES.*", head, "the station's position")[0]),
        depth_km=depth and depth[1],
        magnitude=size and size[1],
        magnitude_type=size and size[2],
        event=event,
        time=origin,
        station=f"TK.{station}",
        provider="AFAD",
    )
    peaks = find(r"^RAW PGA VALUES \((.+?)\) *:(.*)", head, "the peaks")
    names = find(r"^\W*(N-S|E-W|U-D)\W+(N-S|E-W|U-D)\W+(N-S|E-W|U-D)\W*$", file.text, "the components")
    table = read_rows(file.text, names.end()).table(3)
    check_count(len(table), number(after("NUMBER OF DATA", head), "the number of data"))
    channels: list[Found] = []
    for name, values in zip(names.groups(), table.T, strict=True):
        check_peak(values, number(find(rf"\({name}\) *(\S+)", peaks[2], f"the {name} peak")[1], "the peak"), 0.001)
        samples, record = scaled(values, scale_of(peaks[1], None)), f"{event or file.name.stem}_{station}"
        channels.append(
            channel(file, record, name, samples, dt, header, start=start and start.timestamp(), uncorrected=True)
        )
    return channels
