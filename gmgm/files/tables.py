"""Tables as users save them, and CSV that is safe to open in a spreadsheet."""

import csv
import gzip
import io
import math
import re
import warnings
import zipfile
import zlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path

import pandas as pd

from gmgm.errors import InputError
from gmgm.files.atomic import write_text
from gmgm.files.text import MAX_FILE_BYTES, decode, plain, read_bytes

ALTERNATIVE = "~"  # starts the name of a column that stands in for another, and that no message offers
_FORMULA = ("=", "+", "-", "@", "\t", "\r")
_HEADER_WITHIN = 200  # rows
_SPREADSHEET_ERROR = re.compile(r"#(N/A|NAME\?|(DIV/0|VALUE|REF|NUM|NULL|SPILL|CALC)!)")
_BLANKS = {"", "-", "--", "\N{EN DASH}", "\N{EM DASH}", "?", "na", "n/a", "#n/a", "nan", "null", "none"}
_PLACEHOLDERS = {-99, -999, -9999, -99999, -999.9, -12345, 9999, 99999}
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234 is a thousand times 1.234, or the same

Columns = Mapping[str, Sequence[str]]
Key = str | tuple[str, ...]  # a column that a table must have, or several of which it must have one
_Lines = Iterator[tuple[int, list[str]]]


@dataclass(frozen=True)
class Row:
    """The filled cells of a table's row, by column. `marks` are the decimal marks that the table is seen to use."""

    cells: dict[str, str]
    origin: str
    marks: str

    def number(self, column: str, low: float = -math.inf, high: float = math.inf) -> float | None:
        """A cell's number, checked against its possible range, or None if the cell is blank."""
        if (cell := self.cells.get(column)) is None:
            return None
        text = re.sub(r"(?<=\d)[ '\u2019](?=\d{3}\b)", "", plain(cell))
        problem = f"{self.origin}: {column} is '{cell}'"
        if _GROUPED.fullmatch(text) and (self.marks or ".") != text[-4]:
            readings = [text.replace(text[-4], mark) for mark in (".", "")]
            possible = [reading for reading in readings if low <= float(reading) <= high]
            if len(possible) != 1:
                raise InputError(
                    f"{problem}, which may hold a decimal mark or a thousands mark. "
                    "Write no thousands marks, and a decimal point throughout."
                )
            text = possible[0]
        if "," in text and "." in text:
            text = re.sub(r"[.,](?=\d{3}[.,])", "", text)
        if not _NUMBER.fullmatch(text := text.replace(",", ".")) or not math.isfinite(value := float(text)):
            raise InputError(f"{problem}, which is not a number. Give the number alone.")
        if value in _PLACEHOLDERS and not 0 < value <= high:
            raise InputError(f"{problem}, a placeholder. Fill in the value, or leave the cell blank.")
        if not low <= value <= high:
            raise InputError(f"{problem}, outside {low:g} to {high:g}. Check the value and its unit.")
        return value


def read_table(path: Path, columns: Columns, key: Key) -> list[Row]:
    """The rows of a CSV or xlsx file, gzipped or not. See `parse_table`."""
    return parse_table(read_bytes(path), str(path), columns, key)


def parse_table(content: bytes, origin: str, columns: Columns, key: Key, until: str | None = None) -> list[Row]:
    """The rows below the header, which is the row that names `key` and most of the other `columns`.

    `columns` gives the other spellings of each name. A heading is matched without its case, spaces and punctuation;
    one that matches nothing is kept as it is. A row that starts with `until` ends the table.
    """
    names = {_fold(spelling): name for name, spellings in columns.items() for spelling in (name, *spellings)}
    keys = (key,) if isinstance(key, str) else key
    best: tuple[int, list[str], _Lines] | None = None
    for lines in _readings(content, origin):
        top = list(islice(lines, _HEADER_WITHIN))
        for index, (_, cells) in enumerate(top):
            header = [names.get(_fold(cell), cell.strip()) for cell in cells]
            score = len(columns.keys() & header)
            if set(keys) & set(header) and (best is None or score > best[0]):
                best = score, header, chain(top[index + 1 :], lines)
    if best is None:
        ours = ", ".join(name for name in columns if not name.startswith(ALTERNATIVE))
        raise InputError(f"{origin} has no column '{keys[0]}'. Give it a header row that names: {ours}.")
    _, header, lines = best
    if twice := [name for name in columns if header.count(name) > 1]:
        raise InputError(f"{origin} has two columns that mean '{twice[0]}'. Remove or rename one.")
    rows = []
    for line, cells in lines:
        cells = [cell.strip() for cell in cells]
        if until and cells and cells[0].startswith(until):
            break
        is_comment = bool(cells) and cells[0].startswith("#") and not _SPREADSHEET_ERROR.fullmatch(cells[0])
        if is_comment or [names.get(_fold(cell), cell) for cell in cells[:2]] == header[:2]:
            continue
        if any(cells[len(header) :]):
            raise InputError(
                f"{origin}, line {line} has more cells than the header. Quote any cell that holds the separator, "
                "such as a number with a decimal comma."
            )
        pairs = zip(header, cells, strict=False)
        if filled := {name: unguarded(cell) for name, cell in pairs if name and cell.lower() not in _BLANKS}:
            if any("\n" in cell for name, cell in filled.items() if name in columns):
                raise InputError(f"{origin}, line {line} ends a cell of several lines. Look for an unclosed quote.")
            rows.append((line, filled))
    marks = _decimal_marks({cell for _, cells in rows for name, cell in cells.items() if name in columns})
    return [Row(cells, f"{origin}, line {line}", marks) for line, cells in rows]


def to_csv(table: pd.DataFrame) -> str:
    """CSV text in which a name that a spreadsheet would run as a formula has an apostrophe before it."""
    safe = table.copy()
    for column in safe.columns[[not pd.api.types.is_numeric_dtype(kind) for kind in safe.dtypes]]:
        safe[column] = safe[column].map(_as_text)
    return safe.rename(columns=_as_text).to_csv(index=False, lineterminator="\n")


def write_csv(path: Path, table: pd.DataFrame) -> None:
    write_text(path, to_csv(table))


def unguarded(cell: str) -> str:
    """A cell without the apostrophe that `to_csv` may have put before it."""
    return cell[1:] if cell.startswith("'") and cell[1:].startswith(_FORMULA) else cell


def _readings(content: bytes, origin: str) -> list[_Lines]:
    """The numbered rows of each sheet of a workbook, or of a text as split at each usual separator."""
    if content.startswith(b"\x1f\x8b"):
        content = _gunzipped(content, origin)
    if content.startswith(b"PK"):
        return _sheets(content, origin)
    if content.startswith(b"\xd0\xcf\x11\xe0") or "\0" in (text := decode(content, origin)):
        raise InputError(f"{origin} is neither CSV nor xlsx. Save it as one of those.")
    return [_split(text, separator, origin) for separator in ",;\t|"]


def _gunzipped(content: bytes, origin: str) -> bytes:
    try:
        content = gzip.GzipFile(fileobj=io.BytesIO(content)).read(MAX_FILE_BYTES + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{origin} is a damaged gzip file ({error}). Fetch it again.") from None
    if len(content) > MAX_FILE_BYTES:
        raise InputError(f"{origin} expands to over {MAX_FILE_BYTES >> 20} MB. Split it.")
    return content


def _split(text: str, separator: str, origin: str) -> _Lines:
    reader = csv.reader((line[0] for line in re.finditer(r".*\n|.+", text)), delimiter=separator, skipinitialspace=True)
    try:
        for cells in reader:
            yield reader.line_num, cells
    except csv.Error as error:
        raise InputError(
            f"{origin}, line {reader.line_num} is not CSV ({error}). Look for an unclosed quote."
        ) from None


def _sheets(content: bytes, origin: str) -> list[_Lines]:
    import openpyxl

    try:
        if sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(content)).infolist()) > MAX_FILE_BYTES:
            raise ValueError(f"it expands to over {MAX_FILE_BYTES >> 20} MB")
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which do not matter here
            sheets = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True).worksheets
            for sheet in sheets:
                sheet.reset_dimensions()  # some programs state them wrongly
            cells = [[["" if cell is None else str(cell) for cell in row] for row in sheet.values] for sheet in sheets]
    except Exception as error:  # openpyxl passes on whatever the zip and XML libraries raise
        raise InputError(f"{origin} cannot be read as xlsx ({error}). Save it again, or as CSV.") from None
    return [enumerate(rows, 1) for rows in cells]


def _decimal_marks(cells: set[str]) -> str:
    telling = [cell for cell in map(plain, cells) if not _GROUPED.fullmatch(cell)]
    return "".join(mark for mark in ".," if any(re.fullmatch(rf"[+-]?\d*[{mark}]\d+", cell) for cell in telling))


def _fold(heading: str) -> str:
    return re.sub(r"[\W_]+", "", plain(heading).casefold())


def _as_text(value: object) -> object:
    return f"'{value}" if isinstance(value, str) and value.startswith(_FORMULA) else value
