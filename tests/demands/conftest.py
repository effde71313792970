import pytest
from hazard_cases import AREA, FAULT, job, run
from structure_cases import Shaking

import gmgm


@pytest.fixture(scope="session")
def result(tmp_path_factory):
    """A tree of two models of three components, with a Poisson and a BPT source."""
    models = {"weak": Shaking(), "strong": Shaking(scale=1.3)}
    content = job(
        sources=[AREA | {"occurrence": {"kind": "poisson", "annual_rate": 0.02}}, FAULT],
        branches=[{"model": "weak", "weight": 0.7}, {"model": "strong", "weight": 0.3}],
        sampling={"method": "importance", "waveforms": 2048},
        measures={"PGA": [], "PGV": [], "CAV": []},
        spectra={"periods": [0.1, 0.2, 0.4, 0.7, 1.0, 2.0]},
        building={"mass_t": [50, 50], "stiffness_kn_m": [12000, 9000], "height_m": [4, 4]},
        poes=[0.1, 0.02],
    )
    return gmgm.HazardResult(run(content, tmp_path_factory.mktemp("tree"), **models).folder, models)


@pytest.fixture(scope="session")
def exported(result, tmp_path_factory):
    """The folder of 120 analyses, and its manifest."""
    folder = tmp_path_factory.mktemp("export") / "analyses"
    return folder, gmgm.export_analyses(result, folder, period=0.7, count=120)
