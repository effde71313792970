"""The folder that a conversion writes. Of what is in it, only the conversion's own five files are ever replaced."""

import hashlib
import re
import tempfile
from contextlib import suppress
from itertools import count
from pathlib import Path

import pandas as pd

from gmgm import progress
from gmgm.files.atomic import exclusively, refuse_replacing, refuse_unwritable, write_text
from gmgm.files.tables import write_csv
from gmgm.sources.rupture_table.table import HEADER_NAME, RuptureTable, read_table, write_table

JOB_NAME, CHECK_NAME = "job.toml", "openquake-curves.csv"
# In the order of writing. The first marks the folder as ours, and without the last it has no table.
_FILES = (CHECK_NAME, JOB_NAME, "table-curves.csv", "table-rows.parquet", HEADER_NAME)
_EDITABLE = (JOB_NAME, HEADER_NAME)
_SEAL = "# By this checksum, --overwrite knows an edited file and keeps a copy of it: "


def refuse_folder(out: Path, overwrite: bool) -> None:
    """Stop if `out` holds anything, unless that is an earlier conversion and `overwrite` is set."""
    refuse_replacing(out, overwrite, CHECK_NAME, "an earlier result of `gmgm openquake`")
    for name in _FILES:
        refuse_unwritable(out / name)


def write_folder(out: Path, table: RuptureTable, check: pd.DataFrame, job: str, overwrite: bool) -> RuptureTable:
    """Write a conversion, and return its table as it reads back, with the warnings that any table may get.

    Parameters
    ----------
    out
        The folder. It is looked at again, since it may have been filled while OpenQuake ran.
    table, check, job
        The rupture table, its rates beside OpenQuake's, and the text of its hazard job.
    overwrite
        Whether the files of an earlier conversion may be replaced.
    """
    out = out.resolve()
    out.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=f".{out.name}.", suffix=".partial", dir=out.parent) as name:
        draft = Path(name)
        write_table(table, draft / HEADER_NAME)
        write_csv(draft / CHECK_NAME, check)
        write_text(draft / JOB_NAME, job)
        for file in _EDITABLE:
            write_text(draft / file, _sealed((draft / file).read_text(encoding="utf-8")))
        table = read_table(draft)  # as any user's table is checked
        lock = out.with_name(f".{out.name}.lock")
        with exclusively(lock, f"Another command is writing {out}. Choose another --out."):
            try:
                refuse_folder(out, overwrite)
                out.mkdir(exist_ok=True)
                for file in _EDITABLE:
                    _keep_if_edited(out / file)
                for file in reversed(_FILES[1:]):  # so that an interruption leaves no mixture of two tables
                    (out / file).unlink(missing_ok=True)
                for file in _FILES:
                    if (draft / file).exists():
                        (draft / file).replace(out / file)
            finally:
                with suppress(OSError):
                    lock.unlink()
    return table


def _sealed(text: str) -> str:
    """With a last line that holds the checksum of the others."""
    return f"{text}\n{_SEAL}{hashlib.sha256(text.encode()).hexdigest()[:12]}\n"


def _keep_if_edited(path: Path) -> None:
    """Give a file another name, unless it is just as a conversion wrote it."""
    if not path.is_file():
        return
    text = path.read_text(encoding="utf-8", errors="replace")
    if text == _sealed(re.sub(rf"\n{re.escape(_SEAL)}\w+\n", "", text)):
        return
    names = (path.with_stem(f"{path.stem}-edited-{number}") for number in count(1))
    kept = path.rename(next(name for name in names if not name.exists()))
    progress.note(f"Your {path.name} is kept as {kept.name}. Copy any changes that you made into the new one.")
