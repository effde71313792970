"""What a model may be conditioned on beside Mw, Rrup and Vs30."""

import warnings
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gmgm.errors import InputError, RangeWarning, suggest
from gmgm.motions.protocol import expand_scenarios


class Condition(NamedTuple):
    meaning: str
    column: str  # of a dataset's metadata.csv
    low: float  # a value outside these limits is a mistake, or a code for an unknown one
    high: float


CONDITIONS = {
    "zhyp": Condition("the hypocentre's depth in km", "source_depth_km", -5, 700),
    "ztor": Condition("the depth of the rupture's top in km", "source_ztor_km", -5, 700),
    "rake": Condition("the rake in degrees", "source_rake_deg", -180, 180),
    "dip": Condition("the dip in degrees", "source_dip_deg", 0, 90),
    "width": Condition("the rupture's down-dip width in km", "source_width_km", 0, 400),
    "rjb": Condition("the Joyner-Boore distance in km", "path_jb_distance_km", 0, 2000),
    "rx": Condition("the distance across strike from the rupture's top edge in km", "path_rx_distance_km", -2000, 2000),
    "z1_m": Condition("the depth to a shear-wave velocity of 1 km/s in m", "station_z1_m", 0, 10_000),
    "z2p5_km": Condition("the depth to a shear-wave velocity of 2.5 km/s in km", "station_z2p5_km", 0, 20),
}


def check_names(names: Sequence[str]) -> None:
    if isinstance(names, str) or len(set(names)) < len(names):
        raise InputError(f"conditions is {names!r}. Give a tuple of different names, such as ('zhyp',).")
    for name in names:
        if name not in CONDITIONS:
            raise InputError(f"The condition '{name}' is not known. {suggest(str(name), CONDITIONS)}")


def with_conditions(
    mw: ArrayLike,
    rrup: ArrayLike,
    vs30: ArrayLike,
    n: int,
    given: Mapping[str, ArrayLike] | None,
    wanted: Sequence[str],
    model: str,
) -> np.ndarray:
    """Check the arguments of `generate`, and give each motion a row of Mw, Rrup, Vs30 and the conditions `wanted`."""
    given = {} if given is None else given
    if unused := [name for name in given if name not in wanted]:
        takes = ", ".join(["Mw", "Rrup", "Vs30", *wanted])
        raise InputError(f"{model} is conditioned on {takes} alone. Remove '{unused[0]}' from conditions.")
    scenarios = expand_scenarios(mw, rrup, vs30, n)
    if not wanted:
        return scenarios
    further = [_checked(name, given, model) for name in wanted]
    try:
        columns = np.broadcast_arrays(*scenarios[::n].T, *further)
    except ValueError:
        raise InputError("Each condition must be one number, or an array with a value for each scenario.") from None
    return np.repeat(np.column_stack(columns), n, axis=0)


def warn_outside(values: np.ndarray, names: Sequence[str], ranges: Mapping[str, Sequence[float]], model: str) -> None:
    """Warn of conditions (motions, names) that lie beyond those of the training records."""
    for name, column in zip(names, values.T, strict=True):
        low, high = ranges.get(name, (-np.inf, np.inf))
        if (outside := column[(column < low) | (column > high)]).size:
            message = f"{model} learnt from records with {name} from {low:g} to {high:g}, and is asked for"
            warnings.warn(f"{message} {outside[0]:g}.", RangeWarning, stacklevel=3)


def _checked(name: str, given: Mapping[str, ArrayLike], model: str) -> np.ndarray:
    meaning, _, low, high = CONDITIONS[name]
    if name not in given:
        raise InputError(f"{model} also needs {name}, {meaning}. In Python, give conditions={{'{name}': ...}}.")
    try:
        values = np.atleast_1d(np.asarray(given[name], float))
    except (TypeError, ValueError):
        values = None
    if values is None or values.ndim != 1:
        raise InputError(f"{name} must be a number or a flat array. Give {meaning}.")
    if (wrong := values[~((values >= low) & (values <= high))]).size:
        raise InputError(f"{name} is {wrong[0]:g}. Give {meaning}, from {low:g} to {high:g}.")
    return values
