"""The limit on the zip archives of a job, which OpenQuake would unpack whatever their size."""

import re
import zipfile
import zlib
from pathlib import Path
from typing import IO

from gmgm.datasets.readers.archives import MAX_DEPTH, MAX_EXPANSION, MAX_MEMBERS, MAX_RECORD_BYTES
from gmgm.errors import InputError

_NAMED_ARCHIVE = re.compile(r"[^\s='\"]+\.zip\b")
_LONGEST_JOB_BYTES = 2**24


def check_archives(file: Path) -> None:
    """Refuse a zipped job, or an archive that a job.ini names, if it unpacks to more than archives of records may.

    Parameters
    ----------
    file
        A job.ini, or a zip of a job. Any other file passes.
    """
    if file.suffix.lower() == ".zip":
        _check(file, is_job=True)
    elif file.suffix.lower() == ".ini":
        with file.open(encoding="utf-8-sig", errors="replace") as stream:
            lines = [line for line in stream.read(_LONGEST_JOB_BYTES).splitlines() if ".zip" in line[:10_000]]
        for line in lines:
            for name in [] if line.lstrip().startswith(("#", ";")) else _NAMED_ARCHIVE.findall(line[:10_000]):
                if (file.parent / name).is_file():
                    _check(file.parent / name, is_job=False)


def _check(file: Path, is_job: bool) -> None:
    most_bytes = MAX_EXPANSION * file.stat().st_size + MAX_RECORD_BYTES
    size = count = 0

    def add_up(source: Path | IO[bytes], depth: int) -> list[str]:
        """The declared sizes can be trusted, since Python's zipfile unpacks no more than a member declares."""
        nonlocal size, count
        with zipfile.ZipFile(source) as archive:
            members = archive.infolist()
            size += sum(member.file_size for member in members)
            count += len(members)
            if size > most_bytes or count > MAX_MEMBERS or depth > MAX_DEPTH:
                raise InputError(
                    f"{file} passes a limit on archives: {MAX_EXPANSION} times its own size plus "
                    f"{MAX_RECORD_BYTES >> 20} MB, {MAX_MEMBERS:,} members, or {MAX_DEPTH} archives inside one "
                    "another. If it is sound, unpack it and give its job.ini."
                )
            for member in members:
                if member.filename.endswith(".zip") and "__MACOSX" not in member.filename:
                    with archive.open(member) as inner:
                        add_up(inner, depth + 1)
            return archive.namelist()

    try:
        names = add_up(file, 1)
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise InputError(f"{file} cannot be unpacked ({error}). Fetch it again, or unpack it yourself.") from None
    jobs = [name for name in names if name.endswith(".ini") and "__MACOSX" not in name]
    if is_job and len(jobs) != 1:  # OpenQuake would take the first without a word
        held = f"several jobs ({', '.join(jobs[:5])})" if jobs else "no job.ini"
        raise InputError(f"{file} holds {held}. Unpack it, and give the job.ini that you want.")
