"""The columns of a rupture table's Parquet or CSV files, read with errors that name the line and the column."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from gmgm.errors import InputError, suggest
from gmgm.files import tables
from gmgm.files.text import plain, read_bytes
from gmgm.motions.measures import parse_measure

_PREDICTION = re.compile(r"\s*(ln[ _]?median|sigma)\s*[:_ ](.+)", re.IGNORECASE)


def standard_measure(text: str) -> str:
    """The name of a measure that a table may hold. A GMM's PGV is unfiltered, which gmgm calls `PGV_raw`."""
    measure = parse_measure(plain(text))
    if measure.name in ("PGV", "PGV_raw"):
        return "PGV_raw"
    if measure.name != "PGA" and measure.sa_period is None:
        raise InputError(f"a rupture table holds PGA, PGV and 5%-damped SA(period), and not {measure.name}. Remove it.")
    return measure.name


class Columns:
    """A file's columns by name. `required` gives the other spellings of each column that it must have."""

    def __init__(self, path: Path, required: tables.Columns) -> None:
        self.path = path
        self._rows: list[tables.Row] = []
        content = read_bytes(path)
        if content.startswith(b"PAR1"):
            self._frame = _parquet(path, required)
        else:
            self._rows = tables.parse_table(content, str(path), required, next(iter(required)))
            self._frame = pd.DataFrame([row.cells for row in self._rows], dtype=object)
        if self._frame.empty:
            raise InputError(f"{path} has no rows. Write it again.")
        if missing := [name for name in required if name not in self._frame]:
            raise InputError(f"{path} has no values in a column '{missing[0]}'. It needs: {', '.join(required)}.")

    def __len__(self) -> int:
        return len(self._frame)

    def where(self, row: int) -> str:
        return self._rows[row].origin if self._rows else f"{self.path}, row {row + 1}"

    def names(self, column: str) -> tuple[np.ndarray, list[str]]:
        """Each row's position among the column's distinct names, and those names in order of appearance."""
        self._refuse_blanks(column, self._frame[column].isna().to_numpy())
        codes, names = pd.factorize(self._frame[column].astype(str).str.strip())
        return codes.astype(np.int32), list(names)

    def numbers(self, column: str, low: float, high: float, *, blanks: bool = False) -> np.ndarray:
        """A column of numbers from `low` to `high`. With `blanks`, an empty cell is allowed, and is NaN."""
        values = self._parsed(column, low, high)
        if not blanks:
            self._refuse_blanks(column, np.isnan(values))
        outside = np.flatnonzero((values < low) | (values > high))
        if len(outside):
            row = outside[0]
            raise InputError(
                f"{self.where(row)}: {column} is {values[row]:g}, outside {low:g} to {high:g}. "
                "Check the value and its unit."
            )
        return values

    def predictions(self) -> dict[str, tuple[str, str]]:
        """The columns of the ln median and the sigma of each measure: PGA, PGV, then SA by rising period."""
        medians: dict[str, str] = {}
        sigmas: dict[str, str] = {}
        for column in map(str, self._frame.columns):
            if match := _PREDICTION.fullmatch(plain(column)):
                try:
                    measure = standard_measure(match[2])
                except InputError as error:
                    raise InputError(f"{self.path}, column '{column}': {error}") from None
                found = sigmas if match[1].lower() == "sigma" else medians
                if found.setdefault(measure, column) != column:
                    raise InputError(f"{self.path}: '{found[measure]}' and '{column}' mean the same. Remove one.")
        if not medians:
            raise InputError(
                f"{self.path} has no GMM values. Give two columns for each intensity measure, "
                "such as 'ln_median:SA(1.0)' and 'sigma:SA(1.0)'."
            )
        if unpaired := sorted(medians.keys() ^ sigmas.keys()):
            absent = "sigma" if unpaired[0] in medians else "ln_median"
            raise InputError(f"{self.path} has no values in a column '{absent}:{unpaired[0]}'. Add it.")
        return {measure: (medians[measure], sigmas[measure]) for measure in in_order(list(medians))}

    def _parsed(self, column: str, low: float, high: float) -> np.ndarray:
        cells = self._frame[column]
        if not self._rows:
            if not pd.api.types.is_numeric_dtype(cells) or pd.api.types.is_bool_dtype(cells):
                raise InputError(f"{self.path}: the column {column} holds {cells.dtype}. Store it as numbers.")
            return cells.to_numpy(float, na_value=np.nan)
        if "," not in self._rows[0].marks:
            try:
                return pd.to_numeric(cells).to_numpy(float)
            except ValueError:
                pass  # the slower reading below knows more spellings, and names the line that is at fault
        return np.array([row.number(column, low, high) for row in self._rows], float)

    def _refuse_blanks(self, column: str, blank: np.ndarray) -> None:
        if blank.any():
            raise InputError(f"{self.where(int(blank.argmax()))}: {column} is empty. Fill it in.")

    def positions(self, column: str, choices: Sequence[str], listed_in: str) -> np.ndarray:
        """Each row's position among `choices`, the only names that the column may hold."""
        codes, names = self.names(column)
        for code, name in enumerate(names):
            if name not in choices:
                raise InputError(
                    f"{self.where(int((codes == code).argmax()))}: {column} is '{name}', which is not in {listed_in}. "
                    f"{suggest(name, choices)}"
                )
        return np.array([choices.index(name) for name in names], np.int32)[codes]


def in_order(measures: Sequence[str]) -> list[str]:
    """PGA, PGV, then SA by rising period."""
    return sorted(measures, key=lambda name: (parse_measure(name).sa_period or 0.0, name))


def _parquet(path: Path, required: tables.Columns) -> pd.DataFrame:
    try:
        frame = pd.read_parquet(path)
    except (ValueError, OSError) as error:
        raise InputError(f"{path} is a damaged Parquet file ({error}). Write it again.") from None
    standard = {spelling: name for name, spellings in required.items() for spelling in (name, *spellings)}
    frame = frame.rename(columns=lambda column: standard.get(str(column).strip().lower(), column))
    if frame.columns.has_duplicates:
        twice = frame.columns[frame.columns.duplicated()][0]
        raise InputError(f"{path} has two columns that mean '{twice}'. Remove or rename one.")
    return frame
