"""The ASCII files of ESM, ITACA and AFAD, with a DYNA header."""

import re

from gmgm.datasets.readers.channels import (
    BOREHOLE,
    DEEPEST_SURFACE_M,
    NO_ACCELEROGRAM,
    Channel,
    File,
    Found,
    Omission,
    scaled,
)
from gmgm.datasets.readers.fields import (
    CUT,
    azimuth_of,
    check_peak,
    free_numbers,
    number,
    usable_above,
    utc,
    vertical_of,
)
from gmgm.datasets.readers.units import scale_of
from gmgm.errors import InputError

_FIELD = re.compile(r"^([A-Z][\w/^]*):(.*)\n?", re.I | re.M)
_LABELS = {
    "mw": "MAGNITUDE_W",
    "magnitude": "MAGNITUDE_L",
    "latitude": "EVENT_LATITUDE_DEGREE",
    "longitude": "EVENT_LONGITUDE_DEGREE",
    "depth_km": "EVENT_DEPTH_KM",
    "station_latitude": "STATION_LATITUDE_DEGREE",
    "station_longitude": "STATION_LONGITUDE_DEGREE",
    "vs30": "VS30_M/S",
}


def detect(file: File) -> bool:
    return bool(re.search(r"^EVENT_(NAME|ID):", file.head, re.I | re.M))


def read(file: File) -> list[Found]:
    fields = list(_FIELD.finditer(file.text, 0, 32768))
    header = {field[1].upper(): field[2].strip() for field in fields}
    if not re.fullmatch(r"ACCELERATION|ACC|", header.get("DATA_TYPE", ""), re.I):
        return [Omission(file.path, NO_ACCELEROGRAM, routine=True)]
    for name in ("NDATA", "SAMPLING_INTERVAL_S", "STREAM", "STATION_CODE"):
        if not header.get(name):
            raise InputError(f"does not give {name} in its header, {CUT}")
    values = free_numbers(file.text[fields[-1].end() :], number(header["NDATA"], "NDATA"))
    acceleration = scaled(values, scale_of(header.get("UNITS"), file.unit))
    peak = header.get("PGA_CM/S^2")
    if peak:
        check_peak(acceleration, number(peak, "PGA_CM/S^2"), 0.001)
    # ESM and AFAD punctuate times differently.
    date, clock, first = (
        re.sub(r"[^\d.]", "", header.get(name, "")).partition(".")
        for name in ("EVENT_DATE_YYYYMMDD", "EVENT_TIME_HHMMSS", "DATE_TIME_FIRST_SAMPLE_YYYYMMDD_HHMMSS")
    )
    origin = utc(date[0] + clock[0], "%Y%m%d%H%M%S")
    start = utc(f"{first[0]}.{first[2][:6] or 0}", "%Y%m%d%H%M%S.%f")
    event = header.get("EVENT_ID") or date[0] + clock[0]
    station = ".".join(filter(None, (header.get("NETWORK"), header["STATION_CODE"])))
    labels = file.header(
        **{label: header.get(name) for label, name in _LABELS.items()},
        magnitude_type="ML",
        lowest_usable_hz=usable_above(header.get("LOW_CUT_FREQUENCY_HZ")),
        event=event,
        time=origin,
        station=station,
        provider=header.get("DATA_CITATION") or header.get("DATA_CREATOR") or "Engineering Strong-Motion database",
    )
    stream = header["STREAM"]
    buried = number(header.get("SENSOR_DEPTH_M") or "0", "SENSOR_DEPTH_M") > DEEPEST_SURFACE_M
    location = header.get("LOCATION", "")
    channel = Channel(
        file.path,
        f"{event}_{station}.{location if location.isalnum() else ''}.{stream[:2]}",
        stream,
        acceleration,
        number(header["SAMPLING_INTERVAL_S"], "SAMPLING_INTERVAL_S"),
        labels,
        azimuth_of(stream),
        start.timestamp() if start else None,
        BOREHOLE if buried else "",
        vertical=vertical_of(stream),
        uncorrected=header.get("LOW_CUT_FREQUENCY_HZ") == "",
    )
    return [channel]
