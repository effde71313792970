"""Small invented inputs, each of a kind that other tools misread, with the right result. See `cases.tar.xz`."""

import io
import tarfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from gmgm.datasets import prepare
from gmgm.datasets.measured import measure_files

from . import synthetic as make
from .test_commands import gmgm
from .test_readers import channels

TABLES = "--events events.csv --stations stations.csv"


@pytest.fixture(scope="module")
def cases(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cases")
    with tarfile.open(Path(__file__).with_name("cases.tar.xz")) as archive:
        archive.extractall(folder, filter="data")
    return folder


@pytest.fixture
def run(cases, tmp_path, monkeypatch):
    """Run a command in a case's folder. Gives its table, or the dataset's, and its errors or the reasons left out."""
    monkeypatch.setattr("gmgm.progress.show", lambda: None)

    def run(case, command):
        monkeypatch.chdir(cases / case)
        if command.startswith("measure"):
            result = gmgm(*command.split(), *([] if "--measures" in command else ["--measures", "PGA"]))
            return result.stdout and pd.read_csv(io.StringIO(result.stdout)), str(result.exception or "")
        result = gmgm(*command.split(), "--out", tmp_path / "d", "--overwrite")
        if result.exception:
            return None, str(result.exception)
        return pd.read_csv(tmp_path / "d/metadata.csv"), (tmp_path / "d/left_out.csv").read_text()

    return run


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(
    ("case", "command", "peaks"),
    [
        ("unit-in-heading", "measure . --unit cm/s2", [200] * 3),
        ("unit-in-heading", "measure .", [200] * 3),
        ("filled-gap", "measure padded.mseed", [20]),
        ("three-components", "measure first-only.csv", [80, 200, 50]),
        ("three-components", "measure refused.csv", [80, 200, 50]),
        ("geonet-older-time", "measure .", [42, 35, 18]),
        ("csmip-station-id", "measure .", [85]),
        ("at2-closing-line", "measure . --unit g", [280]),
        ("at2-closing-line", "measure . --unit gal", [280]),
        ("csmip-spectra-file", "measure .", [64]),
        ("location-codes", "measure dashes", [55]),
        ("no-time-column", "measure step-in-header.txt --dt 0.02", [175]),
        ("no-time-column", "measure bare.txt --unit g --dt 0.01", [175]),
    ],
)
def test_sound_files_give_their_peaks(run, case, command, peaks):
    table, errors = run(case, command)
    assert not errors
    np.testing.assert_allclose(table["PGA"], peaks, atol=0.05)
    assert case != "no-time-column" or table["dt"].item() == 0.01


@pytest.mark.parametrize(
    ("case", "command", "reason"),
    [
        ("filled-gap", "measure short-gap.mseed", "filled gap from 15.00 to 15.29 s"),
        ("filled-gap", "measure straight-line.mseed", "filled gap from 9.9"),
        ("not-acceleration", "measure spectrum.csv --unit cm/s2", "not time and acceleration"),
        ("not-acceleration", "measure velocity.csv --unit cm/s2", "not time and acceleration"),
        ("velocity-sensor", "measure records/HHE.mseed --unit m/s2", "not acceleration"),
        ("no-time-column", "measure bare.txt --unit g", "pass --dt"),
        ("csmip-spectra-file", "measure CE99001.V3", "is not an accelerogram"),
    ],
)
def test_what_would_give_a_wrong_number_is_refused(run, case, command, reason):
    table, errors = run(case, command)
    assert table == "" and reason in errors


@pytest.mark.parametrize(
    ("case", "command", "warning"),
    [
        ("spike", "measure .", "a spike at 11.0"),
        ("clipped", "measure .", "clipping from"),
        ("filled-gap", "measure short-gap.mseed --keep-flagged", "a filled gap"),
        ("sensitivity-mismatch", "measure .", r"east.* 40000 .* 400000\. .* 0.1 times"),
    ],
)
def test_doubtful_values_come_with_a_warning(run, case, command, warning):
    with pytest.warns(UserWarning, match=warning) as warned:
        table, errors = run(case, command)
    assert len(warned) == 1 and not errors
    assert "sens" not in case or table["PGA"].round(1).tolist() == [380, 45]


def test_short_periods_are_those_of_fourier_interpolation(run):
    table, _ = run("short-period-spectrum", "measure . --measures SA(0.05),SA(0.1),SA(0.2)")
    np.testing.assert_allclose(table.iloc[0, -3:].astype(float), [379.2, 420.4, 295.7], rtol=0.01)


@pytest.mark.parametrize(
    ("case", "command", "order", "pga"),
    [
        ("velocity-sensor", f"data build records {TABLES} --unit m/s2", "NE", 240),
        ("peer-vertical-name", "data build records --records records.csv", "NEZ", 60),
        ("csmip-free-field", f"data build CE99001.V2 {TABLES}", "NE", 73.6),
    ],
)
def test_the_right_channels_are_stored(run, case, command, order, pga):
    metadata, _ = run(case, command)
    assert metadata["trace_component_order"].item() == order
    assert metadata["trace_pga_cmps2"].item() == pytest.approx(pga, abs=0.05)


def test_a_vertical_is_never_the_second_horizontal(run, tmp_path):
    files = " ".join(f"records/RSN90001_Madeup_XX.ALFA.{code}.00.AT2" for code in ("HN1", "HNZ"))
    run("peer-vertical-name", f"data build {files} --records records.csv")
    assert prepare(tmp_path / "d").records[["horizontals", "vertical"]].values.tolist() == [[1, True]]


def test_a_station_is_not_taken_for_another_networks(run, tmp_path):
    def labels(stations):
        metadata, left_out = run("same-station-code", f"data build records --events events.csv --stations {stations}")
        return metadata[["station_code", "station_vs30_mps", "path_rup_distance_km"]].round(1).values.tolist(), left_out

    first, second = ["XA.ALFA", 250, 17.5], ["XB.ALFA", 760, 95.4]
    found, left_out = labels("stations.csv")
    assert found == [first] and "has no Vs30" in left_out
    assert labels("both-stations.csv")[0] == [first, second]
    (tmp_path / "placed.csv").write_text("station,lat,lon,vs30\nALFA,35.1,139.1,250\n")
    found, left_out = labels(tmp_path / "placed.csv")
    assert found == [first] and "km by its header from the station" in left_out
    (tmp_path / "bare.csv").write_text("station,vs30\nALFA,250\n")
    with pytest.warns(UserWarning, match="XA.ALFA and XB.ALFA are different places"):
        labels(tmp_path / "bare.csv")


def test_a_local_time_in_the_table_is_pointed_out(run, tmp_path):
    _, errors = run("local-time-in-table", f"data build records {TABLES}")
    assert "event E1" in errors and "9 hours off" in errors and "add +09:00" in errors
    (tmp_path / "events.csv").write_text("event,time,mw\nE1,2021-03-04 14:06:04+09:00,6.0\n")
    metadata, _ = run(
        "local-time-in-table", f"data build records --stations stations.csv --events {tmp_path}/events.csv"
    )
    assert metadata[["source_magnitude", "trace_pga_cmps2"]].round(1).values.tolist() == [[6, 90]]


def test_older_headers_give_their_labels(run, tmp_path):
    (tmp_path / "stations.csv").write_text("station,vs30\n901A,400\nALFA,500\n")
    metadata, errors = run("geonet-older-time", f"data build . --stations {tmp_path}/stations.csv")
    assert metadata is not None, errors
    assert metadata["source_id"].item() == "19960412_091512"
    (tmp_path / "records.csv").write_text("record,event,mw,rrup\nXXALFA,A,6,20\n")
    metadata, _ = run(
        "csmip-station-id", f"data build . --stations {tmp_path}/stations.csv --records {tmp_path}/records.csv"
    )
    assert metadata[["station_code", "station_vs30_mps"]].values.tolist() == [["ALFA", 500]]


@pytest.mark.parametrize(
    ("file", "old", "others"),
    [
        ("at2-closing-line/motion.at2", "*** end ***", ["-- end --", "1500 points written", "終わり", "% a" * 300]),
        ("csmip-free-field/CE99001.V2", "Hospital FF", ["Hospital F.F.", "Hospital Reference Site"]),
        ("csmip-station-id/XXALFA.V2", "Station Id.", ["Station ID:", "Station Code", "Sta. No.", "Station #"]),
        ("geonet-older-time/T901A01.V2A", "0915 UT", ["915UT", "091512 UTC", "09:15:12.3 UT", "09 15 GMT"]),
        ("geonet-older-time/T901A01.V2A", "April", ["Apr"]),
    ],
    ids=range(5),
)
def test_other_spellings_of_a_case_read_alike(cases, file, old, others):
    def read(text):
        return [(each.record, each.header.cells, each.unwanted, each.samples.tolist()) for each in channels(text)]

    text = (cases / file).read_text()
    assert old in text and read(text)
    for other in others:
        assert read(text.replace(old, other)) == read(text), other


@pytest.mark.parametrize("name", ["HHZ10", "HNZ.D0", "HNZ2C", "ENZ__", "00.HNZ", "Z00", "-UP", "HN100", "HNE10"])
def test_a_vertical_is_known_whatever_its_location_code(name):
    assert channels(make.at2(make.shaking(), name))[0].vertical == ("Z" in name or "UP" in name)


@pytest.mark.parametrize(
    ("header", "hint"), [({"location": "00"}, "has XX.TST..HNE, whose location"), ({"starttime": 0}, "for other dates")]
)
def test_stationxml_that_nearly_fits_is_pointed_out(tmp_path, header, hint):
    counts = np.round(2000 * make.shaking()).astype(np.int32)
    make.write(tmp_path, {"a.mseed": make.seed(counts, **header), "station.xml": make.stationxml()})
    assert hint in measure_files([tmp_path], ["PGA"])[1][0].reason
