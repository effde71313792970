"""Units of acceleration, however a file or a user spells them."""

import re

from gmgm.errors import InputError, suggest
from gmgm.files.text import plain
from gmgm.motions.motions import G

COUNTS = "counts"
UNITS = {  # in cm/s^2
    "g": G,
    "g/10": G / 10,
    "%g": G / 100,
    "mg": G / 1e3,
    "ug": G / 1e6,
    "gal": 1.0,
    "mgal": 1e-3,
    "m/s2": 100.0,
    "cm/s2": 1.0,
    "mm/s2": 0.1,
    "um/s2": 1e-4,
    "nm/s2": 1e-7,
    "ft/s2": 30.48,
    "in/s2": 2.54,
}
_WORDS = {
    r"gravity|^(fraction|units?)ofg(ravity)?|^g-?units?": "g",
    r"ガル": "gal",
    r"milli[-_]?": "m",
    r"centi": "c",
    r"micro[-_]?|\N{GREEK SMALL LETTER MU}": "u",
    r"nano": "n",
    r"met(er|re)s?": "m",
    r"feet|foot|^f(?=ps2)": "ft",
    r"inch(es)?|in\.|^i(?=ps2)": "in",
    r"(percent|pct)(of|[-_])?": "%",
    r"squared": "2",
    r"sec(ond)?s?|seg": "s",
    r"per": "/",
    r"gals$": "gal",
    r"g'?s$": "g",
    r"(/s/s|/?ss|[p_/]?s\.?2|/sq\.?s|/s\.?sq|_s_s|[.\N{MIDDLE DOT}\N{DOT OPERATOR}]?s-2)$": "/s2",
}


def unit_name(text: str) -> str | None:
    """The key in `UNITS` of a unit of acceleration."""
    name = re.sub(r"[\s^*{}$]|\.$", "", plain(text).lower())
    name = re.sub(r"/\((.+)\)$", r"/\1", name)
    if both := re.fullmatch(r"([^()]+)\((.+)\)", name):  # as in "gal (cm/s/s)"
        first, second = map(unit_name, both.groups())
        return first if first and second and UNITS[first] == UNITS[second] else None
    for word, short in _WORDS.items():
        name = re.sub(word, short, name)
    return name if name in UNITS else None


def check_unit(text: str) -> str:
    if (name := COUNTS if text.lower() == COUNTS else unit_name(text)) is None:
        raise InputError(f"unit is '{text}', which is not a unit of acceleration. {suggest(text, [*UNITS, COUNTS])}")
    return name


def scale_of(stated: str | None, given: str | None) -> float:
    """cm/s^2 in the unit that a file states, or else in the one that the user gave."""
    if stated and unit_name(stated) is None:
        raise InputError(
            f"is in '{stated[:40]}', which is no unit of acceleration that gmgm knows. "
            f"Give accelerograms, in one of: {', '.join(UNITS)}."
        )
    if (name := unit_name(stated or given or "")) is None:
        raise InputError(f"does not state its unit. Find it out, and pass --unit with one of: {', '.join(UNITS)}.")
    return UNITS[name]
