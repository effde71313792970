"""Text with two columns: time in seconds, and acceleration."""

import re

import numpy as np

from gmgm.datasets.readers.channels import Channel, File, Found, scale_of, scaled, unit_name
from gmgm.datasets.readers.fields import azimuth_of, check_last_number, vertical_of
from gmgm.errors import InputError

_POINT, _COMMA = (
    rf"([+-]?(?:\d++(?:{mark}\d*+)?|{mark}\d++)(?:e[+-]?\d++)?|[+-]?nan|[+-]?inf)" for mark in (r"\.", ",")
)
_EDGE = r'[ \t;,"]*+'
_FORMS = (
    re.compile(rf'{_EDGE}{_POINT}"?(?: *+[,;|\t] *+| ++)"?{_POINT}{_EDGE}', re.I),
    re.compile(rf'[ \t;"]*+{_COMMA}(?:"? *+[;|\t] *+"?| ++|", ?"?|, ?"){_COMMA}{_EDGE}', re.I),
)
_ENDING = re.compile(r"(.+)[-_. ]((?:NS|EW|UD)[12]?|N-S|E-W|U-D|UP|[NEUVZXYLT]|H[12]|[BEH][GHLN][ENZ12])", re.I)


def detect(file: File) -> bool:
    lines = _lines(file.head)
    return any(sum(bool(form.fullmatch(line)) for line in lines) >= 5 for form in _FORMS)


def read(file: File) -> list[Found]:
    lines = _lines(file.text)
    form = max(_FORMS, key=lambda form: sum(bool(form.fullmatch(line)) for line in lines[:2000]))
    above: list[str] = []
    numbers: list[int] = []
    words: list[str] = []
    for line_number, line in enumerate(lines, 1):
        if match := form.fullmatch(line):
            numbers.append(line_number)
            words += match.groups()
        elif not words:
            above += [line] if re.search(r"\w", line) else []
        elif re.match(r'[\s;,"]*[-+.\d]', line):
            raise InputError(f"has '{line[:40]}' on line {line_number}. Give a time and an acceleration on each line.")
    if len(numbers) < 2:
        raise InputError("has no lines of a time and an acceleration. Use one decimal mark throughout.")
    if not file.text[-1].isspace() and file.text.endswith(words[-1]):
        check_last_number(words[-39::2])
    time, values = np.array([word.replace(",", ".") for word in words], dtype=np.float64).reshape(-1, 2).T
    if (np.diff(values) > 0).all() and not (np.diff(time) > 0).all():
        time, values = values, time
    dt = _time_step(time, numbers)
    # A first sample whose time is broken looks like a title.
    if above and time[0] > 0 and re.fullmatch(r"[^=:]*[,;\t] *[+-]?\d+[.,]\d+", above[-1]):
        raise InputError(f"has '{above[-1][:40]}' before its samples. Give a time and an acceleration on each line.")
    named = _ENDING.fullmatch(re.sub(r"([NEU])-([SWD])$", r"\1\2", file.name.stem))
    record, component = (named[1], named[2].upper()) if named else (file.name.stem, "H")
    channel = Channel(
        file.path,
        record,
        component,
        scaled(values, scale_of(_stated_unit(above), file.unit)),
        dt,
        file.header(),
        azimuth_of(component),
        vertical=vertical_of(component),
        place=str(file.name.parent),
        counted=False,
    )
    return [channel]


def _lines(text: str) -> list[str]:
    """The lines of a text, cut down to two columns if its headings name more but only one acceleration."""
    lines = text.split("\n")
    for index, line in enumerate(lines[:50]):
        for separator in ";\t,":
            headings = [heading.strip(' "#').lower() for heading in line.split(separator)]
            wanted = [at for name in ("time", "acc") for at, each in enumerate(headings) if each.startswith(name)]
            if len(headings) > 2 and [headings[at][:3] for at in wanted] == ["tim", "acc"]:
                rows = (each.split(separator) for each in lines[index:])
                cut = (row if len(row) != len(headings) else [row[at] for at in wanted] for row in rows)
                return lines[:index] + [separator.join(row) for row in cut]
    return lines


def _time_step(time: np.ndarray, line_numbers: list[int]) -> float:
    steps, dt = np.diff(time), (time[-1] - time[0]) / (len(time) - 1)
    # Times are rounded in print, so steps may differ a little; a missing line doubles one.
    even = np.abs(steps - np.median(steps)) <= 0.3 * np.median(steps)
    if not even.all() or not (np.abs(time - time[0] - dt * np.arange(len(time))) <= 0.5 * dt).all():
        at = int(even.argmin())
        raise InputError(
            f"has a gap or uneven times: {time[at]:g} s, then {time[at + 1]:g} s on line {line_numbers[at + 1]}. "
            "Give evenly spaced times."
        )
    return float(f"{dt:.6g}")


def _stated_unit(above: list[str]) -> str | None:
    """The unit in the column headings, or on a line such as `Units: g`."""
    headings = " ".join(line for line in above[-2:] if not re.search(r"[\s=:]\d", line))
    last = above[-1] if above else ""
    if re.search(r"\b(vel|velocity|disp|displacement|period|freq|frequency)\b|[(\[][cm]?m(/s)?[)\]]", last, re.I):
        raise InputError(f"has the headings '{last[:40]}', which are not time and acceleration. Give accelerograms.")
    words = re.findall(r"[(\[]([^()\[\]]{1,12})[)\]]", headings)
    words += re.findall(r"acc[a-z]*_([\w/^]+)", headings, re.I)
    words += re.findall(r'^[#\s"]*s(?:ec)?[\s,;"]+([^\s,;"]+)[\s,;"]*$', last, re.I)
    words += re.findall(r"\bunits?(?: of| *[:=]) *([^\s,;()]+)", "\n".join(above), re.I)
    units = sorted({name.replace("gal", "cm/s2") for word in words if (name := unit_name(word))})
    if len(units) > 1:
        raise InputError(f"names the units {' and '.join(units)} above its samples. Remove the wrong one.")
    return units[0] if units else None
