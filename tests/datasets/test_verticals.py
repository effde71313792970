import numpy as np
import pytest

from gmgm.datasets import Recipe, build, prepare, write_dataset

from . import synthetic as make
from .test_build import LABELS, stored

NORTH, EAST, UP = (make.shaking(seed, peak=peak) for seed, peak in enumerate((100, 80, 40)))
ROW = LABELS + "RSN1,A,6,20,400\n"


def at2s(**verticals):
    pair = {"RSN1_T000.AT2": make.at2(NORTH, 0), "RSN1_T090.AT2": make.at2(EAST, 90)}
    return pair | {f"RSN1_T{name}.AT2": make.at2(trace, name) for name, trace in verticals.items()}


@pytest.mark.parametrize(("name", "sign"), [("UP", 1), ("DWN", -1), ("HNZ00", 1), ("V", 1)])
def test_a_vertical_is_stored_third_and_up_positive(built, tmp_path, name, sign):
    metadata, faults = built(at2s(**{name: sign * UP}), records=ROW)
    assert (metadata["trace_component_order"].tolist(), faults) == (["NEZ"], {})
    np.testing.assert_allclose(stored(tmp_path / "out", "RSN1"), [NORTH, EAST, UP], atol=1e-4)


@pytest.mark.parametrize(
    ("vertical", "reason"),
    [(UP[:350], "so it is cut"), (UP / 100, "dead or in another unit"), (NORTH, "duplicate"), (UP * np.nan, "NaN")],
)
def test_a_bad_vertical_is_named_and_the_horizontals_are_kept(built, tmp_path, vertical, reason):
    _, faults = built(at2s(UP=vertical), records=ROW)
    assert reason in faults["RSN1_TUP.AT2, UP"]
    np.testing.assert_allclose(stored(tmp_path / "out", "RSN1"), [NORTH, EAST], atol=1e-4)


@pytest.mark.parametrize(("start", "trace"), [("06.500", UP[50:]), ("05.000", np.pad(UP, (100, 30)))])
def test_a_vertical_is_aligned_in_time_and_never_shortens_the_horizontals(built, tmp_path, start, trace):
    first = {"DATE_TIME_FIRST_SAMPLE_YYYYMMDD_HHMMSS": f"20200304_1051{start}"}
    metadata, _ = built({"n": make.esm(NORTH, "HNN"), "e": make.esm(EAST), "z": make.esm(trace, "HNZ", **first)})
    kept = stored(tmp_path / "out", metadata.index[0])
    np.testing.assert_allclose(kept[:, 50:], np.array([NORTH, EAST, UP])[:, 50:], atol=1e-4)


def test_motions_are_cut_as_the_traces_are_in_a_dataset_that_mixes_components(tmp_path):
    labels = {"source_magnitude": 6, "source_magnitude_type": "Mw", "path_rup_distance_km": 32, "station_vs30_mps": 400}
    labels |= {"source_id": "A", "trace_p_arrival_sample": 150}
    with write_dataset(tmp_path / "a") as writer:
        writer.add("three", [NORTH, EAST, UP], 0.01, trace_lowest_usable_hz=0.125, **labels)
        writer.add("two", [2 * NORTH, 2 * EAST], 0.01, **labels)
        writer.add("one and up", 3 * NORTH, 0.01, 3 * UP, **labels)
        writer.add("zeros", [4 * NORTH, 4 * EAST, 0 * UP], 0.01, **labels)
    build(Recipe(sources=[tmp_path / "a"]), tmp_path / "b")
    for folder in ("a", "b"):
        prepared = prepare(tmp_path / folder, samples=2048)
        records = prepared.records.set_index("record").loc[["three", "two", "one_and_up", "zeros"]]
        assert records[["horizontals", "vertical"]].values.tolist() == [[2, True], [2, False], [1, True], [2, False]]
        np.testing.assert_array_equal(records["lowest_usable_hz"], [0.125, *[np.nan] * 3])
        assert prepared.left_out.empty and set(records["length"]) == {1150}
        expected = np.array([NORTH, EAST, UP])[:, 150:]
        expected[:, -100:] *= np.hanning(201)[101:]
        for name, scales in zip(records.index, ([1, 1, 1], [2, 2, 0], [3, 0, 3], [4, 4, 0]), strict=True):
            (motion,) = prepared.motions[prepared.records["record"] == name]
            np.testing.assert_allclose(motion, np.pad(expected * np.c_[scales], ((0, 0), (100, 898))), atol=1e-3)
        firsts = prepared.table.query("angle == 0")
        traces = prepared.waveforms[firsts.index] * firsts[["pga"]].to_numpy()
        np.testing.assert_allclose(prepared.motions[firsts["motion"], 0], traces, atol=1e-3)


def test_the_lowest_usable_frequency_is_the_tables_or_else_follows_the_higher_corner(built):
    files = {
        c: make.esm(trace, f"HN{c}", LOW_CUT_FREQUENCY_HZ=hz) for c, trace, hz in (("N", NORTH, 0.1), ("E", EAST, 0.2))
    }
    assert built(files)[0]["trace_lowest_usable_hz"].item() == 0.25
    assert built(files, records="record,lowest_usable_hz\nN,0.4\nE,0.3\n")[0]["trace_lowest_usable_hz"].item() == 0.4


def test_real_verticals_and_usable_frequencies(shared, tmp_path):
    metadata = build(Recipe(sources=[shared / "formats/peer"]), tmp_path / "out").metadata
    assert set(metadata["trace_component_order"]) == {"NEZ"}
    assert metadata["trace_lowest_usable_hz"].between(0.05, 0.7).all()
