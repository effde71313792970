"""Arguments that several commands share."""

from collections.abc import Iterator
from contextlib import contextmanager
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

_EXPORT_NOTE = "export.json"


class WaveformFormat(StrEnum):
    seisbench = "seisbench"
    at2 = "at2"
    mseed = "mseed"
    opensees = "opensees"


Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace an earlier result.")]
Out = Annotated[Path, typer.Option(metavar="DIR", help="The folder to write.")]
Unit = Annotated[str | None, typer.Option(help="The unit of files that state none: g, gal, m/s2, cm/s2, ...")]
ModelReference = Annotated[str, typer.Argument(metavar="MODEL", help="name@alias, name/3 or an exported folder.")]
ResultFolder = Annotated[Path, typer.Argument(metavar="RESULT", help="The output folder of a hazard run.")]
Format = Annotated[WaveformFormat, typer.Option("--format", case_sensitive=False)]


@contextmanager
def export_folder(out: Path, overwrite: bool, **about: Any) -> Iterator[Path]:
    """A folder that appears whole or not at all, with a note of what it holds. Only an export is ever replaced."""
    from gmgm import __version__, progress
    from gmgm.files.atomic import refuse_replacing, staged_folder, write_json

    refuse_replacing(out, overwrite, _EXPORT_NOTE, "an earlier export")
    with staged_folder(out) as draft:
        yield draft
        write_json(draft / _EXPORT_NOTE, {"format_version": 1, "gmgm": __version__, **about})
    progress.note(f"Wrote {out}")
