"""The folder of an export, with a note of what it holds."""

import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from gmgm import __version__, progress
from gmgm.errors import InputError
from gmgm.files.atomic import refuse_replacing, staged_folder, write_json

NOTE = "export.json"
# What an export of any release may hold. All else in its folder is the user's.
_OWN_NAMES = re.compile(
    r"motion_\d{5,}(_H1|_H2|_V)?\.(AT2|mseed|txt)"
    r"|(manifest|metadata|left_out|catalogue|demands|spectra|comparison|checks|basis|scenarios|envelope|vertical)\.csv"
    r"|(export|analyses|dataset|design)\.json"
    r"|hazard_(curve|uhs)-(mean|rlz-\d+).*\.csv"
    r"|waveforms\.hdf5|candidates\.parquet|suite\.png|report\.html|plan|batch-\d+|\..*lock"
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
        write_json(draft / NOTE, {"format_version": 1, "gmgm": __version__, **about})
        kept = _copy_users_files(out, draft)
    for warning in about.get("warnings", ()):
        progress.note(f"warning: {warning}")
    if kept:
        progress.note(f"Your own files in {out} are kept, and are of the earlier export: {', '.join(kept)}")
    progress.note(f"Wrote {out}")


def _copy_users_files(out: Path, draft: Path) -> list[str]:
    entries = sorted(out.iterdir()) if out.is_dir() else []
    users = [entry for entry in entries if not _OWN_NAMES.fullmatch(entry.name)]
    for entry in users:
        if (draft / entry.name).exists():
            raise InputError(f"{entry} is not known as part of an export, and would be replaced. Move it.")
        if entry.is_dir() and not entry.is_symlink():
            shutil.copytree(entry, draft / entry.name, symlinks=True)
        else:
            shutil.copy2(entry, draft / entry.name, follow_symlinks=False)
    return [entry.name for entry in users]
