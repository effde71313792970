"""The user's own Python objects in a job: each is called, and no two are taken for one another."""

import json
from dataclasses import replace

import numpy as np
import pytest
from hazard_cases import Lognormal, job, run, sampled

import gmgm
from gmgm.hazard.job.settings import parse_job
from gmgm.hazard.results.extend import add_measures
from gmgm.hazard.results.stored import Stored
from gmgm.hazard.run import plan_tree

pytestmark = pytest.mark.filterwarnings("ignore::gmgm.RangeWarning")
MODEL = "cs-gmgm-3c@recommended"
FAULT = {
    "name": "fault",
    "geometry": {"kind": "distance", "rrup_km": 20},
    "magnitudes": {"kind": "fixed", "mw": 6.5},
    "occurrence": {"kind": "poisson", "annual_rate": 0.01},
}
SMALL = job(sources=[FAULT], sampling={"waveforms": 16}, measures={"PGA": []}, poes=[0.1])


class Shifted:
    measures = ("PGA", "SA(1.0)")

    def __init__(self, shift):
        self.shift = shift

    def predict(self, measure, scenarios):
        return 1.5 + 1.1 * scenarios.mw - np.log(scenarios.rrup + 10) + self.shift, 0.6


class WithoutVertical:
    """Passes everything on to a model, but silences its vertical."""

    def __init__(self, model):
        self.model = model

    def __getattr__(self, name):
        return getattr(self.model, name)

    def generate(self, *arguments, **options):
        motions = self.model.generate(*arguments, **options)
        return replace(motions, acceleration=motions.acceleration * np.float32([[1], [1], [0]]))


@pytest.fixture(scope="module")
def model():
    return gmgm.load_model(MODEL)


@pytest.fixture
def no_report(monkeypatch):
    monkeypatch.setattr("gmgm.api.hazard._publish", lambda stored: None)


def test_one_network_under_two_gmms_is_two_models_and_each_gmm_sees_the_rupture(model, tmp_path, no_report):
    dipping = {
        "kind": "fault",
        "trace": [[0, -0.2], [0, 0.2]],
        "dip_deg": 40,
        "top_km": 1,
        "bottom_km": 15,
        "rake_deg": 90,
    }
    content = SMALL | {"site": {"vs30": 400, "lon": 0.07, "lat": 0}, "sources": [FAULT | {"geometry": dipping}]}
    result = gmgm.run_hazard(content, tmp_path / "a", models={"test": model.with_amplitudes("CY14", truncation=2)})
    named = content | {"branches": [{"model": MODEL, "amplitudes": "CY14"}], "truncation": 2}
    np.testing.assert_allclose(
        result.catalogue().PGA, gmgm.run_hazard(named, tmp_path / "b").catalogue().PGA, rtol=1e-5
    )
    assert json.loads((result.folder / "run.json").read_text())["matching"]["test"] >= 1
    with pytest.raises(gmgm.InputError, match="gave other amplitudes"):
        gmgm.run_hazard(content, tmp_path / "a", models={"test": model.with_amplitudes("AB06", truncation=2)})


def test_a_result_is_not_reused_or_resumed_for_another_object_of_the_same_class(tmp_path, monkeypatch):
    run(SMALL, tmp_path / "done", test=Lognormal())
    assert run(SMALL, tmp_path / "done", test=Lognormal()).run["waveforms"] >= 16
    with pytest.raises(gmgm.InputError, match="already holds a result in which 'test' gave other motions"):
        run(SMALL, tmp_path / "done", test=Lognormal(scale=2))
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr("gmgm.hazard.run.finish", lambda stored: 1 / 0)
        run(SMALL, tmp_path / "begun", test=Lognormal())
    with pytest.raises(gmgm.InputError, match="holds an unfinished run in which 'test' gave other motions"):
        run(SMALL, tmp_path / "begun", test=Lognormal(scale=2))


def test_a_result_is_not_extended_with_another_gmm(tmp_path):
    run(SMALL | {"branches": [{"model": MODEL, "amplitudes": "u"}]}, tmp_path, u=Shifted(0))
    before = (tmp_path / "amplitudes.csv").read_bytes()
    with pytest.raises(gmgm.InputError, match="your own GMM gave other amplitudes"):
        add_measures(Stored.open(tmp_path, {"u": Shifted(1)}), {"SA(0.5)": []}, None, None)
    assert (tmp_path / "amplitudes.csv").read_bytes() == before


def test_a_wrappers_own_generate_is_called_under_a_gmm_and_in_replay(model, tmp_path):
    own = {"test": WithoutVertical(model), "u": Shifted(0)}
    content = SMALL | {"branches": [{"model": "test", "amplitudes": "u"}], "truncation": 0.01}
    stored = run(content | {"measures": {"SA(1.0)": [], "PGA:V": []}}, tmp_path, **own)
    result = gmgm.HazardResult(tmp_path, own)
    assert not result.catalogue()["PGA:V"].any()
    assert not result.waveforms([2]).acceleration[:, 2].any()
    assert result.catalogue()["SA(1.0)"].median() == pytest.approx(np.exp(1.5 + 1.1 * 6.5) / 30, rel=0.1)
    assert "rescaled-model" in [warning.code for warning in stored.warnings]


def test_a_weak_model_does_not_take_the_samples_of_a_strong_one(tmp_path):
    content = job(sampling={"method": "importance", "waveforms": 2000}, measures={"PGA": []}, poes=[0.02])
    models = {"test": Lognormal(epsilons=2), "weak": Lognormal(scale=0.005, epsilons=2)}
    both = sampled(content | {"branches": [{"model": "test"}, {"model": "weak"}]}, tmp_path / "both", **models)
    alone = sampled(content, tmp_path / "alone", **models).curves(0, "PGA")["test"]
    level = alone.level_at(0.02)
    assert both.curves(0, "PGA")["test"].estimate(level).cov < 1.1 * alone.estimate(level).cov
    assert both.curves(0, "PGA")["weak"].estimate(0.005 * level).cov < 1.3 * alone.estimate(level).cov


def test_a_gmm_that_differs_only_at_the_second_site_is_another(tmp_path):
    class WithSiteTerm(Shifted):
        def predict(self, measure, scenarios):
            return Shifted(0).predict(measure, scenarios)[0] + self.shift * np.log(scenarios.vs30 / 760), 0.6

    content = SMALL | {"branches": [{"model": MODEL, "amplitudes": "u"}], "sampling": {"waveforms": 2}}
    content["sites"] = [{"name": "rock", "vs30": 760}, {"name": "soft", "vs30": 200}]
    del content["site"]
    sampled(content, tmp_path, u=WithSiteTerm(-0.2))
    with pytest.raises(gmgm.InputError, match="your own GMM gave other amplitudes"):
        sampled(content, tmp_path, u=WithSiteTerm(-0.9))


@pytest.mark.parametrize(("region", "taken"), [(None, "global"), ("japan", "japan")])
def test_an_object_with_a_gmms_amplitudes_takes_its_sites_region_unless_it_names_one(model, region, taken):
    content = SMALL | {"site": {"vs30": 400, "lon": -118, "lat": 34}, "branches": [{"model": "m", "amplitudes": "m"}]}
    tree = plan_tree(parse_job(content, "job"), "job", None, {"m": model.with_amplitudes("BSSA14", region=region)})
    assert tree.amplitudes(tree.predictors[0], 0).region == taken


def test_a_model_that_fails_does_not_cost_the_result_that_it_was_to_replace(tmp_path):
    run(SMALL, tmp_path)
    wrong = type("Wrong", (Lognormal,), {"components": 3})()
    with pytest.raises(gmgm.GmgmError, match="as many components"):
        run(SMALL, tmp_path, overwrite=True, test=wrong)
    assert len(gmgm.HazardResult(tmp_path).catalogue()) >= 16
