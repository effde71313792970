"""The further conditions that a dataset states for its records, such as the depth or the rake."""

import numpy as np
import pandas as pd

from gmgm.datasets.store.reading import Dataset
from gmgm.errors import InputError
from gmgm.files.tables import Row
from gmgm.models.conditions import CONDITIONS


def conditions_of(dataset: Dataset) -> pd.DataFrame:
    """A column for each of `CONDITIONS`, by record name. A value that is blank or impossible is NaN."""
    rows: dict[str, list[float]] = {}
    for path, chunk in dataset.chunks.items():
        for row in chunk:
            values = [stated_condition(row, name, each.column) for name, each in CONDITIONS.items()]
            rows.setdefault(dataset.name_of(path, row), values)
    return pd.DataFrame.from_dict(rows, orient="index", columns=list(CONDITIONS), dtype=float)


def stated_condition(row: Row, name: str, column: str) -> float:
    """The value of a condition in a column. One that cannot be used loses no record, since few models need it."""
    condition = CONDITIONS[name]
    try:
        value = row.number(column, condition.low, 360 if name == "rake" else condition.high)
    except InputError:
        return np.nan
    if value is None:
        return np.nan
    return value - 360 if name == "rake" and value > 180 else value
