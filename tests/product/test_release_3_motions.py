"""Motions that release 3 made under a GMM, from a rupture table and by an adapted model come again."""

import json
from pathlib import Path

import numpy as np
import pytest

import gmgm

STORED = Path(__file__).parent / "version_3"
pytestmark = pytest.mark.filterwarnings("ignore::gmgm.RangeWarning")


def under(model, gmm, **options):
    return gmgm.load_model(model).with_amplitudes(gmm, **options)


CALLS = {
    "CY14": lambda: under("cs-gmgm-3c@release-3", "CY14", truncation=3).generate(7.0, 5, 300, n=18, seed=1),
    "Parker20": lambda: under("s-gmgm-3c@release-3", "Parker20", tectonics="interface").generate(9.0, 100, 400, 3, 2),
    "pretrained under BSSA14": lambda: under("cw-gmgm-3c@pretrained", "BSSA14").generate(6.0, 30, 500, n=2, seed=3),
    "adapted": lambda: gmgm.load_model(STORED / "adapted").generate(6.5, 20, 300, n=18, seed=4),
    "adapted member": lambda: gmgm.load_model(STORED / "adapted").ensemble(3)[1].generate(6.5, 20, 300, seed=5),
    "joint": lambda: gmgm.load_model("s-gmgm-3c@release-3").generate([6.0, 7.0], 20, 400, n=9, seed=6),
}


@pytest.mark.parametrize("name", CALLS)
def test_generate_gives_the_motions_that_it_gave(name):
    stored, made = json.loads((STORED / "motions.json").read_text())[name], CALLS[name]().acceleration
    assert made.shape[2] == stored["samples"]
    np.testing.assert_allclose(made[-1, :, 100:4000:97], stored["every_97th"], atol=2e-3 * abs(made[-1]).max())


def test_a_result_from_a_rupture_table_replays():
    result = gmgm.HazardResult(STORED / "result-from-table")
    events = result.catalogue().iloc[[0, 17, 40]]
    again = gmgm.measure(result.waveforms(events.event), ["PGA", "SA(1.0)"], component="RotD50")
    np.testing.assert_allclose(again, events[["PGA", "SA(1.0)"]], rtol=5e-3)
