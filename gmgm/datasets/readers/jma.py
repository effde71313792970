"""The Japan Meteorological Agency's CSV files: three components, uncorrected, in Japanese time."""

import re
from datetime import UTC, datetime, timedelta

from gmgm.datasets.readers.channels import File, Found, scaled
from gmgm.datasets.readers.fields import CUT, after, channel, find, number, time_step, utc
from gmgm.datasets.readers.rows import read_rows
from gmgm.datasets.readers.units import scale_of
from gmgm.errors import InputError

_DAY_ZERO = datetime(1899, 12, 29, 15, tzinfo=UTC)  # of a spreadsheet's dates, at midnight in Japan
_CELL = r"[,;\t] *(-?\d+(?:[.,]\d+)?) *"


def detect(file: File) -> bool:
    return bool(re.search(r"^\W*SITE CODE *=", file.head, re.I | re.M))


def read(file: File) -> list[Found]:
    head = file.head.replace('"', "")
    site = after("SITE CODE", head)
    station = find(r"^[0-9A-Z]+", site, "the site's code")[0]
    dt = time_step(number(find(r"[\d.]+", after("SAMPLING RATE", head), "the rate")[0], "the sampling rate"))
    start = utc(after("INITIAL TIME", head), "%Y %m %d %H %M %S", 9)
    if start is None:
        raise InputError(f"gives no time as its INITIAL TIME, {CUT}")
    place = {
        name: number(after(label, head), label) for name, label in (("latitude", r"LAT\."), ("longitude", r"LON\."))
    }
    labels: dict[str, object] = {f"station_{name}": value for name, value in place.items() if any(place.values())}
    source = re.search(_CELL * 4 + r"[,;\t] *(\d{5}[.,]\d+)", site)
    if source:
        *hypocentre, days = (number(cell, "the hypocentre") for cell in source.groups())
        origin = (_DAY_ZERO + timedelta(days, 0.5)).replace(microsecond=0)
        labels |= dict(zip(("latitude", "longitude", "depth_km", "magnitude"), hypocentre, strict=True))
        labels |= {"magnitude_type": "Mj", "time": origin, "event": f"{origin + timedelta(hours=9):%Y%m%d%H%M%S}"}
    header = file.header(**labels, station=station, provider="Japan Meteorological Agency")
    names = find(r"^\W*(NS|EW|UD)\W+(NS|EW|UD)\W+(NS|EW|UD)\W*$", file.text, "the components")
    scale, table = scale_of(after("UNIT", head), None), read_rows(file.text, names.end()).table(3)
    known = {"start": start.timestamp(), "counted": False, "uncorrected": True}
    return [
        channel(file, station, name.upper(), scaled(values, scale), dt, header, **known)
        for name, values in zip(names.groups(), table.T, strict=True)
    ]
