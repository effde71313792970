"""A downloaded target reaches the design suite that the command writes."""

import pandas as pd
import pytest

import gmgm

JOB = {
    "site": {"vs30": 400},
    "sampling": {"waveforms": 256},
    "sources": [
        {
            "name": "fault",
            "geometry": {"kind": "distance", "rrup_km": 12},
            "magnitudes": {"kind": "fixed", "mw": 6.8},
            "occurrence": {"kind": "poisson", "annual_rate": 0.01},
        }
    ],
    "branches": [{"model": "cs-gmgm-3c@recommended"}],
    "measures": {"SA(1.0)": []},
}


@pytest.mark.slow
def test_openquakes_spectrum_is_a_target(cases, tmp_path, gmgm_command):
    gmgm.run_hazard(JOB, tmp_path / "run")
    options = ["--period", "1", "--count", "2", "--target", cases / "uhs.csv", "--out", tmp_path / "suite"]
    gmgm_command(*map(str, ["export", "design", tmp_path / "run", *options]))
    target = pd.read_csv(tmp_path / "suite/spectra.csv").set_index("period_s")["target"]
    assert target[1.0] == pytest.approx(0.25 * 980.665, rel=1e-3)
