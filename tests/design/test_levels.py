"""The risk-targeted and the deterministic level, against closed forms."""

import numpy as np
import pytest
from hazard_cases import AREA, FAULT, Lognormal, job, run, sampled
from scipy import stats

import gmgm
from gmgm.design.deterministic import scenarios_at
from gmgm.design.levels import Rule
from gmgm.hazard.curves.curve import Contributions, Curve

POISSON = {"occurrence": {"kind": "poisson", "annual_rate": 0.02}}


class PowerLaw(Curve):
    """A level of 500 is exceeded once in 2,000 years."""

    span = (1e-3, 1e7)

    def __init__(self, slope, years, highest_rate=np.inf):
        self.slope, self.years, self.highest_rate = slope, years, highest_rate

    def number(self, level):
        return self.years * min((level / 500) ** -self.slope / 2000, self.highest_rate)

    def poe(self, level, source=None):
        return -np.expm1(-self.number(level))

    def contributions(self, level):
        return [Contributions(*np.zeros((3, 1)), np.array([self.number(level)]))]


@pytest.mark.parametrize("years", [1, 50, 10_000])
@pytest.mark.parametrize("slope", [1.0, 2.0, 3.0, 4.5])
def test_the_risk_targeted_level_of_a_power_law(slope, years):
    # The rate of collapse is that of exceeding the median capacity, times exp(slope^2 sd^2 / 2) (Cornell et al., 2002).
    median = 500 * (np.exp(slope**2 * 0.6**2 / 2) / 2000 / (-np.log(0.99) / 50)) ** (1 / slope)
    level = Rule.risk_targeted(years).level_of_curve(PowerLaw(slope, years), "SA(1.0)")
    assert level == pytest.approx(median * np.exp(0.6 * stats.norm.ppf(0.1)), rel=0.003)


def test_no_level_has_the_risk_where_earthquakes_are_too_rare():
    with pytest.raises(gmgm.InputError, match="rarer than 1% in 50 years"):
        Rule.risk_targeted(50).level_of_curve(PowerLaw(2, 50, highest_rate=1e-4), "SA(1.0)")


def test_weighted_events_give_the_level_of_a_lognormal_source():
    ln_sa = 6 + 0.5 * stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000)
    found = Rule.risk_targeted(50).level_of_events(ln_sa, 0.3, np.full(len(ln_sa), 0.4 / len(ln_sa)))
    ln_median_capacity = 6 + np.sqrt(0.5**2 + 0.3**2 + 0.6**2) * stats.norm.isf(-np.log(0.99) / 0.4)
    assert found == pytest.approx(ln_median_capacity - 0.6 * stats.norm.ppf(0.9), abs=0.002)


def scenarios(stored, name):
    curve, at = stored.curves(0, name)["mean"], stored.tree.at(0)
    return scenarios_at(curve, Rule.risk_targeted(50).level_of_curve(curve, name), at, at.mean_expected)


def test_a_scenario_has_the_84th_percentile_of_its_mean_earthquake_and_a_minor_source_has_none(tmp_path):
    wide = FAULT | POISSON | {"name": "wide", "magnitudes": AREA["magnitudes"] | {"min": 6.0, "max": 7.4}}
    far = FAULT | POISSON | {"name": "far", "geometry": {"kind": "distance", "rrup_km": 150}}
    content = job(sources=[FAULT | POISSON, wide, far], sampling={"method": "importance", "waveforms": 40_000})
    model = Lognormal(epsilons=2)
    found = scenarios(sampled(content, tmp_path, test=model), "PGA")
    assert [each.source for each in found] == ["fault", "wide"]
    assert (found[0].mw, found[0].rrup_km) == pytest.approx((6.8, 20.1))
    assert 6.7 < found[1].mw < 7.1  # the mean of all its earthquakes is 6.4
    for each in found:
        assert each.level == pytest.approx(np.exp(model.ln_median(each.mw, each.rrup_km) + 0.6), rel=0.04)


@pytest.mark.slow
def test_under_a_gmm_both_levels_are_the_gmms_own(tmp_path):
    content = job(sources=[FAULT | POISSON], sampling={"method": "importance", "waveforms": 400})
    content |= {"branches": [{"model": "cs-gmgm-3c@recommended", "amplitudes": "BSSA14"}], "measures": {"SA(1.0)": []}}
    stored = run(content, tmp_path)
    gmm = stored.tree.amplitudes(stored.tree.predictors[0], 0)
    ruptures = stored.tree.at(0).ruptures.scenarios(stored.job.sites[0])
    ln_median, sigma = (each.item() for each in gmm.predict_ruptures(["SA(1.0)"], ruptures))

    ln_capacity = ln_median + np.hypot(sigma, 0.6) * stats.norm.isf(-np.log(0.99) / (50 * 0.02))
    level = Rule.risk_targeted(50).level_of_curve(stored.curves(0, "SA(1.0)")["mean"], "SA(1.0)")
    assert level == pytest.approx(np.exp(ln_capacity - 0.6 * stats.norm.ppf(0.9)), rel=0.03)
    (scenario,) = scenarios(stored, "SA(1.0)")
    assert scenario.level == pytest.approx(np.exp(ln_median + sigma), rel=0.05)
