"""Waveforms that come again are those of the catalogue, or are refused."""

import json
import pickle
from concurrent.futures import Future
from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from hazard_cases import Lognormal, job, run, sampled

import gmgm
from gmgm.hazard.sampling import workers
from gmgm.hazard.sampling.waveforms import OtherWaveformsError
from gmgm.registry.models import SHIPPED_FOLDER

IMPORTANCE = {"method": "importance", "waveforms": 100}


@dataclass(frozen=True)
class Held(Lognormal):
    """As in the shipped models, the epsilons set the PGA, and the seed sets the rest."""

    epsilons: int = 1
    stream: int = 0

    def generate(self, mw, rrup, vs30, n=1, seed=None, epsilon=None):
        noise = np.random.default_rng([seed, self.stream]).standard_normal((len(mw), 1, 200))
        pga = np.exp(self.ln_median(mw, rrup) + 0.6 * epsilon[:, 0])
        return gmgm.Motions(pga[:, None, None] * noise / abs(noise).max(axis=2, keepdims=True), 0.01)


def test_other_random_numbers_are_refused_though_pga_is_the_same(tmp_path):
    sampled(job(sampling=IMPORTANCE), tmp_path, test=Held())
    assert len(gmgm.HazardResult(tmp_path, {"test": Held()}).waveforms([7])) == 1
    other = gmgm.HazardResult(tmp_path, {"test": Held(stream=1)})
    for ask in (lambda: other.waveforms([7]), lambda: other.add_measures(["PGV"])):
        with pytest.raises(gmgm.GmgmError, match=r"their phases differ.*still hold.*from its seed"):
            ask()
    assert "PGV" not in gmgm.HazardResult(tmp_path).catalogue()

    content = json.loads((tmp_path / "run.json").read_text())
    content["libraries"]["numpy"] = "2.0.1"
    (tmp_path / "run.json").write_text(json.dumps(content))
    with pytest.raises(gmgm.GmgmError, match=r"numpy changed since the run.*pip install numpy==2\.0\.1 torch=="):
        gmgm.HazardResult(tmp_path, {"test": Held(stream=1)}).waveforms([7])


def test_waveforms_come_from_any_row_group_and_from_a_block_that_spans_two(tmp_path, monkeypatch):
    monkeypatch.setattr("gmgm.hazard.results.folder.ROW_GROUP", 300)
    sampled(job(sampling=IMPORTANCE | {"waveforms": 2000}), tmp_path, test=Held())
    result, events = gmgm.HazardResult(tmp_path, {"test": Held()}), [1999, 299, 300, 0]
    np.testing.assert_allclose(gmgm.measure(result.waveforms(events), "PGA").PGA, result.catalogue().PGA[events], 1e-6)


def test_a_catalogue_without_fingerprints_is_checked_by_all_its_measures(tmp_path):
    content = job(sampling=IMPORTANCE, measures={"PGA": [], "SA(2.0)": []})
    block = sampled(content, tmp_path, test=Held()).read("site1-branch1").drop(columns="fingerprint")
    same, other = (gmgm.HazardResult(tmp_path, {"test": Held(stream=k)})._stored for k in (0, 1))
    assert len(same.measurer(0, same.tree.predictors[0]).again(block, np.array([7]))) == 1
    with pytest.raises(OtherWaveformsError, match=r"their SA\(2.0\) differs"):
        other.measurer(0, other.tree.predictors[0]).again(block, np.array([7]))


def test_a_cluster_gets_a_models_files_and_each_worker_chooses_its_device(tmp_path, monkeypatch):
    content = job(
        branches=[{"model": str(SHIPPED_FOLDER / "cs-gmgm")}], sampling={"waveforms": 5}, measures={"PGV": []}
    )
    stored = sampled(content, tmp_path)
    measurer, measured = stored.measurer(0, stored.tree.predictors[0]), stored.read("site1-branch1")
    sent, asked = [], []

    class Client:
        """Runs a task at once, on a copy of what a scheduler would be sent."""

        def submit(self, function, *arguments, pure):
            sent.append(pickle.dumps((function, [a.result() if isinstance(a, Future) else a for a in arguments])))
            function, arguments = pickle.loads(sent[-1])
            (future := Future()).set_result(function(*arguments))
            return future

        def nthreads(self):
            return {"worker": 1}

    monkeypatch.setattr("distributed.wait", lambda futures, return_when: SimpleNamespace(done=futures))
    monkeypatch.setattr("gmgm.models.loading.exact_device", lambda device: asked.append(device) or "cpu")
    ((_, again),) = workers._map_on_cluster(Client(), [(0, measurer, measured.drop(columns=["PGV", "fingerprint"]))])
    pd.testing.assert_frame_equal(again, measured)
    assert asked == [None] and not any(b"torch._utils" in task for task in sent)


@pytest.mark.parametrize("damage", [{"catalogues": {"site1-branch1": {}}}, {"models": 3}, {"cycles": "many"}])
def test_a_damaged_run_json_is_named(damage, tmp_path):
    run(job(sampling={"cycles": 5}), tmp_path)
    (tmp_path / "run.json").write_text(json.dumps(json.loads((tmp_path / "run.json").read_text()) | damage))
    with pytest.raises(gmgm.InputError, match=rf"run\.json is damaged \(at {next(iter(damage))}"):
        gmgm.HazardResult(tmp_path)
