import h5py
import numpy as np
import pandas as pd
import pytest

import gmgm
from gmgm.datasets import prepare
from gmgm.experiments.evaluation import twins
from gmgm.motions import G

pytestmark = pytest.mark.filterwarnings("ignore::gmgm.RangeWarning")

MODEL = "cs-gmgm-3c@release-3"


@pytest.fixture(scope="module")
def invented(tmp_path_factory):
    """A dataset of three-component motions from a shipped model."""
    folder, rng, event = tmp_path_factory.mktemp("invented"), np.random.default_rng(0), np.repeat(np.arange(8), 4)
    table = pd.DataFrame(
        {
            "trace_name": [f"record {k}" for k in range(32)],
            "source_id": [f"invented {k}" for k in event],
            "source_magnitude": rng.uniform(5.5, 6.5, 8).round(2)[event],
            "source_magnitude_type": "Mw",
            "path_rup_distance_km": np.tile([4.0, 9.0, 20.0, 45.0], 8),
            "station_vs30_mps": rng.uniform(250, 700, 32).round(),
            "trace_lowest_usable_hz": [0.5, 0.2, *[0.1] * 30],
            "trace_component_order": "12Z",
            "split": np.where(event < 5, "train", "test"),
        }
    )
    table.to_csv(folder / "metadata.csv", index=False)
    scenarios = table[["source_magnitude", "path_rup_distance_km", "station_vs30_mps"]].to_numpy().T
    layout = {"dimension_order": "CW", "measurement": "acceleration", "unit": "cm/s^2", "sampling_rate": 100.0}
    with h5py.File(folder / "waveforms.hdf5", "w") as file:
        for key, value in layout.items():
            file[f"data_format/{key}"] = value
        for name, motion in zip(
            table.trace_name, gmgm.load_model(MODEL).generate(*scenarios, seed=1).acceleration, strict=True
        ):
            file[f"data/{name}"] = motion
    return folder


def test_the_effects_of_a_sine_are_its_closed_forms():
    size, seconds = 200.0, 10
    sine = size * np.sin(2 * np.pi * np.arange(100 * seconds + 1) / 100)
    found = twins.effects(gmgm.Motions(np.array([[sine, -sine, 9 * sine]]), 0.01), np.array([size / 0.2 * 1.001]))
    assert found["Arias"][0] == pytest.approx(np.pi / (2 * G) * size**2 * seconds / 2, rel=1e-3)
    assert found["CAV"][0] == pytest.approx(2 / np.pi * size * seconds, rel=1e-3)
    assert found["Sliding"][0] == 0


def test_twins_that_are_their_records_doubled_have_the_ratios_of_that(invented, monkeypatch):
    data = prepare(invented)
    records = twins.measured_records(data, "all", most=12)
    assert "record 0" not in set(records.record) and records["among crustal"].sum() == 12
    assert (records["SA(6.0)"].isna() == (records.record == "record 1")).all()
    monkeypatch.setattr(twins, "twins_of", lambda _, part, seed: gmgm.Motions(2 * data.motions[part.index], 0.01))
    seen = (records.split == "train").to_numpy()
    summary = twins.compare_twins(gmgm.load_model(MODEL), records, seen, 0).summary().set_index(["group", "effect"])
    assert summary.records["crustal, unseen earthquakes"].eq(12).all()
    means = summary["mean"]["crustal within 12 km"]
    assert means.drop("Sliding").to_numpy() == pytest.approx(np.log([4, 2, 2, 2, 2]), abs=0.005)
    assert means["Sliding"] > np.log(4)  # the block's yield acceleration is that of the record


@pytest.mark.slow
def test_an_evaluation_has_twins_a_gmm_and_both_baselines(invented, gmgm_command, tmp_path):
    options = ["--split", "test", "--baselines", "--amplitudes", "BSSA14", "--out", tmp_path]
    gmgm_command("evaluate", MODEL, "--data", invented, *options)
    scores = pd.read_csv(tmp_path / "scores.csv").query("model == @MODEL").set_index(["measure", "statistic"]).value
    for effect in twins.EFFECTS:  # the records are this model's own
        assert abs(scores[f"twins, crustal, {effect}", "mean"]) < 0.3
    assert {"realism, BSSA14 amplitudes, all", "realism, own amplitudes, all"} < set(scores.index.levels[0])
    ranking = pd.read_csv(tmp_path / "ranking.csv", index_col="model")
    assert set(ranking.index[ranking["rank"].isna()]) == {"nearest training record", f"{MODEL} before training"}
    page = (tmp_path / "report.html").read_text()
    assert "<h2>Twins</h2>" in page and "Roughness" in page and "better by" in page
