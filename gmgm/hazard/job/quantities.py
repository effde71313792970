"""What a job measures: intensity measures and building response, with their units and default levels."""

import re
from collections.abc import Sequence
from typing import Literal

import numpy as np
import pandas as pd

from gmgm.errors import InputError, suggest
from gmgm.motions import Motions
from gmgm.motions.measures import measure, parse_measure
from gmgm.structures import ShearBuilding

_STEPS = (1, 1.5, 2, 3, 4, 5, 7)
# Lowest and highest default level, by measure or else by unit.
_SPANS = {
    "D5-95": (1, 100), "D5-75": (0.5, 70), "D5-45": (0.2, 50), "CAV": (50, 10_000), "Arias": (0.5, 3000),
    "Arias5-95": (0.5, 3000), "cm/s^2": (5, 5000), "cm/s": (1, 300), "cm": (0.1, 100), "s": (0.02, 5),
    "Hz": (0.2, 20), "1/s": (0.2, 20), "Pulse": (0.1, 0.7), "-": (0.5, 10), "degrees": (5, 70),
    "Tp": (0.3, 15), "CAV5": (5, 10_000),
}  # fmt: skip


def is_response(name: str) -> bool:
    """Whether it names a building's response, and not a measure of the ground."""
    return bool(re.match(r"\s*(drift|pfa)", name, re.IGNORECASE))


def standard_name(typed: str, building: ShearBuilding | None) -> str:
    if not is_response(typed):
        return parse_measure(typed).name
    if building is None:
        raise InputError(f"'{typed}' is a building's response. Add a [building] table.")
    for name in building.measures:
        if name.lower() == "".join(typed.split()).lower():
            return name
    raise InputError(f"The building has no '{typed}'. {suggest(typed, building.measures)}")


def unit_of(name: str, building: ShearBuilding | None) -> str:
    return (building.measures.get(name) if building else None) or parse_measure(name).unit


def sa_period(name: str) -> float | None:
    return parse_measure(name).sa_period if name.startswith("SA(") else None


def split_component(name: str) -> tuple[str, str | None]:
    """A standard name without the component that it may carry, as `SA(0.1):V` does, and that component."""
    bare, _, component = name.partition(":")
    return bare, component or None


def percent(poe: float) -> str:
    """A probability in percent, with enough digits to tell one near 1 from certainty."""
    digits = 3 + max(round(-np.log10(max(1 - poe, 1e-13))), 0)
    return f"{100 * poe:.{digits}g}%"


def time_span(years: float) -> str:
    return "1 year" if years == 1 else f"{years:g} years"


def is_logarithmic(name: str) -> bool:
    """Whether the measure is a logarithm already, and so may be negative."""
    return name.startswith("JMA")


def default_levels(name: str, unit: str) -> tuple[float, ...]:
    if is_logarithmic(name):
        return tuple(round(2.45 + 0.5 * step, 2) for step in range(10))  # just under each class of the JMA scale
    low, high = _SPANS.get(split_component(name)[0]) or _SPANS[unit]
    levels = (round(step * 10.0**power, 6) for power in range(-2, 5) for step in _STEPS)
    return tuple(level for level in levels if low <= level <= high)


def measure_all(motions: Motions, names: Sequence[str], building: ShearBuilding | None, component: str) -> np.ndarray:
    """An array (motions, names). `component` is that of the names that carry none."""
    # One-component motions are measured at their own time step, as the paper does, so that their curves stay put.
    upsample: Literal["auto", 1] = "auto" if motions.acceleration.shape[1] > 1 else 1
    responses = building.measures if building else {}
    ground = [name for name in names if name not in responses]
    tables = [measure(motions, ground, component=component, upsample=upsample)]
    if building and any(name in responses for name in names):
        tables.append(building.respond(motions, component))
    return np.asarray(pd.concat(tables, axis=1)[list(names)].to_numpy())
