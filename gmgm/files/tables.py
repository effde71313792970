"""Tables as users save them, and CSV that is safe to open in a spreadsheet."""

import math
import re
import warnings
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path

import pandas as pd

from gmgm.errors import InputError
from gmgm.files.atomic import write_text
from gmgm.files.sheets import Lines, read_sheets
from gmgm.files.text import plain, read_bytes, some

ALTERNATIVE = "~"  # starts the name of a column that stands in for another, and that no message offers
_FORMULA = ("=", "+", "-", "@", "\t", "\r")
_HEADER_WITHIN = 200  # rows
_SPREADSHEET_ERROR = re.compile(r"#(N/A|NAME\?|(DIV/0|VALUE|REF|NUM|NULL|SPILL|CALC)!)")
_NAMES = re.compile(r"event|source|station|record|name|id\b", re.IGNORECASE)  # headings of names, even if numbered
_BLANKS = {"", "-", "--", "\N{EN DASH}", "\N{EM DASH}", "?", "na", "n/a", "#n/a", "nan", "null", "none"}
_PLACEHOLDERS = {-99, -999, -9999, -99999, -999.9, -12345, 9999, 99999}
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234 is a thousand times 1.234, or the same

Columns = Mapping[str, Sequence[str]]
Key = str | tuple[str, ...]  # a column that a table must have, or several of which it must have one


@dataclass(frozen=True)
class Row:
    """The filled cells of a table's row, by column. `marks` are the decimal marks that the table is seen to use."""

    cells: dict[str, str]
    origin: str
    marks: str

    def number(self, column: str, low: float = -math.inf, high: float = math.inf) -> float | None:
        """A cell's number, checked against its possible range, or None if the cell is blank."""
        cell = self.cells.get(column)
        if cell is None:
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
        text = text.replace(",", ".")
        value = float(text) if _NUMBER.fullmatch(text) else math.nan
        if not math.isfinite(value):
            raise InputError(f"{problem}, which is not a number. Give the number alone.")
        if value in _PLACEHOLDERS and not 0 < value <= high:
            raise InputError(f"{problem}, a placeholder. Fill in the value, or leave the cell blank.")
        if not low <= value <= high:
            raise InputError(f"{problem}, outside {low:g} to {high:g}. Check the value and its unit.")
        return value


@dataclass(frozen=True)
class Table:
    """A table's rows, every one of its headings in order (repeats too), and warnings of what may have been misread."""

    rows: list[Row]
    headings: list[str]
    warnings: list[str]

    def warn(self) -> None:
        for warning in self.warnings:
            warnings.warn(warning, stacklevel=3)


def read_table(path: Path, columns: Columns, key: Key) -> list[Row]:
    """The rows of a CSV or xlsx file, gzipped or not. See `find_table`."""
    return parse_table(read_bytes(path), str(path), columns, key)


def parse_table(content: bytes, origin: str, columns: Columns, key: Key, until: str | None = None) -> list[Row]:
    """The rows of `find_table`, whose warnings are issued."""
    table = find_table(content, origin, columns, key, until)
    table.warn()
    return table.rows


def find_table(content: bytes, origin: str, columns: Columns, key: Key, until: str | None = None) -> Table:
    """The table whose header is the row that names `key` and most of the other `columns`.

    Parameters
    ----------
    content
        The bytes of a CSV or xlsx file, gzipped or not.
    origin
        What a message calls the file.
    columns
        The other spellings of each column's name. A heading is matched without its case, spaces and punctuation, and
        one that matches nothing is kept as it is.
    key
        A column that the table must have, or several of which it must have one.
    until
        A row that starts with this ends the table.
    """
    names = {fold_heading(spelling): name for name, spellings in columns.items() for spelling in (name, *spellings)}
    keys = (key,) if isinstance(key, str) else key
    headers: list[_Header] = []
    for sheet in read_sheets(content, origin):
        top = list(islice(sheet.lines, _HEADER_WITHIN))
        for index, (_, cells) in enumerate(top):
            headings = [names.get(fold_heading(cell), cell.strip()) for cell in cells]
            if set(keys) & set(headings):
                below = chain(top[index + 1 :], sheet.lines)
                headers.append(_Header(len(columns.keys() & headings), sheet.name, headings, below))
    if not headers:
        ours = ", ".join(name for name in columns if not name.startswith(ALTERNATIVE))
        raise InputError(f"{origin} has no column '{keys[0]}'. Give it a header row that names: {ours}.")
    best = max(headers, key=lambda header: header.known)
    for name in columns:
        if best.headings.count(name) > 1:
            raise InputError(f"{origin} has two columns that mean '{name}'. Remove or rename one.")
    table = table_below(best.headings, _data_lines(best, names, origin, until), origin, columns)
    others = dict.fromkeys(each.sheet for each in headers if each.known == best.known and each.sheet != best.sheet)
    if others:
        table.warnings.append(
            f"{origin}: only the sheet '{best.sheet}' is read, and not {some(others, quoted=True)}, with the same "
            "columns. Put all the rows that you mean on the first."
        )
    return table


def table_below(
    headings: list[str], lines: Iterable[tuple[int, list[str]]], origin: str, known: Collection[str]
) -> Table:
    """The table of some numbered `lines` under `headings`. The decimal mark is told from the `known` columns."""
    filled_lines, warned = _without_comments([line for line in lines if any(line[1])], headings, origin)
    unheaded = [k for k, heading in enumerate(headings) if k and not heading]  # the first may number the rows
    rows = []
    for line, cells in filled_lines:
        if any(cells[len(headings) :]):
            raise InputError(
                f"{origin}, line {line} has more cells than the header. Quote any cell that holds the separator, "
                "such as a number with a decimal comma."
            )
        pairs = zip(headings, cells, strict=False)
        filled = {name: unguarded(cell) for name, cell in pairs if name and cell.lower() not in _BLANKS}
        if any("\n" in cell for name, cell in filled.items() if name in known):
            raise InputError(f"{origin}, line {line} ends a cell of several lines. Look for an unclosed quote.")
        if filled:
            rows.append((line, filled))
    nameless = {k + 1 for _, cells in filled_lines for k in unheaded if k < len(cells) and is_number(cells[k])}
    if nameless:
        warned.append(f"{origin}: column {some(sorted(nameless))} has numbers but no heading, and is not read.")
    marks = _decimal_marks({cell for _, cells in rows for name, cell in cells.items() if name in known})
    return Table([Row(cells, f"{origin}, line {line}", marks) for line, cells in rows], headings, warned)


def is_number(cell: str) -> bool:
    """Whether a cell holds a number, with either decimal mark."""
    return bool(_NUMBER.fullmatch(plain(cell).strip().replace(",", ".")))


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


@dataclass(frozen=True)
class _Header:
    known: int  # how many of the wanted columns it names
    sheet: str
    headings: list[str]
    below: Lines


def _data_lines(header: _Header, names: Mapping[str, str], origin: str, until: str | None) -> Lines:
    """Less the header where it comes again, as in files that were joined or in a printed report."""
    first_two = [fold_heading(heading) for heading in header.headings[:2]]
    for line, typed in header.below:
        cells = [cell.strip() for cell in typed]
        if until and cells and cells[0].startswith(until):
            return
        if [fold_heading(names.get(fold_heading(cell), cell)) for cell in cells[:2]] != first_two or not any(cells[:2]):
            yield line, cells
            continue
        again = [fold_heading(names.get(fold_heading(cell), cell), exactly=True) for cell in cells if cell]
        if again != [fold_heading(heading, exactly=True) for heading in header.headings if heading]:
            raise InputError(
                f"{origin}, line {line} is a second header, with other columns than the first. "
                "Give the whole table one header."
            )


def _without_comments(
    lines: list[tuple[int, list[str]]], headings: list[str], origin: str
) -> tuple[list[tuple[int, list[str]]], list[str]]:
    """A # starts a comment, but also a name such as "#1 North fault", and a row that was struck out.

    Such a line is a row if it has a row's shape, and its first column is not one of numbers. Either reading of a line
    that holds numbers could be the wrong one, so both come with a warning.
    """
    marked = {line for line, cells in lines if cells[0].startswith("#") and not _SPREADSHEET_ERROR.fullmatch(cells[0])}
    if not marked:
        return lines, []
    ordinary = [cells for line, cells in lines if line not in marked]
    starts_with_numbers = bool(ordinary) and all(is_number(cells[0]) for cells in ordinary)
    starts_with_numbers &= not _NAMES.search(headings[0])
    fewest = min((sum(map(bool, cells)) for cells in ordinary), default=len(headings) // 2)
    kept, read, skipped = [], [], []
    for line, cells in lines:
        if line not in marked:
            kept.append((line, cells))
        elif any(map(is_number, cells[1:])):
            is_row = sum(map(bool, cells)) >= fewest - 1 and not any(cells[len(headings) :])
            if is_row and not starts_with_numbers:
                kept.append((line, cells))
                read.append(line)
            else:
                skipped.append(line)
    warned = []
    if read:
        warned.append(
            f"{origin}: rows that start with # are read as data, with the # as part of a name (line {some(read)}). "
            "Delete any that you meant to leave out."
        )
    if skipped:
        warned.append(
            f"{origin}: lines that start with # are skipped as comments, although they hold numbers "
            f"(line {some(skipped)}). Remove the # from any that is a row of the table."
        )
    return kept, warned


def _decimal_marks(cells: set[str]) -> str:
    telling = [cell for cell in map(plain, cells) if not _GROUPED.fullmatch(cell)]
    return "".join(mark for mark in ".," if any(re.fullmatch(rf"[+-]?\d*[{mark}]\d+", cell) for cell in telling))


def fold_heading(heading: str, exactly: bool = False) -> str:
    """Without case, spaces and punctuation. But %g is not g, and `exactly` keeps SA(1.0) from being SA(10)."""
    text = re.sub(r"%\s*g\b", "percentg", plain(heading).casefold())
    return re.sub(r"[^\w.]+|_" if exactly else r"[\W_]+", "", text)


def _as_text(value: object) -> object:
    return f"'{value}" if isinstance(value, str) and value.startswith(_FORMULA) else value
