"""Lines of numbers under any header: parted by spaces, tabs, commas or semicolons, with either decimal mark."""

import re
from dataclasses import dataclass
from itertools import chain

import numpy as np

from gmgm.datasets.readers.fields import CUT, check_last_number
from gmgm.errors import InputError

_POINT, _COMMA = (
    rf"(?:[+-]?(?:\d++(?:{mark}\d*+)?|{mark}\d++)(?:[ed][+-]?\d++)?|[+-]?nan|[+-]?inf)" for mark in (r"\.", ",")
)
# A line's pattern and a number's, for each decimal mark. Fortran's fields may touch at a minus sign.
_FORMS = [
    (re.compile(rf'{edge}{one}(?:(?:{between}|(?=-)){one})*+[ \t;,"]*+', re.I), re.compile(one, re.I))
    for edge, one, between in (
        (r'[ \t;,"]*+', _POINT, r'"?(?: *+[,;|\t][ \t]*+| ++)"?'),
        (r'[ \t;"]*+', _COMMA, r'"? *+[;|\t][ \t]*+"?| ++|", ?"?|, ?"'),
    )
]


@dataclass(frozen=True)
class Rows:
    """The lines of text `above` the numbers, the `words` of each line of numbers, and the `lines` that those are on."""

    above: list[str]
    words: list[list[str]]
    lines: list[int]

    def values(self) -> np.ndarray:
        """All the numbers, in the order of reading."""
        text = " ".join(chain.from_iterable(self.words)).lower().replace(",", ".").replace("d", "e")
        return np.array(text.split(), dtype=np.float64)

    def table(self, width: int) -> np.ndarray:
        """The numbers as (lines, width)."""
        for words, line in zip(self.words, self.lines, strict=True):
            if len(words) != width:
                end = CUT if line == self.lines[-1] else "so a value is missing or stray. Mend the line."
                raise InputError(f"has {len(words)} numbers on line {line}, where {width} are due, {end}")
        return self.values().reshape(-1, width)


def count_rows(text: str) -> int:
    return max(sum(bool(line.fullmatch(each)) for each in text.split("\n")) for line, _ in _FORMS)


def read_rows(text: str, start: int = 0) -> Rows:
    """The numbers from the character `start` on. Remarks may follow them, but may not come between them."""
    lines = text[start:].split("\n")
    line_form, word_form = _form(lines[:1000] + lines[len(lines) // 2 :][:1000])
    numeric = [bool(line_form.fullmatch(line)) for line in lines]
    first = _first_row(lines, numeric)
    rows = Rows([line for line in lines[:first] if re.search(r"\w", line)], [], [])
    remark, before = "", text.count("\n", 0, start)
    for index, line in enumerate(lines[first:], first):
        if numeric[index] and not remark:
            rows.words.append(word_form.findall(line))
            rows.lines.append(before + index + 1)
        elif re.search(r"\w", line):
            remark = remark or f"'{line[:40]}' on line {before + index + 1}"
            if re.match(r'[\s;,"]*[-+]?\.?\d(?!\d* +[a-z]{4})', line):
                if index == len(lines) - 1:
                    raise InputError(f"ends in {remark}, {CUT}")
                raise InputError(f"has {remark}, among its samples. Give plain numbers, and one record to a file.")
    if len(rows.words) < 2:
        raise InputError(f"holds no samples, {CUT}")
    if text.endswith(rows.words[-1][-1]):
        check_last_number([words[-1] for words in rows.words[-20:]])
    return rows


def _first_row(lines: list[str], numeric: list[bool]) -> int:
    """Where the numbers start. A line or two of them, with words after, are part of the header."""
    first, count = len(lines), 0
    for index, line in enumerate(lines):
        if numeric[index]:
            first, count = min(first, index), count + 1
            if count > 2:
                break
        elif re.search(r"[^\W\d_]{3}", line):
            first, count = len(lines), 0
    return first


def _form(lines: list[str]) -> tuple[re.Pattern[str], re.Pattern[str]]:
    """`0,01;1,5` could be four whole numbers, but a decimal comma is likelier wherever it fits as many lines."""
    point, comma = (sum(bool(line.fullmatch(each)) for each in lines) for line, _ in _FORMS)
    return _FORMS[comma >= point]
