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
FIXED_ALIASES = ("release-3", "release-4")  # of a shipped name; nothing may move them

RECOMMENDED = "recommended"  # the alias of the newest release that has one of the fixed aliases

# The alias of each folder of shipped models, oldest first.
_RELEASES = {"pretrained": SHIPPED_FOLDER} | {alias: SHIPPED_FOLDER / alias for alias in FIXED_ALIASES}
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
    versions: list[Version] = []
    for alias, release in _RELEASES.items():
        card = release / name / CARD
        if name in SHIPPED and card.is_file():
            checksum = json.loads(card.read_bytes())["checksum"]
            versions.append(Version(len(versions) + 1, checksum, (alias,), card.parent))
    if len(versions) > 1:
        versions[-1] = replace(versions[-1], aliases=(RECOMMENDED, *versions[-1].aliases))
    return versions


def with_shipped(name: str, stored: list[Version], last_number: int) -> list[Version]:
    """A store's versions, joined by the shipped ones that it lacks. An alias that a user has set stays where it is."""
    versions = _without_outdated_recommendation(stored, shipped_versions(name))
    taken = {alias for version in versions for alias in version.aliases}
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


def _without_outdated_recommendation(stored: list[Version], shipped: list[Version]) -> list[Version]:
    """The stored versions, less the alias `recommended` where an earlier release of gmgm put it.

    A store gains the newest shipped version before any alias is set in it. So once it has that version under its fixed
    alias, `recommended` is where the user wants it, even if that is on an earlier shipped model.
    """
    if len(shipped) < 2:
        return list(stored)
    newest, once_recommended = shipped[-1], {version.checksum for version in shipped[1:-1]}
    has_model = any(version.checksum == newest.checksum for version in stored)
    has_alias = any(newest.aliases[-1] in version.aliases for version in stored)
    if has_model and has_alias:
        return list(stored)
    return [
        replace(version, aliases=tuple(alias for alias in version.aliases if alias != RECOMMENDED))
        if version.checksum in once_recommended
        else version
        for version in stored
    ]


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
