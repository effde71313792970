"""Models of three components, and their ensembles."""

import numpy as np
import pytest
from hazard_cases import FAULT, Lognormal, Triaxial, catalogue, curve, job, run

import gmgm
from gmgm.hazard.results.events import weighted_events
from gmgm.motions import Motions

MODEL = Triaxial(epsilons=2)
OVER_H1 = {"RotD50": 1.25 / np.sqrt(2), "RotD100": 1.25, "H1": 1, "H2": 0.75, "V": 0.5}
IMPORTANCE = {"method": "importance", "waveforms": 4000}


@pytest.mark.parametrize("component", [None, "rotd100", "V"])
def test_each_measure_has_the_jobs_component_or_its_own(component, tmp_path):
    content = job(sampling=IMPORTANCE, measures={"PGA": [300], "pga:h2": [300], "PGA:V": [200]})
    stored = run(content | ({"component": component} if component else {}), tmp_path, test=MODEL)
    assert stored.component == {None: "RotD50", "rotd100": "RotD100", "V": "V"}[component]
    for measure, own in ("PGA", stored.component), ("PGA:H2", "H2"), ("PGA:V", "V"):
        row = curve(stored, measure=measure).iloc[0]
        assert row["cov"] < 0.1
        assert row.poe == pytest.approx(MODEL.area_poe(row.level / OVER_H1[own]), rel=4 * row["cov"])


def test_conventional_models_stand_beside_like_components_only(tmp_path):
    measures = {"PGA": [300], "PGA:V": [200], "PGA:RotD100": [300]}
    content = job(sampling=IMPORTANCE, measures=measures, compare=["CY14", "MF13"], component="RotD50")
    stored = run(content, tmp_path / "compared", test=MODEL)
    branches = stored.table("curves").groupby("measure").branch.agg(set)
    assert branches["PGA:V"] == {"test", "mean"} and branches["PGA:RotD100"] == {"test", "mean", "MF13"}
    assert any(text.endswith("These predict another: MF13 (RotD100).") for text in stored.run["warnings"])
    for name, model, mixed in ("like", MODEL, False), ("unlike", Lognormal(), True):
        content = job(sampling={"cycles": 20}, branches=[{"model": "test"}, {"model": "CY14"}])
        assert any("mixes" in text for text in run(content, tmp_path / name, test=model).run["warnings"]) == mixed


def test_short_periods_of_three_components_are_not_read_low(tmp_path):
    class Tone(Triaxial):
        def generate(self, mw, rrup, vs30, n=1, seed=None):
            tone = np.hanning(1000) * np.sin(2 * np.pi * 20 * 0.01 * np.arange(1000))
            return Motions(np.tile(tone, (len(mw), 3, 1)), 0.01)

    content = job(sources=[FAULT], sampling={"waveforms": 3}, measures={"SA(0.05):V": []})
    # At resonance the steady response is the amplitude over twice the damping.
    np.testing.assert_allclose(catalogue(run(content, tmp_path, test=Tone()))["SA(0.05):V"], 10, rtol=0.01)


@pytest.mark.slow
def test_members_split_a_branch_and_give_its_spread_and_fractiles(tmp_path):
    branches = [{"model": "test", "members": 7, "weight": 0.7}, {"model": "other", "weight": 0.3}]
    sampling = {"method": "importance", "waveforms": 16_000}  # at which 10% is three of the weakest member's COVs
    content = job(branches=branches, sampling=sampling, measures={"PGA": [400]}, component="H1", poes=[0.02])
    models = {"test": MODEL, "other": MODEL}
    result = gmgm.run_hazard(content, tmp_path, models=models)
    stored = result._stored
    assert stored.weights == pytest.approx({f"test #{k}": 0.1 for k in range(1, 8)} | {"other": 0.3})
    assert result.run["waveforms"] == 8 * 16_000 + 2 * 800  # the members share one pilot
    truth = np.array([member.area_poe(400) for member in MODEL.ensemble(7)])
    np.testing.assert_allclose([curve(stored, f"test #{k}").poe.item() for k in range(1, 8)], truth, rtol=0.1)
    assert curve(stored, "test").poe.item() == pytest.approx(truth.mean(), rel=4 * curve(stored, "test")["cov"].item())
    np.testing.assert_allclose(result.table("fractiles").poe, truth[[1, 3, 5]], rtol=0.1)
    # The members' levels are the model's own times exp(-0.3 ... 0.3).
    level = result.table("levels").query("branch == 'other'").level.item() / 980.665
    page = (tmp_path / "report.html").read_text()
    assert f"<td>{level * np.exp(-0.2):.3g} to {level * np.exp(0.2):.3g}</td><td>0.17</td>" in page
    assert "return period 2,475 years" in page and "shared by 7 members" in page

    again = gmgm.HazardResult(tmp_path, models)
    events = again.catalogue("test #7").iloc[[5, 3000]]
    motions = again.waveforms(events.event, "test #7")
    assert motions.acceleration.shape[:2] == (2, 3)
    np.testing.assert_allclose(gmgm.measure(motions, ["PGA"], component="H1").PGA, events.PGA, rtol=1e-6)
    pooled = weighted_events(again._stored, "test")
    assert pooled.table.branch.nunique() == 7
    assert pooled.poe(pooled.table.PGA > 400) == pytest.approx(curve(stored, "test").poe.item())


def test_a_component_that_the_model_lacks_cannot_be_added_later(tmp_path):
    run(job(sampling={"cycles": 5}), tmp_path)
    with pytest.raises(gmgm.InputError, match="PGA:V: the model test has no vertical"):
        gmgm.HazardResult(tmp_path, {"test": Lognormal()}).add_measures(["PGA:V"])
