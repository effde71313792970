"""Decode text files however they were saved."""

from pathlib import Path

from gmgm.errors import InputError


def read_text(path: Path) -> str:
    """The text of a file, with line feeds as line ends."""
    try:
        return path.read_text(encoding="utf-8-sig")
    except (OSError, UnicodeError) as error:
        raise InputError(f"{path} cannot be read ({error}). Check the path, and save it as UTF-8.") from None
