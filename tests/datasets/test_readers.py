import re
from pathlib import Path

import numpy as np
import obspy
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gmgm.datasets import readers
from gmgm.datasets.building.inputs import Item
from gmgm.datasets.measured import measure_files
from gmgm.datasets.readers.channels import Channel, File, Omission
from gmgm.datasets.readers.fields import azimuth_of

from . import synthetic as make

TRACE, OTHER, THIRD = (make.shaking(seed) for seed in range(3))
TEXTS = {
    "K-NET": make.knet(TRACE),
    "AT2": make.at2(TRACE),
    "AT2 with the count first": make.at2(TRACE, count="{n}    0.0100    NPTS, DT"),
    "AT2 with filter poles": make.at2(TRACE, count="NPTS= {n}, DT=   .0100 SEC,   0 POLE @    30.00000 HZ"),
    "AT2 whose fields touch": make.at2(TRACE, form="14.7E"),
    "ESM": make.esm(TRACE),
    "ESM in m/s^2": make.esm(TRACE / 100, UNITS="m/s^2", **{"PGA_CM/S^2": 100}),
    "GeoNet": make.geonet(TRACE, OTHER, THIRD),
    "CSMIP": make.csmip(TRACE, OTHER, THIRD),
    "columns": make.columns(TRACE),
}


def read(content, unit=None, name="record", dt=None):
    return Item("", name, lambda: readers.read(File(name, make.as_bytes(content), unit, dt))).read()


def channels(content, unit=None, name="record", dt=None):
    found = read(content, unit, name, dt)
    assert not [each.reason for each in found if isinstance(each, Omission) and not each.routine]
    return [each for each in found if isinstance(each, Channel)]


def reasons(content, unit=None):
    return " ".join(each.reason for each in read(content, unit) if isinstance(each, Omission))


@pytest.mark.parametrize("form", TEXTS)
@pytest.mark.parametrize(
    ("encoding", "line_end"), [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("cp932", "\r")]
)
def test_text_formats_give_back_the_motion_however_they_are_saved(form, encoding, line_end):
    found = read(f"地震の記録\n\n{TEXTS[form]}\n".replace("\n", line_end).encode(encoding))
    assert all(isinstance(each, Channel) for each in found)
    assert found[0].dt == 0.01
    np.testing.assert_allclose(found[0].samples, TRACE, atol=0.0051)  # GeoNet's step is 0.01 cm/s^2


@pytest.mark.parametrize("form", [form for form in TEXTS if form != "columns"])
@pytest.mark.parametrize("kept", [0.3, 0.6, 0.9])
def test_a_cut_file_is_named(form, kept):
    text = TEXTS[form][: int(kept * len(TEXTS[form]))]
    if form == "GeoNet" and kept == 0.9:  # only the vertical's velocity is lost
        assert len(read(text)[2].samples) == len(THIRD)
    else:
        assert "cut short" in reasons(text)


@pytest.mark.parametrize("form", ["AT2", "ESM", "columns"])
def test_a_cut_inside_the_last_number_is_named(form):
    assert "broken number" in reasons(TEXTS[form][:-2])
    assert not reasons(TEXTS[form][:-1])


@pytest.mark.parametrize("write", [make.at2, make.esm, make.columns])
@pytest.mark.parametrize(
    ("span", "value", "reason"),
    [
        (slice(700, 701), np.nan, "NaN or infinity at 7 s"),
        (slice(None), 0.0, "dead channel"),
        (slice(500, 600), 0.0, "gap"),
    ],
)
def test_bad_samples_are_named(write, span, value, reason):
    trace = TRACE.copy()
    trace[span] = value
    text = write(trace) if write is not make.esm else write(trace, **{"PGA_CM/S^2": ""})
    assert reason in reasons(text)


def test_a_placeholder_is_named_but_an_honest_999_is_not():
    trace = make.shaking(peak=900)
    trace[400] = -999
    assert "placeholder -999 at sample 401" in reasons(make.columns(trace))
    assert not reasons(make.geonet(trace / 10, OTHER, THIRD))


def test_a_peak_that_contradicts_the_header_is_named():
    assert "header says 100" in reasons(TEXTS["K-NET"].replace("3920(gal)", "7845(gal)"))


@pytest.mark.parametrize(
    "text",
    [
        make.columns(TRACE, "Zeit [s];Beschleunigung [cm/s²]\n").replace(",", ";").replace(".", ","),
        make.columns(TRACE / 100, "# Units: m/s/s\n").replace(",", "   "),
        make.columns(TRACE, "TIME_S,ACC_GAL\n").replace(",", "\t").replace("\n", "\n\n"),
        make.columns(TRACE, "time,acceleration\ns,gal\n"),
        re.sub(r"(\S+)\.(\d+),(\S+)\.(\d+)", r'"\1,\2","\3,\4"', TEXTS["columns"]),
        re.sub(r"(.+),(.+)", r"\2,\1", TEXTS["columns"]),
        make.columns(TRACE).replace("\n", ",1.5\n").replace("1.5", "velocity (cm/s)", 1),
    ],
    ids=[
        "decimal commas",
        "spaces",
        "tabs and blank rows",
        "a row of units",
        "quoted decimal commas",
        "time last",
        "more columns",
    ],
)
def test_columns_in_other_styles(text):
    (channel,) = channels(text, unit="g")  # a unit that the file states comes first
    np.testing.assert_allclose(channel.samples, TRACE, atol=1e-3)
    assert channel.dt == 0.01


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        (make.columns(TRACE, "PGA = 0.1 (g)\n"), "does not state its unit"),
        (make.columns(TRACE, "time (s),velocity (cm/s)\n"), "not time and acceleration"),
        (make.columns(TRACE, "Units: g\ntime (s),acc (gal)\n"), "names the units"),
        (make.columns(TRACE, dt=10), "times are in seconds"),
        (re.sub(r"\n5\.000,.*", "", TEXTS["columns"]), "4.99 s, then 5.01 s on line 502"),
        (TEXTS["columns"].replace("\n5.000,", "\n5.000,1.0,"), "line 502"),
        (make.columns(np.tile(TRACE, 31), dt=0.1), "may have 3600 s"),
        (TEXTS["columns"].replace("\n0.000,", "\nn/a,"), "before its samples"),
        ("", "is empty"),
    ],
    ids=lambda value: value[:12],
)
def test_columns_that_are_refused(text, reason):
    assert reason in reasons(text)


@pytest.mark.parametrize(
    ("name", "degrees"), [("N28W", 332), ("S62W", 242), ("S10E", 170), ("360 Deg", 0), ("H1", None)]
)
def test_azimuths(name, degrees):
    assert azimuth_of(name) == degrees


def test_a_real_knet_file_has_the_peak_and_time_in_its_header():
    path = Path(obspy.__file__).parent / "io/nied/tests/data/test.knet"
    (channel,) = read(path.read_bytes())
    assert np.abs(channel.samples).max() == pytest.approx(4.383, abs=0.001)
    # Record Time is 1996/08/11 03:12:39 in Japan, and is 15 s after the first sample.
    assert channel.start == obspy.UTCDateTime("1996-08-10T18:12:24").timestamp


def test_counts_take_the_sensitivity_of_their_date_from_the_stationxml_beside_them(tmp_path):
    counts = np.round(TRACE * 2000).astype(np.int32) + 5000
    make.write(tmp_path, {"a.mseed": make.seed(counts)})
    assert "Add the StationXML" in measure_files([tmp_path / "a.mseed"], ["PGA"], unit="g")[1][0].reason
    make.write(tmp_path, {"z.xml": make.stationxml()})
    assert measure_files([tmp_path / "a.mseed"], ["PGA"])[0]["PGA"].item() == pytest.approx(100, abs=0.001)
    make.write(tmp_path, {"z.xml": make.stationxml("M/S")})
    assert "not acceleration" in measure_files([tmp_path / "a.mseed"], ["PGA"])[1][0].reason


def test_miniseed_with_a_gap_or_a_cut_is_named():
    counts = np.round(TRACE * 2000).astype(np.int32)
    assert "gap" in reasons(make.seed(counts, gap=True))
    assert "cut short" in reasons(make.seed(counts)[:-100])


@pytest.mark.parametrize("code", [b"T", b"\xff"])
def test_damaged_miniseed_samples_are_named_whatever_the_station_code(code):
    content = bytearray(make.seed(np.round(TRACE[:150] * 2000).astype(np.int32)))
    assert len(content) == 512 and not reasons(content)
    content[8:9], content[101] = code, content[101] ^ 0x10
    assert "damaged" in reasons(content)


def test_sac_asks_for_its_unit():
    content = make.seed((TRACE / make.G + 0.02).astype(np.float32), "SAC")
    assert "--unit" in reasons(content)
    np.testing.assert_allclose(read(content, "g")[0].samples, TRACE, atol=1e-4)


def test_an_array_of_objects_is_never_unpickled(tmp_path):
    class Touch:
        def __reduce__(self):
            return Path.touch, (tmp_path / "ran",)

    assert "never objects" in reasons(make.npy(np.array([Touch()])), "gal")
    assert not (tmp_path / "ran").exists()


SMALL = make.shaking(seconds=1, onset=0.2)
SEEDS = [
    *(write(SMALL).encode() for write in (make.knet, make.at2, make.esm, make.geonet, make.csmip, make.columns)),
    make.search_results(1, 2).encode(),
    make.npy(SMALL / 100),
    *(make.seed(SMALL.astype(np.float32), form) for form in ("MSEED", "SAC")),
    make.seed(np.round(SMALL * 2000).astype(np.int32)),
    make.stationxml().encode(),
    b"file_name,log10_pga,mw,log10_v30,log_fault_dist\na.npy,2.0,6.1,2.5,3.0\n",
]
PIECES = st.sampled_from([b"", b"\n", b"0", b"-", b"nan", b"1e999", b"9" * 30, b'"', b",", b"\0"]) | st.binary(
    max_size=3
)


@pytest.mark.filterwarnings("error::RuntimeWarning", "ignore:.*not clean UTF-8")
@settings(max_examples=900, derandomize=True, deadline=None, database=None)
@given(st.sampled_from(SEEDS), st.lists(st.tuples(st.integers(0, 700), st.integers(0, 12), PIECES), max_size=4))
def test_damaged_files_give_finite_samples_or_a_reason(content, edits):
    for at, length, piece in edits:
        content = content[:at] + piece + content[at + length :]
    for found in read(content, "gal"):
        if isinstance(found, Channel):
            assert np.isfinite(found.samples).all() and 0 < found.dt <= 0.1
        elif isinstance(found, Omission):
            assert found.reason


def test_every_providers_file_has_its_listed_step_length_and_peak(shared):
    folder = shared / "formats"
    table, left_out = measure_files([folder], ["PGA"], unit="g")
    assert not left_out
    firsts = table.drop_duplicates("file").set_index("file")
    listed = re.findall(
        r"^\| (\S+/\S+) \| \S+ \| (.+) \| ([\d.]+) \| (\d+) \|$", (folder / "README.md").read_text(), re.M
    )
    assert len(listed) == 81
    for name, peak, dt, npts in listed:
        row = firsts.loc[str(folder / name)]
        assert (row["dt"], row["npts"]) == (float(dt), int(npts)), name
        if peak != "not stated":
            assert row["PGA"] == pytest.approx(abs(float(peak.split()[0])) / (10 if "mm" in peak else 1), abs=5e-4), (
                name
            )
    assert table["file"].str.contains("_archive/").sum() == 2 * 3 + 3 * 6
