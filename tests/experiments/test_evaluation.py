import io

import h5py
import numpy as np
import pandas as pd
import pytest
from scipy.signal import resample_poly

import gmgm
from gmgm.datasets import simulate
from gmgm.datasets.store import fill
from gmgm.experiments.evaluation import Evaluator
from gmgm.experiments.evaluation.entrants import Foreign
from gmgm.experiments.evaluation.evaluator import chosen_records
from gmgm.experiments.evaluation.replay import REPLAY_LIMIT, nearest_correlation
from gmgm.experiments.evaluation.stored import Stored, scenario_list
from gmgm.models.simulator import Simulator
from gmgm.registry import runs

pytestmark = pytest.mark.filterwarnings("ignore::gmgm.RangeWarning")


def write_seisbench(folder, scenarios, motions):
    folder.mkdir()
    with fill(folder, "Generated", simulated=True) as writer:
        for k in np.random.default_rng(0).permutation(len(motions)):
            mw, rrup, vs30 = scenarios[["mw", "rrup", "vs30"]].iloc[k]
            labels = {"source_magnitude": mw, "path_rup_distance_km": rrup, "station_vs30_mps": vs30}
            writer.add(f"motion_{k}", motions.acceleration[k], motions.dt, **labels)


def write_tqdne(file, scenarios, acceleration):
    with h5py.File(file, "w") as content:
        content["waveforms"] = acceleration.astype(np.float32) / 100
        content["magnitude"], content["vs30s"] = scenarios["magnitude"], scenarios["vs30"]
        content["hypocentral_distance"] = scenarios["hypocentral_distance"].round(1)


@pytest.mark.slow
def test_the_simulator_a_folder_and_a_model_stand_in_one_evaluation(gmgm_command, tmp_path):
    simulate(tmp_path / "simulated", 48, seed=1)
    options, name, folder = ["--data", tmp_path / "simulated"], "s-gmgm@pretrained", tmp_path / "theirs"
    gmgm_command("evaluate", *options, "--scenarios", tmp_path / "wanted.csv")
    wanted = pd.read_csv(tmp_path / "wanted.csv")
    write_seisbench(folder, wanted, gmgm.load_model(name).generate(wanted.mw, wanted.rrup, wanted.vs30, seed=9))
    text = gmgm_command("evaluate", name, folder, "simulator", *options, "--out", tmp_path)

    ranking = pd.read_csv(tmp_path / "ranking.csv", index_col="model")
    assert ranking.index[0] == "simulator"  # it made the records
    assert ranking.score["simulator"] == pytest.approx(1, abs=3 * ranking.score_noise["simulator"])
    assert abs(ranking.score[name] - ranking.score[str(folder)]) < ranking.score_noise[name]
    assert not ranking.within_noise_of_best[name]
    table = pd.read_csv(io.StringIO(text)).set_index(["model", "measure", "statistic"]).value
    assert table[name, "twelve indices", "sinkhorn"] > table[name, "twelve indices", "floor"] > 0
    assert table[name, "waveform", "highest_correlation_with_training"] < 0.9
    for measure in ("PGV", "SA(10.0)", "CR(1.0,4)"):
        assert table[name, measure, "mean"] == pytest.approx(table[str(folder), measure, "mean"], abs=0.15)
    page = (tmp_path / "report.html").read_text()
    assert page.count("data:image/png") == 10
    assert "SIMULATED" in page and "trained on another dataset" in page

    logged = {run.info.run_name: run for run in runs.search(runs.EVALUATION)}
    assert logged["simulator"].data.metrics["score"] == ranking.score["simulator"]
    assert logged["simulated, all"].inputs.dataset_inputs[0].dataset.name == "simulated"


class Late:
    """The simulator at 200 Hz, after a silence, and too strong."""

    valid_range = Simulator().valid_range

    def generate(self, mw, rrup, vs30, n=1, seed=None):
        traces = resample_poly(Simulator().generate(mw, rrup, vs30, n, seed).acceleration, 2, 1, axis=2)
        return gmgm.Motions(2 * np.pad(traces, [(0, 0), (0, 0), (12_000, 0)]), 0.005)


@pytest.mark.slow
def test_a_model_of_your_own_may_have_any_time_step_and_onset(prepared):
    evaluator = Evaluator(prepared, "test")
    plain, late = (evaluator.evaluate(Foreign("mine", model), 2).by_measure() for model in (Simulator(), Late()))
    for measure, shift in {"PGV": np.log(2), "SA(1.0)": np.log(2), "D5-95": 0}.items():
        assert plain[measure]["mean"] - late[measure]["mean"] == pytest.approx(shift, abs=0.01)


def test_stored_waveforms_meet_their_records_by_their_labels(prepared, tmp_path):
    records, wanted = chosen_records(prepared, "test"), scenario_list(prepared, "test")
    wanted = wanted[: 2 * len(records) - 1].sample(frac=1, random_state=0)
    tone = np.sin(np.arange(4064) * np.pi / 10) * np.array([1, 2, 3])[:, None]
    write_tqdne(tmp_path / "generated.h5", wanted, wanted.vs30.to_numpy()[:, None, None] * tone)
    stored = Stored("theirs", tmp_path)
    assert (stored.components, stored.samples) == (3, 4064) and "hypocentral" in stored.warning
    assert list(stored.draws(records, 8)) == [2] * (len(records) - 1) + [1]
    np.testing.assert_allclose(stored.motions(records, 0, 0).max(axis=2), np.outer(records.vs30, [1, 2, 3]), rtol=1e-5)
    twins = records.iloc[[0, 0]].assign(record=["a", "b"])
    assert list(stored.draws(twins, 8)) == [1, 1]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda file: file["magnitude"].write_direct(np.full(20, 8.5)), "0 of the .* --scenarios FILE"),
        (lambda file: file["waveforms"].write_direct(np.full((20, 3, 500), np.nan)), "waveform 0 .* not finite"),
        (lambda file: file.pop("vs30s"), "has no vs30"),
        (lambda file: file.pop("waveforms"), "cannot be read as tqdne's"),
    ],
)
def test_stored_waveforms_that_cannot_be_used_are_refused(change, words, prepared, simulated, tmp_path, monkeypatch):
    monkeypatch.setattr("gmgm.api.evaluation.prepare_once", lambda cache, folder, samples: prepared)
    write_tqdne(tmp_path / "bad.h5", scenario_list(prepared, "test")[:20], np.ones((20, 3, 500)))
    with h5py.File(tmp_path / "bad.h5", "r+") as file:
        change(file)
    with pytest.raises(gmgm.InputError, match=words):
        gmgm.evaluate(tmp_path / "bad.h5", simulated, split="test")


@pytest.mark.parametrize(
    ("models", "options", "words"),
    [
        ([], {}, "no model"),
        ([Late(), Late()], {}, "Two models are called 'Late'"),
        ({"mine": 3}, {}, "mine is not a waveform model"),
        ("simulator", {"split": "tset"}, "'test'"),
    ],
)
def test_bad_arguments_are_refused(models, options, words, simulated):
    with pytest.raises(gmgm.InputError, match=words):
        gmgm.evaluate(models, simulated, **options)


def test_the_replay_check_catches_a_shifted_noisy_copy(prepared):
    library, rows = prepared.waveforms, np.arange(100)
    copies = -3 * np.roll(library[:5], 137, axis=1)
    copies += np.random.default_rng(0).normal(0, 0.2 * copies.std(axis=1, keepdims=True), copies.shape)
    assert (nearest_correlation(copies, library, rows) > REPLAY_LIMIT).all()
    assert (nearest_correlation(library[150:160], library, rows) < REPLAY_LIMIT).all()
