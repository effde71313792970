"""`gmgm export design` with a shipped model, as the manual and its users give it."""

import json
import re
import shlex

import pandas as pd
import pytest
from hazard_cases import ROOT, job, run

from gmgm.motions import G

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def rock(tmp_path_factory):
    """A run on rock beside a fault, of RotD50 at only three periods."""
    fault = {
        "name": "fault",
        "geometry": {"kind": "distance", "rrup_km": 4.4},
        "magnitudes": {"kind": "gutenberg-richter", "min": 6.0, "max": 7.3, "b": 0.5},
        "occurrence": {"kind": "poisson", "annual_rate": 0.01},
    }
    content = job(site={"vs30": 760}, sources=[fault], spectra={"periods": [0.2, 1.0, 2.0]}, measures={"PGA": []})
    content["sampling"] = {"method": "importance", "waveforms": 250}
    content["branches"] = [{"model": "cs-gmgm-3c@recommended", "amplitudes": "CY14"}]
    return run(content, tmp_path_factory.mktemp("rock")).folder


def test_a_run_whose_periods_are_far_apart_gives_a_suite_for_a_maximum_direction_target(rock, gmgm_command, tmp_path):
    (tmp_path / "mcer.csv").write_text("period,SA (g)\n0.2,1.9\n0.5,1.35\n1.0,0.7\n2.0,0.3\n")
    command = ["export", "design", rock, "--target", tmp_path / "mcer.csv", "--period", 1.0]
    assert "Mean RotD50 spectrum" in gmgm_command(*command, "--count", 3, "--out", tmp_path / "median")
    gmgm_command(*command, "--component", "RotD100", "--out", tmp_path / "largest")
    spectra = pd.read_csv(tmp_path / "largest/spectra.csv")
    assert (spectra.mean_RotD100 / spectra.target).between(0.9, 1.15).all()


def test_a_spectrum_is_chosen_from_a_download_of_several(rock, gmgm_command, tmp_path):
    periods, design = [0.0, 0.2, 0.5, 1.0, 2.0], [0.4, 0.9, 0.6, 0.3, 0.13]
    spectra = {
        "multiPeriodDesignSpectrum": {"periods": periods, "ordinates": design},
        "multiPeriodMCErSpectrum": {"periods": periods, "ordinates": [1.5 * sa for sa in design]},
    }
    file = tmp_path / "asce7-22.json"
    file.write_text(json.dumps({"response": {"data": spectra}}))
    options = ["--target", file, "--spectrum", "mcer", "--period", 1, "--count", 3, "--out", tmp_path / "out"]
    gmgm_command("export", "design", rock, *options)
    assert pd.read_csv(tmp_path / "out/spectra.csv", index_col="period_s").target[1.0] == pytest.approx(0.45 * G)


def test_the_manuals_commands(new_store, gmgm_command, tmp_path):
    gmgm_command("init", ".")
    file = tmp_path / "hazard/near-fault.toml"
    file.write_text(file.read_text().replace("waveforms = 1500", "waveforms = 600"))
    for block in re.findall(r"^```sh\n(.*?)^```", (ROOT / "docs/design.md").read_text(), re.M | re.S):
        for line in block.replace("\\\n", " ").splitlines():
            gmgm_command(*shlex.split(line)[1:])
    assert list(pd.read_csv("exports/tower/manifest.csv").motion) == [0, 1, 2, *range(4, 12)]
    assert len(list(tmp_path.glob("exports/conditional/*.AT2"))) == 66
    for name in ("tower", "conditional"):
        assert pd.read_csv(f"exports/{name}/spectra.csv").ratio.min() >= 0.9
