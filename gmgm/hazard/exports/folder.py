"""The folder of an export, with a note of what it holds."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from gmgm import __version__, progress
from gmgm.files.atomic import refuse_replacing, staged_folder, write_json

NOTE = "export.json"


@contextmanager
def export_folder(out: Path, overwrite: bool, **about: Any) -> Iterator[Path]:
    """A folder that appears whole or not at all. Only an export is ever replaced.

    `about` goes into its note, and the run's warnings among it are repeated to the user.
    """
    refuse_replacing(out, overwrite, NOTE, "an earlier export")
    with staged_folder(out) as draft:
        yield draft
        write_json(draft / NOTE, {"format_version": 1, "gmgm": __version__, **about})
    for warning in about.get("warnings", ()):
        progress.note(f"warning: the hazard run warned: {warning}")
    progress.note(f"Wrote {out}")
