import pytest
from hazard_cases import AREA, FAULT, job, run
from structure_cases import Shaking

import gmgm


@pytest.fixture(scope="session")
def site(tmp_path_factory):
    """A run of a crustal fault and an interface, whose spectra are far apart in period."""
    models = {"test": Shaking()}
    crustal = FAULT | {"occurrence": {"kind": "poisson", "annual_rate": 0.004}}
    crustal["magnitudes"] = AREA["magnitudes"] | {"min": 6.0, "max": 7.2}
    interface = crustal | {"name": "<b>slab", "region": "Subduction Interface"}
    interface |= {"magnitudes": {"kind": "fixed", "mw": 7.6}, "geometry": {"kind": "distance", "rrup_km": 80}}
    content = job(
        sources=[crustal, interface],
        sampling={"method": "importance", "waveforms": 1024},
        measures={"PGA": [], "PGA:H1": []},
        spectra={"periods": [0.2, 1.0, 2.0]},
        poes=[0.1, 0.02],
    )
    return gmgm.HazardResult(run(content, tmp_path_factory.mktemp("site"), **models).folder, models)


@pytest.fixture
def design(site, tmp_path, monkeypatch):
    """Export a design into tmp_path / "out". Drawing takes most of the time, so the report is left out."""
    monkeypatch.setattr("gmgm.api.design.write_report", lambda *_: None)

    def call(**arguments):
        return gmgm.export_design(site, tmp_path / "out", **{"format": "opensees", "overwrite": True} | arguments)

    return call
