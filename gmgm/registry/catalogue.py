"""The models that ship with gmgm, and the numbers and aliases that they have in a store. This needs no MLflow.

A shipped model is written into a store only when that name is next listed, changed or exported. Until then, its
number is the one that it will be given.
"""

import json
import sqlite3
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path

from gmgm.models.card import CARD
from gmgm.registry.location import database

SHIPPED_FOLDER = Path(__file__).parent / "shipped"
SHIPPED = tuple(sorted(card.parent.name for card in SHIPPED_FOLDER.glob(f"*/{CARD}")))
CHECKSUM_TAG = "gmgm.checksum"
FIXED_ALIASES = ("release-3",)  # of a shipped name; nothing may move them

# Each folder of shipped models with their aliases, oldest first.
_RELEASES = {SHIPPED_FOLDER: ("pretrained",), SHIPPED_FOLDER / "release-3": ("release-3", "recommended")}
_DELETED = "Deleted_Internal"  # MLflow keeps the row of a deleted version, and never gives its number again


@dataclass(frozen=True)
class Version:
    """A version of a named model. Only one that ships with gmgm has a `folder` here."""

    number: int
    checksum: str | None
    aliases: tuple[str, ...] = ()
    folder: Path | None = None


def shipped_versions(name: str) -> list[Version]:
    """As they are numbered in a new store."""
    found = [(release / name, aliases) for release, aliases in _RELEASES.items() if name in SHIPPED]
    found = [(folder, aliases) for folder, aliases in found if (folder / CARD).is_file()]
    return [
        Version(number, json.loads((folder / CARD).read_bytes())["checksum"], aliases, folder)
        for number, (folder, aliases) in enumerate(found, start=1)
    ]


def with_shipped(name: str, stored: list[Version], last_number: int) -> list[Version]:
    """A store's versions, joined by the shipped ones that it lacks. An alias that is taken stays where it is."""
    versions = list(stored)
    taken = {alias for version in stored for alias in version.aliases}
    for shipped in shipped_versions(name):
        free = tuple(alias for alias in shipped.aliases if alias not in taken)
        same = [place for place, version in enumerate(versions) if version.checksum == shipped.checksum]
        if same:
            known = versions[same[0]]
            versions[same[0]] = replace(known, aliases=known.aliases + free, folder=shipped.folder)
        else:
            last_number += 1
            versions.append(replace(shipped, number=last_number, aliases=free))
    return versions


def local_versions(name: str) -> list[Version] | None:
    """The versions of `name`, read straight from a local store. None if only MLflow can tell."""
    file = database()
    if file is None:
        return None
    if not file.exists():
        return with_shipped(name, [], 0)
    try:
        with closing(sqlite3.connect(f"{file.as_uri()}?mode=ro", uri=True, timeout=60)) as connection:
            connection.execute("BEGIN")  # so that the three answers are of one moment

            def rows(query: str, *more: str) -> list[tuple]:
                return connection.execute(query, (name, *more)).fetchall()

            stages = dict(rows("SELECT version, current_stage FROM model_versions WHERE name = ?"))
            tags = dict(rows("SELECT version, value FROM model_version_tags WHERE name = ? AND key = ?", CHECKSUM_TAG))
            aliases = rows("SELECT alias, version FROM registered_model_aliases WHERE name = ?")
    except sqlite3.Error:
        return None
    stored = [
        Version(number, tags.get(number), tuple(alias for alias, target in aliases if target == number))
        for number, stage in sorted(stages.items())
        if stage != _DELETED
    ]
    return with_shipped(name, stored, max(stages, default=0))


def choose(versions: list[Version], alias: str | None, number: int | None) -> Version | None:
    """The version that an alias or a number means.

    `latest` is the user's own newest, if there is any, so that upgrading gmgm cannot put a shipped model in its place.
    """
    if alias == "latest":
        own = [version for version in versions if version.folder is None]
        return max(own or versions, key=lambda version: version.number, default=None)
    return next((version for version in versions if alias in version.aliases or number == version.number), None)
