"""Arrays of float32 that stay on disk, and are read a few rows at a time.

Rows are read into memory of their own rather than mapped, so a process holds only the rows that it is using. The zeros
that end a line (the last axis) are not stored, so padding and missing components take no space.
"""

import hashlib
import threading
import weakref
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gmgm.errors import GmgmError
from gmgm.files.cache import cached, code_checksum

_BYTES = 4  # of a float32
_PART = 128  # rows measured at a time
_FEWEST_TO_CACHE = 2000  # rows; fewer are measured in a moment


class RowWriter:
    """Collects rows of one shape. The last axis may vary in length, and is padded with zeros to the longest."""

    def __init__(self, stream: Any, shape: tuple[int, ...] | None) -> None:
        self._stream, self.shape = stream, shape
        self.lengths: list[np.ndarray] = []
        self.checksums: list[int] = []

    def __len__(self) -> int:
        return len(self.lengths)

    def append(self, row: ArrayLike) -> None:
        row = np.atleast_1d(np.asarray(row, "<f4"))
        self.shape = (*row.shape[:-1], max(row.shape[-1], self.shape[-1] if self.shape else 0))
        lines = row.reshape(-1, row.shape[-1])
        filled = lines.view("<u4") != 0  # a negative zero is kept as it is
        lengths = np.where(filled.any(axis=1), lines.shape[1] - filled[:, ::-1].argmax(axis=1), 0)
        content = b"".join(line[:length].tobytes() for line, length in zip(lines, lengths, strict=True))
        self._stream.write(content)
        self.lengths.append(lengths.astype(np.int32))
        self.checksums.append(zlib.crc32(content))

    def extend(self, rows: ArrayLike) -> None:
        for row in np.asarray(rows):
            self.append(row)


@contextmanager
def write_rows(path: Path, shape: tuple[int, ...] | None = None) -> Iterator[RowWriter]:
    """Yield a writer of the file `path`. `shape` is the least shape of a row. `DiskRows(path)` reads the file."""
    with path.open("wb") as stream:
        writer = RowWriter(stream, shape)
        yield writer
    shape = writer.shape or (0,)
    lengths = np.array(writer.lengths, np.int32).reshape(len(writer), int(np.prod(shape[:-1])))
    np.savez(_index_of(path), shape=shape, lengths=lengths, checksums=np.array(writer.checksums, np.uint32))


class DiskRows:
    """A stored array. Indexing gives a NumPy array: by a row number, a slice, an array of row numbers or a mask,
    which further indices may follow. `numpy.asarray` reads all of it."""

    dtype = np.dtype(np.float32)

    def __init__(self, path: Path, rows: np.ndarray | None = None) -> None:
        self.path = path
        with np.load(_index_of(path)) as index:
            self._row_shape = tuple(index["shape"].tolist())
            self._lengths, self._checksums = index["lengths"], index["checksums"]
        self._starts = _BYTES * np.r_[0, self._lengths.sum(axis=1, dtype=np.int64).cumsum()]
        self._rows = np.arange(len(self._lengths)) if rows is None else rows
        if path.stat().st_size != self._starts[-1]:
            raise OSError(f"{path} is cut short")
        # An open file stays readable if the cache is cleared meanwhile.
        self._stream, self._reading = path.open("rb"), threading.Lock()
        weakref.finalize(self, self._stream.close)

    def __reduce__(self) -> tuple[Any, ...]:
        return DiskRows, (self.path, self._rows)

    def __repr__(self) -> str:
        return f"DiskRows(shape={self.shape})"

    def __len__(self) -> int:
        return len(self._rows)

    @property
    def shape(self) -> tuple[int, ...]:
        return len(self), *self._row_shape

    @property
    def checksum(self) -> str:
        """Of the rows' shape and content."""
        return hashlib.sha256(str(self.shape).encode() + self._checksums[self._rows].tobytes()).hexdigest()

    def take(self, rows: np.ndarray) -> "DiskRows":
        """Some of the rows, still on disk."""
        return DiskRows(self.path, self._rows[rows])

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[:], dtype)

    def __getitem__(self, index: Any) -> np.ndarray:
        first, *others = index if isinstance(index, tuple) else (index,)
        rows = np.asarray(self._rows[first if isinstance(first, slice | list) else np.asarray(first)])
        out = np.zeros((rows.size, self._lengths.shape[1], self._row_shape[-1]), np.float32)
        for lines, row in zip(out, rows.ravel(), strict=True):
            stored = np.split(self._read(row), self._lengths[row].cumsum()[:-1])
            for line, values in zip(lines, stored, strict=True):
                line[: len(values)] = values
        return np.asarray(out.reshape(*rows.shape, *self._row_shape)[(*[slice(None)] * rows.ndim, *others)])

    def _read(self, row: int) -> np.ndarray:
        with self._reading:
            self._stream.seek(self._starts[row])
            content = self._stream.read(self._starts[row + 1] - self._starts[row])
        if zlib.crc32(content) != self._checksums[row]:
            raise GmgmError(f"{self.path} is damaged. It is only a cache: delete {self.path.parent} and try again.")
        return np.frombuffer(content, "<f4")


Rows = np.ndarray | DiskRows


def take(array: Rows, rows: np.ndarray) -> Rows:
    """Some rows of an array, which stay on disk if it is there."""
    return array.take(rows) if isinstance(array, DiskRows) else array[rows]


def measure_rows(array: Rows, measure: Callable[[np.ndarray, slice], np.ndarray], name: object) -> np.ndarray:
    """`measure(values, rows)` of all the rows, a part at a time.

    If they are many and lie in a cache, the result is kept there too, under `name` and the code that may have made it.
    """

    def measure_all() -> np.ndarray:
        parts = [slice(start, start + _PART) for start in range(0, len(array), _PART)]
        return np.concatenate([measure(array[rows], rows) for rows in parts])

    if not isinstance(array, DiskRows) or len(array) < _FEWEST_TO_CACHE:
        return measure_all()
    return cached(
        array.path.parents[1],
        ["measured", name, array.checksum, code_checksum("models", "amplitudes", "motions")],
        lambda folder: np.save(folder / "values.npy", measure_all()),
        lambda folder: np.asarray(np.load(folder / "values.npy")),
    )


def _index_of(path: Path) -> Path:
    return path.with_suffix(".index.npz")
