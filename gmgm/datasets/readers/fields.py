"""Numbers, times and orientations as the text formats write them."""

import re
from collections.abc import Callable
from datetime import UTC, datetime

import numpy as np

from gmgm.datasets.readers.channels import DOWN, UP, Channel, File, Found, Omission
from gmgm.errors import InputError

CUT = "so it is cut short or damaged. Fetch it again."
_COMPASS = {"N": 0.0, "NS": 0.0, "E": 90.0, "EW": 90.0, "S": 180.0, "W": 270.0}


def find(pattern: str, text: str, what: str) -> re.Match[str]:
    if (match := re.search(pattern, text, re.IGNORECASE | re.MULTILINE)) is None:
        raise InputError(f"does not give {what} in its header, {CUT}")
    return match


def read_blocks(file: File, read: Callable[[File, str], Channel]) -> list[Found]:
    """Each channel of a file in Caltech's Volume 2 layout, so that a bad one does not lose the others."""
    found: list[Found] = []
    for index, block in enumerate(re.split(r"^Corrected accelerogram", file.text, flags=re.I | re.M)[1:], 1):
        try:
            found.append(read(file, block))
        except InputError as error:
            found.append(Omission(f"{file.path}, channel {index}", str(error)))
    return found


def number(text: str, what: str) -> float:
    try:
        value = float(text.replace(",", "."))
    except ValueError:
        value = np.nan
    if not np.isfinite(value):
        raise InputError(f"gives '{text[:30]}' as {what}, which is not a number. Fetch the file again.")
    return value


def free_numbers(body: str, count: float) -> np.ndarray:
    """Exactly `count` numbers that are parted by white space, or by their own minus signs."""
    if "." not in body:
        body = body.replace(",", ".")
    try:
        values = np.array(words := body.split(), dtype=np.float64)
    except ValueError:
        values = _floats(words := re.sub(r"(?<=\d)-", " -", body.upper().replace("D", "E")).split())
    _check_count(len(values), count)
    if not body[-1:].isspace():
        check_last_number(words[-20:])
    return values


def fixed_numbers(lines: list[str], count: int, width: int) -> np.ndarray:
    """The first `count` numbers of Fortran fields, which may touch."""
    words: list[str] = []
    for line in map(str.rstrip, lines):
        if len(words) >= count or len(line) % width:
            break
        words += [line[at : at + width] for at in range(0, len(line), width)]
    _check_count(len(words), count)
    return _floats(words)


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


def utc(text: str, form: str) -> datetime | None:
    try:
        return datetime.strptime(text, form).replace(tzinfo=UTC)
    except ValueError:
        return None


def vertical_of(component: str) -> int:
    """`UP` or `DOWN` for the name of a vertical, such as `UD2`, `DWN` or `HNZ.00`; else 0."""
    name = component.upper()
    if re.fullmatch(r"DN|DWN|DOWN", name):
        return DOWN
    return UP if re.fullmatch(r"U|UP|U-?D\d?|V|VRT|VER|VERT|VERTICAL|Z|\w\wZ([._-]?(\w\w|--))?", name) else 0


def usable_above(corner_hz: str | None) -> str | None:
    """The lowest usable frequency of a record with this high-pass corner, by the rule of Ancheta et al. (2014)."""
    corner = re.fullmatch(r"\d*[.,]?\d+", corner_hz or "") and float((corner_hz or "").replace(",", "."))
    return f"{1.25 * corner:.6g}" if corner else None


def azimuth_of(component: str) -> float | None:
    """Degrees east of north from `090`, `90 Deg`, `EW`, `HNE` or `N28W`; None where the name does not tell."""
    name = component.upper().replace("-", "").removesuffix("DEG").strip()
    if re.fullmatch(r"[0-9]{2,3}|0", name):
        return float(name) % 360
    if bearing := re.fullmatch(r"([NS])(\d\d)([EW])", name):
        turn = 1 if bearing[1] + bearing[3] in ("NE", "SW") else -1
        return (_COMPASS[bearing[1]] + turn * int(bearing[2])) % 360
    return _COMPASS.get(name[2:] if re.fullmatch(r"[BEH][GHLN][EN]", name) else name)


def _floats(words: list[str]) -> np.ndarray:
    try:
        return np.array(words, dtype=np.float64)
    except ValueError as error:
        raise InputError(f"has text among its samples ({str(error).partition(': ')[2][:30]}), {CUT}") from None


def _check_count(found: int, stated: float) -> None:
    if found != stated:
        raise InputError(f"holds {found:,} samples where its header says {stated:,.0f}, {CUT}")
