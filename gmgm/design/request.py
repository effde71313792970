"""What the engineer asks of a design suite, checked. It is stored with the suite, so that a motion can be replaced."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict

from gmgm.design.limits import Limit, parse_limits
from gmgm.errors import InputError, option, suggest
from gmgm.hazard.exports.arguments import probability, whole_number
from gmgm.hazard.exports.population import orientation_of
from gmgm.hazard.exports.spectrum_files import read_spectrum
from gmgm.hazard.exports.waveform_files import check_format
from gmgm.hazard.results.replay import check_depth_of
from gmgm.hazard.results.stored import Stored
from gmgm.motions.components import ROTATED, parse_component
from gmgm.motions.periods import at_periods
from gmgm.motions.tectonics import TECTONICS

MOST_MOTIONS = 200  # in a suite
MOST_PERIODS = 6  # of the structure
PERIOD_LIMITS = (0.05, 10.0)  # s, of the structure
RANGE_LIMITS = (0.01, 20.0)  # s
_SPAN = (0.2, 2.0)  # times the structure's shortest and longest periods, as in ASCE 7's chapter 16
_VERTICAL_SPAN = (0.1, 0.5)  # s


class GivenSpectrum(BaseModel):
    """A spectrum from the user's file: SA in cm/s^2 at rising periods in s."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    label: str
    periods: tuple[float, ...]
    sa: tuple[float, ...]
    component: str | None  # where the file states it
    warnings: tuple[str, ...] = ()

    def at(self, periods: np.ndarray) -> np.ndarray:
        return np.asarray(np.exp(at_periods(periods, self.periods, np.log(self.sa))))


class DesignRequest(BaseModel):
    """The arguments of `gmgm.export_design`, with their defaults filled in and their files read."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    periods: tuple[float, ...]  # of the structure, rising
    span: tuple[float, float]
    target: Literal["uniform", "risk-targeted"] | GivenSpectrum
    poe: float | None
    component: str
    conditional: bool
    deterministic: bool
    lower_limit: GivenSpectrum | None
    floor: GivenSpectrum | None
    vertical: Literal["uniform", "conditional"] | GivenSpectrum | None
    vertical_span: tuple[float, float]
    tectonics: str | None
    limits: tuple[Limit, ...]
    pulses: int | None
    keep_outliers: bool
    orientation: str
    depth_m: float = 0.0
    count: int
    format: str
    branch: str | None
    site: str | None
    seed: int


def parse_request(given: dict[str, Any], stored: Stored) -> DesignRequest:
    """Check a request, and read its files.

    Parameters
    ----------
    given
        Every argument of `gmgm.export_design` that describes the suite, by name.
    stored
        The hazard run.
    """
    if stored.component == "V":
        raise InputError('This run\'s spectra are vertical. Run the job with component = "RotD50" or "RotD100".')
    check_depth_of(stored, given["depth_m"])
    kind = _keyword(given["target"], ("uniform", "conditional", "risk-targeted"))
    conditional = bool(given["conditional"]) or kind == "conditional"
    periods, span = _periods(given["period"], given["period_range"], conditional)
    if given["spectrum"] is not None and kind:
        raise InputError(f"{option('spectrum')} chooses among those of a target file, and the target is '{kind}'.")
    target: Any = "uniform" if kind == "conditional" else kind
    if kind is None:
        target = _read("target", given["target"], span, "uniform, conditional, risk-targeted", given["spectrum"])
    lower_limit, floor = (
        None if given[name] is None else _read(name, given[name], span) for name in ("lower_limit", "floor")
    )
    poe = probability(given["poe"], given["return_period"], stored.job.years)
    _check_basis(target, poe, given["deterministic"], lower_limit)
    vertical, vertical_span = _vertical(given["vertical"], given["vertical_range"])
    count = whole_number("count", given["count"], 1, MOST_MOTIONS)
    return DesignRequest(
        periods=periods,
        span=span,
        target=target,
        poe=poe,
        component=_component(given["component"], [target, lower_limit, floor], stored),
        conditional=conditional,
        deterministic=bool(given["deterministic"]),
        lower_limit=lower_limit,
        floor=floor,
        vertical=vertical,
        vertical_span=vertical_span,
        tectonics=_tectonics(given["tectonics"]),
        limits=parse_limits(given["limits"] or (), stored.job),
        pulses=None if given["pulses"] is None else whole_number("pulses", given["pulses"], 0, count),
        keep_outliers=bool(given["keep_outliers"]),
        orientation=orientation_of(stored, given["orientation"]),
        depth_m=given["depth_m"],
        count=count,
        format=check_format(given["format"]),
        branch=given["branch"],
        site=given["site"],
        seed=whole_number("seed", given["seed"], 0),
    )


def _keyword(typed: object, keywords: Sequence[str]) -> str | None:
    """One of `keywords` in any letter case; None for anything else, which is then a file."""
    word = typed.strip().lower().replace("_", "-").replace(" ", "-") if isinstance(typed, str) else None
    return word if word in keywords else None


def _numbers(name: str, typed: Any) -> list[float]:
    try:
        return [] if typed is None else np.asarray(typed, np.float64).ravel().tolist()
    except (TypeError, ValueError):
        raise InputError(f"{option(name)} is {typed!r}. Give periods in s, as numbers.") from None


def _span(name: str, typed: Any) -> tuple[float, float]:
    ends = _numbers(name, typed)
    if len(ends) != 2 or not RANGE_LIMITS[0] <= ends[0] < ends[1] <= RANGE_LIMITS[1]:
        raise InputError(f"{option(name)} needs two rising periods from 0.01 to 20 s, such as 0.2-3.0.")
    return ends[0], ends[1]


def _periods(period: Any, period_range: Any, conditional: bool) -> tuple[tuple[float, ...], tuple[float, float]]:
    periods = sorted(set(_numbers("period", period)))
    if not periods and (period_range is None or conditional):
        raise InputError(f"{option('period')} is missing. Give the structure's first period in s.")
    if len(periods) > MOST_PERIODS or not all(PERIOD_LIMITS[0] <= each <= PERIOD_LIMITS[1] for each in periods):
        raise InputError(f"{option('period')} takes up to {MOST_PERIODS} periods, each from 0.05 to 10 s.")
    if period_range is None:
        return tuple(periods), (round(_SPAN[0] * periods[0], 9), round(_SPAN[1] * periods[-1], 9))
    low, high = _span("period_range", period_range)
    if not all(low <= each <= high for each in periods):
        raise InputError(f"{option('period_range')} is {low:g} to {high:g} s, and must include {option('period')}.")
    middle = min(max(float(f"{(low * high) ** 0.5:.2g}"), low), high)
    return tuple(periods or [middle]), (low, high)


def _read(
    argument: str, typed: object, span: tuple[float, float], keywords: str = "", name: str | None = None
) -> GivenSpectrum:
    """The spectrum of FILE, or of FILE#NAME."""
    path, name = Path(str(typed)), None if name is None else str(name)
    if not path.is_file() and "#" in path.name and name is None:
        file, _, name = str(typed).rpartition("#")
        path = Path(file)
    if not path.is_file():
        others = f"{keywords}, or " if keywords else ""
        raise InputError(f"{option(argument)} is '{typed}'. Give {others}a file that holds a spectrum.")
    remedy = f"Choose one with {option('spectrum')}." if argument == "target" else f"Choose one as '{path}#NAME'."
    with warnings.catch_warnings():  # they go with the export's other warnings
        warnings.simplefilter("ignore")
        found = read_spectrum(path, name, vertical=argument == "vertical", remedy=remedy)
    if found.periods[0] > span[0] * 1.0001 or found.periods[-1] < span[1] * 0.9999:
        remedy = option("vertical_range" if argument == "vertical" else "period_range")
        raise InputError(
            f"{path} runs from {found.periods[0]:g} to {found.periods[-1]:g} s, and the suite is to fit from "
            f"{span[0]:.3g} to {span[1]:.3g} s. Add periods to it, or give another range in {remedy}."
        )
    return GivenSpectrum(
        label=f"{path.name} ({found.name})" if name else path.name,
        periods=tuple(found.periods),
        sa=tuple(found.sa),
        component=found.component,
        warnings=tuple(map(str, found.warnings)),
    )


def _check_basis(target: object, poe: float | None, deterministic: bool, lower_limit: GivenSpectrum | None) -> None:
    either = f"{option('poe')} or {option('return_period')}"
    if target == "uniform" and poe is None:
        raise InputError(f"Give {either} for a spectrum of the run, or else a file of your own in {option('target')}.")
    if target != "uniform" and poe is not None:
        reason = "is set by a 1% risk of collapse in 50 years" if target == "risk-targeted" else "is your own spectrum"
        raise InputError(f"The target {reason}, and so takes no probability. Leave out {either}.")
    if deterministic and isinstance(target, GivenSpectrum):
        raise InputError(f"{option('deterministic')} caps a spectrum of the run, and the target is your own.")
    if lower_limit and not deterministic:
        raise InputError(
            f"{option('lower_limit')} is the least that the deterministic cap may be. Add {option('deterministic')}, "
            f"or give the file in {option('floor')} if it is the least that the target itself may be."
        )


def _component(typed: str | None, spectra: Sequence[object], stored: Stored) -> str:
    """As it was typed, or else as the target's file states it, or else the job's."""
    stated = [each for each in spectra if isinstance(each, GivenSpectrum) and each.component]
    if typed is not None:
        component = parse_component(typed)
        if component not in (*ROTATED, stored.component):
            raise InputError(
                f"{option('component')} is {component}. Give RotD50, or RotD100 for the maximum direction. A vertical "
                f"target goes in {option('vertical')}."
            )
    elif stated and stated[0] is spectra[0]:
        component = str(stated[0].component)
    else:
        component = stored.component or "RotD50"
    for each in stated:
        if each.component != component:
            raise InputError(
                f"{each.label} is a spectrum of {each.component}, and the target would be of {component}. Give "
                f"{option('component', each.component)}."
            )
    return component


def _vertical(typed: object, typed_range: Any) -> tuple[Any, tuple[float, float]]:
    if typed is None and typed_range is not None:
        raise InputError(f"{option('vertical_range')} needs a vertical target. Add {option('vertical')}.")
    span = _VERTICAL_SPAN if typed_range is None else _span("vertical_range", typed_range)
    if typed is None:
        return None, span
    return _keyword(typed, ("uniform", "conditional")) or _read("vertical", typed, span, "uniform, conditional"), span


def _tectonics(typed: str | None) -> str | None:
    if typed is None:
        return None
    name = str(typed).strip().lower()
    if name not in TECTONICS:
        raise InputError(f"'{typed}' is not a kind of earthquake. {suggest(name, TECTONICS)}")
    return name
