import io
import subprocess
import sys

import pandas as pd
import pytest
from typer.testing import CliRunner

from gmgm.cli import app
from gmgm.errors import InputError

from . import synthetic as make


def gmgm(*arguments):
    return CliRunner().invoke(app, [str(argument) for argument in arguments])


@pytest.fixture(autouse=True)
def _quiet(monkeypatch):
    monkeypatch.setattr("gmgm.progress.show", lambda: None)


def test_measure_prints_the_good_files_and_fails_on_the_bad(tmp_path):
    make.write(tmp_path, {"a.v2": make.csmip(*(make.shaking(peak=peak) for peak in (10, 20, 30))), "b.at2": "junk"})
    result = gmgm("measure", tmp_path, "--measures", "PGA,SA(1.0,0.02)")
    table = pd.read_csv(io.StringIO(result.stdout))
    assert table[["component", "PGA"]].values.tolist() == [["360 Deg", 10], ["90 Deg", 20], ["Up", 30]]
    assert table.columns[-1] == "SA(1.0,0.02)"
    assert isinstance(result.exception, InputError) and "b.at2 is in no format" in str(result.exception)


def test_typed_names_stay_text_from_recipe_to_page(tmp_path):
    name = "=1+1<script>alert(1)</script>"
    recipe = f"sources = ['in']\nrecords = 'labels.csv'\ncredit = '{name}'"
    make.write(tmp_path / "in", make.peer_download(1, 2) | {"<script>.txt": "junk"})
    make.write(tmp_path, {"recipe.toml": recipe, "labels.csv": f"record,event\nRSN1,{name}\n"})
    assert (
        "2 records of 2 earthquakes"
        in gmgm("data", "build", tmp_path / "recipe.toml", "--out", tmp_path / "set").stdout
    )
    assert pd.read_csv(tmp_path / "set/metadata.csv")["source_id"][0] == f"'{name}"
    command = ("data", "info", tmp_path / "set", "--out", tmp_path / "page.html")
    assert gmgm(*command).exit_code == 0
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert "<script>" not in page and page.count("&lt;script&gt;") == 2 and page.count("<polygon") == 2
    assert "--overwrite" in str(gmgm(*command).exception)


def test_simulated_records_are_marked_even_after_a_rebuild(tmp_path):
    assert "simulated" in gmgm("data", "simulate", "--out", tmp_path / "a", "--records", 12).stdout
    assert "simulated" in gmgm("data", "build", tmp_path / "a", "--out", tmp_path / "b").stdout
    assert "b (simulated)" in gmgm("data", "info", tmp_path / "b", "--out", tmp_path / "page.html").stdout
    assert "Dataset b (simulated)" in (tmp_path / "page.html").read_text(encoding="utf-8")


def test_importing_datasets_loads_neither_obspy_nor_torch():
    script = "import sys, gmgm.datasets; print(sorted({'obspy', 'torch'} & sys.modules.keys()))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "[]"
