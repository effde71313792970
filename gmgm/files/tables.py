"""Tables as users save them, and CSV that is safe to open in a spreadsheet."""

from pathlib import Path

import pandas as pd

from gmgm.files.atomic import write_text


def to_csv(table: pd.DataFrame) -> str:
    """CSV text in which a name that a spreadsheet would run as a formula has an apostrophe before it."""
    safe = table.copy()
    for column in safe.columns[[not pd.api.types.is_numeric_dtype(kind) for kind in safe.dtypes]]:
        safe[column] = safe[column].map(_as_text)
    return safe.rename(columns=_as_text).to_csv(index=False, lineterminator="\n")


def write_csv(path: Path, table: pd.DataFrame) -> None:
    write_text(path, to_csv(table))


def _as_text(value: object) -> object:
    return f"'{value}" if isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r")) else value
