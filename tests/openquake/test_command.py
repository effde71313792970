"""`gmgm openquake` where there is no OpenQuake, or a broken one."""

import sys

import pytest

import gmgm
from gmgm.openquake.running import find_python


@pytest.fixture
def convert(tmp_path, gmgm_command):
    (tmp_path / "job.ini").write_text("[general]\ncalculation_mode = classical\n")
    return lambda *more: gmgm_command("openquake", tmp_path / "job.ini", "--out", tmp_path / "out", *more)


def program(file, text):
    file.write_text(text)
    file.chmod(0o755)
    return file


def test_a_missing_openquake_is_named(convert, tmp_path, monkeypatch):
    with pytest.raises(gmgm.GmgmError, match="has no OpenQuake"):
        convert("--python", sys.executable)
    with pytest.raises(gmgm.InputError, match="is not a program"):
        convert("--python", tmp_path / "nothing")
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(gmgm.GmgmError, match="no `oq` on the PATH"):
        convert()
    assert not (tmp_path / "out").exists()


def test_the_python_behind_oq_is_found(tmp_path, monkeypatch):
    program(tmp_path / "oq", f"#!{sys.executable}\n")
    monkeypatch.setenv("PATH", str(tmp_path))
    assert str(find_python(None)) == sys.executable


def test_an_openquake_of_another_version_that_fails_is_quoted(convert, tmp_path):
    (tmp_path / "openquake").mkdir()
    (tmp_path / "openquake/baselib.py").write_text('__version__ = "3.11.0"\n')
    python = program(tmp_path / "python", f'#!/bin/sh\nPYTHONPATH="{tmp_path}" exec "{sys.executable}" "$@"\n')
    with pytest.raises(
        gmgm.GmgmError, match=r"(?s)OpenQuake 3\.11\.0 failed.*ImportError.*tested with OpenQuake 3\.26"
    ):
        convert("--python", python)


@pytest.mark.parametrize(
    ("option", "said"), [("--site=49.25", "a longitude and a latitude"), ("--site=49,-123", "lat")]
)
def test_a_wrong_site_is_refused_before_openquake_starts(convert, option, said):
    with pytest.raises(gmgm.InputError, match=said):
        convert(option)
