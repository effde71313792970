"""What a model may be conditioned on beside Mw, Rrup and Vs30.

A condition is one of the rupture's and the site's fields in `CONDITIONS`, or any column of a dataset. A categorical
column becomes a condition for each of its categories, named as in "source_type=interface", which is 1 or 0.
"""

import re
import warnings
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from gmgm.errors import InputError, RangeWarning, suggest
from gmgm.files.text import plain
from gmgm.gmm.fields import FIELDS, checked_field
from gmgm.motions.protocol import expand_scenarios

CONDITIONS = FIELDS
MOST_CATEGORIES = 2000

# The tables of a dataset's records and of a hazard run's events have columns of these names.
_TAKEN = (
    "mw rrup rrup_km vs30 record event split length horizontals vertical station source_type lowest_usable_hz "
    "lost_share azimuth cycle source weight seed cell rupture process tectonics fingerprint"
)


def check_names(names: Sequence[str], categories: Mapping[str, Sequence[str]] | None = None) -> None:
    """Refuse the declaration of conditions that no dataset or job could give.

    Parameters
    ----------
    names
        Fields of `CONDITIONS`, and columns of a dataset.
    categories
        For each categorical column among them, its categories.
    """
    categories = categories or {}
    if isinstance(names, str) or len(set(names)) < len(names):
        raise InputError(f"conditions is {names!r}. Give a tuple of different names, such as ('zhyp',).")
    fields = {field.column: name for name, field in CONDITIONS.items()}
    for name in names:
        if not isinstance(name, str) or not re.fullmatch(r"[a-z_][a-z0-9_]*", name):
            raise InputError(f"The condition {name!r} is no name of a column. Use lower case, digits and '_'.")
        if name in fields:
            raise InputError(f"Call the condition {name} '{fields[name]}', so that a hazard job can give it.")
        if name in _TAKEN.split() and name not in categories:
            raise InputError(f"'{name}' cannot be a numeric condition. Rename the column, or give its categories.")
    for name, labels in categories.items():
        if name not in names or name in CONDITIONS:
            raise InputError(
                f"categories has '{name}', which is not a column among the conditions. Add it, or remove it."
            )
        if isinstance(labels, str) or not 2 <= len(set(map(category_key, labels))) == len(labels) <= MOST_CATEGORIES:
            raise InputError(f"categories['{name}'] must be a tuple of 2 to {MOST_CATEGORIES:,} different names.")


def with_indicators(names: Sequence[str], categories: Mapping[str, Sequence[str]]) -> tuple[str, ...]:
    """The conditions that a network sees: each categorical column gives way to one for each of its categories."""
    return tuple(
        condition
        for name in names
        for condition in ([f"{name}={label}" for label in categories[name]] if name in categories else [name])
    )


def columns_of(conditions: Sequence[str]) -> dict[str, list[str]]:
    """What a user gives for some conditions: the name of each column, with its categories if it has any."""
    columns: dict[str, list[str]] = {}
    for condition in conditions:
        name, is_category, label = condition.partition("=")
        columns.setdefault(name, []).extend([label] if is_category else [])
    return columns


def category_key(label: object) -> str:
    """Categories are the same whatever their case and spacing, and the number 1.0 is the category "1"."""
    return re.sub(r"^(\d+)[.,]0+$", r"\1", " ".join(plain(str(label)).split()).casefold())


def condition_column(name: str, labels: Sequence[str], values: ArrayLike) -> np.ndarray:
    """The checked values of one column, as (scenarios, its conditions).

    Parameters
    ----------
    name
        The column.
    labels
        Its categories. A numeric column has none.
    values
        One value, or one for each scenario.
    """
    if name in CONDITIONS:
        return checked_field(name, values)[:, None]
    given = np.atleast_1d(np.asarray(values, object))
    if given.ndim != 1:
        raise InputError(f"{name} must be one value, or a flat array of them.")
    if labels:
        places = {category_key(label): place for place, label in enumerate(labels)}
        for value in given:
            if category_key(value) not in places:
                raise InputError(f"{name} is {value!r}, which is none of its categories. {suggest(str(value), labels)}")
        return np.eye(len(labels))[[places[category_key(value)] for value in given]]
    try:
        numbers = given.astype(float)
    except (TypeError, ValueError):
        numbers = np.array([np.nan])
    if not np.isfinite(numbers).all():
        raise InputError(f"{name} must hold numbers only. Give them in the unit of the model's dataset.")
    return numbers[:, None]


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
    columns = columns_of(wanted)
    if set(given) == set(wanted):  # as a table of records holds them, with the categories already told apart
        columns = {name: [] for name in wanted}
    for name in given:
        if name not in columns:
            takes = ", ".join(["Mw", "Rrup", "Vs30", *columns])
            raise InputError(f"{model} is conditioned on {takes} alone. Remove '{name}' from conditions.")
    scenarios = expand_scenarios(mw, rrup, vs30, n)
    if not wanted:
        return scenarios
    further = []
    for name, labels in columns.items():
        if name not in given:
            raise InputError(
                f"{model} also needs {name}, {meaning_of(name, labels)}. In Python, give conditions={{'{name}': ...}}."
            )
        further += list(condition_column(name, labels, given[name]).T)
    try:
        values = np.broadcast_arrays(*scenarios[::n].T, *further)
    except ValueError:
        raise InputError("Each condition must be one value, or an array with a value for each scenario.") from None
    return np.repeat(np.column_stack(values), n, axis=0)


def meaning_of(name: str, labels: Sequence[str]) -> str:
    """What a message says of a column with these categories."""
    if labels:
        return f"one of {', '.join(labels[:8])}" + (" and others" if len(labels) > 8 else "")
    return CONDITIONS[name].meaning if name in CONDITIONS else "a column of numbers"


def warn_outside(values: np.ndarray, names: Sequence[str], ranges: Mapping[str, Sequence[float]], model: str) -> None:
    """Warn of conditions (motions, names) that lie beyond those of the training records."""
    for name, column in zip(names, values.T, strict=True):
        low, high = ranges.get(name, (-np.inf, np.inf))
        outside = column[(column < low) | (column > high)]
        if "=" in name and outside.any():
            warnings.warn(
                f"{model} learnt from no record with {name}, and is asked for it.", RangeWarning, stacklevel=3
            )
        elif "=" not in name and outside.size:
            message = f"{model} learnt from records with {name} from {low:g} to {high:g}, and is asked for"
            warnings.warn(f"{message} {outside[0]:g}.", RangeWarning, stacklevel=3)
