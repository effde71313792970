"""The SMC files of the U.S. Geological Survey: one component to a file, in cm/s^2."""

import re

from gmgm.datasets.readers.channels import DOWN, NO_ACCELEROGRAM, STRUCTURE, UP, File, Found, Omission, scaled
from gmgm.datasets.readers.fields import channel, check_peak, evenly_spaced, find, fixed_numbers, time_step, utc

_KIND = r"^([0-6]) +((?:UN)?CORRECTED ACCELEROGRAM|VELOCITY|DISPLACEMENT|RESPONSE SPECTR|FOURIER AMPLITUDE)"
_NULL_INTEGER, _NULL_REAL = -32768, 1e38
# Places in the two numeric headers, counted from 1 as the format's description does.
_YEAR, _SERIAL, _FROM_UP, _AZIMUTH, _COMMENTS, _COUNT, _STRUCTURE, _STATION = 2, 8, 13, 14, 16, 17, 19, 30
_RATE, _MAXIMUM, _MINIMUM = 2, 30, 32
_LABELS = {"latitude": 3, "longitude": 4, "depth_km": 5, "mw": 6, "station_latitude": 11, "station_longitude": 12}


def detect(file: File) -> bool:
    return bool(re.search(_KIND, file.head, re.I | re.M)) and str(_NULL_INTEGER) in file.head


def read(file: File) -> list[Found]:
    kind = find(_KIND, file.text, "its kind")
    if kind[1] not in "12":
        return [Omission(file.path, NO_ACCELEROGRAM, routine=True)]
    lines = file.text[kind.start() :].split("\n")
    whole = enumerate(fixed_numbers(lines[11:], 48, 10), 1)
    integers = {at: int(value) for at, value in whole if abs(value) < 1e9 and value != _NULL_INTEGER}
    reals = {
        at: float(value) for at, value in enumerate(fixed_numbers(lines[17:], 50, 15), 1) if abs(value) < _NULL_REAL
    }
    values = fixed_numbers(lines[27 + max(integers.get(_COMMENTS, 0), 0) :], integers.get(_COUNT, 0), 10)
    if _RATE in reals:
        samples, dt = scaled(values, 1.0), time_step(reals[_RATE])
        peaks = [abs(reals[at]) for at in (_MAXIMUM, _MINIMUM) if at in reals]
        if peaks:
            check_peak(samples, max(peaks), 0.01)
    else:
        samples, dt = evenly_spaced(values)
    origin = utc(" ".join(lines[3].split()[:4]), "%Y %m %d %H%M")
    event = origin and f"{origin:%Y%m%d_%H%M}"
    station = str(integers.get(_STATION) or lines[2].strip()[:4])
    labels = {name: reals.get(at) for name, at in _LABELS.items()}
    header = file.header(**labels, event=event, time=origin, station=station, provider="U.S. Geological Survey (NSMP)")
    name = find(r"component *= *(\S+)", lines[5], "the component")[1]
    pointing: dict[str, object] = {}
    if integers.get(_FROM_UP) in (0, 180):
        pointing = {"vertical": DOWN if integers[_FROM_UP] else UP, "azimuth": None}
    elif _AZIMUTH in integers:
        pointing = {"azimuth": float(integers[_AZIMUTH] % 360)}
    record = f"{event or integers.get(_YEAR)}_{station}_{integers.get(_SERIAL, '')}".rstrip("_")
    unwanted = STRUCTURE if integers.get(_STRUCTURE, 0) > 0 else ""
    return [channel(file, record, name, samples, dt, header, unwanted=unwanted, uncorrected=kind[1] == "1", **pointing)]
