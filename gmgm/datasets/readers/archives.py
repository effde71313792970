"""The files inside tar, zip, gzip, bzip2 and xz archives, nested or not. Nothing is ever unpacked to disk."""

import bz2
import gzip
import io
import lzma
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from typing import IO, Any

from gmgm.errors import InputError
from gmgm.files.text import MAX_FILE_BYTES

MAX_RECORD_BYTES = 64 * 2**20
MAX_EXPANSION, MAX_DEPTH, MAX_MEMBERS = 200, 6, 1_000_000
_COMPRESSORS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_DAMAGE = (
    OSError,
    EOFError,
    ValueError,
    RuntimeError,
    zlib.error,
    lzma.LZMAError,
    tarfile.TarError,
    zipfile.BadZipFile,
)
_TOO_LARGE = f"is larger than the limit of {MAX_RECORD_BYTES >> 20} MB for a record. Cut out the earthquake."


class _OverLimit(Exception):
    """Ends a whole archive, however deep inside it the limit was passed."""


class _Budget:
    def __init__(self, size: int) -> None:
        self.bytes, self.members = MAX_EXPANSION * size + MAX_RECORD_BYTES, MAX_MEMBERS

    def spend(self, size: int, members: int = 0) -> None:
        self.bytes -= size
        self.members -= members
        if self.bytes < 0 or self.members < 0 or size > MAX_FILE_BYTES:
            raise _OverLimit(
                f"passes a limit on archives: {MAX_EXPANSION} times its own size, {MAX_FILE_BYTES >> 20} MB a member "
                f"or {MAX_MEMBERS:,} members. If it is sound, unpack it and give the folder."
            )


class _Metered:
    """A decompressed stream that draws on the budget as it is read."""

    def __init__(self, stream: IO[bytes], budget: _Budget) -> None:
        self._stream, self._budget = stream, budget

    def read(self, size: int) -> bytes:
        content = self._stream.read(size)
        self._budget.spend(len(content))
        return content


class _StrictMember(tarfile.TarInfo):
    """tarfile takes a cut or damaged header for the end of the archive."""

    @classmethod
    def fromtarfile(cls, archive: tarfile.TarFile) -> Any:
        try:
            return super().fromtarfile(archive)
        except tarfile.HeaderError as error:
            if str(error) == "end of file header":
                raise
            raise tarfile.ReadError(error) from None


def members(
    path: str, stream: IO[bytes], size: int, wanted: Callable[[str], bool]
) -> Iterator[tuple[str, bytes | InputError]]:
    """The path and content of each `wanted` file in an archive, or of a plain file itself, or what went wrong."""
    try:
        yield from _open(path, stream, _Budget(size), wanted, 0)
    except _OverLimit as error:
        yield path, InputError(str(error))


def _open(
    path: str, stream: IO[bytes], budget: _Budget, wanted: Callable[[str], bool], depth: int
) -> Iterator[tuple[str, bytes | InputError]]:
    if depth > MAX_DEPTH:
        raise _OverLimit(f"nests archives more than {MAX_DEPTH} deep. If it is sound, unpack it and give the folder.")
    try:
        head = stream.read(512)
        stream.seek(0)
        source: Any = stream
        opener = next((opener for mark, opener in _COMPRESSORS.items() if head.startswith(mark)), None)
        if opener:
            expanded = opener(stream)
            head = expanded.read(512)
            expanded.seek(0)
            source = _Metered(expanded, budget)
        if head[257:262] == b"ustar":
            inside = _tar(source, budget, wanted)
        elif head.startswith(b"PK\3\4") and not opener:
            inside = _zip(stream, budget, wanted)
        else:
            content = source.read(MAX_RECORD_BYTES + 1)
            path = path.rpartition(".")[0] if opener and path.lower().endswith((".gz", ".bz2", ".xz")) else path
            yield path, content if len(content) <= MAX_RECORD_BYTES else InputError(_TOO_LARGE)
            return
        for name, member in inside:
            inner = f"{path}/{name.removeprefix('./')}"
            if isinstance(member, InputError):
                yield inner, member
            else:
                yield from _open(inner, io.BytesIO(member), budget, wanted, depth + 1)
    except _DAMAGE as error:
        yield path, InputError(f"is cut short or damaged ({error}), and may have held more. Fetch it again.")


def _tar(source: Any, budget: _Budget, wanted: Callable[[str], bool]) -> Iterator[tuple[str, bytes | InputError]]:
    with tarfile.open(fileobj=source, mode="r|", tarinfo=_StrictMember, errors="replace") as archive:
        for member in archive:
            budget.spend(member.size, 1)
            if member.isdir() or not wanted(member.name):
                continue
            content = archive.extractfile(member) if member.isfile() else None
            if content:
                yield member.name, content.read()
            else:
                yield member.name, InputError("is a link or a device, which is not followed. Add the file itself.")
    while source.read(2**20):  # a compressor's checksum comes last
        pass


def _zip(stream: IO[bytes], budget: _Budget, wanted: Callable[[str], bool]) -> Iterator[tuple[str, bytes | InputError]]:
    with zipfile.ZipFile(stream) as archive:
        files = [member for member in archive.infolist() if not member.is_dir() and wanted(member.filename)]
        for member in files:
            budget.spend(member.file_size, 1)
        for member in files:
            try:
                with archive.open(member) as content:
                    yield member.filename, content.read(member.file_size + 1)
            except _DAMAGE as error:
                yield member.filename, InputError(f"cannot be unpacked ({str(error)[:80]}). Fetch or unpack it again.")
