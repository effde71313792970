import shutil
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest

from gmgm.datasets import Recipe, build, prepare, write_dataset
from gmgm.errors import InputError

from . import synthetic as make

VERSION_1, VERSION_2 = (Path(__file__).parent / f"version_{number}" for number in (1, 2))
LABELS = {
    "source_id": "A",
    "source_magnitude": 6.0,
    "source_magnitude_type": "Mww",
    "path_rup_distance_km": 20.0,
    "station_vs30_mps": 400.0,
}


def test_the_first_stored_format_still_opens():
    """The fixture holds the `shaking` of seeds 1 and 2, and of seed 3 alone, for 5 s."""
    prepared = prepare(VERSION_1 / "dataset")
    firsts = prepared.table.query("angle == 0")
    assert firsts[["record", "event", "mw", "rrup", "vs30"]].values.tolist() == [
        ["pair", "=first", 6.1, 20.5, 356],
        ["single", "second", 5.2, 8, 760],
    ]
    np.testing.assert_allclose(prepared.waveforms[0, 100:400] * 100, make.shaking(1, 5, onset=0.5)[50:350], atol=1e-4)
    assert (len(prepared.table), prepared.credit, prepared.simulated) == (5, "Made up for gmgm's tests", False)
    assert Recipe.read(VERSION_1 / "recipe.toml").sources[0].path == VERSION_1 / "dataset"


def test_a_first_format_dataset_is_extended_by_its_recipe_into_the_second(tmp_path):
    recipe, before = Recipe.read(VERSION_1 / "recipe.toml"), prepare(VERSION_1 / "dataset")
    make.write(tmp_path, {"in/a.V2": make.csmip(*(make.shaking(seed) for seed in (4, 5, 6)))})
    make.write(tmp_path, {"labels.csv": "record,event,mw,rrup,vs30\na,third,6,20,400\n"})
    more = Recipe(sources=[*recipe.sources, tmp_path / "in"], records=tmp_path / "labels.csv")
    build(recipe.model_copy(update={"sources": more.sources, "records": more.records}), tmp_path / "out")
    after = prepare(tmp_path / "out")
    assert after.records["vertical"].tolist() == [True, False, False]
    np.testing.assert_array_equal(after.waveforms[4:], before.waveforms)
    assert '"format_version": 2' in (tmp_path / "out/dataset.json").read_text()


def test_the_second_stored_format_still_opens(tmp_path):
    """The fixture holds the `shaking` of seeds 1 to 3, of 5 with a spike, and of 6 to 8 as an uncorrected record."""
    prepared = prepare(VERSION_2 / "dataset")
    records = prepared.records[["event", "horizontals", "vertical", "lowest_usable_hz"]]
    assert records.values.tolist() == [["third", 2, True, 0.1], ["first", 2, True, 0.25]]
    expected = [make.shaking(seed, 5, onset=0.5)[50:350] for seed in (1, 2, 3)]
    np.testing.assert_allclose(prepared.motions[1, :, 100:400], expected, atol=1e-4)
    assert prepared.left_out["reason"].item().startswith("has a spike at 4.50 s")
    build(Recipe.read(VERSION_2 / "recipe.toml"), tmp_path / "out")
    assert len(prepare(tmp_path / "out").records) == 3


@pytest.mark.parametrize(
    ("name", "old", "new", "reason"),
    [
        ("metadata.csv", b"6.1", b"7.1", "metadata.csv is damaged.*checksum"),
        ("waveforms.hdf5", b"cmps2", b"mmps2", "waveforms.hdf5 is damaged.*checksum"),
        ("dataset.json", b'"format_version": 1', b'"format_version": 3', "Upgrade"),
    ],
)
def test_a_damaged_or_newer_dataset_is_named(tmp_path, name, old, new, reason):
    folder = shutil.copytree(VERSION_1 / "dataset", tmp_path / "copy")
    (folder / name).write_bytes((folder / name).read_bytes().replace(old, new))
    with pytest.raises(InputError, match=reason):
        prepare(folder)


def test_a_failed_write_leaves_nothing(tmp_path):
    with pytest.raises(InputError, match="Two records"), write_dataset(tmp_path / "out") as dataset:
        dataset.add("a/b", make.shaking(), 0.01)
        dataset.add("a b", make.shaking(), 0.01)
    assert not list(tmp_path.iterdir())


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX limits")
def test_a_disk_that_fills_under_hdf5_gives_a_message_and_leaves_nothing(tmp_path):
    script = "import resource as r; r.setrlimit(r.RLIMIT_FSIZE, (10**6, 10**6)); from gmgm.cli import main; main()"
    command = [sys.executable, "-B", "-c", script, "data", "simulate", "--out", tmp_path / "out"]
    run = subprocess.run(command, capture_output=True, text=True)
    assert run.returncode == 1 and "Free some space" in run.stderr and "Traceback" not in run.stderr
    assert not list(tmp_path.iterdir())


def test_another_programs_dataset_with_chunks_buckets_and_other_units(tmp_path):
    traces = np.array([make.shaking(seed, dt=0.02) for seed in range(6)]).reshape(2, 3, -1)
    for chunk, trace in enumerate(traces):
        with h5py.File(tmp_path / f"waveforms{chunk}.hdf5", "w") as file:
            file["data/bucket0"] = np.pad(trace.T[None] / 100, ((1, 0), (0, 40), (0, 0)))
            form = {"dimension_order": "WC", "component_order": "ZEN", "unit": "mps2", "sampling_rate": 50}
            file.create_group("data_format").update(form)
        row = LABELS | {"trace_name": "bucket0$1,:600,:3", "trace_P_arrival_sample": 75, "split": "dev"}
        pd.DataFrame([row]).to_csv(tmp_path / f"metadata{chunk}.csv")
    prepared = prepare(tmp_path)
    assert prepared.table["split"].tolist() == ["validation"] * 8
    restored = prepared.waveforms[:, 100:900:2] * prepared.table["pga"].to_numpy()[:, None]
    np.testing.assert_allclose(restored[[0, 2, 4, 6]], traces[:, :0:-1, 75:475].reshape(4, -1), atol=0.02)
    assert len(build(Recipe(sources=[tmp_path]), tmp_path / "out").metadata) == 2


def test_hdf5_that_points_at_other_files_is_not_followed(tmp_path):
    other, trace = str(tmp_path / "other.h5"), make.shaking()[None]
    with h5py.File(other, "w") as file:
        file["trace"] = trace
    trace.tofile(tmp_path / "raw")
    layout = h5py.VirtualLayout(trace.shape, float)
    layout[:] = h5py.VirtualSource(other, "trace", trace.shape)
    with h5py.File(tmp_path / "waveforms.hdf5", "w") as file:
        file.create_group("data_format").update(component_order="N", unit="cmps2", sampling_rate=100)
        file["data/own"] = trace
        file["data/link"] = h5py.ExternalLink(other, "trace")
        file["data/soft"] = h5py.SoftLink("/data/link")
        file.create_virtual_dataset("data/virtual", layout)
        file.create_dataset("data/raw", trace.shape, float, external=[(str(tmp_path / "raw"), 0, trace.nbytes)])
        file.create_dataset("data/huge", (1, 10**11), float, chunks=(1, 100))
    names = ["own", "link", "soft", "virtual", "raw", "huge"]
    pd.DataFrame([LABELS | {"trace_name": name} for name in names]).to_csv(tmp_path / "metadata.csv")
    prepared = prepare(tmp_path)
    assert prepared.table["record"].tolist() == ["own"]
    assert prepared.left_out["reason"].str.extract("(not followed|limit)")[0].tolist() == ["not followed"] * 4 + [
        "limit"
    ]


@pytest.mark.peer
def test_seisbench_opens_what_we_write(tmp_path, monkeypatch):
    monkeypatch.setenv("SEISBENCH_CACHE_ROOT", str(tmp_path / "cache"))
    seisbench = pytest.importorskip("seisbench.data", reason="SeisBench is a peer, not a dependency: run `make peers`")
    pair = np.float32([make.shaking(1), make.shaking(2)])
    with write_dataset(tmp_path / "out") as dataset:
        dataset.add("007", pair, 0.01, **LABELS)
        dataset.add("=one/$", pair[0], 0.01, **LABELS)
    opened = seisbench.WaveformDataset(tmp_path / "out")
    np.testing.assert_array_equal(opened.get_waveforms(0)[1:], pair)
    np.testing.assert_array_equal(opened.get_waveforms(1)[1], pair[0])


def test_a_rebuild_keeps_all_that_was_known_of_each_record(built, tmp_path):
    files = {"a.NS": make.knet(make.shaking(dt=0.005), rate=200)}
    built(files, events="event,time,mw\nA,2020-03-04 10:51:04,6\n", stations="station,vs30\nTST001,400\n")
    build(Recipe(sources=[tmp_path / "out"]), tmp_path / "again")
    first, again = (pd.read_csv(tmp_path / name / "metadata.csv") for name in ("out", "again"))
    assert {"trace_start_time", "source_depth_km"} <= set(first) and first["trace_original_dt_s"].item() == 0.005
    pd.testing.assert_frame_equal(again, first, check_like=True)


def test_a_dataset_that_the_user_has_open_is_not_called_damaged():
    with h5py.File(VERSION_1 / "dataset/waveforms.hdf5"):
        assert len(prepare(VERSION_1 / "dataset").records) == 2
