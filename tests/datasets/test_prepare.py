import hashlib

import numpy as np
import pandas as pd
import pytest

from gmgm.datasets import prepare, write_dataset
from gmgm.datasets.preparation.onsets import pick_end, pick_onset
from gmgm.datasets.preparation.split import split_by_event
from gmgm.errors import InputError

from . import synthetic as make


def earthquake(p_s, seconds=60, seed=0, peak=100):
    """A P wave, and an S wave five times as strong 4 s later, as at 32 km."""
    waves = [
        make.shaking(seed + i, seconds, onset=p_s, peak=peak / 5)
        + make.shaking(seed + i + 2, seconds, onset=p_s + 4, peak=peak)
        for i in (0, 1)
    ]
    return np.array(waves)


def dataset(folder, *records):
    labels = {"source_magnitude": 6, "source_magnitude_type": "Mw", "path_rup_distance_km": 32, "station_vs30_mps": 400}
    with write_dataset(folder, credit="Us") as writer:
        for index, (traces, changes) in enumerate(records):
            writer.add(f"r{index}", traces, 0.01, **(labels | {"source_id": "A"} | changes))
    return folder


@pytest.mark.parametrize("p_s", [1.0, 7.3, 25.0])
@pytest.mark.parametrize("seed", [0, 10, 20])
def test_the_p_wave_is_picked_not_the_s_wave(p_s, seed):
    assert pick_onset(earthquake(p_s, seed=seed), 6, 32) == pytest.approx(100 * p_s, abs=10)


def test_a_record_that_starts_in_the_shaking_is_kept_whole():
    assert pick_onset(earthquake(5)[:, 600:], 6, 32) == 0


def test_a_taper_into_noise_is_no_onset():
    noisy = earthquake(20) + 0.2 * np.random.default_rng(1).standard_normal((2, 6000))
    assert pick_onset(noisy * np.minimum(np.arange(6000) / 300, 1) ** 2, 6, 32) == pytest.approx(2000, abs=20)


def test_a_late_burst_is_an_aftershock_of_a_small_earthquake_but_part_of_a_large_one():
    record = earthquake(5) + earthquake(45, seed=9, peak=60)
    assert 4300 < pick_end(record, 500, 5.5, 32) <= 4510
    assert pick_end(record, 500, 7.8, 32) == 6000
    assert pick_end(earthquake(5), 500, 5.5, 32) == 6000


def test_traces_are_rotated_cut_tapered_padded_and_normalised(tmp_path):
    north, east = record = earthquake(5)
    prepared = prepare(dataset(tmp_path / "set", (record, {"trace_p_arrival_sample": 450})), samples=1024)
    assert prepared.table[["angle", "length"]].values.tolist() == [[angle, 924] for angle in (0, 45, 90, 135)]
    assert (prepared.name, prepared.credit, prepared.waveforms.dtype) == ("set", "Us", np.float32)
    assert (np.abs(prepared.waveforms).max(axis=1) == 1).all()
    rotated = np.array([north, (north + east) / 2**0.5, east, (east - north) / 2**0.5])[:, 450:1274]
    rotated[:, -100:] *= np.hanning(201)[101:]
    restored = prepared.waveforms * prepared.table["pga"].to_numpy()[:, None]
    np.testing.assert_allclose(restored, np.pad(rotated, ((0, 0), (100, 100))), atol=1e-4)


def test_a_window_that_misses_the_peak_warns(tmp_path):
    with pytest.warns(UserWarning, match="lose their PGA: 1, first r0"):
        prepare(dataset(tmp_path / "set", (earthquake(5), {})), samples=512)


def test_unusable_records_are_listed_with_their_reasons(tmp_path):
    good = earthquake(5, 20)
    cases = {
        "gives ML 6": (good, {"source_magnitude_type": "ML"}),
        "placeholder": (good, {"station_vs30_mps": -999}),
        "has no Rrup": (good, {"path_rup_distance_km": None}),
        "has no event": (good, {"source_id": None}),
        "NaN": (good[0] * np.nan, {}),
        "dead channel": (good[0] * 0, {}),
    }
    prepared = prepare(dataset(tmp_path / "set", (good[0], {}), *cases.values()))
    assert prepared.table["record"].tolist() == ["r0"]
    assert all(part in reason for part, reason in zip(cases, prepared.left_out["reason"], strict=True))


@pytest.mark.parametrize("seed", range(5))
def test_the_split_is_by_earthquake_balanced_and_independent_of_order(seed):
    random = np.random.default_rng(seed)
    sizes = np.minimum(random.lognormal(1.8, 1.3, 200).astype(int) + 1, 200)
    records = pd.DataFrame({"event": np.repeat(range(200), sizes), "mw": np.repeat(random.uniform(5, 8, 200), sizes)})
    split = split_by_event(records)
    assert split.groupby(records["event"]).nunique().max() == 1
    assert split_by_event(records.sample(frac=1, random_state=1)).sort_index().equals(split)
    for name in ("validation", "test"):
        held = records[split == name]
        assert len(held) / len(records) == pytest.approx(0.1, abs=0.01)
        assert held["event"].value_counts(normalize=True).max() < 0.22
        assert held["mw"].mean() == pytest.approx(records["mw"].mean(), abs=0.2)


def test_three_earthquakes_fill_the_three_sets():
    assert set(split_by_event(pd.DataFrame({"event": list("abc"), "mw": 6.0}))) == {"train", "validation", "test"}


def test_a_stated_split_may_not_part_an_earthquake(tmp_path):
    folder = dataset(tmp_path / "set", *((earthquake(5, 20), {"split": split}) for split in ("train", "Test")))
    with pytest.raises(InputError, match="'A' in train and test"):
        prepare(folder)


@pytest.mark.slow
def test_the_corpus_is_prepared_as_it_was_for_the_shipped_models(shared):
    table = prepare(shared / "corpus", screens=False).table
    assert table.query("angle == 0")["split"].value_counts().to_dict() == {
        "train": 1777,
        "test": 227,
        "validation": 225,
    }
    picks_and_split = table[["record", "split", "length"]].to_csv(lineterminator="\n")
    assert hashlib.sha256(picks_and_split.encode()).hexdigest()[:12] == "7ce11c52a09c"
