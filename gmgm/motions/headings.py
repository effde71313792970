"""The headings under which other people's tables give PGA, PGV and spectral acceleration."""

import re
from dataclasses import dataclass

from gmgm.files.text import plain
from gmgm.motions.units import ACCELERATIONS, VELOCITIES, split_unit

_NUMBER = r"(?:\d+(?:[.,p_]\d+(?!\d*\s*%))?|\.\d+)\.?(?:e-\d+)?"  # 1.0, 1,0, 1p0 or 1_0
_SECONDS = r"(?:[ _]?(?P<time>hz|ms|s(?:ec(?:ond)?s?)?)(?![a-z]))?"
_SA = r"(?:p?sa|spectral acceleration)"
_BEFORE = r"(?<![a-z])"
_PEAK = re.compile(rf"{_BEFORE}(?P<peak>pg[av])(?![a-z])")
_SPECTRAL = [
    re.compile(rf"{_BEFORE}(?P<frequency>f)(?P<period>{_NUMBER})sa(?![a-z])"),  # GeoNet: f5.0000SA
    re.compile(rf"{_BEFORE}{_SA}(?![a-su-z])"),  # the period follows, as in Sa(T=1.0s), SA1.0 or sa_v_1s
]
_PERIOD = re.compile(rf"(?<![a-z\d.^/])(?:t ?=? ?)?(?P<period>{_NUMBER})(?![\d.]| ?%){_SECONDS}")
_BARE_PERIOD = re.compile(rf"{_BEFORE}t(?P<period>\d+[._]\d+){_SECONDS}(?![a-z\d])")  # NGA-West2 and ESM
_DAMPING = re.compile(r"(?P<percent>\d+(?:\.\d+)?) ?%(?! ?g)(?: ?damp[a-z]*)?|, ?(d ?= ?)?0\.050*(?=\))")
_COMPONENTS = {
    "RotD50": r"rot ?d ?50|gmroti50",
    "V": r"v|w|z|ud|vert(ical)?|ver",
    "geometric mean": r"gm|geo(metric)?[ _]?mean",
    "other": r"rot ?d ?\d+|gmrot[di]\d+|h[12]|[uxyne]|ew|ns|f[np]|larger|max|srss",
}


@dataclass(frozen=True)
class MeasureHeading:
    """What a heading says. `name` is "PGA", "PGV" or "SA(1.0)", and `period` is in s, or 0 for a peak.

    `unit` is a key of `gmgm.motions.units.ACCELERATIONS` or `VELOCITIES`. `component` is "RotD50", "V", "geometric
    mean" or "other". Both are None if the heading names none. `unread` is what is left of the heading, which is empty
    if all of it was understood.
    """

    name: str
    period: float
    unit: str | None
    component: str | None
    damping_percent: float
    unread: str


def parse_heading(text: str) -> MeasureHeading | None:
    """Read a heading such as `PGA (%g)`, `Sa(T=1.0s)`, `sa_v_1s_cmps2`, `T1.000S` or `f5.0000SA_RotD50`.

    Returns
    -------
    MeasureHeading or None
        None if the heading names no PGA, PGV or spectral acceleration at a period.
    """
    rest = " ".join(plain(text).lower().split())
    damping = _DAMPING.search(rest)
    rest = _without(rest, damping)
    found = _measure(rest)
    if found is None:
        return None
    name, period, rest = found
    unit, rest = split_unit(rest, VELOCITIES if name == "PGV" else ACCELERATIONS)
    component = None
    for standard, spellings in _COMPONENTS.items():
        match = re.search(rf"(?<![a-z\d])({spellings})(?![a-z\d])", rest)
        if match:
            component, rest = standard, _without(rest, match)
            break
    if unit is None:
        unit, rest = split_unit(rest, VELOCITIES if name == "PGV" else ACCELERATIONS)
    percent = float(damping["percent"] or 5) if damping else 5.0
    unread = re.sub(r"[\s_:,@()\[\]=-]+|\b(at|in|horizontal)\b", " ", rest)
    return MeasureHeading(name, period, unit, component, percent, " ".join(unread.split()))


def _measure(text: str) -> tuple[str, float, str] | None:
    """The measure's name and period, and the rest of the text."""
    peak = _PEAK.search(text)
    if peak:
        return peak["peak"].upper(), 0.0, _without(text, peak)
    match = _SPECTRAL[0].search(text)
    if match is None:
        word = _SPECTRAL[1].search(text)
        text = _without(text, word)
        match = (_PERIOD if word else _BARE_PERIOD).search(text)
    if match is None or re.fullmatch(r"t\d", match[0]):  # SA(T1) is at a structure's first period, and not at 1 s
        return None
    parts = match.groupdict()
    if re.fullmatch(r"0\d+", parts["period"]):  # ShakeMap's psa03 is at 0.3 s, and so its psa10 is not at 10 s
        return f"SA({parts['period']})", 0.0, f"{_without(text, match)} {parts['period']}"
    period = float(re.sub("[,p_]", ".", parts["period"]).rstrip("."))
    if period and (parts.get("frequency") or parts.get("time") == "hz"):
        period = float(f"{1 / period:.3g}")
    elif parts.get("time") == "ms":
        period /= 1000
    return f"SA({period})" if period else "PGA", period, _without(text, match)


def _without(text: str, match: re.Match[str] | None) -> str:
    return text if match is None else f"{text[: match.start()]} {text[match.end() :]}"
