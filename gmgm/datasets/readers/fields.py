"""Numbers, times and orientations as the text formats write them."""

import re
from collections.abc import Callable
from datetime import UTC, datetime, timedelta, timezone
from typing import Any

import numpy as np

from gmgm.datasets.readers.channels import DOWN, MAX_SECONDS, UP, Channel, File, Found, Omission
from gmgm.errors import InputError
from gmgm.files.tables import Row

CUT = "so it is cut short or damaged. Fetch it again."
_FILM_DT = 0.005
_SAMPLES = re.compile(r"\s*[-+]?(\d*[.,]\d|\d[-+\d\s.,ed]*$|(nan|inf)\b)", re.I)  # the start of a line of them
_LOCATION = r"(?:[._-]?(?:[A-Z]?\d[A-Z\d]?|--|__))?"  # SEED's code, as in NGA-East's `HNZ00`
_COMPASS = {"N": 0.0, "NS": 0.0, "E": 90.0, "EW": 90.0, "WE": 90.0, "S": 180.0, "W": 270.0}


def find(pattern: str, text: str, what: str) -> re.Match[str]:
    match = re.search(pattern, text, re.IGNORECASE | re.MULTILINE)
    if match is None:
        raise InputError(f"does not give {what} in its header, {CUT}")
    return match


def read_blocks(file: File, start: str, read: Callable[[File, str], Found]) -> list[Found]:
    """Each channel of a file in which the pattern `start` begins each, so that a bad one does not lose the others."""
    found: list[Found] = []
    for index, block in enumerate(re.split(rf"^(?={start})", file.text, flags=re.I | re.M)[1:], 1):
        try:
            found.append(read(file, block))
        except InputError as error:
            found.append(Omission(f"{file.path}, channel {index}", str(error)))
    return found


def channel(
    file: File, record: str, component: str, samples: np.ndarray, dt: float, header: Row, **more: Any
) -> Channel:
    """A channel that points as its name says, unless `more` of its fields say otherwise."""
    named: dict[str, Any] = {"azimuth": azimuth_of(component), "vertical": vertical_of(component)}
    return Channel(file.path, record, component, samples, dt, header, **(named | more))


def after(label: str, text: str) -> str:
    """The value on a header's line of `label`, then `:` or `=`."""
    return find(rf"^[# \t]*{label}[ \t]*[:=][ \t]*(\S.*)", text, re.sub(r"\\|\.\*|\[.*", "", label))[1].strip(" \t,;")


def position(prefix: str, text: str) -> dict[str, float]:
    """The latitude and longitude in a text such as `37.97N, 122.04W`, under names that start with `prefix`."""
    found = re.search(r"(\d{1,2}\.\d+)(?: +LAT\.)? *([NS])\W+(\d{1,3}\.\d+)(?: +LONG\.)? *([EW])", text, re.I)
    if not found:
        return {}
    latitude, longitude = (float(found[at]) * (-1 if found[at + 1].upper() in "SW" else 1) for at in (1, 3))
    return {f"{prefix}latitude": latitude, f"{prefix}longitude": longitude} if latitude or longitude else {}


def time_step(rate: float) -> float:
    if not rate > 0:
        raise InputError(f"gives a sampling rate of {rate:g}, {CUT}")
    return 1 / rate


def number(text: str, what: str) -> float:
    try:
        value = float(text.replace(",", "."))
    except ValueError:
        value = np.nan
    if not np.isfinite(value):
        raise InputError(f"gives '{text[:30]}' as {what}, which is not a number. Fetch the file again.")
    return value


def free_numbers(body: str, count: float) -> np.ndarray:
    """Exactly `count` numbers that are parted by white space, or by their own minus signs. A remark may follow."""
    lines = body.split("\n")
    end = len(lines)
    while end and not _SAMPLES.match(lines[end - 1]):
        end -= 1
    body = "\n".join(lines[:end]) + "\n" * (end < len(lines))
    if "." not in body:
        body = body.replace(",", ".")
    words = body.split()
    try:
        values = np.array(words, dtype=np.float64)
    except ValueError:
        words = re.sub(r"(?<=\d)-", " -", body.upper().replace("D", "E")).split()
        values = _floats(words)
    check_count(len(values), count)
    if not body[-1:].isspace():
        check_last_number(words[-20:])
    return values


def fixed_numbers(lines: list[str], count: int, width: int) -> np.ndarray:
    """The first `count` numbers of Fortran fields, which may touch."""
    words: list[str] = []
    for line in map(str.rstrip, lines):
        if len(words) >= count or len(line) % width or line.startswith(("/&", "End")):
            break
        words += [line[at : at + width] for at in range(0, len(line), width)]
    check_count(len(words), count)
    return _floats(words)


def evenly_spaced(pairs: np.ndarray) -> tuple[np.ndarray, float]:
    """The samples and step of times and values in turn. Film, digitised at uneven times, is interpolated to 200 Hz."""
    time, values = pairs[: len(pairs) // 2 * 2].reshape(-1, 2).T
    steps = np.diff(time)
    if len(time) < 2 or not ((steps >= 0) & (steps < 1)).all() or not 0 < time[-1] - time[0] <= MAX_SECONDS:
        raise InputError(f"has times that jump or run backwards, {CUT}")
    dt = float(f"{steps.mean():.6g}")
    if (np.abs(time - time[0] - dt * np.arange(len(time))) <= 0.3 * dt).all():
        return values, dt
    return np.interp(np.arange(time[0], time[-1], _FILM_DT), time, values), _FILM_DT


def check_last_number(words: list[str]) -> None:
    """A file cut inside its last number has the right count and a wrong value: 0.58E-0 for 0.58E-02."""
    forms = [re.sub(r"\d", "0", re.sub(r"^[^.,]*|[+-]", "", word)) for word in words]
    if len(forms) >= 20 and len(set(forms[:-1])) == 1 and len(forms[-1]) < len(forms[0]) and words[-1] != "0":
        raise InputError(f"ends in the broken number '{words[-1]}', {CUT}")


def check_peak(values: np.ndarray, stated: float, resolution: float) -> None:
    """Compare with the header's peak, which providers take with the mean or without."""
    if not len(values) or not np.isfinite(values).all():
        return  # named by the checks on samples
    peaks = np.abs(values).max(), np.abs(values - values.mean()).max()
    if min(abs(peak - abs(stated)) for peak in peaks) > 0.01 * abs(stated) + resolution:
        raise InputError(f"peaks at {peaks[1]:.6g} where its header says {abs(stated):g}, {CUT}")


def without_offset(samples: np.ndarray) -> np.ndarray:
    """Samples less their mean. Zeros that pad either end of a trace with an offset stay zero, and are no part of it."""
    filled = np.flatnonzero(samples)
    inner = slice(filled[0], filled[-1] + 1) if len(filled) else slice(None)
    centred = np.zeros_like(samples)
    centred[inner] = samples[inner] - samples[inner].mean()
    return centred


def utc(text: str, form: str, hours_ahead: int = 0) -> datetime | None:
    try:
        local = datetime.strptime(" ".join(text.split()), form)
        return local.replace(tzinfo=timezone(timedelta(hours=hours_ahead))).astimezone(UTC)
    except (ValueError, OverflowError):
        return None


def vertical_of(component: str) -> int:
    """`UP` or `DOWN` for the name of a vertical, such as `UD2`, `DWN` or `HNZ.00`; else 0."""
    name = component.upper().lstrip("-")
    if re.fullmatch(r"DN|DWN|DOWN", name):
        return DOWN
    words, code = r"U|UP|U-?D\d?|V|VRT|VER|VERT|VERTICAL", rf"(\d\d[._]?)?([A-Z]\w|\d\w)?Z{_LOCATION}"
    return UP if re.fullmatch(f"{words}|{code}", name) else 0


def usable_above(corner_hz: str | None) -> str | None:
    """The lowest usable frequency of a record with this high-pass corner, by the rule of Ancheta et al. (2014)."""
    corner = re.fullmatch(r"\d*[.,]?\d+", corner_hz or "") and float((corner_hz or "").replace(",", "."))
    return f"{1.25 * corner:.6g}" if corner else None


def azimuth_of(component: str) -> float | None:
    """Degrees east of north from `090`, `90 Deg`, `EW`, `HNE` or `N28W`; None where the name does not tell."""
    name = component.upper().replace("-", "").removesuffix("DEG").strip()
    if re.fullmatch(r"[0-9]{2,3}|0", name):
        return float(name) % 360
    bearing = re.fullmatch(r"([NS])(\d\d)([EW])", name)
    if bearing:
        turn = 1 if bearing[1] + bearing[3] in ("NE", "SW") else -1
        return (_COMPASS[bearing[1]] + turn * int(bearing[2])) % 360
    seed = re.fullmatch(rf"[BEH][GHLN]([EN]){_LOCATION}", name)
    return _COMPASS.get(seed[1] if seed else name)


def _floats(words: list[str]) -> np.ndarray:
    try:
        return np.array(words, dtype=np.float64)
    except ValueError as error:
        raise InputError(f"has text among its samples ({str(error).partition(': ')[2][:30]}), {CUT}") from None


def check_count(found: int, stated: float) -> None:
    if found != stated:
        raise InputError(f"holds {found:,} samples where its header says {stated:,.0f}, {CUT}")
