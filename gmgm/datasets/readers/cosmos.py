"""COSMOS files (V1c and V2c), from CESMD and the USGS: one or more channels to a file."""

import re

from gmgm.datasets.readers.channels import (
    BOREHOLE,
    DEEPEST_SURFACE_M,
    DOWN,
    NO_ACCELEROGRAM,
    STRUCTURE,
    UP,
    File,
    Found,
    Omission,
    scaled,
)
from gmgm.datasets.readers.fields import (
    channel,
    check_peak,
    find,
    fixed_numbers,
    read_blocks,
    usable_above,
    utc,
    vertical_of,
)
from gmgm.datasets.readers.units import scale_of
from gmgm.errors import InputError

_START = r".{0,40}\(Format v\d+\.\d+ with +\d+ text lines\)"
_FORMAT = r".*Format *= *\(\d*[IFEG]([1-9]\d?)\b.*\n"
# Places in the two numeric headers, counted from 1 as the format's description does.
_STAGE, _QUANTITY, _STATION_TYPE, _START_TIME, _AZIMUTH = 1, 2, 19, (40, 42, 43, 44, 45), 54
_START_SECOND, _DEPTH_M, _STEP_MS, _PEAK = 30, 52, 62, 64
_LABELS = {"station_latitude": 1, "station_longitude": 2, "latitude": 10, "longitude": 11, "depth_km": 12, "mw": 13}
_VERTICALS = {400: UP, 401: DOWN, 402: UP}
_STRUCTURES, _ARRAY = range(10, 50), 50


def detect(file: File) -> bool:
    return bool(re.search(f"^{_START}", file.head, re.I | re.M))


def read(file: File) -> list[Found]:
    return read_blocks(file, _START, _channel)


def _channel(file: File, block: str) -> Found:
    head = block[:16384]
    integers, reals = _header(head, "Integer"), _header(head, "Real")
    if integers.get(_QUANTITY, 1) != 1 or integers.get(_STAGE, 0) > 2:
        return Omission(file.path, NO_ACCELEROGRAM, routine=True)
    data = find(rf"^ *(\d{{1,9}}) +(?:raw )?accel.*units *= *([^(]*){_FORMAT}", head, "the number of points")
    if data[2].lower().startswith("count"):
        raise InputError("is in raw counts. Fetch its V1 or V2 file.")
    values = fixed_numbers(block[data.end() :].split("\n"), int(data[1]), int(data[3]))
    if _PEAK in reals:
        check_peak(values, reals[_PEAK], 1e-5)
    if _STEP_MS not in reals:
        raise InputError("gives no time step in its header. Fetch an evenly sampled copy.")
    code = re.search(r"Code: *(\w+)- *(\w+)", head, re.I)
    station = f"{code[1]}.{code[2]}" if code else find(r"^Statn No: *\d*- *(\w+)", head, "the station")[1]
    seed = re.search(r"<SCNL>\w+\.(\w{3})\.\w+\.(\w*)", head)
    pointing: dict[str, object] = {}
    azimuth = integers.get(_AZIMUTH, 0)
    if azimuth in _VERTICALS:
        pointing = {"vertical": _VERTICALS[int(azimuth)], "azimuth": None}
    elif 0 < azimuth <= 360 and not (seed and vertical_of(seed[1])):
        pointing = {"azimuth": azimuth % 360}
    name = seed[1] if seed else find(r"^Sta Cha[n:]*[^:\n]*: *(\w+(?: deg)?)", head, "the channel")[1]
    when = re.search(r"^Origin: *([\d/]+),? +(\d+:\d+:\d+)[.\d]* +(UTC|GMT)", head, re.I | re.M)
    origin = when and (
        utc(f"{when[1]} {when[2]}", "%m/%d/%Y %H:%M:%S") or utc(f"{when[1]} {when[2]}", "%Y/%m/%d %H:%M:%S")
    )
    minute = utc(" ".join(f"{integers.get(at, -1):.0f}" for at in _START_TIME), "%Y %m %d %H %M")
    corner = re.search(r"^Record filtered below *([\d.]+) *Hz", head, re.I | re.M)
    header = file.header(
        **{label: reals.get(at) for label, at in _LABELS.items()},
        event=origin and f"{origin:%Y%m%d_%H%M%S}",
        time=origin,
        station=station,
        lowest_usable_hz=usable_above(corner and corner[1]),
        provider="Center for Engineering Strong Motion Data",
    )
    kind = integers.get(_STATION_TYPE, 0)
    buried = abs(reals.get(_DEPTH_M, 0)) > DEEPEST_SURFACE_M or (kind == _ARRAY and _DEPTH_M not in reals)
    return channel(
        file,
        f"{station}{f'.{seed[2]}.{seed[1][:2]}' if seed else ''}_{f'{minute:%Y%m%d}' if minute else file.name.stem}",
        name,
        scaled(values, scale_of(data[2].strip(" ,"), None)),
        reals[_STEP_MS] / 1000,
        header,
        start=minute and minute.timestamp() + min(max(reals.get(_START_SECOND, 0), 0), 61),
        unwanted=STRUCTURE if kind in _STRUCTURES else BOREHOLE if buried else "",
        uncorrected=integers.get(_STAGE, 0) < 2,
        **pointing,
    )


def _header(head: str, kind: str) -> dict[int, float]:
    """The values that are known, by their place."""
    found = find(rf"^ *(\d{{1,4}}) {kind}.header values{_FORMAT}", head, f"its {kind.lower()} values")
    values = fixed_numbers(head[found.end() :].split("\n"), int(found[1]), int(found[2]))
    return {at: float(value) for at, value in enumerate(values, 1) if value != -999 and abs(value) < 1e9}
