import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest

from gmgm.datasets import Recipe, build, prepare, readers
from gmgm.datasets.building.pairing import resample
from gmgm.datasets.readers.channels import Channel
from gmgm.errors import InputError

from . import synthetic as make

LABELS = "record,event,mw,rrup,vs30\n"


def stored(folder, name):
    with h5py.File(folder / "waveforms.hdf5") as file:
        return file["data"][name][()]


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_a_peer_download_needs_nothing_else_and_is_not_scaled(built, tmp_path):
    metadata, faults = built(make.peer_download(1, 2))
    labels = metadata[["source_id", "source_magnitude", "path_rup_distance_km", "station_vs30_mps"]]
    assert (labels.values.tolist(), faults) == ([["Test-01", 6.19, 17.64, 408.93]] * 2, {})
    np.testing.assert_allclose(stored(tmp_path / "out", "RSN2"), [make.shaking(200), make.shaking(290)], atol=1e-4)


def test_the_real_peer_download(shared, tmp_path):
    build(Recipe(sources=[shared / "formats/peer"]), tmp_path / "out")
    table = prepare(tmp_path / "out").table
    assert (len(table), table["event"].nunique()) == (24, 3)
    assert table.query("record == 'RSN57'")[["mw", "rrup", "vs30"]].values.tolist() == [[6.61, 22.63, 450.28]] * 4


def test_a_kiknet_archive_gives_its_surface_components(built, tmp_path):
    station = {f"TST001.{n}": make.knet(make.shaking(n), str(n)) for n in range(1, 7)} | {"wave.ps.gz": "a plot"}
    files = {"event.tar": make.tar({"station.tar.gz": make.tar(station)}, "w")}
    metadata, faults = built(files, events="event,mw\n20200304195100,6\n", stations="station,vs30\nTST001,400\n")
    assert (len(metadata), faults) == (1, {})
    np.testing.assert_allclose(
        stored(tmp_path / "out", metadata.index[0]), [make.shaking(n) for n in (4, 5, 6)], atol=1e-3
    )


def test_miniseed_components_are_aligned_in_time_and_find_their_event(built, tmp_path):
    north, east = (np.round(make.shaking(seed) * 2000).astype(np.int32) for seed in (0, 1))
    files = {
        "n.mseed": make.seed(north, channel="HNN"),
        "e.mseed": make.seed(east[50:], starttime="2020-03-04T10:51:06.5"),
        "station.xml": make.stationxml(),
    }
    events = "event,time,mw,lat,lon,depth\nA,2020-03-04 10:51:04,6,36,140,10\nB,2020-03-04 11:51:04,5,36,140,10\n"
    metadata, _ = built(files, events=events, stations="station,vs30\nTST,400\n")
    assert metadata["source_id"].tolist() == ["A"]
    expected = [north[50:] / 2000, (east[50:] - east[50:].mean()) / 2000]
    np.testing.assert_allclose(stored(tmp_path / "out", metadata.index[0]), expected, atol=0.01)
    with pytest.raises(InputError, match="2 x is from a borehole"):
        built(files | {"station.xml": make.stationxml(depth=100)})


def test_the_authors_layout(built, tmp_path):
    trace = np.pad(make.shaking(onset=0, peak=1), 100)
    table = "file_name,log10_pga,mw,log10_v30,log_fault_dist\n" + "".join(
        f"../data/{name}.npy,{log10_pga},6.1,2.5,3.0\n"
        for name, log10_pga in (("a/1", 2), ("b/1", 1), ("gone", 2), ("c", -999))
    )
    files = {"a/1.npy": make.npy(trace), "b/1.npy": make.npy(-trace), "c.npy": make.npy(trace), "labels.csv": table}
    with pytest.raises(InputError, match="--unit"):
        built(files)
    _, faults = built(files, unit="gal")
    assert "not among the sources" in faults["../data/gone.npy"] and "placeholder" in faults["c.npy, H"]
    prepared = prepare(tmp_path / "out")
    np.testing.assert_allclose(
        prepared.table[["pga", "vs30", "rrup"]], [[pga, 10**2.5, np.exp(3)] for pga in (100, 10)], rtol=1e-6
    )
    np.testing.assert_allclose(prepared.waveforms[0, :1200], trace[:1200], atol=1e-6)


def test_files_of_one_name_in_two_folders_are_never_mixed(built):
    files = {f"{event}/S_{c}.txt": make.columns(make.shaking(ord(event) * ord(c))) for event in "ab" for c in "NEZ"}
    with pytest.warns(UserWarning, match="match no record: 1, first 'S_N.txt'"):
        metadata, faults = built(files, records=LABELS + "a_S,A,6,20,400\nS_N.txt,B,6,20,400\n")
    assert metadata["trace_component_order"].to_dict() == {"a_S": "NEZ"}
    assert list(faults) == ["b_S"]


def test_each_bad_file_is_named_and_the_rest_are_kept(built):
    files = make.peer_download(*range(1, 8))
    files["RSN2_T000.AT2"] = files["RSN2_T000.AT2"][:5000]
    files["RSN3_T090.AT2"] = make.at2(make.shaking(peak=0.01))
    files["RSN4_T090.AT2"] = make.at2(make.shaking(), 45)
    files["RSN5_T090.AT2"] = make.at2(make.shaking(seconds=3.5))
    files["RSN6_T000.AT2"] = files["RSN1_T000.AT2"]
    files["copy/RSN7_T000.AT2"] = files["RSN7_T000.AT2"]
    files["cut.txt"] = make.columns(make.shaking()[:400])
    files["in_g.txt"] = make.columns(make.shaking(), "time (s),acc (g)\n")
    metadata, faults = built(files)
    assert metadata["trace_component_order"].to_dict() == {"RSN1": "NE", "RSN2": "N", "RSN3": "N", "RSN7": "NE"}
    expected = {
        "RSN2_T000.AT2": "cut short",
        "RSN3_T090.AT2, 90": "dead channel",
        "RSN4": "not at right angles",
        "RSN5": "cover different times",
        "RSN6": "duplicate of RSN1",
        "copy/RSN7_T000.AT2, 0": "duplicate",
        "cut.txt, H": "ends in strong shaking",
        "in_g.txt, H": "100 g",
    }
    assert faults.keys() == expected.keys()
    assert all(reason in faults[name] for name, reason in expected.items())


def test_a_likely_wrong_unit_warns(built):
    with pytest.warns(UserWarning, match=r"Check their unit"):
        built({"a.txt": make.columns(make.shaking(peak=1), "")}, unit="gal", records=LABELS + "a.txt,A,6,10,400\n")


def test_a_recipes_limits_select_records(built):
    records = "record,mw,rrup\nRSN1,4.9,\nRSN2,,101\n"
    metadata, _ = built(make.peer_download(1, 2, 3), limits={"min_mw": 5, "max_rrup_km": 100}, records=records)
    assert list(metadata.index) == ["RSN3"]


@pytest.mark.parametrize("dt", [0.0014, 0.004, 0.005, 0.02])
def test_resampling_keeps_the_band_and_does_not_alias(dt):
    time = np.arange(round(20 / dt)) * dt
    kept = 20 if dt > 0.01 else 40
    samples = np.sin(2 * np.pi * kept * time) + (dt < 0.01) * np.sin(2 * np.pi * 52 * time)
    result = resample(Channel("", "", "", samples, dt, None)).samples
    np.testing.assert_allclose(result[200:1800], np.sin(2 * np.pi * kept * np.arange(200, 1800) / 100), atol=1e-3)


def test_a_pick_is_overridden_by_rebuilding_a_dataset_in_place(built, tmp_path):
    built(make.peer_download(1, 2))
    make.write(tmp_path, {"picks.csv": "record,onset_s,end_s\nRSN2,1.5,9\n"})
    build(Recipe(sources=[tmp_path / "out"], records=tmp_path / "picks.csv"), tmp_path / "out", overwrite=True)
    prepared = prepare(tmp_path / "out")
    assert prepared.table["length"][4] == 100 + 750
    np.testing.assert_allclose(prepared.waveforms[4, 100:700] * 100, make.shaking(200)[150:750], atol=1e-3)
    assert "NGA-West2" in prepared.credit


def test_nothing_is_replaced_unasked_or_by_a_failed_build(built, tmp_path):
    built(make.peer_download(1))
    before, recipe = contents(tmp_path / "out"), Recipe(sources=[tmp_path / "in"])
    with pytest.raises(InputError, match="--overwrite"):
        build(recipe, tmp_path / "out")
    with pytest.raises(InputError, match="no part of a dataset"):
        build(recipe, tmp_path / "in", overwrite=True)
    with pytest.raises(InputError, match="No record could be used"):
        built({"_SearchResults.csv": ""})
    with pytest.raises(InputError, match="train and test"):
        built(make.peer_download(1, 2), records="record,split\nRSN1,train\nRSN2,test\n")
    assert contents(tmp_path / "out") == before


# Each stops a real `gmgm data build` at a known point.
KILL = "import os, {0} as m; real = m.{1}; m.{1} = lambda *a: os.kill(os.getpid(), 9) if {2} else real(*a)"
STOPS = {
    "killed while reading": (KILL.format("gmgm.datasets.readers", "read", "'RSN3' in a[0].path"), 3),
    "killed while writing": (KILL.format("gmgm.datasets.store.writing", "sha256", "True"), 1),
    "killed while swapping": (KILL.format("pathlib", "Path.rename", "a[0].name == 'draft'"), 1),
    "disk full": ("import resource as r; r.setrlimit(r.RLIMIT_FSIZE, (90_000, 90_000))", 5),
}


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and limits")
@pytest.mark.parametrize("stop", STOPS)
def test_a_stopped_build_resumes_to_the_same_dataset(built, tmp_path, monkeypatch, stop):
    source, out = tmp_path / "in", tmp_path / "out"
    built(make.peer_download(1, 2, 3))
    whole = contents(out)
    script, most_reads = STOPS[stop]
    command = [sys.executable, "-B", "-c", f"{script}; from gmgm.cli import main; main()", "data", "build", source]
    run = subprocess.run([*command, "--out", out, "--overwrite"], capture_output=True, text=True)
    assert run.returncode == -9 or "Free some space" in run.stderr
    assert contents(tmp_path / ".out.building/replaced" if "swapping" in stop else out) == whole
    reads, real = [], readers.read
    monkeypatch.setattr(readers, "read", lambda file: reads.append(file) or real(file))
    build(Recipe(sources=[source]), out, overwrite=True)
    assert len(reads) <= most_reads  # of 7 files
    assert contents(out) == whole
    assert sorted(path.name for path in tmp_path.iterdir()) == ["in", "out"]


def test_a_file_changed_since_a_failed_build_is_read_again(built, tmp_path):
    with pytest.raises(InputError, match="has no Mw"):
        built({"a.txt": make.columns(make.shaking(1))})
    built({"a.txt": make.columns(make.shaking(2))}, records=LABELS + "a,A,6,20,400\n")
    np.testing.assert_allclose(stored(tmp_path / "out", "a")[0], make.shaking(2), atol=1e-4)


def test_recipes(tmp_path):
    make.write(
        tmp_path, {"a.toml": "Sources = ['in\\k', {path = 'b', unit = 'Gal'}]\r\nevents = 'e.csv'".encode("utf-16")}
    )
    recipe = Recipe.read(tmp_path / "a.toml")
    assert [(each.path, each.unit) for each in recipe.sources] == [(tmp_path / "in/k", None), (tmp_path / "b", "gal")]
    assert recipe.tables == {"events": tmp_path / "e.csv"}
    for text, reason in (
        ("format_version = 3\nsources = ['a']", "Upgrade"),
        ("sources = [{path='a', unit='cm/s'}]", "'cm/s2'"),
    ):
        with pytest.raises(InputError, match=reason):
            Recipe.read(make.write(tmp_path, {"a.toml": text}) / "a.toml")
    examples = [Recipe.read(path) for path in (Path(__file__).parents[2] / "datasets").glob("*.toml")]
    assert examples and all(example.sources for example in examples)
