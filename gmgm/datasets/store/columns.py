"""Conditions that come from any column of a dataset's metadata, whether of numbers or of categories."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from gmgm.datasets.store.reading import Dataset
from gmgm.errors import InputError, suggest
from gmgm.files.tables import Row
from gmgm.models.conditions import CONDITIONS, category_key

_MARKS = "decimal marks"  # those of the row's file. No condition has a space in its name.


def cells_of(datasets: Sequence[Dataset]) -> pd.DataFrame:
    """The text of every cell of the metadata, with a row for each record's name and the headings in lower case."""
    rows: dict[str, dict[str, str]] = {}
    for dataset in datasets:
        for path, chunk in dataset.chunks.items():
            for row in chunk:
                cells = {heading.lower(): cell for heading, cell in row.cells.items()}
                rows.setdefault(dataset.name_of(path, row), cells | {_MARKS: row.marks})
    return pd.DataFrame.from_dict(rows, orient="index", dtype=object)


def own_conditions(cells: pd.DataFrame, name: str, labels: Sequence[str], dataset: str) -> pd.DataFrame:
    """The conditions of one column for each row of `cells`. They are NaN where a record states none that can be used.

    Parameters
    ----------
    cells
        Rows of `cells_of`.
    name
        The column.
    labels
        Its categories. A numeric column has none.
    dataset
        What messages call the dataset.
    """
    if name not in cells:
        choices = [*CONDITIONS, *(heading for heading in cells.columns if heading != _MARKS)]
        raise InputError(
            f"The model is conditioned on {name}, and the metadata.csv of {dataset} has no such column. "
            + suggest(name, choices)
        )
    stated = cells[name].dropna()
    if labels:
        keys = stated.map(category_key)
        table = pd.DataFrame({f"{name}={label}": keys == category_key(label) for label in labels})
        table = table[table.any(axis=1)].astype(float)
    else:
        numbers = [_number(name, cell, marks) for cell, marks in zip(stated, cells[_MARKS][stated.index], strict=True)]
        table = pd.DataFrame({name: numbers}, stated.index).dropna()
    if len(table) <= len(stated) / 2:
        found = tuple(stated.value_counts().index[:12])
        wanted = "none of the model's categories" if labels else "no numbers"
        raise InputError(
            f"In {dataset}, most values of {name} are {wanted}. If the column is categorical, declare it as "
            f"categories={{'{name}': {found}}}."
        )
    return table.reindex(cells.index)


def _number(name: str, cell: str, marks: str) -> float:
    try:
        return float(Row({name: cell}, "", marks).number(name))  # type: ignore[arg-type]
    except InputError:  # text, or a placeholder such as -999
        return np.nan
