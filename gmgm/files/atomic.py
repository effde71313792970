"""Writes that are whole or absent, and checksums that tell which."""

import hashlib
import json
import os
import shutil
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from gmgm.errors import GmgmError, InputError


def sha256(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def verify(path: Path, checksum: str, remedy: str) -> None:
    """Refuse a file that is missing or not the one that was stored."""
    if not path.is_file():
        raise InputError(f"{path} is missing. {remedy}")
    found = sha256(path)
    if found != checksum:
        raise InputError(f"{path} is damaged: its SHA-256 checksum is {found[:12]}, not {checksum[:12]}. {remedy}")


def refuse_existing(path: Path, overwrite: bool) -> None:
    """Stop before replacing a file, or a folder that holds anything, unless asked to."""
    if not overwrite and (path.is_file() or (path.is_dir() and any(path.iterdir()))):
        raise InputError(f"{path} already exists. Choose another place, or pass --overwrite to replace it.")


def refuse_replacing(folder: Path, overwrite: bool, marker: str, kind: str) -> None:
    """As `refuse_existing`, but even when asked, replace only a folder of the same `kind`, known by a file in it."""
    if (folder.is_file() or (folder.is_dir() and any(folder.iterdir()))) and not (folder / marker).is_file():
        raise InputError(f"{folder} exists and is not {kind}, so it is never replaced. Choose another folder.")
    refuse_existing(folder, overwrite)


def refuse_unwritable(path: Path) -> None:
    """Stop before any work if the file `path` could not be written at the end of it."""
    if path.is_dir():
        raise InputError(f"{path} is a folder, where a file is to be written. Choose another place.")
    nearest = next(parent for parent in path.absolute().parents if os.path.lexists(parent))
    if not nearest.is_dir():
        raise InputError(f"{nearest} is a file, where a folder is needed. Choose another place.")
    try:
        with tempfile.TemporaryFile(dir=nearest):
            pass
    except OSError as error:
        raise InputError(f"{nearest} cannot be written to ({error.strerror}). Choose another place.") from None


@contextmanager
def exclusively(lock: Path, refusal: str) -> Iterator[None]:
    """Hold a lock file, or stop at once if another command holds it. A killed process lets go of it."""
    try:
        held = FileLock(lock).acquire(timeout=0)
    except Timeout:
        raise GmgmError(refusal) from None
    with held:
        yield


@contextmanager
def staged_file(path: Path) -> Iterator[Path]:
    """Yield a hidden path to write; it takes the name `path` only if the block succeeds."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = _hidden_sibling(path, "partial")
    try:
        yield draft
        _flush(draft)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


@contextmanager
def staged_folder(path: Path) -> Iterator[Path]:
    """Yield a hidden folder to fill; it replaces `path` only if the block succeeds."""
    path = path.resolve()
    draft = _hidden_sibling(path, "partial")
    draft.mkdir(parents=True)
    try:
        yield draft
        for file in draft.rglob("*"):
            if file.is_file():
                _flush(file)
        # A folder cannot be renamed over a full one. A kill between the two renames leaves both under hidden names.
        earlier = _hidden_sibling(path, "replaced")
        if path.exists():
            path.rename(earlier)
        draft.rename(path)
        shutil.rmtree(earlier, ignore_errors=True)
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def write_text(path: Path, text: str) -> None:
    with staged_file(path) as draft:
        draft.write_text(text, encoding="utf-8", newline="\n")


def write_json(path: Path, content: Any) -> None:
    write_text(path, json.dumps(content, indent=2, ensure_ascii=False, allow_nan=False) + "\n")


def read_json(path: Path, kind: str, newest_version: int) -> dict[str, Any]:
    """Read one of gmgm's own JSON files, refusing a `format_version` from a later release."""
    try:
        content = json.loads(path.read_text(encoding="utf-8-sig"))
    except FileNotFoundError:
        raise InputError(f"{path.parent} is not a {kind}: it has no {path.name}. Check the path.") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is damaged ({error}). Restore it from a copy.") from None
    version = content.get("format_version") if isinstance(content, dict) else None
    if not isinstance(version, int):
        raise InputError(f"{path} has no format_version, so it is not from a gmgm {kind}. Check the path.")
    if version > newest_version:
        raise InputError(f"{path} has format_version {version}; this gmgm reads up to {newest_version}. Upgrade gmgm.")
    return content


def _hidden_sibling(path: Path, state: str) -> Path:
    return path.with_name(f".{path.stem}.{uuid.uuid4().hex[:8]}.{state}{path.suffix}")


def _flush(path: Path) -> None:
    with path.open("rb+") as stream:
        os.fsync(stream.fileno())
