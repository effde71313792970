"""docs/structures.md on fewer motions. Its example needs OpenSeesPy and pelicun, and runs under `make peers`."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import obspy
import pandas as pd
import pytest
from hazard_cases import ROOT

import gmgm
from gmgm.motions import G

EXAMPLE, BATCH, *_, EXPORTS = re.findall(r"^```sh\n(.*?)^```", (ROOT / "docs/structures.md").read_text(), re.M | re.S)
pytestmark = pytest.mark.slow


@pytest.fixture
def shell(new_store, gmgm_command):
    gmgm_command("init", ".")

    def call(block):
        for program, *arguments in map(shlex.split, block.splitlines()):
            if program == "python":
                subprocess.run([sys.executable, *arguments], check=True)
            else:
                gmgm_command(*arguments)

    return call


def shorten_job(waveforms):
    job = Path("hazard/frame.toml")
    job.write_text(re.sub(r"waveforms = \d+", f"waveforms = {waveforms}", job.read_text()))


def test_the_exports_hold_the_catalogues_motions(shell, tmp_path):
    shorten_job(512)
    shell("\n".join([EXAMPLE.splitlines()[0], EXPORTS]))
    assert len(list(tmp_path.glob("exports/*/export.json"))) == EXPORTS.count("gmgm export") >= 5
    events = gmgm.HazardResult("results/frame").catalogue().set_index("event")
    for row in pd.read_csv("exports/two/manifest.csv").itertuples():
        first, second = (obspy.read(f"exports/two/{file}")[0].data for file in (row.file_H1, row.file_H2))
        assert 100 * np.hypot(first, second).max() == pytest.approx(events.PGA[row.event], rel=0.02)  # RotD100


@pytest.mark.peer
def test_from_a_job_to_a_collapse_probability(shell):
    pytest.importorskip("openseespy.opensees", reason="OpenSeesPy is a peer, not a dependency: run `make peers`")
    from pelicun.assessment import Assessment

    shorten_job(2048)
    shell(re.sub(r"--count \d+", "--count 80", EXAMPLE))  # each analysis takes a second
    first = pd.read_csv("results/frame-demands/collapse.csv").iloc[0]
    shell(re.sub(r"--count \d+", "--count 20", BATCH))
    both = pd.read_csv("results/frame-demands/collapse.csv").iloc[0]
    assert (first.analyses, both.analyses) == (80, 100)
    assert first.low < both.poe < first.high
    # OpenSees was given the motions in the right unit if its weak responses are those of the first mode.
    table = pd.read_csv("results/frame-demands/analyses.csv").query("intensity < 150")
    roof = 350 * table.filter(like="PID").to_numpy().reshape(-1, 3, 2).sum(axis=1).max(axis=1)
    assert np.median(roof / (table.intensity * (0.9 / 2 / np.pi) ** 2)) == pytest.approx(1.4, rel=0.2)
    assessment, file = Assessment({"PrintLog": False}), "results/frame-demands/pelicun/demands-0.02.csv"
    assessment.demand.load_sample(file)
    written = pd.read_csv(file, index_col=0).drop("Units").astype(float)
    for direction in "12":
        np.testing.assert_allclose(
            assessment.demand.sample["PFA", "3", direction], G / 100 * written[f"1-PFA-3-{direction}"]
        )
