"""A model with a further condition, whose hazard has a closed form."""

import numpy as np
import pytest
from hazard_cases import Lognormal, curve, job, run, spikes
from scipy import stats

import gmgm


class Deep(Lognormal):
    """Each 10 km of depth makes it 1.65 times as strong."""

    conditions = ("zhyp",)

    def generate(self, mw, rrup, vs30, n=1, seed=None, epsilon=None, conditions=None):
        plain = super().generate(mw, rrup, vs30, seed=seed, epsilon=epsilon).acceleration[:, 0, 1]
        return spikes(plain * np.exp(0.05 * conditions["zhyp"]))


def point(name, depth):
    """Both are 30 km away, so that only the condition tells their cells apart."""
    geometry = {"kind": "disc", "radius_km": 0.01 + np.sqrt(900 - depth**2), "depth_km": depth}
    occurrence = {"kind": "poisson", "annual_rate": 0.01}
    return {"name": name, "geometry": geometry, "magnitudes": {"kind": "fixed", "mw": 6.0}, "occurrence": occurrence}


def exact(depth, rate, level):
    radius = np.sqrt(np.linspace(0, 1, 2001)[1::2]) * (0.01 + np.sqrt(900 - depth**2))
    ln_median = Deep().ln_median(6.0, np.hypot(radius, depth)) + 0.05 * depth
    return -np.expm1(-50 * rate * stats.norm.sf(np.log(level), ln_median, 0.6).mean())


@pytest.mark.parametrize("method", ["plain", "importance"])
def test_each_source_and_path_has_its_integrated_hazard(method, tmp_path):
    deeper = {"shallow": {"geometry": point("", 15)["geometry"], "occurrence": {"annual_rate": 0.02}}}
    content = job(sources=[point("shallow", 5), point("deep", 25)], measures={"PGA": [100, 250]})
    content |= {"source_branches": [{"name": "a"}, {"name": "b", "changes": deeper}]}
    stored = run(content | {"sampling": {"method": method, "waveforms": 20_000}}, tmp_path, test=Deep(epsilons=2))
    for path, source, depth, rate in ("a", "shallow", 5, 0.01), ("b", "shallow", 15, 0.02), ("b", "deep", 25, 0.01):
        for row in curve(stored, f"test | {path}", source).itertuples():
            assert row.cov < 0.05
            assert row.poe == pytest.approx(exact(depth, rate, row.level), rel=4 * row.cov + 0.01)  # 1% for the rings
    result = gmgm.HazardResult(tmp_path, {"test": Deep(epsilons=2)})
    events = result.catalogue("test | b").head(5)
    np.testing.assert_allclose(result.waveforms(events.event, "test | b").acceleration[:, 0, 1], events.PGA, 1e-6)


@pytest.mark.parametrize(("name", "said"), [("rake", "needs rake.*source 'area'"), ("z1_m", "Add z1_m to the site")])
def test_a_job_that_cannot_give_a_condition_is_refused_by_name(name, said, tmp_path):
    class Other(Deep):
        conditions = (name,)

    with pytest.raises(gmgm.InputError, match=said):
        run(job(), tmp_path, test=Other())
