"""The columns of a rupture table's Parquet or CSV files, read with errors that name the line and the column."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from gmgm.errors import InputError, suggest
from gmgm.files import tables
from gmgm.files.text import plain, read_bytes, some, tidy_name
from gmgm.motions.headings import parse_heading
from gmgm.motions.measures import from_published, parse_measure
from gmgm.warnings import CodedWarning

MAX_PARQUET_ROWS = 10_000_000
MAX_PARQUET_CELLS = 400_000_000
MAX_MEASURES = 500
_MAX_PARQUET_BYTES = 8 * MAX_PARQUET_CELLS  # before compression
_PREDICTION = re.compile(r"\s*(ln[ _]?median|sigma)\s*[:_ ](.+)", re.IGNORECASE)
_READING = "table-reading"  # the code of a warning that a file may have been misread


def standard_measure(text: str) -> str:
    """The name of a measure that a table may hold. A GMM's PGV is unfiltered, which gmgm calls `PGV_raw`."""
    spelt = parse_heading(text)
    is_bare = spelt and not (spelt.unit or spelt.component or spelt.unread or spelt.damping_percent != 5)
    measure = parse_measure(spelt.name if spelt and is_bare and "," not in text else plain(text))
    if measure.name not in ("PGA", "PGV", "PGV_raw") and measure.sa_period is None:
        raise InputError(f"a rupture table holds PGA, PGV and 5%-damped SA(period), and not {measure.name}. Remove it.")
    return from_published(measure.name)


class Columns:
    """A file's columns by name, and `warnings` of what may have been misread.

    Parameters
    ----------
    path
        A Parquet, CSV or xlsx file.
    required
        The other spellings of each column that it must have.
    as_release_3
        Read it as that release did: without the rows that start with #, with the last of two columns of one heading,
        and with names as they were typed.
    """

    def __init__(self, path: Path, required: tables.Columns, as_release_3: bool = False) -> None:
        self.path, self._as_release_3 = path, as_release_3
        self._rows: list[tables.Row] = []
        self.warnings: list[CodedWarning] = []
        content = read_bytes(path)
        if content.startswith(b"PAR1"):
            self._frame, self._headings = _parquet(content, path, required)
        else:
            self._read_text(content, required)
        if self._frame.empty:
            raise InputError(f"{path} has no rows. Write it again.")
        for name in required:
            if name not in self._frame:
                raise InputError(f"{path} has no values in a column '{name}'. It needs: {', '.join(required)}.")
        unused = [name for name in self._headings if name and name not in required and not _is_prediction(name)]
        if unused:
            text = (
                f"{path.name} has columns that are not read: {some(unused, 8, quoted=True)}. A GMM's values go under "
                "headings such as 'ln_median:SA(1.0)' and 'sigma:SA(1.0)'."
            )
            self.warnings.append(CodedWarning(_READING, text, 1.2 if any(map(parse_heading, unused)) else 1.0))

    def _read_text(self, content: bytes, required: tables.Columns) -> None:
        table = tables.find_table(content, str(self.path), required, next(iter(required)))
        self._rows, self._headings = table.rows, table.headings
        warned = [text.replace(str(self.path), self.path.name) for text in table.warnings]
        if self._as_release_3:
            self._rows = [row for row in table.rows if not row.cells.get(table.headings[0], "").startswith("#")]
            self._headings = list(dict.fromkeys(table.headings))
            if len(self._rows) < len(table.rows) or len(set(filter(None, table.headings))) < sum(
                map(bool, table.headings)
            ):
                warned = [
                    f"{self.path.name} has rows that start with #, or a heading twice, and gmgm 0.3 passed over them "
                    "when it made this result. Run the job again."
                ]
        self.warnings += [CodedWarning(_READING, text) for text in warned]
        self._frame = pd.DataFrame([row.cells for row in self._rows], dtype=object)

    def __len__(self) -> int:
        return len(self._frame)

    def row_name(self, row: int) -> str:
        return self._rows[row].origin.rpartition(", ")[2] if self._rows else f"row {row + 1}"

    def where(self, row: int) -> str:
        return f"{self.path}, {self.row_name(row)}"

    def names(self, column: str) -> tuple[np.ndarray, list[str]]:
        """Each row's position among the column's distinct names, and those names in order of appearance."""
        self._refuse_blanks(column, self._frame[column].isna().to_numpy())
        codes, typed = pd.factorize(self._frame[column])
        clean = str.strip if self._as_release_3 else tidy_name
        merged, names = pd.factorize(np.array([clean(str(name)) for name in typed], object))
        return merged.astype(np.int32)[codes], list(names)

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
        for column in self._headings:
            match = _PREDICTION.fullmatch(plain(column))
            if match and column in self._frame:
                try:
                    measure = standard_measure(match[2])
                except InputError as error:
                    raise InputError(f"{self.path}, column '{column}': {error}") from None
                found = sigmas if match[1].lower() == "sigma" else medians
                if measure in found:
                    raise InputError(f"{self.path}: '{found[measure]}' and '{column}' mean the same. Remove one.")
                found[measure] = column
        if len(medians) > MAX_MEASURES:
            raise InputError(f"{self.path} has more than the limit of {MAX_MEASURES} measures. Keep fewer periods.")
        if not medians:
            raise InputError(
                f"{self.path} has no GMM values. Give two columns for each intensity measure, "
                "such as 'ln_median:SA(1.0)' and 'sigma:SA(1.0)'."
            )
        unpaired = sorted(medians.keys() ^ sigmas.keys())
        if unpaired:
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
            raise InputError(
                f"{self.where(int(blank.argmax()))}: {column} is empty, or holds a mark for no value, such as NA. "
                "Fill it in, or remove the row if it is one of units or totals."
            )

    def positions(self, column: str, choices: Sequence[str], listed_in: str) -> np.ndarray:
        """Each row's position among `choices`, the only names that the column may hold."""
        codes, names = self.names(column)
        places = {tidy_name(choice): place for place, choice in enumerate(choices)}
        places |= {choice: place for place, choice in enumerate(choices)}
        for code, name in enumerate(names):
            if name not in places:
                raise InputError(
                    f"{self.where(int((codes == code).argmax()))}: {column} is '{name}', which is not in {listed_in}. "
                    f"{suggest(name, choices)}"
                )
        return np.array([places[name] for name in names], np.int32)[codes]


def in_order(measures: Sequence[str]) -> list[str]:
    """PGA, PGV, then SA by rising period."""
    return sorted(measures, key=lambda name: (parse_measure(name).sa_period or 0.0, name))


def _is_prediction(heading: str) -> bool:
    return bool(_PREDICTION.fullmatch(plain(heading)))


def _parquet(content: bytes, path: Path, required: tables.Columns) -> tuple[pd.DataFrame, list[str]]:
    """The columns that are needed, and all the headings. A small file can expand hugely, so sizes come first."""
    standard = {spelling: name for name, spellings in required.items() for spelling in (name, *spellings)}
    try:
        file = pq.ParquetFile(pa.BufferReader(content))
        fields = [field for field in file.schema_arrow if not field.name.startswith("__index_level")]
        headings = [standard.get(field.name.strip().lower(), field.name) for field in fields]
        needed = {
            heading: field
            for heading, field in zip(headings, fields, strict=True)
            if heading in required or _is_prediction(heading)
        }
        _check_parquet(file.metadata, path, headings, needed)
        names = [field.name for field in needed.values()]
        # Names stay coded as numbers, or one long name would be repeated for every row.
        texts = [field.name for field in needed.values() if not pa.types.is_primitive(field.type)]
        file = pq.ParquetFile(pa.BufferReader(content), read_dictionary=texts)
        frame = file.read(names, use_threads=False).to_pandas(ignore_metadata=True, use_threads=False)
    except InputError:
        raise
    except (ValueError, OSError, pa.ArrowException) as error:
        raise InputError(f"{path} is a damaged Parquet file ({error}). Write it again.") from None
    return frame[names].set_axis(list(needed), axis=1), headings


def _check_parquet(metadata: pq.FileMetaData, path: Path, headings: list[str], needed: dict[str, pa.Field]) -> None:
    groups = [metadata.row_group(k) for k in range(metadata.num_row_groups)]
    rows = max(metadata.num_rows, sum(group.num_rows for group in groups))
    sizes = {
        "rows": (rows, MAX_PARQUET_ROWS),
        "cells": (rows * len(needed), MAX_PARQUET_CELLS),
        "bytes before compression": (sum(group.total_byte_size for group in groups), _MAX_PARQUET_BYTES),
    }
    for what, (count, limit) in sizes.items():
        if count > limit:
            raise InputError(
                f"{path} has {count:,} {what}, and the limit is {limit:,}. Merge ruptures of like Mw, Rrup and median."
            )
    for heading, field in needed.items():
        if headings.count(heading) > 1:
            raise InputError(f"{path} has two columns that mean '{heading}'. Remove or rename one.")
        if pa.types.is_nested(field.type) or pa.types.is_fixed_size_binary(field.type):
            raise InputError(f"{path}: the column {heading} holds {field.type}. Give it one number or name a row.")
