"""`gmgm openquake` with no OpenQuake, a broken one, or a stand-in for it."""

import io
import json
import os
import subprocess
import sys
import time
import tomllib
import zipfile
from pathlib import Path

import numpy as np
import psutil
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


def python_with(folder, baselib):
    """A Python whose OpenQuake is this one module."""
    (folder / "openquake").mkdir()
    (folder / "openquake/baselib.py").write_text(baselib)
    return program(folder / "python", f'#!/bin/sh\nPYTHONPATH="{folder}" exec "{sys.executable}" "$@"\n')


@pytest.mark.parametrize("version", ["3.11.0", "3.25.1-git1234"])
def test_an_old_openquake_is_refused_before_it_calculates(version, convert, tmp_path):
    with pytest.raises(gmgm.GmgmError, match=rf"OpenQuake {version}, which is too old.*3\.26 or later"):
        convert("--python", python_with(tmp_path, f'__version__ = "{version}"'))


def test_a_newer_openquake_that_fails_is_quoted(convert, tmp_path):
    with pytest.raises(gmgm.GmgmError, match=r"(?s)OpenQuake 4\.0\.0.*ImportError.*tested with OpenQuake 3\.26"):
        convert("--python", python_with(tmp_path, '__version__ = "4.0.0"'))


BUSY = """
import os, pathlib, subprocess, time
worker = subprocess.Popen(["sleep", "60"])
pathlib.Path(__file__).with_name("started").write_text(f"{os.getpid()} {worker.pid} {os.getcwd()}\\n")
time.sleep(60)
"""


def soon(condition, seconds):
    end = time.monotonic() + seconds
    while not condition() and time.monotonic() < end:
        time.sleep(0.05)
    return condition()


@pytest.mark.slow
def test_openquake_and_its_workers_stop_when_gmgm_is_killed(convert, tmp_path):
    python, started = python_with(tmp_path, BUSY), tmp_path / "openquake/started"
    command = [sys.executable, "-m", "gmgm", "openquake", "job.ini", "--out", "out", "--python", python]
    with subprocess.Popen(command, cwd=tmp_path, env=os.environ | {"TMPDIR": str(tmp_path)}) as process:
        has_started = soon(lambda: started.exists() and started.read_text().endswith("\n"), 120)
        process.kill()
    assert has_started
    *numbers, scratch = started.read_text().rstrip().split(" ", 2)

    def running():
        found = [each for each in psutil.process_iter(["status"]) if str(each.pid) in numbers]
        return [each for each in found if each.info["status"] != psutil.STATUS_ZOMBIE]

    # The folder comes first: the script replaces itself to remove it, and for that moment looks like a zombie.
    removed = soon(lambda: not Path(scratch).exists(), 20)
    stopped = soon(lambda: not running(), 20)
    for each in running():
        each.kill()
    assert stopped
    assert removed


# It stands for OpenQuake's Python: it runs a line of shell, and then answers with one rupture.
STAND_IN = '#!/bin/sh\n{meanwhile}\ncp "{folder}/answer.json" "{folder}/rows.npz" "$2"\n'


@pytest.fixture
def stand_in(tmp_path):
    gmm = {"number": 0, "name": "A", "region": "Active Shallow Crust", "made_for": "", "depth": 10.0, "weight": 1.0}
    answer = {
        **{
            "version": "3.26.2",
            "title": "invented",
            "site": {"lon": 0.0, "lat": 0.0, "vs30": 400.0},
            "job_vs30": 400.0,
        },
        **{"years": 50.0, "poes": [0.1], "truncation": 3.0, "sources": ["s"], "added_curves": {}},
        **{"measures": ["PGA"], "job_measures": ["PGA"], "curves": {"PGA": [[0.1], [1 - np.exp(-0.25)]]}},
        **dict.fromkeys(["sampled", "was_finished", "not_poisson", "averages_probabilities"], False),
        **{name: [] for name in ("warnings", "left_out", "reweighted", "notes", "features")},
        "gmms": [gmm | {"component": "RotD50", "takes_vs30": True, "reference_vs30": None}],
    }
    (tmp_path / "answer.json").write_text(json.dumps(answer))
    rupture = {"gmm": [0], "source": [0], "mean_rate": [0.01], "mw": [6.0], "rrup": [20.0]}
    np.savez(tmp_path / "rows.npz", **rupture, ln_median=[[np.log(0.1)]], sigma=[[0.6]])
    return lambda meanwhile="": program(tmp_path / "stand-in", STAND_IN.format(meanwhile=meanwhile, folder=tmp_path))


@pytest.mark.parametrize("name", ["a\ntruncation = 1 #.ini", 'a"\r\x7f\\.ini'], ids=["new line", "others"])
def test_a_files_name_stays_text_in_the_job(name, stand_in, tmp_path, gmgm_command):
    file = tmp_path / name
    file.touch()
    gmgm_command("openquake", file, "--out", tmp_path / "out", "--python", stand_in())
    assert "truncation" not in tomllib.loads((tmp_path / "out/job.toml").read_text())


def test_a_folder_that_was_filled_while_openquake_ran_is_not_replaced(convert, stand_in, tmp_path):
    out = tmp_path / "out"
    with pytest.raises(gmgm.InputError, match="never replaced"):
        convert("--python", stand_in(f'mkdir "{out}"; echo mine > "{out}/notes.txt"'))
    assert [file.name for file in out.iterdir()] == ["notes.txt"]


def test_of_two_commands_with_one_folder_the_later_is_refused(convert, stand_in, tmp_path):
    convert("--python", stand_in())
    first = (tmp_path / "out").rename(tmp_path / "first")
    with pytest.raises(gmgm.InputError, match="already exists"):
        convert("--python", stand_in(f'mv "{first}" "{tmp_path / "out"}"'))


def test_overwrite_replaces_only_the_conversions_own_files(convert, stand_in, tmp_path):
    out = tmp_path / "out"
    convert("--python", stand_in())
    own = {file.name: file.read_bytes() for file in out.iterdir()}
    (out / "results").mkdir()
    for name in ("notes.txt", "results/curves.csv", "table-curves.csv"):
        (out / name).write_text("mine")
    convert("--python", stand_in(), "--overwrite")
    assert {file.name for file in out.iterdir()} == {*own, "notes.txt", "results"}
    assert (out / "results/curves.csv").read_text() == (out / "notes.txt").read_text() == "mine"
    assert {name: (out / name).read_bytes() for name in own} == own
    assert not list(tmp_path.glob(".*"))


def test_overwrite_keeps_a_job_or_a_header_that_was_edited(convert, stand_in, tmp_path):
    out, python = tmp_path / "out", stand_in()
    convert("--python", python)
    job, header = (out / "job.toml").read_text(), (out / "table.toml").read_text()
    edited = {"job-edited-1.toml": job + "[soil]\n", "table-edited-1.toml": header.replace('"crustal"', '"stable"')}
    (out / "job.toml").write_text(edited["job-edited-1.toml"])
    (out / "table.toml").write_text(edited["table-edited-1.toml"])
    convert("--python", python, "--overwrite")
    (out / "job.toml").write_text("# edited again")
    convert("--python", python, "--overwrite")
    kept = {file.name: file.read_text() for file in out.glob("*-edited-*")}
    assert kept == edited | {"job-edited-2.toml": "# edited again"}
    assert ((out / "job.toml").read_text(), (out / "table.toml").read_text()) == (job, header)


def zipped(members):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, member in members.items():
            archive.writestr(name, member)
    return content.getvalue()


def test_an_archive_that_swells_is_refused_wherever_the_job_has_it(stand_in, tmp_path, gmgm_command):
    swelling = zipped({"job.ini": "", "padding": bytes(100 * 2**20)})
    files = {
        "job.zip": swelling,
        "nested.zip": zipped({"job.ini": "", "sources.zip": swelling}),
        "job.ini": b"[general]\nsource_model_logic_tree_file = job.zip\n",
    }
    for name, content in files.items():
        (tmp_path / name).write_bytes(content)
        with pytest.raises(gmgm.InputError, match="limit on archives: 200 times"):
            gmgm_command("openquake", tmp_path / name, "--out", tmp_path / "out", "--python", stand_in())


@pytest.mark.parametrize(
    ("content", "said"),
    [(zipped({"a.ini": "", "b.ini": ""}), r"several jobs \(a.ini, b.ini\)"), (b"PK", "cannot be unpacked")],
    ids=["two jobs", "damaged"],
)
def test_an_archive_without_one_job_is_refused(content, said, tmp_path):
    (tmp_path / "job.zip").write_bytes(content)
    with pytest.raises(gmgm.InputError, match=said):
        gmgm.convert_openquake(tmp_path / "job.zip", tmp_path / "out")


@pytest.mark.parametrize(
    ("option", "said"),
    [
        ("--site=49.25", "a longitude and a latitude"),
        ("--site=49,-123", "lat"),
        ("--site=nan,0", "lon"),
        ("--vs30=0", "vs30"),
        ("--z1-m=-1", "z1_m"),
    ],
)
def test_a_wrong_site_is_refused_before_openquake_starts(convert, option, said):
    with pytest.raises(gmgm.InputError, match=said):
        convert(option)
