"""The channels that a build has read so far, kept on disk so that memory stays flat and a killed build resumes."""

import errno
import json
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from gmgm import __version__
from gmgm.datasets.readers.channels import Channel
from gmgm.datasets.store.writing import FORMAT_VERSION
from gmgm.errors import InputError
from gmgm.files.tables import Row

_NO_SAMPLES = np.empty(0)


class Journal:
    """Channels by the key of the item that they came from. Each item is stored whole or not at all."""

    def __init__(self, database: sqlite3.Connection, precision: type[np.floating]) -> None:
        self._database, self._kind = database, np.dtype(precision).newbyteorder("<")
        database.executescript(
            "PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL;"
            "CREATE TABLE IF NOT EXISTS channels (item TEXT, fields TEXT, samples BLOB);"
            "CREATE INDEX IF NOT EXISTS by_item ON channels (item);"
        )

    def add(self, key: str, channels: list[Channel]) -> None:
        rows = [(key, json.dumps(_fields(each)), each.samples.astype(self._kind).tobytes()) for each in channels]
        with self._database:
            self._database.execute("DELETE FROM channels WHERE item = ?", (key,))
            self._database.executemany("INSERT INTO channels VALUES (?, ?, ?)", rows)

    def find(self, key: str) -> list[tuple[int, Channel]]:
        """An item's channels without their samples, each with the number by which `load` finds them."""
        rows = self._database.execute("SELECT rowid, fields FROM channels WHERE item = ? ORDER BY rowid", (key,))
        stored = [(number, json.loads(fields)) for number, fields in rows]
        return [(number, Channel(**f | {"header": Row(**f["header"])}, samples=_NO_SAMPLES)) for number, f in stored]

    def load(self, number: int, channel: Channel) -> Channel:
        (samples,) = self._database.execute("SELECT samples FROM channels WHERE rowid = ?", (number,)).fetchone()
        return replace(channel, samples=np.frombuffer(samples, self._kind).astype(np.float64))


@contextmanager
def open_journal(folder: Path, precision: type[np.floating] = np.float32) -> Iterator[Journal]:
    # Another release may read the same file differently, so it starts its own journal.
    path = folder / f"journal-{__version__}-{FORMAT_VERSION}.sqlite"
    try:
        with closing(sqlite3.connect(path)) as database:
            yield Journal(database, precision)
    except sqlite3.OperationalError as error:
        raise OSError(errno.ENOSPC, f"{folder} cannot be written ({error})") from None
    except sqlite3.DatabaseError as error:
        raise InputError(f"{path} is damaged ({error}). Delete {folder}, and build again.") from None


def _fields(channel: Channel) -> dict[str, Any]:
    return {name: value for name, value in vars(channel).items() if name != "samples"} | {
        "header": vars(channel.header)
    }
