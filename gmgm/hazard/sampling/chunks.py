"""Measured events on disk, a file for each chunk, so that a run that is stopped loses none."""

from collections.abc import Callable, Sequence
from pathlib import Path

import pandas as pd
import pyarrow as pa

from gmgm import progress
from gmgm.errors import InputError
from gmgm.files.atomic import staged_file
from gmgm.hazard.sampling.waveforms import Measurer
from gmgm.hazard.sampling.workers import Map

CHUNK_FILES = "site*-branch*.parquet"


def fill(
    description: str, files: Sequence[Path], task: Callable[[Path], tuple[Measurer, pd.DataFrame]], workers: Map
) -> None:
    """Measure the events of each file that is not there yet."""
    missing = [file for file in files if not file.exists()]
    with progress.track(description, len(files), len(files) - len(missing)) as advance:
        for file, table in workers((file, *task(file)) for file in missing):
            with staged_file(file) as draft:
                table.to_parquet(draft, index=False, write_page_checksum=True)
            advance(1)


def read_chunks(files: Sequence[Path], cycles: int = 1, columns: Sequence[str] | None = None) -> pd.DataFrame:
    """Chunks as one table, with the weights that they have in a run of so many cycles."""
    table = pd.concat([_read(file, columns) for file in files], ignore_index=True)
    return table.assign(**{name: table[name] / cycles for name in ("weight", "chance") if name in table})


def _read(file: Path, columns: Sequence[str] | None) -> pd.DataFrame:
    try:
        return pd.read_parquet(file, columns=columns, page_checksum_verification=True)
    except (OSError, pa.ArrowException):
        raise InputError(f"{file} is damaged. Delete it and run the command again, which makes it anew.") from None
