"""Prepared datasets on disk, and the further conditions that they hold."""

import pickle

import numpy as np
import pandas as pd
import pytest

from gmgm.datasets import prepare, simulate, write_dataset
from gmgm.datasets.preparation import cache
from gmgm.errors import GmgmError, InputError
from gmgm.files.rows import DiskRows, write_rows


def test_rows_on_disk_are_indexed_as_an_array_is(tmp_path):
    rng = np.random.default_rng(0)
    array = rng.standard_normal((40, 3, 50)).astype(np.float32)
    array[np.arange(50) >= rng.integers(0, 51, (40, 3, 1))] = 0
    with write_rows(tmp_path / "rows") as writer:
        writer.extend(array)
    assert (tmp_path / "rows").stat().st_size == 4 * np.count_nonzero(array)
    rows, some = DiskRows(tmp_path / "rows"), rng.integers(40, size=9)
    for index in 3, -1, slice(5, 30, 2), some, some[:0], rng.random(40) < 0.5, (some, 0), (7, slice(2), slice(9)):
        np.testing.assert_array_equal(rows[index], array[index], strict=True)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(rows.take(some))), array[some])


def test_a_dataset_is_prepared_once_until_it_or_an_argument_changes(tmp_path, monkeypatch):
    folder, root, calls = tmp_path / "set", tmp_path / "cache", []
    simulate(folder, 10, seed=1)
    monkeypatch.setattr(cache, "prepare", lambda *given, into: calls.append(given) or prepare(*given, into=into))
    cache.prepare_once(root, folder)
    kept, fresh = cache.prepare_once(root, folder), prepare(folder)
    assert len(calls) == 1
    for name, value in vars(fresh).items():
        if isinstance(value, pd.DataFrame):
            pd.testing.assert_frame_equal(getattr(kept, name), value, check_dtype=False, check_index_type=False)
        else:
            np.testing.assert_equal(np.asarray(getattr(kept, name)), np.asarray(value))

    content = kept.motions.path.read_bytes()
    kept.motions.path.write_bytes(content[:1000] + b"\1" * 4 + content[1004:])
    with pytest.raises(GmgmError, match="damaged"):
        cache.prepare_once(root, folder).motions[0]
    kept.motions.path.write_bytes(content[:1000])
    np.testing.assert_array_equal(cache.prepare_once(root, folder).motions, fresh.motions)

    assert cache.prepare_once(root, folder, 6000).waveforms.shape[1] == 6000
    simulate(folder, 10, seed=2, overwrite=True)
    assert cache.prepare_once(root, folder).checksum != fresh.checksum
    assert len(calls) == 4


def test_conditions_are_read_and_survive_a_rebuild_and_a_bad_one_loses_no_record(tmp_path, gmgm_command):
    simulate(tmp_path / "set", 5)
    (tmp_path / "set/dataset.json").unlink()
    stated = {"source_rake_deg": [90, 270, -999, "", "n/a"], "path_rx_distance_km": -4.5, "source_depth_km": 12}
    pd.read_csv(tmp_path / "set/metadata.csv").assign(**stated).to_csv(tmp_path / "set/metadata.csv", index=False)
    gmgm_command("data", "build", tmp_path / "set", "--out", tmp_path / "again")
    for name in "set", "again":
        records = prepare(tmp_path / name).records
        np.testing.assert_array_equal(records["rake"], [90, -90, np.nan, np.nan, np.nan])
        assert (records["rx"] == -4.5).all() and (records["zhyp"] == 12).all() and records["z1_m"].isna().all()


def noise_records(folder, names, seconds, event="q", split="train"):
    rng = np.random.default_rng(0)
    labels = {"source_magnitude": 8, "source_magnitude_type": "Mw", "path_rup_distance_km": 90, "station_vs30_mps": 400}
    labels |= {"trace_p_arrival_sample": 100, "trace_end_sample": 100 * seconds, "source_type": "interface"}
    with write_dataset(folder) as writer:
        for name in names:
            writer.add(name, rng.normal(size=(2, 100 * seconds)), 0.01, source_id=event, split=split, **labels)
    return folder


@pytest.mark.filterwarnings("ignore:Records that peak after")
def test_long_records_say_what_the_cut_loses_and_arrays_are_as_long_as_they_need(tmp_path):
    folder = noise_records(tmp_path / "long", ["a"], 200)
    cut, whole = prepare(folder, screens=False), prepare(folder, 40_960, screens=False)
    assert cut.records["lost_share"][0] == pytest.approx(1 - 79.92 / 199, abs=0.02)  # of stationary noise
    assert (whole.records["lost_share"][0], whole.records["source_type"][0]) == (0, "interface")
    assert whole.motions.shape == (1, 3, 3 * 8192)
    assert whole.waveforms.shape == (4, 3 * 8192)


def test_several_datasets_keep_their_splits_and_never_part_an_earthquake(simulated, prepared, tmp_path):
    tested = prepared.records.query("split == 'test'")["event"].iloc[0]
    other = noise_records(tmp_path / "other", ["a", "b"], 20, event=tested)
    both = prepare([simulated, other], screens=False)
    assert both.records["split"].tolist() == [*prepare(simulated, screens=False).records["split"], "test", "test"]
    np.testing.assert_array_equal(both.motions[both.table["motion"].iloc[-1]], prepare(other, screens=False).motions[1])
    assert both.checksum != prepared.checksum
    with pytest.raises(InputError, match="record named a"):
        prepare([other, other], screens=False)
