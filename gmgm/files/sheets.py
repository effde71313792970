"""The cells of a CSV or xlsx file, gzipped or not, before anything is known of its header."""

import csv
import gzip
import io
import re
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from gmgm.errors import InputError
from gmgm.files.text import MAX_FILE_BYTES, decode

MAX_ROWS = 2**20  # as in a spreadsheet
MAX_COLUMNS = 2**14  # likewise
MAX_CELLS = 50_000_000
MAX_SHEETS = 100
SEPARATORS = ",;\t|"

Lines = Iterator[tuple[int, list[str]]]  # the number of each row, from 1, and its cells


@dataclass(frozen=True)
class Sheet:
    """A sheet of a workbook, or a text as split at one separator, which has no `name`. Its lines are read once."""

    name: str
    lines: Lines


def read_sheets(content: bytes, origin: str, separators: str = SEPARATORS) -> list[Sheet]:
    """Each sheet of a workbook, or a text as split at each separator in turn.

    Parameters
    ----------
    content
        The file's bytes.
    origin
        What an error calls the file.
    separators
        The characters that may part the cells of a text.
    """
    content = unzipped(content, origin)
    if content.startswith(b"PK"):
        return _workbook(content, origin)
    text = "\0" if content.startswith(b"\xd0\xcf\x11\xe0") else decode(content, origin)
    if "\0" in text:
        raise InputError(f"{origin} is neither CSV nor xlsx. Save it as one of those.")
    check_size(origin, text.count("\n"), 0, max(text.count(separator) for separator in separators))
    return [Sheet("", _split(text, separator, origin)) for separator in separators]


def unzipped(content: bytes, origin: str) -> bytes:
    """The content of a gzip file, or that of any other file as it is."""
    if not content.startswith(b"\x1f\x8b"):
        return content
    try:
        content = gzip.GzipFile(fileobj=io.BytesIO(content)).read(MAX_FILE_BYTES + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{origin} is a damaged gzip file ({error}). Fetch it again.") from None
    if len(content) > MAX_FILE_BYTES:
        raise InputError(f"{origin} expands to over the limit of {MAX_FILE_BYTES >> 20} MB. Split it.")
    return content


def check_size(origin: str, rows: int, columns: int, cells: int) -> None:
    """Refuse a table of more rows, columns or cells than docs/limits.md allows."""
    sizes = {"rows": (rows, MAX_ROWS), "columns": (columns, MAX_COLUMNS), "cells": (cells, MAX_CELLS)}
    for what, (count, limit) in sizes.items():
        if count > limit:
            raise InputError(
                f"{origin} has more than the limit of {limit:,} {what}, empty ones included. "
                "Delete any stray cells far from the table, or split it."
            )


def _split(text: str, separator: str, origin: str) -> Lines:
    reader = csv.reader((line[0] for line in re.finditer(r".*\n|.+", text)), delimiter=separator, skipinitialspace=True)
    try:
        for cells in reader:
            if len(cells) > MAX_COLUMNS:
                check_size(origin, 0, len(cells), 0)
            yield reader.line_num, cells
    except csv.Error as error:
        raise InputError(
            f"{origin}, line {reader.line_num} is not CSV ({error}). Look for an unclosed quote."
        ) from None


def _workbook(content: bytes, origin: str) -> list[Sheet]:
    import openpyxl

    try:
        if sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(content)).infolist()) > MAX_FILE_BYTES:
            raise InputError(f"{origin} expands to over the limit of {MAX_FILE_BYTES >> 20} MB. Split it.")
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which do not matter here
            sheets = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True).worksheets
            if len(sheets) > MAX_SHEETS:
                raise InputError(f"{origin} has more than the limit of {MAX_SHEETS} sheets. Save the table alone.")
            return _filled_rows(sheets, origin)
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever the zip and XML libraries raise
        raise InputError(f"{origin} cannot be read as xlsx ({error}). Save it again, or as CSV.") from None


def _filled_rows(worksheets: list[Any], origin: str) -> list[Sheet]:
    """A small workbook can place a cell very far away, so the empty cells before it count toward the limits."""
    sheets, cells = [], 0
    for worksheet in worksheets:
        worksheet.reset_dimensions()  # some programs state them wrongly
        lines = []
        for number, row in enumerate(worksheet.values, 1):
            cells += len(row) or 10  # an empty row takes as long to pass as this many cells
            if row or number > MAX_ROWS or cells > MAX_CELLS:
                check_size(origin, number, len(row), cells)
                values = list(row)
                while values and values[-1] is None:
                    values.pop()
                lines.append((number, ["" if value is None else str(value) for value in values]))
        sheets.append(Sheet(worksheet.title, iter(lines)))
    return sheets
