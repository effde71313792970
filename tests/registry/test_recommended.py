"""Where `recommended` points once gmgm is upgraded, in a store that release 3 wrote."""

import pytest

import gmgm
from gmgm.registry import catalogue, entries, models

NAME = "cs-gmgm-3c"


@pytest.fixture
def old_store(new_store, monkeypatch):
    with monkeypatch.context() as release_3:
        release_3.delitem(catalogue._RELEASES, "release-4")
        entries.with_shipped_added(NAME)
        assert recommended() == checksum("release-3")
        yield release_3.undo


def checksum(alias):
    return models.resolve(f"{NAME}@{alias}").card.checksum


def recommended():
    return checksum("recommended")


def test_it_moves_and_the_user_can_move_it_back(old_store):
    old_store()
    assert recommended() == checksum("release-4") != checksum("release-3")  # before anything is written
    assert {"recommended", "release-4"} == set(entries.with_shipped_added(NAME)[-1].aliases)
    assert set(entries.versions(NAME)[-1].aliases) == {"recommended", "release-4"}
    models.set_alias(f"{NAME}@release-3", "recommended")
    entries.with_shipped_added(NAME)
    assert recommended() == checksum("release-3")
    with pytest.raises(gmgm.InputError, match="always means"):
        models.set_alias(f"{NAME}@release-3", "release-4")


def test_it_stays_where_the_user_set_it(old_store):
    models.set_alias(f"{NAME}@pretrained", "recommended")
    old_store()
    assert recommended() == checksum("pretrained")
    entries.with_shipped_added(NAME)
    assert recommended() == checksum("pretrained") != checksum("release-4")
