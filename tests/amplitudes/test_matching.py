"""Motions under a GMM's amplitudes, where the spectrum that is drawn and a lifelike motion pull apart."""

import numpy as np
import pytest

import gmgm
from gmgm.gmm import get_gmm

MODEL = "cs-gmgm-3c@recommended"
pytestmark = pytest.mark.filterwarnings("ignore::gmgm.RangeWarning")


def test_a_strong_ordinate_prevails_over_long_periods_that_no_accelerogram_could_have():
    class Steep:
        """Its spectral displacement falls twentyfold from 1 to 5 s."""

        measures = ("PGA", "SA(0.3)", "SA(1.0)", "SA(5.0)")

        def predict(self, measure, scenarios):
            return np.log(dict(zip(self.measures, (200, 450, 400, 0.8), strict=True))[measure]) + 0 * scenarios.mw, 0.01

    motions = gmgm.load_model(MODEL).with_amplitudes(Steep()).generate(6.5, 60, 400, n=16, seed=1)
    assert gmgm.measure(motions, ["SA(1.0)"], component="RotD50").median().item() == pytest.approx(400, rel=0.15)


def test_near_fault_motions_are_pulses_about_as_often_as_records():
    """39% of 96 records within 10 km of Mw 6.3 or more are, give or take 10 points."""
    rng = np.random.default_rng(1)
    scenarios = rng.uniform(6.3, 7.6, 1024), rng.uniform(0.5, 10, 1024), rng.uniform(200, 600, 1024)
    motions = gmgm.load_model(MODEL).with_amplitudes("CY14").generate(*scenarios, seed=1)
    assert 0.28 < (gmgm.measure(motions, ["Pulse"], component="H1") > 0.5).mean().item() < 0.48


def test_the_median_spectrum_is_the_gmms_at_held_periods_and_between_them():
    names = ["PGA", *(f"SA({period})" for period in (0.1, 0.22, 0.5, 0.67, 1.0, 2.7, 5.0))]
    model = gmgm.load_model(MODEL).with_amplitudes("BSSA14", region="global")
    motions = model.generate(6.8, 25, 500, n=64, seed=1, epsilon=np.zeros((64, model.epsilons)))
    made = np.log(gmgm.measure(motions, names, component="RotD50")).mean()
    np.testing.assert_allclose(made, get_gmm("BSSA14", "global").predict(names, 6.8, 25, 500)[0][0], atol=0.05)
