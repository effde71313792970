"""What a model may be conditioned on beside Mw, Rrup and Vs30."""

import warnings
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from gmgm.errors import InputError, RangeWarning, suggest
from gmgm.gmm.fields import FIELDS, checked_field
from gmgm.motions.protocol import expand_scenarios

CONDITIONS = FIELDS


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
    if name not in given:
        meaning = CONDITIONS[name].meaning
        raise InputError(f"{model} also needs {name}, {meaning}. In Python, give conditions={{'{name}': ...}}.")
    return checked_field(name, given[name])
