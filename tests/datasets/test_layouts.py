import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gmgm.datasets import Recipe, build, prepare
from gmgm.datasets.measured import measure_files
from gmgm.datasets.readers import FORMATS
from gmgm.datasets.readers.channels import Channel, File
from gmgm.datasets.readers.fields import evenly_spaced

from . import layouts
from . import synthetic as make
from .layouts import LAYOUTS
from .test_build import stored
from .test_readers import PIECES, channels, read, reasons
from .test_readers import TEXTS as OLDER

TRACES = np.array([make.shaking(seed, peak=peak) for seed, peak in enumerate((100, 80, 40))])
TEXTS = {write.__name__: write(*TRACES) for write in LAYOUTS}
each_layout = pytest.mark.parametrize("name", TEXTS)


def particular(file):
    return [name for name, form in FORMATS.items() if form.detect(file) and name != "plain text"]


@each_layout
def test_each_layout_gives_its_motion_and_labels(built, tmp_path, name):
    events = "event,time,mw" + ",lat,lon,depth" * (bare := name in ("itaca", "csmip_v1", "renadic"))
    events += "\nA,2020-03-04 10:51:04,6.2" + ",36,140,10" * bare
    stations = "station,vs30,lat,lon\n3779,400,36.2,140\n"
    stations += "".join(
        f"{code},400,,\n" for code in ("A01", "TST", "905", "TST5", "Test Town", "1675", "99999", "TEST")
    )
    metadata, faults = built({"record": TEXTS[name]}, events=events, stations=stations)
    (record,) = metadata.itertuples()
    assert (record.source_id, record.station_vs30_mps, faults) == ("A", 400, {})
    assert record.path_rup_distance_km == pytest.approx(24.34, abs=0.01)  # 22.19 km north, and 10 km deep
    corrected = name in ("itaca", "smc", "cosmos")
    assert hasattr(record, "trace_uncorrected") != corrected
    assert getattr(record, "trace_lowest_usable_hz", None) == (0.1 if name in ("itaca", "cosmos") else None)
    expected = TRACES[: 1 if name in ("itaca", "smc") else 3]
    np.testing.assert_allclose(
        stored(tmp_path / "out", record.Index), expected, atol=0.05 if name == "renadic" else 0.003
    )


@each_layout
def test_each_layout_is_read_however_it_is_saved(name):
    first = channels(TEXTS[name])
    for encoding, line_end in (("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("cp932", "\r")):
        again = channels(f"地震の記録\n\n{TEXTS[name]}\n\x1a".replace("\n", line_end).encode(encoding), "g", dt=0.02)
        assert [(each.dt, each.samples.tolist()) for each in again] == [(0.01, each.samples.tolist()) for each in first]


@each_layout
def test_trailing_spaces_and_quotes_change_nothing(name):
    text = re.sub(r"[^,\n]+", r'"\g<0>"', TEXTS[name]) if name == "jma" else TEXTS[name].replace("\n", "  \n")
    first, again = ([(c.header.cells, c.samples.tolist()) for c in channels(each)] for each in (TEXTS[name], text))
    assert first == again


@pytest.mark.parametrize("name", ["jma", "cwa", "afad", "unam"])
@pytest.mark.parametrize(("between", "mark"), [("\t", "."), (";", ","), (", ", ".")])
def test_columns_under_a_providers_header_may_come_from_a_spreadsheet(name, between, mark):
    def respelled(line):
        return between.join(re.split(r"[ ,]+", line[0].strip())).replace(".", mark)

    text = re.sub(r"^[- \d.,]+\.\d+$", respelled, TEXTS[name], flags=re.M)
    assert text != TEXTS[name]
    np.testing.assert_array_equal(*([each.samples for each in channels(each)] for each in (text, TEXTS[name])))


def test_no_format_is_taken_for_another():
    for write, name in LAYOUTS.items():
        assert particular(File("a", TEXTS[write.__name__].encode())) == [name]
    assert all(len(particular(File("a", text.encode()))) == (name != "columns") for name, text in OLDER.items())


@pytest.mark.parametrize("name", [name for name in TEXTS if name != "jma"])  # which states no length
def test_a_cut_or_altered_file_is_named(name):
    text = TEXTS[name]
    for kept in (0.3, 0.6, 0.9):
        assert "cut short" in reasons(text[: int(kept * len(text))])
    # With its first lines gone, its numeric header must not pass for samples.
    for found in read(text.split("\n", 2)[2], "gal", dt=0.01):
        assert not isinstance(found, Channel) or any(np.allclose(abs(found.samples), abs(x), atol=0.05) for x in TRACES)


def test_structures_raw_counts_and_other_quantities_are_not_ground_acceleration():
    assert {each.unwanted for each in channels(layouts.cosmos(*TRACES, station_type=10))} != {""}
    assert "raw counts" in reasons(TEXTS["cosmos"].replace("cm/sec2(04)", "counts(50)"))
    assert "not an accelerogram" in reasons(TEXTS["smc"].replace("2 CORRECTED ACCELEROGRAM", "3 VELOCITY"))
    assert "not an accelerogram" in reasons(TEXTS["itaca"].replace("Accelaration time", "Velocity time"))
    for old, new, unwanted in (
        ("of  3 at", "of 16 at", True),
        ("of  3 at Sta)\nTest Town", "of 16 at Sta)\nTest Town - Free Field", False),
        ("Chan  1: 360 Deg", "Chan  1: 360 Deg  Location: Roof", True),
    ):
        assert bool(channels(TEXTS["csmip_v1"].replace(old, new))[0].unwanted) == unwanted


def test_film_digitised_at_uneven_times_is_interpolated():
    time = np.r_[0, np.cumsum(np.random.default_rng(1).uniform(0.002, 0.01, 500))]
    samples, dt = evenly_spaced(np.column_stack([time, np.sin(6 * time)]).ravel())
    np.testing.assert_allclose(samples, np.sin(6 * dt * np.arange(len(samples))), atol=1e-3)


def test_the_corrected_copy_of_a_record_is_the_one_stored(built, tmp_path):
    files = {"a.V1": layouts.csmip_v1(*(1.01 * TRACES)), "a.V2": make.csmip(*TRACES)}
    metadata, faults = built(files, records="record,event,mw,rrup,vs30\n99999-T0001-20064.01,A,6,20,400\n")
    assert not faults and "trace_uncorrected" not in metadata
    np.testing.assert_allclose(stored(tmp_path / "out", metadata.index[0]), TRACES, atol=1e-4)


def test_an_uncorrected_record_loses_its_drift_before_training(built, tmp_path):
    """A step of 1 cm/s^2 in the baseline, as a tilt leaves, would be a velocity of tens of cm/s."""
    clean = np.array([np.gradient(make.shaking(seed, 80, onset=10)) for seed in range(3)])
    tilted = clean + (np.arange(8000) > 1200) + np.linspace(3, 5, 8000)
    labels = "record,event,mw,rrup,vs30,onset_s,lowest_usable_hz\na,A,6,20,400,9,{}\n"
    for stated, lowest_hz in (("", 0.1), (0.5, 0.5)):
        built({"a": layouts.afad(*tilted)}, records=labels.format(stated))
        build(Recipe(sources=[tmp_path / "out"]), tmp_path / "again", overwrite=True)
        prepared = prepare(tmp_path / "again")
        assert prepared.records["lowest_usable_hz"].item() == lowest_hz
        error = prepared.motions[0, :, 100:7000] - clean[:, 900:7800]
        assert np.abs(np.cumsum(error, axis=1) / 100).max() < 0.15 / lowest_hz


SMALL = np.array([make.shaking(seed, seconds=1, onset=0.2) for seed in range(3)])
SEEDS = [write(*SMALL).encode() for write in LAYOUTS]
SEEDS += [
    f"Units: g\ndt = 0.01\n{make.fields(SMALL[0], '12.4E', 5)}".encode(),
    b"t (ms),NS (g),EW (g)\n" + b"0,1,2\n" * 9,
]


@pytest.mark.filterwarnings("error::RuntimeWarning", "ignore:.*not clean UTF-8")
@settings(max_examples=500, derandomize=True, deadline=None, database=None)
@given(st.sampled_from(SEEDS), st.lists(st.tuples(st.integers(0, 3000), st.integers(0, 12), PIECES), max_size=4))
def test_damaged_files_give_finite_samples_or_a_reason(content, edits):
    for at, length, piece in edits:
        content = content[:at] + piece + content[at + length :]
    for found in read(content, "gal", dt=0.01):
        assert np.isfinite(found.samples).all() and 0 < found.dt <= 0.1 if isinstance(found, Channel) else found.reason


G = make.G
# PGA in cm/s^2 from the headers, or from the samples where there is none; then dt and length.
LISTED = {
    "test_motion_dt0p01.txt": ([1.41 * G], 0.01, 4684),
    "BM68elc.acc": ([0.05666 * G], 0.025, 4000),
    "sct190985.txt": (G * np.array([0.09953, 0.17117, 0.03734]), 0.02, 8171),
    "Q416EED018.csv": ([246.099, 297.716, 132.955], 0.01, 24000),
    "AA06EA01.csv": ([280.233, 219.090, 144.465], 0.01, 30000),
    "Cosmos12TimeSeriesTest.v1": ([161.962], 0.01, 7000),
    "acc.V2c": ([6.852], 0.005, 42000),
    "CE23837.V1C": (G * np.array([0.105, 0.049, 0.059]), 0.005, 13400),
    "CE89146.V1": (G * np.array([0.079, 0.021, 0.045]), 0.005, 13200),
    "0111a.smc": ([104.41], 0.005, 6001),
    "2-ECU.dat": ([1.196, 2.931, 2.811], 0.02, 6000),
    "4819.txt": ([78.7235, 87.939778, 45.10789], 0.01, 9036),
    "WAKS_20.V1A": ([7.5], 0.005, 25400),
    "16882_H1.cor.acc": ([0.77132247], 0.005, 9400),
    "altohospicio0911131.v1": (G * np.array([0.051, 0.084, 0.035]), 0.01, 3500),
    "5526-1.V1": (None, 0.005, 9472),
    "CUP50401.012": ([0.47, 1.19, 1.22], 0.004, 17500),
    "D5054A01.V2A": ([15.99, 9.72, 6.33], 0.02, 1779),
    "CIWLT.V2": ([82.584, 115.845, 69.662], 0.02, 15050),
    "elCentro.at2": ([0.31882 * G], 0.02, 1559),
}


@pytest.mark.filterwarnings("error::UserWarning")
def test_real_files_have_their_listed_peak_step_and_length(shared):
    folder = shared / "formats-more"
    table, left_out = measure_files([folder], ["PGA"], unit="g", dt=0.025)
    assert [(each.name[-3:], each.routine) for each in left_out] == [(".V3", True)]
    assert table["file"].nunique() == len(LISTED)
    for name, (peaks, dt, npts) in LISTED.items():
        rows = table[table["file"].str.endswith(name)]
        assert (rows["dt"].iloc[0], rows["npts"].iloc[0]) == (dt, npts), name
        rounding = 0.0005 * G if name.endswith((".V1C", ".V1", ".v1")) and "Cosmos" not in name else 0.005
        assert peaks is None or np.allclose(rows["PGA"], peaks, rtol=0, atol=rounding), name
    for path in (path for each in (folder, shared / "formats") for path in each.glob("*/*")):
        assert len(particular(File(path.name, path.read_bytes()[:16384]))) <= 1, path
