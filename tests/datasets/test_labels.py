import numpy as np
import pytest

from gmgm.datasets.building.derived import Plane, vs30_of
from gmgm.datasets.building.label_tables import origin_time
from gmgm.errors import InputError
from gmgm.files.tables import Row

from . import synthetic as make
from .test_flatfile import ESM, NGA

KNET = {f"TST001.{name}": make.knet(make.shaking(seed), name) for seed, name in enumerate(("N-S", "E-W", "U-D"))}
NAME = "TST0012003041951"
EVENTS, STATIONS = "event,time,mw\nMain,2020-03-04 10:51:04,6.0\n", "station,vs30\nTST001,356\n"
KM_NORTH, KM_EAST = 110.574, 111.320  # in a degree at the equator, on WGS84


def test_tables_label_a_knet_record(built):
    metadata, faults = built(KNET, events=EVENTS, stations=STATIONS)
    row = metadata.loc[NAME]
    assert (row["source_id"], row["source_magnitude"], row["station_vs30_mps"], faults) == ("Main", 6.0, 356, {})
    # 0.2 degrees of latitude at 36 N are 22.192 km, and the hypocentre is 10 km deep.
    assert row["path_rup_distance_km"] == pytest.approx(np.hypot(22.192, 10), abs=0.002)


@pytest.mark.parametrize(
    ("tables", "reason"),
    [
        ({"events": "event,mw\nother,6\n"}, "gives Mj 6.2.*mw for the event 20200304195100"),
        ({"events": "event,magnitude\n20200304195100,6\n"}, "6 with no magnitude_type"),
        ({"events": EVENTS.replace("10:51", "19:51")}, "has no Mw"),
        ({"events": EVENTS + "Second,2020-03-04 10:51:40,5.0\n"}, "Main and Second"),
        ({"events": "event,mw,length_km\n20200304195100,6,20\n"}, "Give fault_latitude"),
        ({"stations": "station,vs30\nTST002,356\n"}, "vs30 for the station TST001"),
        ({"stations": "station,vs30\nTST001,-999\n"}, "line 2: vs30 is '-999', a placeholder"),
        ({"stations": "station,vs30\nTST001,0.356\n"}, "outside 30 to 5000"),
        ({"stations": STATIONS + "tst001,400\n"}, "two values of vs30"),
        ({"stations": "station,vs30,lat,lon\nTST001,356,-36.2,140\n"}, "km from its earthquake"),
        ({"stations": "station\n", "profiles": "station,thickness_m,vs\nTST001,12,200\n"}, "ends at 12 m"),
        ({"records": f"record,onset_s\n{NAME},250\n"}, "picks in seconds"),
    ],
)
def test_a_missing_or_doubtful_label_is_named(built, tables, reason):
    with pytest.raises(InputError, match=f"{NAME} .*{reason}"):
        built(KNET, **({"events": EVENTS, "stations": STATIONS} | tables))


def test_tables_override_the_header_and_survive_a_spreadsheet_dropping_zeros(built):
    files = {"e.asc": make.esm(make.shaking(0)), "n.asc": make.esm(make.shaking(1), "HNN")}
    labels = ["source_magnitude", "station_vs30_mps"]
    assert built(files)[0][labels].values.tolist() == [[6.1, 369]]
    metadata, _ = built(files, events="Event ID;Mw\nt-2020;6,3\n", stations="station,vs30\n905,500\n")
    assert metadata[labels].values.tolist() == [[6.3, 500]]


def test_the_nearest_segment_of_a_fault_gives_rrup(built):
    events = (
        "event,mw,fault_latitude,fault_longitude,fault_top_km,strike,dip,length_km,width_km\n"
        "20200304195100,7,35,140,2,0,90,20,15\n20200304195100,,36,140,2,0,90,40,15\n"
    )
    row = built(KNET, events=events, stations=STATIONS)[0].loc[NAME]
    assert (row["path_rup_distance_km"], row["path_rup_distance_from"]) == (2.0, "fault plane")


def test_a_large_earthquake_without_a_plane_warns(built):
    with pytest.warns(UserWarning, match=r"hypocentral distance.*\(Main\)"):
        built(KNET, events=EVENTS.replace("6.0", "7.2"), stations=STATIONS)


@pytest.mark.parametrize("seed", range(8))
def test_distance_to_a_plane_agrees_with_a_mesh_of_it(seed):
    strike, dip, north, east = np.random.default_rng(seed).uniform([0, 10, -40, -40], [360, 90, 40, 40])
    s, d = np.radians([strike, dip])
    along, down = (each.reshape(-1, 1) for each in np.meshgrid(np.linspace(0, 30, 301), np.linspace(0, 15, 151)))
    mesh = along * [np.cos(s), np.sin(s), 0] + down * [-np.sin(s) * np.cos(d), np.cos(s) * np.cos(d), np.sin(d)]
    nearest = np.linalg.norm(mesh + np.array([-north, -east, 3]), axis=1).min()
    found = Plane(0, 0, 3, strike, dip, 30, 15).distance(north / KM_NORTH, east / KM_EAST)
    assert found == pytest.approx(nearest, abs=0.01)


def test_a_layer_with_a_mistyped_station_is_pointed_out(built):
    with pytest.warns(UserWarning, match="lone layer matches no station: 'TST01O'"):
        built(KNET, events=EVENTS, profiles="station,thickness_m,vs\nTST01O,4,100\nTST001,6,200\nTST001,,400\n")


def test_vs30_is_a_travel_time_average_or_follows_from_vs20(built):
    assert vs30_of([10, 50], [100, 400]) == pytest.approx(30 / (0.1 + 0.05))
    metadata, _ = built(KNET, events=EVENTS, profiles="station,thickness_m,vs\nTST001,10,100\nTST001,,400\n")
    assert metadata["station_vs30_mps"].item() == pytest.approx(1.13 * 20 / (0.1 + 0.025) + 19.5)


@pytest.mark.parametrize(
    "text",
    [
        "2020-03-14T10:51:04Z",
        "2020/03/14 19:51:04 JST",
        "2020-03-14 19:51:04 UTC+9",
        "14.03.2020 10:51:04",
        "3/14/2020 10:51:04",
    ],
)
def test_times(text):
    assert origin_time(Row({"time": text}, "", "")).isoformat() == "2020-03-14T10:51:04+00:00"


@pytest.mark.parametrize(
    ("text", "reason"),
    [("3/4/2020 10:51", "either way"), ("2020-03-04", "time of day"), ("2020-03-04 10:51 XYZ", "not a time")],
)
def test_ambiguous_times_are_refused(text, reason):
    with pytest.raises(InputError, match=reason):
        origin_time(Row({"time": text}, "", ""))


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("kinds", [["records"], ["events"], ["events", "stations"], ["events", "stations", "records"]])
def test_flatfiles_label_their_providers_files_as_downloaded(built, kinds):
    labels = ["source_id", "source_magnitude", "path_rup_distance_km", "station_vs30_mps", "trace_lowest_usable_hz"]
    peer = {"RSN1_T000": make.at2(make.shaking(), 0).replace("Test-01", "First")}
    esm = {"RSN1_T000": make.esm(make.shaking(), EVENT_ID="First", MAGNITUDE_W="", **{"VS30_M/S": ""})}
    for files, table in ((peer, NGA), (esm, ESM)):
        metadata, faults = built(files, **dict.fromkeys(kinds, table))
        assert (metadata[labels].values.tolist(), faults) == ([["First", 6.5, 12.5, 400, 0.1]], {})


@pytest.mark.filterwarnings("error::UserWarning")
def test_providers_event_and_station_tables_label_other_files(built):
    """The K-NET file finds its event by time. 36.2 N is 22.19 km from 36 N, and the hypocentre is 10 km deep."""
    files = {"a.NS": make.knet(make.shaking(), station="0905")}
    sites = "Station Sequence Number,Station Name,Station ID,Latitude,Longitude,Vs30 for Analysis (m/s)\n"
    sites += "11,Test Site,905,36.2,140,400\n12,Other Site,-999,-999,-999,-999\n"
    for events, stations in (
        (NGA.replace(",6.5,", ",6.4,"), sites),
        (ESM.replace("6.5;", ";"), ESM.replace("XY;0", "XY;1")),
    ):
        metadata, _ = built(files, events=events, stations=stations)
        assert metadata[["source_id", "source_magnitude", "station_vs30_mps"]].values.tolist() == [["First", 6.4, 400]]
        assert metadata["path_rup_distance_km"].item() == pytest.approx(24.34, abs=0.01)


def test_a_providers_times_that_a_spreadsheet_has_respelled_are_pointed_out(built):
    with pytest.warns(UserWarning, match="only by name: 1.*line 2.*either way round"):
        built({"a": make.esm(make.shaking(), EVENT_ID="First")}, events=ESM.replace("2020-03-04", "03/04/2020"))
