"""The folder of an export, with a note of what it holds."""

import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from gmgm import __version__, progress
from gmgm.errors import InputError
from gmgm.files.atomic import read_json, refuse_replacing, staged_folder, write_json

NOTE = "export.json"
_FORMAT_VERSION = 1
_ADDED_LATER = re.compile(r"batch-\d+|\..*lock")  # to an export of analyses
# What an export may hold if its note does not list its files. All else in its folder is the user's.
_USUAL_NAMES = re.compile(
    r"motion_\d{5,}(_H1|_H2|_V)?\.(AT2|mseed|txt)"
    r"|(manifest|metadata|left_out|catalogue|demands|spectra|comparison|checks|basis|scenarios|envelope|vertical)\.csv"
    r"|(export|analyses|dataset|design)\.json"
    r"|hazard_(curve|uhs)-(mean|rlz-\d+).*\.csv"
    r"|waveforms\.hdf5|candidates\.parquet|suite\.png|report\.html|plan"
)


@contextmanager
def export_folder(out: Path, overwrite: bool, **about: Any) -> Iterator[Path]:
    """A folder that appears whole or not at all. Only an export is ever replaced, and the user's files in it stay.

    Parameters
    ----------
    out
        Where the folder will be.
    overwrite
        Whether to replace an earlier export there.
    **about
        The content of its note. The `warnings` among it are repeated to the user.
    """
    refuse_replacing(out, overwrite, NOTE, "an earlier export")
    with staged_folder(out) as draft:
        yield draft
        files = sorted({NOTE, *(entry.name for entry in draft.iterdir())})
        write_json(draft / NOTE, {"format_version": _FORMAT_VERSION, "gmgm": __version__, **about, "files": files})
        kept = _copy_users_files(out, draft)
    for warning in about.get("warnings", ()):
        progress.note(f"warning: {warning}")
    if kept:
        progress.note(f"Your own files in {out} are kept, and are of the earlier export: {', '.join(kept)}")
    progress.note(f"Wrote {out}")


def _users_files(out: Path) -> list[Path]:
    entries = [entry for entry in sorted(out.glob("*")) if not _ADDED_LATER.fullmatch(entry.name)]
    note = read_json(out / NOTE, "export", _FORMAT_VERSION) if (out / NOTE).is_file() else {}
    own = set(note.get("files") or (entry.name for entry in entries if _USUAL_NAMES.fullmatch(entry.name)))
    return [entry for entry in entries if entry.name not in own]


def _copy_users_files(out: Path, draft: Path) -> list[str]:
    users = _users_files(out)
    for entry in users:
        if (draft / entry.name).exists():
            raise InputError(f"{entry} is not known as part of an export, and would be replaced. Move it.")
        if entry.is_dir() and not entry.is_symlink():
            shutil.copytree(entry, draft / entry.name, symlinks=True)
        else:
            shutil.copy2(entry, draft / entry.name, follow_symlinks=False)
    return [entry.name for entry in users]
