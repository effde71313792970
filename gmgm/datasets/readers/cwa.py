"""Text files of Taiwan's Central Weather Administration: time and three components, uncorrected."""

import re
from datetime import datetime

from gmgm.datasets.readers.channels import File, Found, scaled
from gmgm.datasets.readers.fields import CUT, after, channel, check_count, check_peak, find, number, time_step, utc
from gmgm.datasets.readers.rows import read_rows
from gmgm.datasets.readers.units import scale_of
from gmgm.errors import InputError

_LABELS = {
    "latitude": r"EpicenterLatitude\(N\)",
    "longitude": r"EpicenterLongitude\(E\)",
    "depth_km": r"Depth\(km\)",
    "magnitude": r"Magnitude\(Ml\)",
    "station_latitude": r"StationLatitude\(N\)",
    "station_longitude": r"StationLongitude\(E\)",
}


def detect(file: File) -> bool:
    return bool(re.search(r"^#StationCode:", file.head, re.I | re.M))


def read(file: File) -> list[Found]:
    head = file.head
    station, rate = after("StationCode", head), number(after(r"SampleRate\(Hz\)", head), "the sampling rate")
    origin, start = (_time(label, head) for label in ("Origin Time", "StartTime"))
    if start is None:
        raise InputError(f"gives no time as its StartTime, {CUT}")
    found = {name: re.search(rf"^#{label}: *(\S+)", head, re.I | re.M) for name, label in _LABELS.items()}
    event = origin and f"{origin:%Y%m%d_%H%M%S}"
    labels = {name: value and value[1] for name, value in found.items()}
    header = file.header(
        **labels,
        magnitude_type="ML",
        event=event,
        time=origin,
        station=station,
        provider="Taiwan's Central Weather Administration",
    )
    names = re.findall(r"([UNE])\(([-+])\)", after("DataSequence", head))
    table = read_rows(file.text, find(r"^#Data:.*", file.text, "the format of its data").end()).table(1 + len(names))
    check_count(len(table), round(rate * number(after(r"RecordLength\(sec\)", head), "the record's length")))
    scale = scale_of(after("AmplitudeUnit", head).partition(". ")[0], None)
    channels: list[Found] = []
    for (name, sign), values in zip(names, table.T[1:], strict=True):
        extremes = after(rf"AmplitudeMAX\. {name}", head).split("~")
        check_peak(values, max(abs(number(each, "the peak")) for each in extremes), 0.001)
        samples, record = (
            scaled(values, scale if sign == "+" else -scale),
            f"{event or f'{start:%Y%m%d_%H%M%S}'}_{station}",
        )
        channels.append(
            channel(file, record, name, samples, time_step(rate), header, start=start.timestamp(), uncorrected=True)
        )
    return channels


def _time(label: str, head: str) -> datetime | None:
    found = re.search(rf"^#{label}(?:\(GMT\+(\d\d?)\)): *([\d/]+-[\d:]+)(\.\d{{1,6}})?", head, re.I | re.M)
    return found and utc(found[2] + (found[3] or ".0"), "%Y/%m/%d-%H:%M:%S.%f", int(found[1]) % 24)
