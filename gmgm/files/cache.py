"""Results that are slow to compute, kept on disk under a key of all that decides them."""

import hashlib
import json
import shutil
import time
import zipfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

from filelock import FileLock

from gmgm.files.atomic import sha256, staged_folder, write_text

T = TypeVar("T")

_UNUSED_DAYS = 30  # after which an entry is removed
_LARGE_BYTES = 100_000_000  # of a file whose checksum is remembered
_CONTENTS = "gmgm-cache.json"  # lists the files of an entry, and so shows that gmgm made it
_PACKAGE = Path(__file__).parents[1]


def cached(root: Path, key: Any, write: Callable[[Path], object], read: Callable[[Path], T]) -> T:
    """What `read` makes of the folder that `write` filled for `key`, now or earlier. `key` is anything JSON can hold.

    Of several commands that want one entry, one writes it and the others wait. An entry that cannot be read is written
    again.
    """
    entry = root / hashlib.sha256(json.dumps(key, sort_keys=True).encode()).hexdigest()[:24]
    root.mkdir(parents=True, exist_ok=True)
    with FileLock(entry.with_suffix(".lock")):
        if entry.is_dir():
            with suppress(OSError):  # it may be a colleague's
                entry.touch()
            with suppress(OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
                return read(entry)
        _remove_unused(root, entry)
        with staged_folder(entry) as draft:
            write(draft)
            write_text(draft / _CONTENTS, json.dumps(_files_in(draft)))
        return read(entry)


@cache
def code_checksum(*packages: str) -> str:
    """Of the source of some of gmgm's packages, so that nothing that other code computed is used."""
    files = sorted(file for package in packages for file in (_PACKAGE / package).rglob("*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()


def file_checksum(root: Path, file: Path) -> str:
    """The file's SHA-256. That of a large file is remembered until the file system says that the file has changed."""
    status = file.stat()
    if status.st_size < _LARGE_BYTES:
        return sha256(file)
    stamp = [str(file.resolve()), status.st_size, status.st_mtime_ns, status.st_ctime_ns]
    return cached(
        root,
        ["checksum", *stamp],
        lambda folder: write_text(folder / "sha256", sha256(file)),
        lambda folder: (folder / "sha256").read_text(),
    )


def _remove_unused(root: Path, entry: Path) -> None:
    """Remove old entries, and what a killed command left of this one.

    The cache may share its folder with anything, so an entry goes only if it holds just the files that gmgm put there.
    """
    for draft in root.glob(f".{entry.name}.*"):
        shutil.rmtree(draft, ignore_errors=True)
    for folder in root.glob("[0-9a-f]" * len(entry.name)):
        with suppress(OSError, ValueError):
            is_old = time.time() - folder.stat().st_mtime > _UNUSED_DAYS * 86_400
            if is_old and json.loads((folder / _CONTENTS).read_text(encoding="utf-8")) == _files_in(folder):
                shutil.rmtree(folder)


def _files_in(entry: Path) -> list[str]:
    return sorted(path.relative_to(entry).as_posix() for path in entry.rglob("*") if path != entry / _CONTENTS)
