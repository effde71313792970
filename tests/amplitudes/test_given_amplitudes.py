"""Motions under a GMM's amplitudes, where the spectrum that is drawn and a lifelike motion pull apart."""

import numpy as np
import pytest

import gmgm
from gmgm.gmm import get_gmm
from gmgm.motions.fourier import ln_high_frequency_ratio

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
    scenarios = rng.uniform(6.3, 7.6, 512), rng.uniform(0.5, 10, 512), rng.uniform(200, 600, 512)
    motions = gmgm.load_model(MODEL).with_amplitudes("CY14").generate(*scenarios, seed=1)
    assert 0.28 < (gmgm.measure(motions, ["Pulse"], component="H1") > 0.5).mean().item() < 0.48


def test_the_median_spectrum_is_the_gmms_at_held_periods_and_between_them():
    names = ["PGA", *(f"SA({period})" for period in (0.1, 0.22, 0.5, 0.67, 1.0, 2.7, 5.0))]
    model = gmgm.load_model(MODEL).with_amplitudes("BSSA14", region="global")
    half = np.random.default_rng(0).standard_normal((128, model.epsilons))  # with their opposites, of mean zero
    motions = model.generate(6.8, 25, 500, n=256, seed=1, epsilon=np.concatenate([half, -half]))
    made = np.log(gmgm.measure(motions, names, component="RotD50")).mean()
    np.testing.assert_allclose(made, get_gmm("BSSA14", "global").predict(names, 6.8, 25, 500)[0][0], atol=0.05)


def test_a_strong_pga_is_that_of_a_gmm_that_the_calibration_never_saw():
    names = ["PGA"]
    model = gmgm.load_model(MODEL).with_amplitudes("CB14")
    epsilon = np.random.default_rng(0).standard_normal((256, model.epsilons))
    epsilon[:, 0] = 1.5
    made = np.log(gmgm.measure(model.generate(6.6, 20, 500, n=256, seed=1, epsilon=epsilon), names, component="RotD50"))
    ln_median, sigma = get_gmm("CB14").predict(names, 6.6, 20, 500)
    assert made["PGA"].mean() == pytest.approx(ln_median[0, 0] + 1.5 * sigma[0, 0], abs=0.07)


def test_great_earthquakes_have_the_fourier_spectra_and_the_energy_of_records():
    """63 records of Mw 8.3 to 9.1 have a tenth percentile of -3.1, and an Arias scatter of 0.44."""
    motions = (
        gmgm.load_model(MODEL).with_amplitudes("Parker20", tectonics="interface").generate(9, 90, 400, 120, seed=7)
    )
    assert np.quantile(ln_high_frequency_ratio(motions), 0.1) > -3.9
    ln = np.log(gmgm.measure(motions, ["PGA", "SA(1.0)", "Arias", "D5-75"], component="RotD50"))
    assert (ln["Arias"] - 1.53 * ln["PGA"] - 0.19 * ln["SA(1.0)"]).std() == pytest.approx(0.44, rel=0.2)
    assert ln["D5-75"].std() < 0.58 and ln["D5-75"].min() > np.log(9)


def test_far_from_a_large_crustal_earthquake_the_shaking_is_long():
    """Afshari and Stewart (2016) give 72 s."""
    motions = gmgm.load_model(MODEL).with_amplitudes("CB14").generate(7.9, 100, 300, n=48, seed=3)
    assert np.log(gmgm.measure(motions, ["D5-95"], component="H1")).median().item() == pytest.approx(
        np.log(72), abs=0.25
    )


def test_a_vertical_does_not_go_far_beyond_the_strongest_that_was_recorded():
    """That is an SA(0.1) of 6.5 g."""
    largest = {}
    for alias in "release-3", "release-4":
        model = gmgm.load_model(f"cs-gmgm-3c@{alias}").with_amplitudes("CY14")
        epsilon = np.zeros((8, model.epsilons))
        epsilon[:, [0, 20, 21]] = 3.5, 3, 2  # PGA, and V/H at 0.05 and 0.1 s
        motions = model.generate(7.0, 2, 260, n=8, seed=1, epsilon=epsilon)
        largest[alias] = gmgm.measure(motions, ["SA(0.1)"], component="V").median().item() / 980.665
    assert largest["release-4"] < 9 and largest["release-3"] > 12
