"""Caltech's volumes as the California Geological Survey and Chile's RENADIC issue them: V1, V2 and V3."""

import re
from datetime import datetime
from typing import Any

import numpy as np

from gmgm.datasets.readers.channels import NO_ACCELEROGRAM, STRUCTURE, Channel, File, Found, Omission, scaled
from gmgm.datasets.readers.fields import (
    CUT,
    channel,
    check_peak,
    evenly_spaced,
    find,
    fixed_numbers,
    number,
    position,
    read_blocks,
    time_step,
    usable_above,
    utc,
)
from gmgm.datasets.readers.units import scale_of

_V1, _V2, _V3 = (
    "Uncorrected accelerogram data",
    r"Corrected accelerogram.*Chan +\d+:",
    "Response and Fourier amplitude spectra",
)
_V2_DATA = r"^ *(\d{1,9}) points of accel data equally spaced at +(\S+) +sec[.,] +(?:in|\(units:) +([a-z/2]+)(.*)\n"
_V1_DATA = r"^ *(\d{1,9}) Accelerogram points at +(\S+) pts/sec in units of +([\w/]+)(.*)\n"
_STATION = r"^Sta(?:tion|\.) *(No\b|Number|#|Id\b|Code)[.:]? *((?:[A-Z]\w\.)?\w+\b(?!\.))?(.*)\n(.*)"
_HEADER_LINES = 27  # of the older V1, whose samples come with their times
_FREE_FIELD = re.compile(
    r"\bF\.?F\b|free.?field|\bgrounds\b|(ground|reference) (site|sta)|location: *(ground )?surface", re.I
)
_ALOFT = re.compile(r"location:.*(roof|(?<!1st )(?<!ground )floor|deck|crest|tower|depth|downhole)", re.I)


def _volume(file: File) -> str:
    """Each volume repeats the header of the one before, under its own."""
    return next((start for start in (_V3, _V2, _V1) if re.search(f"^{start}", file.head, re.I | re.M)), "")


def detect(file: File) -> bool:
    return bool(_volume(file))


def read(file: File) -> list[Found]:
    start = _volume(file)
    if start == _V3:
        return [Omission(file.path, NO_ACCELEROGRAM, routine=True)]
    found = read_blocks(file, start, _corrected if start == _V2 else _uncorrected)
    if "/&" not in file.text.rstrip()[-200:]:
        found.append(Omission(file.path, f"has no end mark after channel {len(found)}, {CUT}"))
    return found


def _corrected(file: File, block: str) -> Channel:
    head = block[:16384]
    data = find(_V2_DATA, head, "the number of points")
    values = _values(block, data, 10)
    peak = find(r"^Peak acceleration *= *(\S+)", head, "the peak acceleration")[1]
    check_peak(values, number(peak, "the peak acceleration"), 0.001)
    record = find(r"accelerogram +(\S+)", head, "the record's name")[1]
    return _channel(file, head, record, scaled(values, scale_of(data[3], None)), number(data[2], "the time step"))


def _uncorrected(file: File, block: str) -> Channel:
    head = block[:16384]
    data = re.search(_V1_DATA, head, re.I | re.M)
    if data:
        values, dt, unit = _values(block, data, 9), time_step(number(data[2], "the sampling rate")), data[3]
    else:
        count = int(find(r"^No\. of points *= *(\d{1,9})", head, "the number of points")[1])
        values, dt = evenly_spaced(fixed_numbers(block.split("\n")[_HEADER_LINES:], 2 * count, 7))
        unit = find(r"^Units of uncor \w+ are sec and +([\w/]+)", head, "the unit")[1]
    samples, peak = scaled(values, scale_of(unit, None)), find(r"\bMax *= *(\S+) +([\w/]+)", head, "the peak")
    stated, top = scale_of(peak[2], None), number(peak[1], "the peak")
    # Film has its peak between the times to which it is interpolated.
    check_peak(samples / stated, top, 0.001 + (0 if data else 0.05 * abs(top)))
    named = re.search(r"^(\S+) +(?:Start|Trigger) time", head, re.I | re.M)
    own = {} if named else {"place": str(file.name.parent)}
    return _channel(file, head, named[1] if named else file.name.stem, samples, dt, uncorrected=True, **own)


def _values(block: str, data: re.Match[str], usual_width: int) -> np.ndarray:
    form = re.search(r"\(\d+f([1-9]\d?)\.", data[4], re.I)
    return fixed_numbers(block[data.end() :].split("\n"), int(data[1]), int(form[1]) if form else usual_width)


def _channel(file: File, head: str, record: str, samples: np.ndarray, dt: float, **more: Any) -> Channel:
    named = find(r"^Chan +\d+: *(\S+(?: Deg)?).*", head, "the channel")
    site = find(_STATION, head, "the station")
    corner = re.search(r"filtered with 3 dB pts at +([\d.]+)", head, re.I)
    start = _time("(?:Start|Trigger) time", head)
    # The header's hypocentre and magnitude are preliminary, where they are filled in at all.
    header = file.header(
        **position("station_", site[3]),
        station=site[2] or site[4][:40].strip(),
        time=None if start else _time(r"\(Origin", head),
        lowest_usable_hz=usable_above(corner and corner[1]),
        provider="RENADIC, Universidad de Chile" if "RENADIC" in head else "California Geological Survey (CSMIP)",
    )
    # A numbered station of over three channels is a structure or an array, but may have a free-field sensor too.
    channels, where = re.search(r"Chns of +(\d{1,3})", site[3], re.I), f"{site[4]}\n{named[0]}"
    in_array = (
        site[1].lower() not in ("id", "code") and channels and int(channels[1]) > 3 and not _FREE_FIELD.search(where)
    )
    unwanted = STRUCTURE if in_array or _ALOFT.search(where) else ""
    return channel(
        file, record, named[1], samples, dt, header, start=start and start.timestamp(), unwanted=unwanted, **more
    )


def _time(label: str, head: str) -> datetime | None:
    when = re.search(rf"{label}: *(\d+/ ?\d+/(\d\d)?\d\d),? *([\d: ]{{6,8}})(\.\d+)? +(?:UTC|GMT)", head, re.I)
    if when is None:
        return None
    text = f"{when[1]},{when[3]}{when[4] or '.0'}".replace(" ", "")
    return utc(text, f"%m/%d/{'%Y' if when[2] else '%y'},%H:%M:%S.%f")
