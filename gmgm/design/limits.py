"""The engineer's limits on the motions of a suite."""

import re
from collections.abc import Mapping, Sequence
from numbers import Real

import numpy as np
from pydantic import BaseModel, ConfigDict

from gmgm.errors import InputError
from gmgm.hazard.job.quantities import split_component, standard_name
from gmgm.hazard.job.settings import Job
from gmgm.motions import G
from gmgm.motions.units import ACCELERATIONS, LENGTHS, TIMES, VELOCITIES, unit_size

GivenLimits = Mapping[str, Sequence[float | str | None]] | Sequence[str] | str

_SCENARIO_NAMES = {"mw": "mw", "m": "mw", "magnitude": "mw", "rrup": "rrup_km", "rrup_km": "rrup_km"}
_SCENARIO_NAMES |= {"r": "rrup_km", "distance": "rrup_km"}
_SCENARIO_UNITS = {"mw": "-", "rrup_km": "km"}
_UNITS = {"cm/s^2": ACCELERATIONS, "cm/s": VELOCITIES, "cm": LENGTHS, "s": TIMES}
# A bare number below these is more likely in g, m/s or m than in our unit.
_LEAST_BARE = {"cm/s^2": (20.0, "g"), "cm/s": (10.0, "m/s"), "cm": (2.0, "m")}
_NUMBER = r"\d+\.?\d*|\.\d+"
_EXAMPLES = "Write it as mw=6.5-7.5, 'rrup<15', 'D5-95>20' or 'PGA:V<1.2g'."


class Limit(BaseModel):
    """Bounds, which are included, on `mw`, `rrup_km` or a measure under its standard name, in `unit`."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    name: str
    unit: str
    low: float | None
    high: float | None

    @property
    def of_pulses_only(self) -> bool:
        """Every motion has a value of these measures, but it means something only in a pulse."""
        return split_component(self.name)[0] in ("Tp", "PulseAngle")

    def allows(self, values: np.ndarray) -> np.ndarray:
        """True for each value within the bounds. Catalogues are in single precision, so the bounds are too."""
        values = np.asarray(values, np.float32)
        low = -np.inf if self.low is None else self.low
        high = np.inf if self.high is None else self.high
        return np.asarray((values >= np.float32(low)) & (values <= np.float32(high)))

    @property
    def label(self) -> str:
        return {"mw": "Mw", "rrup_km": "Rrup"}.get(self.name, self.name)

    def shown(self, low: float | None, high: float | None) -> str:
        """A range of the limited quantity in words, with accelerations in g."""
        scale, unit = (G, "g") if self.unit == "cm/s^2" else (1.0, self.unit)
        ends = [f"{float(f'{end / scale:.3g}'):g}" for end in (low, high) if end is not None]
        words = "at most " if low is None else "at least " if high is None else ""
        return f"{words}{' to '.join(ends)} {unit}".removesuffix(" -")


def parse_limits(given: GivenLimits, job: Job) -> tuple[Limit, ...]:
    """Read limits as the command or Python takes them.

    Parameters
    ----------
    given
        Texts such as ``mw=6.5-7.5`` and ``PGA:V<1.2g``; or names, each with its lowest and highest value or None.
    job
        The run's, whose building may have responses to limit.
    """
    if isinstance(given, Mapping):
        named = list(given.items())
    else:
        named = [_split(str(text)) for text in ([given] if isinstance(given, str) else given)]
    return tuple(_limit(str(name), bounds, job) for name, bounds in named)


def _split(text: str) -> tuple[str, tuple[str | None, str | None]]:
    match = re.fullmatch(r"([^<>=]+)(<=?|>=?|=)([^<>=]+)", text.strip())
    if not match:
        raise InputError(f"The limit '{text}' cannot be read. {_EXAMPLES}")
    name, sign, value = match.groups()
    if sign.startswith("<"):
        return name, (None, value)
    if sign.startswith(">"):
        return name, (value, None)
    ends = re.split(r"-|:|to|\N{EN DASH}", value)
    if len(ends) != 2:
        raise InputError(f"The limit '{text}' needs a range. {_EXAMPLES}")
    low, high = (end.strip() or None for end in ends)
    if low and high and re.fullmatch(_NUMBER, low):  # in 0.3-0.9g the unit is that of both ends
        low += re.sub(rf"^({_NUMBER})", "", high)
    return name, (low, high)


def _limit(typed: str, bounds: Sequence[float | str | None], job: Job) -> Limit:
    name = _SCENARIO_NAMES.get(typed.strip().lower())
    if name is None:
        try:
            name = standard_name(typed.strip(), job.building)
        except InputError as error:
            raise InputError(f"A limit is on mw, rrup or a measure, and {error}") from None
    unit = _SCENARIO_UNITS.get(name) or job.unit(name)
    if isinstance(bounds, str) or np.array(bounds, object).shape != (2,) or all(end is None for end in bounds):
        raise InputError(f"The limit on {typed} needs its lowest and its highest value. One of them may be None.")
    low, high = (None if end is None else _bound(end, name, unit) for end in bounds)
    if low is not None and high is not None and low > high:
        raise InputError(f"The limit on {typed} runs from {low:g} down to {high:g}. Give the lower end first.")
    return Limit(name=name, unit=unit, low=low, high=high)


def _bound(typed: float | str, name: str, unit: str) -> float:
    text = f"{float(typed):f}" if isinstance(typed, Real) else str(typed)
    match = re.fullmatch(rf"({_NUMBER})\s*(.*)", text.strip())
    size = None
    if match:
        size = 1.0 if match[2].lower() in ("", unit) else unit_size(match[2], _UNITS.get(unit, {}))
    if not match or size is None:
        in_unit = "" if unit == "-" else f", in {unit}" + " or with its unit" * (unit in _UNITS)
        raise InputError(f"The limit on {name} has '{typed}'. Give a number with a decimal point{in_unit}.")
    value, (least, likelier) = float(match[1]), _LEAST_BARE.get(unit, (0.0, ""))
    if not match[2] and 0 < value < least:
        raise InputError(
            f"The limit of {value:g} on {name} is very low for {unit}. State its unit: '{value:g}{likelier}' or "
            f"'{value:g}{unit}'."
        )
    return value * size
