"""The one table of units, however a file or a user spells them. gmgm itself works in cm and s."""

import re

from gmgm.files.text import plain
from gmgm.motions.motions import G

LENGTHS = {"m": 100.0, "cm": 1.0, "mm": 0.1, "um": 1e-4, "nm": 1e-7, "ft": 30.48, "in": 2.54}  # in cm
VELOCITIES = {f"{name}/s": cm for name, cm in LENGTHS.items()}  # in cm/s
ACCELERATIONS = {  # in cm/s^2
    "g": G,
    "g/10": G / 10,
    "%g": G / 100,
    "mg": G / 1e3,
    "ug": G / 1e6,
    "gal": 1.0,
    "mgal": 1e-3,
    **{f"{name}/s2": cm for name, cm in LENGTHS.items()},
}
TIMES = {"s": 1.0, "ms": 1e-3}  # in s

# Applied in order, these turn the ordinary spellings of a unit into the tables' own.
_SPELLINGS = {
    r"gravity|^(fraction|units?)ofg(ravity)?|^g-?units?": "g",
    r"ガル": "gal",
    r"^(kine|カイン)$": "cm/s",
    r"milli[-_]?": "m",
    r"centi": "c",
    r"micro[-_]?|\N{GREEK SMALL LETTER MU}": "u",
    r"nano": "n",
    r"met(er|re)s?": "m",
    r"feet|foot|^f(?=ps2?$)": "ft",
    r"inch(es)?|in\.|^i(?=ps2?$)": "in",
    r"(percent|pct)(of|[-_])?|%of": "%",
    r"squared": "2",
    r"sec(ond)?s?|seg": "s",
    r"per": "/",
    r"gals$": "gal",
    r"g'?s$": "g",
    r"^g%$": "%g",
    r"(/s/s|/?ss|[p_/]?s\.?2|/sq\.?s|/s\.?sq|_s_s|[.\N{MIDDLE DOT}\N{DOT OPERATOR}]?s-2)$": "/s2",
    r"([p_]s|[.\N{MIDDLE DOT}\N{DOT OPERATOR}]?s-1)$": "/s",
}


def unit_name(text: str, units: dict[str, float] = ACCELERATIONS) -> str | None:
    """The standard name of a unit, such as "cm/s2" for "cm/sec²" or "cmps2".

    Parameters
    ----------
    text
        The unit as it was typed.
    units
        `ACCELERATIONS`, `VELOCITIES`, `LENGTHS` or `TIMES`.

    Returns
    -------
    str or None
        The key in `units`, or None if `text` is no unit of that quantity.
    """
    name = re.sub(r"[\s^*{}$]|\.$", "", plain(text).lower())
    name = re.sub(r"/\((.+)\)$", r"/\1", name)
    both = re.fullmatch(r"([^()]+)\((.+)\)", name)  # as in "gal (cm/s/s)"
    if both:
        first, second = unit_name(both[1], units), unit_name(both[2], units)
        return first if first and second and units[first] == units[second] else None
    for spelling, standard in _SPELLINGS.items():
        name = re.sub(spelling, standard, name)
    return name if name in units else None


def unit_size(text: str, units: dict[str, float] = ACCELERATIONS) -> float | None:
    """The factor from a unit to cm and s, such as 9.80665 for "%g", or None. See `unit_name` for the parameters."""
    name = unit_name(text, units)
    return None if name is None else units[name]


def split_unit(heading: str, units: dict[str, float] = ACCELERATIONS) -> tuple[str | None, str]:
    """Find the unit in a heading such as "PGA (g)", "pga_cmps2", "SA in %g" or "T/s".

    Parameters
    ----------
    heading
        It holds the unit in brackets, or ends with it.
    units
        As for `unit_name`.

    Returns
    -------
    tuple
        The unit's key in `units`, or None, and the rest of the heading.
    """
    for match in re.finditer(r"[(\[]([^()\[\]]+)[)\]]", heading):
        name = unit_name(match[1], units)
        if name:
            return name, f"{heading[: match.start()]} {heading[match.end() :]}"
    text = heading.rstrip(" _:,)]")[:200]
    for match in re.finditer(r"(?<![^\s_:,/(\[])(?=[^\s_:,/(\[])", text):  # the start of each word
        name = unit_name(text[match.start() :], units)
        if name:
            return name, text[: match.start()].removesuffix("/")
    return None, heading
