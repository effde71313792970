import gzip
import io
import tarfile
import zipfile

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gmgm.datasets.readers import archives
from gmgm.errors import InputError

from . import synthetic as make


def members(content):
    return dict(archives.members("a", io.BytesIO(content), len(content), lambda name: True))


def zipped(files):
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, body in files.items():
            archive.writestr(zipfile.ZipInfo(name), body, zipfile.ZIP_DEFLATED)
    return content.getvalue()


def test_nested_archives_of_every_kind():
    inner = {"b.tar.xz": make.tar({"./one": "1"}, "w:xz"), "c.zip": zipped({"two.gz": gzip.compress(b"2")})}
    assert members(make.tar(inner, "w")) == {"a/b.tar.xz/one": b"1", "a/c.zip/two": b"2"}


def test_members_that_point_outside_touch_nothing(built, tmp_path):
    with tarfile.open(fileobj=(links := io.BytesIO()), mode="w") as archive:
        link = tarfile.TarInfo("link.AT2")
        link.type, link.linkname = tarfile.SYMTYPE, str(tmp_path / "private")
        archive.addfile(link)
    escaping = {f"../{name}": body for name, body in make.peer_download(1).items()} | {f"{tmp_path}/escaped": "x"}
    metadata, faults = built({"a.tgz": make.tar(escaping), "links.tar": links.getvalue()})
    assert list(metadata.index) == ["RSN1"]
    assert "not followed" in faults["links.tar/link.AT2"]
    assert sorted(path.name for path in tmp_path.iterdir()) == ["in", "out"]


@pytest.mark.parametrize("cut", [1024, 1100, 2000])
def test_a_cut_archive_is_named_and_keeps_its_whole_members(cut):
    found = members(make.tar({"one": "1", "two": "2" * 600}, "w")[:cut])
    assert found.pop("a/one") == b"1"
    assert list(found) == ["a"] and "cut short" in str(found["a"])


@pytest.mark.parametrize("pack", [make.tar, zipped])
def test_an_archive_that_expands_too_far_is_refused_by_its_index(pack, monkeypatch):
    monkeypatch.setattr(archives, "MAX_RECORD_BYTES", 1000)
    (problem,) = members(pack({"zeros": bytes(2_000_000)})).values()
    assert "200 times its own size" in str(problem)


def test_nesting_has_a_limit():
    content = b"x"
    for _ in range(8):
        content = zipped({"z": content})
    assert "nests archives" in str(members(content)["a"])


@settings(max_examples=200, derandomize=True, deadline=None, database=None)
@given(st.sampled_from(["w", "w:gz", "w:bz2", "w:xz"]), st.integers(0, 700), st.binary(max_size=4), st.booleans())
def test_damaged_archives_give_content_or_a_reason(mode, at, piece, in_zip):
    content = make.tar({"one": "1" * 50}, mode)
    content = zipped({"inner": content}) if in_zip else content
    at %= len(content)
    found = members(content[:at] + piece + content[at + len(piece) :])
    assert all(isinstance(member, bytes | InputError) for member in found.values())
