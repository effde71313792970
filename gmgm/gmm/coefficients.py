"""Tables of coefficients, with a row for PGA, one for PGV, and then one for each period of SA."""

import warnings
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

Table = Mapping[str, np.ndarray]
Coefficients = SimpleNamespace  # each is a column, (measures, 1), and so broadcasts against the scenarios
PGA_ROW, PGV_ROW = 0, 1


def rows_of(table: Table, rows: np.ndarray | list[int]) -> Coefficients:
    return Coefficients(**{name: values[rows, None] for name, values in table.items()})


@cache
def own_table(name: str) -> Table:
    """A CSV file of this package."""
    table = pd.read_csv(Path(__file__).with_name(name), comment="#")
    return {column: table[column].to_numpy() for column in table}


@cache
def pygmm_table(name: str) -> Table:
    """The coefficients of a model of pygmm. If it has no PGV, that row repeats PGA's and is never used."""
    model = pygmm_model(name)
    pgv = model.INDEX_PGA if model.INDEX_PGV is None else model.INDEX_PGV
    return columns_of(model.COEFF[[model.INDEX_PGA, pgv, *model.INDICES_PSA]])


def pygmm_model(name: str) -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of files that it leaves open
        import pygmm

    return getattr(pygmm, name)


def columns_of(records: np.ndarray) -> dict[str, np.ndarray]:
    return {field: np.array(records[field]) for field in records.dtype.names or ()}


def ramp(x: np.ndarray, start: np.ndarray | float, end: np.ndarray | float) -> np.ndarray:
    """0 at `start` and 1 at `end`: linear between them, and constant beyond."""
    return np.asarray(np.clip((x - start) / (end - start), 0, 1))
