"""What free text above the samples says of them: their quantity, unit and direction.

A unit that is stated is passed on even if it is unknown, to be refused. The user's `--unit` must never overrule it.
"""

import re
from dataclasses import dataclass

from gmgm.datasets.readers.fields import azimuth_of, vertical_of
from gmgm.datasets.readers.sampling import stated_step
from gmgm.errors import InputError
from gmgm.motions.units import ACCELERATIONS, unit_name

ACCELERATION = re.compile(r"(?<![a-z])(?<!from )(ac[ce]|beschl|ivme)|加速度|ускорен", re.I)
_OTHER_WORD = (
    r"(?<![a-z])(vel|veloc[a-z]*|vitesse|geschw[a-z]*|speed|dis|disp|d[ieé]s?pl[a-z]*|spostam[a-z]*|verschieb[a-z]*"
    r"|p[eé]riod[seo]?|freq|frequency|(?<!-)spectr(um|a|al)(?!\W*(match|compat))|fourier|fas|p?s[avd]|arias)(?![a-z])"
    r"|(?<!加)速度|変位|位移|周期|скорост|смещен"
)
# As a column's heading these name its quantity. In a title they need not.
_OTHER_COLUMN = r"(?<![a-z])(drift|force|strain|pressure|rotation|jerk|volt[a-z]*|pg[vd])(?![a-z])"
_MICRO = "u\N{GREEK SMALL LETTER MU}"
_LENGTH = rf"(?:[cdkmn{_MICRO}]?m|ft|yd|in(?:ch(?:es)?|\.)?|feet|(?:centi|milli)?met(?:er|re)s?)"
_SECOND = r"(?:sec(?:ond)?s?|seg|s)"
_PER = r"(?: ?/ ?| per )"
_OTHER_UNIT = re.compile(rf"{_LENGTH}(?:{_PER}{_SECOND}|\W?s\^?-1|ps|/h)?|cms|kine|hz", re.I)
_FACTOR = r"[\d.]+(?:e?\^?[-+]\d+|[e^]\d+)?"
# Whatever looks like a unit of acceleration or velocity, with any multiplier before or divisor after.
_UNIT = re.compile(
    rf"(?<![^\W_])(?<!\d\.)(?:(?:[x*] ?)?{_FACTOR} ?[x*]? ?)?"
    rf"(?:{_LENGTH}(?:{_PER}(?:sq\.? ?)?{_SECOND}(?:{_PER}{_SECOND}|\.? ?(?:\^|\*\*)?\{{?[23]\}}?|s| squared)?"
    r"|[ .*\N{MIDDLE DOT}]?s\^?-[12]|[p_]?s(?:ec)?2|_s_s|/h)|c?mss|[fi]ps2|n/kg|[\u0441\u043c]?\u043c/\u0441\^?2?"
    rf"|(?:% ?|(?:milli|micro|percent|pct)[-_ ]?|[m{_MICRO}])?g(?:als?|'s|ravity)?|counts)"
    rf"(?: ?[/x*] ?{_FACTOR})?(?![^\W_])",
    re.I,
)
_MULTIPLIER = re.compile(
    r"(?:(?<![a-z])x|[*\N{MULTIPLICATION SIGN}/]) ?(?:10+(?:\^?[-+]?\d+)?|1e[-+]?\d+|0\.0*1)\b", re.I
)
# A clause that gives some other value, whose unit need not be the samples'.
_ABOUT_ELSE = re.compile(
    r"(?<![a-z])(pg[avd]|peak|max|min|rms|trigger|range|vs ?30|shear|offset|target|scaled to)", re.I
)
_CLAUSE = re.compile(rf"{_ABOUT_ELSE.pattern}.*?(?=\bunits?\b|[,;] *(?:data|values|samples|output|acc\w*) |$)", re.I)
_UNIT_WORD = r"(?:units?|einheit|unidad(?:es)?|unit[éà]s?|birim|単位|单位)"
_PEAK = re.compile(r"(?<![a-z])(?:pga|peak|max)[a-z. ]*(?:[(\[](.+?)[)\]])?[ =:,;\t]*-?(\d*\.?\d+) *([^\s,;)]*)", re.I)
_TIME_UNITS = {"s": 1.0, "sec": 1.0, "secs": 1.0, "second": 1.0, "seconds": 1.0, "seg": 1.0, "ms": 1e-3, "msec": 1e-3}
_TIME = re.compile(r"\W*(time|t|zeit|tiempo|tempo|temps|zaman|時間|时间|時刻)(?![a-z])[\W_]*(?:in )?([a-z]*)", re.I)
_NAMES = {"NORTH": "N", "EAST": "E", "LONG": "L", "LONGITUDINAL": "L", "TRAN": "T", "TRANS": "T", "TRANSVERSE": "T"}
_NAMES |= {"AX": "X", "AY": "Y", "AZ": "Z", "南北": "NS", "東西": "EW", "上下": "UD"}
# Words of a heading that say nothing of its unit.
_NEUTRAL = re.compile(
    r"a|ag|ground|motion|record|values?|data|amp(litude)?|signal|samples?|ch(an(nel)?)?|col(umn)?|comp(onent)?|raw"
    r"|h|horizontal|south|west|deg(rees)?|(un)?(corr|filt)[a-z]*|f[np]",
    re.I,
)


@dataclass(frozen=True)
class Heading:
    """A column's heading. `seconds` is the length of its unit if it is time; `other` marks another quantity.

    An `unclear` one has no unit that is known, and words that may be a unit or another quantity.
    """

    text: str = ""
    seconds: float | None = None
    other: bool = False
    unit: str | None = None
    component: str = ""
    unclear: bool = False

    @property
    def acceleration(self) -> bool:
        return bool(ACCELERATION.search(_spaced(self.text))) and not self.other


def column_headings(above: list[str], width: int) -> tuple[list[Heading], list[str]]:
    """The headings of `width` columns, from the last line or two above them, and the lines that are left."""
    rows = [_cells(line, width) for line in above[-2:]]
    if rows and not rows[-1] and re.search("[,;\t]", above[-1]):
        for more in (_cells(above[-1], width + extra) for extra in (1, 2, 3)):
            if more and (_heading(more[0]).seconds or all(map(_component, more))):
                raise InputError(f"has {len(more)} headings over {width} columns of numbers. Remove any empty column.")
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
        about = _ABOUT_ELSE.search(line)
        if about:  # as in `0.3 g PGA`, its value may come first
            lead = line[: about.start()]
            line = lead * bool(re.search(r"\b(in|units?)\b", lead, re.I)) + _CLAUSE.sub("", line[about.start() :])
        # A lone g is a unit only where one is expected.
        expected = rf"([(\[]|(\bin|\bof|{_UNIT_WORD}.*|\bac[ce]\w*)[ _/,:]*|(axis|data|values)\W+|^\W*)$"
        units = [
            unit[0]
            for unit in _UNIT.finditer(line)
            if not re.fullmatch(r"\d*[mu]?g(ravity)?", unit[0], re.I) or re.search(expected, line[: unit.start()], re.I)
        ]
        named = re.search(
            rf"(?<!time )(?<!time_)\b{_UNIT_WORD}(?: +(?:of|are|is|in)\b|\"? *[:=,;\t]) *[(\[\"]?([^,;()\[\]\"]+)",
            line,
            re.I,
        )
        named = named or re.search(r"\bac[ce]\w*\.? *[(\[]([^()\[\]]+)", line, re.I)
        unknown = named and named[1].strip().lower() not in _TIME_UNITS and not _component(named[1])
        units = units or ([named[1].strip()] if named and unknown else [])
        found += [_with_multiplier(unit, line) for unit in units]
    return one_unit(found)


def unit_of_peak(lines: list[str], peak: float) -> str | None:
    """The unit in a line such as `PGA = 0.2 g`, if that is the samples' own `peak`."""
    for before, value, after in _PEAK.findall("\n".join(lines)):
        if abs(float(value) - peak) <= 0.03 * peak and unit_name(before or after):
            return str(before or after)
    return None


def one_unit(stated: list[str]) -> str | None:
    distinct = {ACCELERATIONS.get(unit_name(unit) or "", unit): unit for unit in stated}
    if len(distinct) > 1:
        raise InputError(f"names the units {' and '.join(distinct.values())} above its samples. Remove the wrong one.")
    return next(iter(distinct.values()), None)


def other_quantity(lines: list[str]) -> str:
    """The line by which a header shows that its samples are velocity, displacement or a spectrum."""
    said = [line for line in lines if not _ABOUT_ELSE.search(line)]
    # A clause that gives a number, as `Sampling frequency: 100` does, is not about the samples' quantity.
    clauses = [
        clause
        for line in said
        for clause in re.split(r"[,;] ", line)
        if not re.search(r"[=:,;)] *[-+.]?\d|sampl\w+[ _](freq|period)", clause, re.I)
    ]
    if any(ACCELERATION.search(each) and not re.search("spectr(um|a)", each, re.I) for each in clauses):
        return ""
    other = rf"{_OTHER_WORD}|\b(values|data|samples)( are)? in ([cm]?m|inches|volts)\b(?![ /.]*(s|per))"
    return next((each.strip() for each in clauses if re.search(other, _spaced(each), re.I)), "")


def _cells(line: str, width: int) -> list[str]:
    """A line as `width` headings, or nothing. What is in brackets stays with the word before it."""
    if re.search(r"[=:]|scaled to", line) or 1e-4 <= (stated_step([line]) or 0) <= 0.1:
        return []
    # pandas writes no heading above its index.
    for text in (line.strip(" #%\t,;"), line.rstrip(" \t,;")):
        for between in (r"[;\t|]", r",(?![^(\[]*[)\]])", r" {2,}", r" +(?![(\[ ]|[^(\[]*[)\]])", r" +"):
            cells = [cell.strip(' "') for cell in re.split(between, text)]
            if len(cells) == width and not (between == " +" and re.search(r"\w +[(\[]", text)):
                return [] if any(re.fullmatch(r"[-+]?\d*[.,]\d+", cell) for cell in cells) else cells
    return []


def _heading(text: str) -> Heading:
    time = _TIME.match(text)
    if time and (time[2].lower() in _TIME_UNITS or not time[2]):
        return Heading(text, _TIME_UNITS.get(time[2].lower(), 1.0), component="T" * (text.strip().upper() == "T"))
    bracketed = [each.strip() for each in re.findall(r"[(\[]([^()\[\]]*[^()\[\]\d][^()\[\]]*)[)\]]", text)]
    if time and time[1].lower() != "t" and (time[2] in bracketed or re.fullmatch(r"min\w*|h|us|ns", time[2])):
        raise InputError(f"has the heading '{text[:40]}', in a unit that gmgm does not know. Give times in seconds.")
    volts = bracketed == ["V"] and not ACCELERATION.search(text)
    bracketed = [each for each in bracketed if volts or not _component(each)]
    name = _spaced(text)
    suffix = re.findall(r"(?:\bin +|_|/)([^\s_]+(?:_s2?)?)$", name)
    units = (
        [each for each in bracketed if unit_name(each)]
        or bracketed
        or _UNIT.findall(name)
        or [each for each in suffix if _OTHER_UNIT.fullmatch(each.replace("_", "/"))]
    )
    unit = one_unit([re.sub(r"^in +(?!/)", "", each) for each in units])
    name = " ".join(name.rsplit(unit, 1)) if unit else name
    other = re.search(f"{_OTHER_WORD}|{_OTHER_COLUMN}", name, re.I) or (
        unit and _OTHER_UNIT.fullmatch(unit.replace("_", "/"))
    )
    unclear = not unit and not all(
        ACCELERATION.match(word) or _NEUTRAL.fullmatch(word) or _component(word) or word in "NSEWUD"
        for word in re.findall(r"[^\W\d_]+", name)
    )
    component = _component(_MULTIPLIER.sub("", name))
    return Heading(text, None, bool(other), unit and _with_multiplier(unit, text), component, unclear)


def _with_multiplier(unit: str, text: str) -> str:
    """`acc (g) x 1000` may be in mg or in thousands of g, so the whole is passed on to be refused."""
    multiplier = _MULTIPLIER.search(text.replace(unit, " "))
    return f"{unit} {multiplier[0]}" if multiplier and not re.search(r"\d[*/]|=", text) else unit


def _spaced(text: str) -> str:
    """`AccX` and `groundVelocity` as two words each. `mGal` stays one."""
    return re.sub(r"(?<=[A-Za-z]{2}[a-z])(?=[A-Z])", " ", text)


def _component(text: str) -> str:
    """The word that names a direction, as in `Acc NS`, `acc_x` or `ax`."""
    for word in re.findall(r"[NEU]-[SWD]|南北|東西|上下|(?<!/)[^\W_]+", text.upper()):
        word = _NAMES.get(word, word)
        numeric = word.isdigit() and not re.fullmatch(r"\D*\d{2,3}\W*(deg\w*)?\W*", text, re.I)
        if (
            vertical_of(word) or azimuth_of(word) is not None or re.fullmatch(r"[XYLT]|H[12]|H\w[12]", word)
        ) and not numeric:
            return word
    return ""
