import numpy as np
import pytest
from hazard_cases import AREA, FAULT, FAULT_PROBABILITY, Lognormal, catalogue, curve, example, job, run
from scipy import stats

from gmgm.gmm import get_gmm

MODELS = {"low": Lognormal(0.7, 2), "middle": Lognormal(1, 2), "high": Lognormal(1.4, 2)}
BRANCHES = [{"model": name, "weight": weight} for name, weight in zip(MODELS, [0.2, 0.5, 0.3], strict=True)]


@pytest.mark.parametrize("number", [1, 2])
@pytest.mark.parametrize("name", ["SM99", "MF13", "ASK14", "BSSA14", "CB14", "CY14"])
def test_conventional_curves_match_the_reference(number, name, reference, tmp_path):
    sources = example(f"example{number}")["sources"]
    table = reference(f"example{number}_classical").query("model == @name")
    assert len(table)
    for region, rows in table.groupby("region"):
        measures = {measure: list(group.level) for measure, group in rows.groupby("im")}
        content = job(sources=sources, branches=[{"model": name, "region": region}], measures=measures, poes=[])
        stored = run(content, tmp_path / region)
        columns = {"all": "poe_50yr"} | {s["name"]: f"poe_fault{k + 1}" for k, s in enumerate(sources) if number == 2}
        for measure, group in rows.groupby("im"):
            for source, column in columns.items():
                np.testing.assert_allclose(curve(stored, name, source, measure).poe, group[column], rtol=0.02)


def test_a_conventional_spectrum_is_the_gmms_quantile(tmp_path):
    stored = run(
        job(sources=[FAULT], branches=[{"model": "CY14"}], spectra={"periods": [0.2, 1.1]}, poes=[0.01]), tmp_path
    )
    ln_median, sigma = get_gmm("CY14").predict(["SA(0.2)", "SA(1.1)"], 6.8, 20.1, 356)
    expected = np.exp(stats.norm.isf(0.01 / FAULT_PROBABILITY, ln_median, sigma))[0]
    np.testing.assert_allclose(stored.table("uhs").query("branch == 'mean'").level, expected, rtol=1e-6)


@pytest.mark.parametrize("sampling", [{"cycles": 4000}, {"method": "importance", "waveforms": 20_000}])
def test_branches_share_a_catalogue_and_give_mean_fractiles_and_spread(sampling, tmp_path):
    stored = run(job(branches=BRANCHES, sampling=sampling, measures={"PGA": [300]}), tmp_path, **MODELS)
    low, _, high = (catalogue(stored, name) for name in MODELS)
    assert low[["cycle", "mw", "rrup_km", "weight"]].equals(high[["cycle", "mw", "rrup_km", "weight"]])
    poes, weights = np.array([curve(stored, name).poe.item() for name in MODELS]), np.array([0.2, 0.5, 0.3])
    assert curve(stored).poe.item() == pytest.approx(weights @ poes)
    assert list(stored.table("fractiles").poe) == list(poes)
    truth = np.array([model.area_poe(300) for model in MODELS.values()])
    spread = np.sqrt(weights @ (truth - weights @ truth) ** 2) / (weights @ truth)
    assert stored.table("spread").epistemic_cov.item() == pytest.approx(spread, rel=0.1)


def test_one_model_twice_has_no_spread_and_no_less_sampling_error(tmp_path):
    stored = run(job(branches=[{"model": "test", "name": name} for name in "ab"]), tmp_path)
    np.testing.assert_allclose(curve(stored)["cov"], curve(stored, "a")["cov"], atol=1e-7)
    assert (stored.table("spread").epistemic_cov < 1e-6).all()


def test_sampling_noise_is_not_taken_for_epistemic_spread(tmp_path):
    class Reseeded(Lognormal):
        def generate(self, mw, rrup, vs30, n=1, seed=None):
            return super().generate(mw, rrup, vs30, n, [seed, self.stream])

    models = {f"m{k}": type("Twin", (Reseeded,), {"stream": k})() for k in range(12)}
    content = job(branches=[{"model": name} for name in models], sampling={"cycles": 400}, measures={"PGA": [400]})
    stored = run(content, tmp_path, **models)
    poes = np.array([curve(stored, name).poe.item() for name in models])
    assert stored.table("spread").epistemic_cov.item() < 0.75 * poes.std() / poes.mean()


def test_source_branches_multiply_with_models_and_mix_with_gmms(tmp_path):
    content = job(
        branches=[{"model": "test", "weight": 0.75}, {"model": "BSSA14", "weight": 0.25}],
        source_branches=[
            {"name": "base", "weight": 0.6},
            {"name": "quiet", "weight": 0.4, "changes": {"area": {"occurrence": {"annual_rate": 0.1}}}},
        ],
        compare=["CY14"],
        sampling={"cycles": 6000},
        measures={"PGA": [300]},
    )
    stored = run(content, tmp_path)
    weights = {"test | base": 0.45, "test | quiet": 0.3, "BSSA14 | base": 0.15, "BSSA14 | quiet": 0.1}
    assert curve(stored).poe.item() == pytest.approx(sum(w * curve(stored, b).poe.item() for b, w in weights.items()))
    quiet = curve(stored, "test | quiet").iloc[0]
    assert quiet.poe == pytest.approx(Lognormal().area_poe(300, 0.1), rel=4 * quiet["cov"])
    assert 1 - curve(stored, "CY14 | base").poe.item() == pytest.approx(
        (1 - curve(stored, "CY14 | quiet").poe.item()) ** 5
    )
    assert any("mixes horizontal components" in warning for warning in stored.run["warnings"])


def test_a_branch_without_spectra_leaves_no_mean_for_them(tmp_path):
    branches = [{"model": "SM99"}, {"model": "MF13"}]
    stored = run(job(sources=[AREA], branches=branches, spectra={"periods": [1.0]}), tmp_path)
    assert set(stored.table("curves").query("measure == 'SA(1.0)'").branch) == {"MF13"}
    assert any("no mean" in warning for warning in stored.run["warnings"])
