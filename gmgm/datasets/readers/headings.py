"""What free text above the samples says of them: their quantity, unit, time step and count.

A unit that is stated is passed on even if it is unknown, to be refused. The user's `--unit` must never overrule it.
"""

import re
from dataclasses import dataclass

from gmgm.datasets.readers.fields import azimuth_of, vertical_of
from gmgm.datasets.readers.units import UNITS, unit_name
from gmgm.errors import InputError

ACCELERATION = re.compile(r"(?<![a-z])(ac[ce]|beschl|ivme)|加速度", re.I)
_OTHER_WORD = (
    r"(?<![a-z])(vel|veloc[a-z]*|vitesse|geschw[a-z]*|dis|disp|displ[a-z]*|despl[a-z]*|periods?|freq|frequency"
    r"|(?<!-)spectr(um|a|al)(?!\W*(match|compat))|fourier|fas|p?s[avd]|arias)(?![a-z])|(?<!加)速度|変位|周期"
)
_LENGTH = r"(?:[cmn\N{GREEK SMALL LETTER MU}u]?m|ft|in(?:ch(?:es)?)?|feet|(?:centi|milli)?met(?:er|re)s?)"
_SECOND = r"(?:sec(?:ond)?s?|seg|s)"
_PER = r"(?: ?/ ?| per )"
_OTHER_UNIT = re.compile(rf"{_LENGTH}(?:{_PER}{_SECOND}|\W?s\^?-1|ps)?|kine|hz", re.I)
# Whatever looks like a unit of acceleration or velocity, with any multiplier before or divisor after.
_UNIT = re.compile(
    r"(?<![a-z\d.])(?:(?:[x*] ?)?[\d.]+(?:e?\^?[-+]\d+)? ?[x*]? ?)?"
    rf"(?:{_LENGTH}(?:{_PER}{_SECOND}(?:{_PER}{_SECOND}| ?(?:\^|\*\*)?2|s| squared)?"
    r"|[ .*\N{MIDDLE DOT}]?s\^?-[12]|ps2|_s2)"
    r"|(?:% ?|milli-?|micro-?|[mu\N{GREEK SMALL LETTER MU}])?g(?:als?|'s)?|counts)(?: ?[/x*] ?[\d.]+)?(?![a-z\d])",
    re.I,
)
# A line that gives some other value, whose unit need not be the samples'.
_ABOUT_ELSE = re.compile(r"(?<![a-z])(pg[avd]|peak|max|min|rms|trigger|range|vs ?30|shear|offset|target)", re.I)
_NUMBER = r"(\d*[.,]?\d+(?:e[-+]?\d+)?)"
_IS = r"(?: *[(\[](\w+)[)\]])?[ \t]*(?:[=:,;]|of|is)?[ \t]*"
_STEP = re.compile(
    r"(?<![a-z])(?:dt|delta[ _]?t?|(?:time|sampl\w+)[ _]?(?:step|increment|interval|period)|step|interval|spacing)"
    rf"(?:_s)?{_IS}{_NUMBER} ?(ms|msec|milli)?",
    re.I,
)
_RATE = re.compile(rf"(?<![a-z])(?:sampl\w+[ _]?(?:rate|freq\w*)|fs|sps)(?:_hz)?{_IS}{_NUMBER}|{_NUMBER} ?sps\b", re.I)
_COUNT = re.compile(
    r"(?:npts|ndata|(?:number|no\.) of (?:data )?(?:points|samples|data|values))\W*(\d{1,9})\b(?!\.\d)", re.I
)
_TIME_UNITS = {"s": 1.0, "sec": 1.0, "secs": 1.0, "second": 1.0, "seconds": 1.0, "seg": 1.0, "ms": 1e-3, "msec": 1e-3}
_TIME = re.compile(r"\W*(time|t|zeit|tiempo|tempo|temps|zaman|時間|時刻)(?![a-z])[\W_]*(?:in )?([a-z]*)", re.I)
_NAMES = {"NORTH": "N", "EAST": "E", "LONG": "L", "TRAN": "T", "TRANS": "T"}


@dataclass(frozen=True)
class Heading:
    """A column's heading. `seconds` is the length of its unit if it is time; `other` marks another quantity."""

    text: str = ""
    seconds: float | None = None
    other: bool = False
    unit: str | None = None
    component: str = ""


def column_headings(above: list[str], width: int) -> tuple[list[Heading], list[str]]:
    """The headings of `width` columns, from the last line or two above them, and the lines that are left."""
    rows = [_cells(line, width) for line in above[-2:]]
    if not rows or not rows[-1]:
        return [Heading()] * width, above
    bare = [cell.strip("()[]") for cell in rows[-1]]
    of_units = all(cell.lower() in _TIME_UNITS or unit_name(cell) or _OTHER_UNIT.fullmatch(cell) for cell in bare)
    if of_units or bare[0].lower() in _TIME_UNITS:
        names = rows[0] if len(rows) == 2 and rows[0] else ["time" * (cell.lower() in _TIME_UNITS) for cell in bare]
        headings = [_heading(f"{name} ({unit})") for name, unit in zip(names, bare, strict=True)]
        return headings, above[: -2 if names is rows[0] else -1]
    headings = [_heading(cell) for cell in rows[-1]]
    # A title may have as many words as there are columns.
    if (
        any(each.seconds for each in headings)
        or all(each.component for each in headings)
        or re.search("[,;\t|]", above[-1])
    ):
        return headings, above[:-1]
    return [Heading()] * width, above


def stated_unit(lines: list[str]) -> str | None:
    """The unit that a header gives its samples."""
    found: list[str] = []
    for line in lines:
        if _ABOUT_ELSE.search(line) and not re.search(r"\bunits?\b", line, re.I):
            continue
        line = re.sub(r"[(\[]?\b(pg[avd]|peak|max)\b.*?(?=\bunits?\b|$)", "", line, flags=re.I)
        # A lone g is a unit only where one is expected.
        units = [
            unit[0]
            for unit in _UNIT.finditer(line)
            if not re.fullmatch(r"\d*[mu]?g", unit[0], re.I)
            or re.search(r"([(\[]|(\bin|units?\b.*|\bac[ce]\w*)[ _/,:]+|^\W*)$", line[: unit.start()], re.I)
        ]
        named = re.search(
            r"(?<!time )(?<!time_)\bunits?(?: +(?:of|are|is|in)\b| *[:=,;\t]) *[(\[]?([^,;()\[\]]+)", line, re.I
        )
        named = named or re.search(r"\bac[ce]\w*\.? *[(\[]([^()\[\]]+)", line, re.I)
        unknown = named and named[1].strip().lower() not in _TIME_UNITS and not _component(named[1])
        found += units or ([named[1].strip()] if named and unknown else [])
    return one_unit(found)


def one_unit(stated: list[str]) -> str | None:
    distinct = {UNITS.get(unit_name(unit) or "", unit): unit for unit in stated}
    if len(distinct) > 1:
        raise InputError(f"names the units {' and '.join(distinct.values())} above its samples. Remove the wrong one.")
    return next(iter(distinct.values()), None)


def other_quantity(lines: list[str]) -> str:
    """The line by which a header shows that its samples are velocity, displacement or a spectrum."""
    said = [line for line in lines if not _ABOUT_ELSE.search(line) and not re.search(r"[=:] *[-+.]?\d", line)]
    if any(ACCELERATION.search(line) and not re.search("spectr(um|a)", line, re.I) for line in said):
        return ""
    return next((line.strip() for line in said if re.search(_OTHER_WORD, line, re.I)), "")


def stated_step(lines: list[str]) -> float | None:
    """The time step in s, from a line such as `dt = 0.01` or `Sampling rate: 100 Hz`."""
    text = "\n".join(lines)
    if step := _STEP.search(text):
        return float(step[2].replace(",", ".")) * (1e-3 if step[3] or (step[1] or "").lower() in ("ms", "msec") else 1)
    if (rate := _RATE.search(text)) and (hz := float((rate[2] or rate[3]).replace(",", "."))):
        return 1 / hz
    return None


def stated_count(lines: list[str]) -> int | None:
    return int(count[1]) if (count := _COUNT.search("\n".join(lines))) else None


def _cells(line: str, width: int) -> list[str]:
    """A line as `width` headings, or nothing. What is in brackets stays with the word before it."""
    line = line.strip(" #%\t,;")
    if re.search(r"[=:]", line):
        return []
    for between in (r"[;\t|]", r",(?![^(\[]*[)\]])", r" {2,}", r" +(?![(\[ ]|[^(\[]*[)\]])", r" +"):
        cells = [cell.strip(' "') for cell in re.split(between, line)]
        if len(cells) == width and not (between == " +" and re.search(r"\w +[(\[]", line)):
            return [] if any(re.fullmatch(r"[-+]?\d*[.,]\d+", cell) for cell in cells) else cells
    return []


def _heading(text: str) -> Heading:
    if (time := _TIME.match(text)) and (time[2].lower() in _TIME_UNITS or not time[2]):
        return Heading(text, _TIME_UNITS.get(time[2].lower(), 1.0), component="T" * (text.strip().upper() == "T"))
    bracketed = [each.strip() for each in re.findall(r"[(\[]([^()\[\]]*[^()\[\]\d][^()\[\]]*)[)\]]", text)]
    if time and time[2] in bracketed and time[1].lower() != "t":
        raise InputError(f"has the heading '{text[:40]}', in a unit that gmgm does not know. Give times in seconds.")
    volts = bracketed == ["V"] and not ACCELERATION.search(text)
    bracketed = [each for each in bracketed if volts or not _component(each)]
    suffix = re.findall(r"(?:\bin +|_|/)([^\s_]+(?:_s2?)?)$", text)
    units = (
        [each for each in bracketed if unit_name(each)]
        or bracketed
        or _UNIT.findall(text)
        or [each for each in suffix if _OTHER_UNIT.fullmatch(each.replace("_", "/"))]
    )
    unit = one_unit([re.sub(r"^in +(?!/)", "", each) for each in units])
    name = text.replace(unit or "\0", " ")
    other = re.search(_OTHER_WORD, name, re.I) or (unit and _OTHER_UNIT.fullmatch(unit.replace("_", "/")))
    return Heading(text, None, bool(other), unit, _component(name))


def _component(text: str) -> str:
    """The word that names a direction, as in `Acc NS`, `acc_x` or `ax`."""
    for word in re.findall(r"[NEU]-[SWD]|[A-Z\d]+", text.upper()):
        word = _NAMES.get(word, word[1:] if word in ("AX", "AY", "AZ") else word)
        numeric = word.isdigit() and not re.fullmatch(r"\D*\d{2,3}\W*(deg\w*)?\W*", text, re.I)
        if (
            vertical_of(word) or azimuth_of(word) is not None or re.fullmatch(r"[XYLT]|H[12]|H\w[12]", word)
        ) and not numeric:
            return word
    return ""
