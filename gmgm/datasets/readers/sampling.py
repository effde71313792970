"""The time step and the count of samples, as free text above them states these."""

import math
import re

from gmgm.errors import InputError

_NUMBER = r"(?P<number>(?:\d++(?:[.,]\d++)?+|[.,]\d++)(?:e[-+]?\d++)?+)(?: ?/ ?(?P<divisor>[1-9]\d*))?"
_SECONDS = {"s": 1.0, "ms": 1e-3, "msec": 1e-3, "milli": 1e-3, "us": 1e-6, "\N{GREEK SMALL LETTER MU}s": 1e-6}
_HERTZ = {"hz": 1.0, "khz": 1e3}
_UNIT = "|".join(sorted([*_SECONDS, *_HERTZ], key=len, reverse=True))
# What may stand between a name and its value: `dt (ms) = 10`, `"dt": 0.01`, `dt_s;0,01`.
_VALUE = rf"""(?:[ _]*[(\[]?(?P<before>{_UNIT})[a-z]*[)\]]?)?["' \t]*(?:[=:,;]|of|is|at)?["' \t]*{_NUMBER}"""
_VALUE += rf"(?!\.?\d| *(?:samples|of |to |- ?\d))(?: ?(?P<after>{_UNIT})(?!ps|ampl))?"
_NAME = r"(?<![a-z])(?<!original )(?<!depth )"
_STEP = (
    r"dt|delta[ _]?t?|\N{GREEK SMALL LETTER DELTA} ?t|(?:time|sampl\w+)[ _]?(?:step|increment|interval|period)"
    r"|step|interval|spacing|spaced|(?:points|samples|values) (?=at)|時間刻み|時間間隔"
)
_RATE = (
    r"sampl\w+[ _]?(?:rate|freq[a-z]*)|sampl(?:ed|ing)|(?:samples|points)(?: per |/)s[a-z]*|fs|sps|サンプリング周波数"
    r"|^[#% ]*(?:rate|freq[a-z]*)"
)
# Each pattern, and whether its number is a rate where no unit tells.
_FORMS = [
    (re.compile(pattern, re.I | re.M), is_rate)
    for pattern, is_rate in (
        (rf"{_NAME}(?:{_STEP}){_VALUE}", False),
        (rf"{_NAME}(?:{_RATE}){_VALUE}", True),
        (rf"(?<![\d.]){_NUMBER} ?(?:sps\b|(?:samples|points|pts)(?: per |/)s|hz sampl)", True),
        (rf"^[#% ]*{_NUMBER} ?hz\W*$", True),
    )
]
_COUNT = re.compile(
    r"(?:npts|ndata|(?:number|no\.) of (?:data )?(?:points|samples|data|values))\W*(\d{1,9})\b(?!\.\d)", re.I
)


def stated_step(lines: list[str]) -> float | None:
    """The time step in s, from a line such as `dt = 0.01` or `Sampling rate: 100 Hz`."""
    text = "\n".join(lines)
    steps = [_seconds(found.groupdict(), is_rate) for form, is_rate in _FORMS for found in form.finditer(text)]
    # Beside a likely one, `Step 2` is no time step, but `dt = 10` alone is one to refuse.
    likely = [step for step in steps if 1e-4 <= step <= 0.1]
    if likely and max(likely) > 1.01 * min(likely):
        raise InputError(f"states the time steps {min(likely):g} and {max(likely):g} s. Remove the wrong one.")
    return next(iter(likely or steps), None)


def stated_count(lines: list[str]) -> int | None:
    count = _COUNT.search("\n".join(lines))
    return int(count[1]) if count else None


def _seconds(parts: dict[str, str | None], is_rate: bool) -> float:
    value = float((parts["number"] or "0").replace(",", ".")) / float(parts["divisor"] or 1)
    unit = (parts.get("after") or parts.get("before") or "").lower()
    if unit in _HERTZ or (is_rate and not unit):
        return 1 / (value * _HERTZ.get(unit, 1.0)) if value else math.inf
    return value * _SECONDS.get(unit, 1.0)
