import gzip
import io

import numpy as np
import pandas as pd
import pytest

from gmgm.datasets import read_flatfile
from gmgm.errors import InputError

G, NAN = 980.665, np.nan
# Two invented records in each layout. The second is usable to 2 s, and lacks a PGV.
OURS = """record,event,mw,rrup,vs30,lowest_usable_hz,PGA,PGV,SA(0.1),SA(1),SA(10),SA(1.0):V
a,First,6.5,12.5,400,0.1,196.133,15.5,392.266,98.0665,4.903325,49.03325
b,Second,5.2,30,760,0.5,19.6133,,39.2266,4.903325,0.0980665,1.96133
"""
WITH_UNITS = """\
record_id,source_id,mw,rrup_km,vs30,lowest_usable_hz,pga_mps2,pgv_mps,sa_0.1s_g,sa_1s_g,sa_10s_g,sa_h1_1s_g
a,First,6.5,12.5,400,0.1,1.96133,0.155,0.4,0.1,0.005,7
b,Second,5.2,30,760,0.5,0.196133,-999,0.04,0.005,0.0001,7
"""
NGA = (
    "Record Sequence Number,EQID,Earthquake Name,YEAR,MODY,HRMN,Station Name,Station Sequence Number,Station ID  No.,"
    "Earthquake Magnitude,Magnitude Type,Strike (deg),Dip (deg),Hypocenter Latitude (deg),Hypocenter Longitude (deg),"
    "Hypocenter Depth (km),Depth to Top Of Fault Rupture Model,EpiD (km),HypD (km),Joyner-Boore Dist. (km),ClstD (km),"
    "Depth,Vs30 (m/s) selected for analysis,Station Latitude,Station Longitude,Lowest Usable Freq - H1 (Hz),"
    "Lowest Usable Freq - Ave. Component (Hz),Damping (%),RotD percentile,PGA (g),PGV (cm/sec),PGD (cm),"
    "T0.100S,T1.000S,T10.000S\n"
    "1,7,First,2020,304,1051,Test Site,11,-999,6.5,Mw,10,80,36,140,10,2,20,22,11,12.5,Deep,400,36.2,140,0.05,0.1,5,50,"
    "0.2,15.5,3,0.4,0.1,0.005\n"
    "2,8,Second,2021,1104,-999,Other Site,12,77,5.2,U,-999,-999,37,141,-999,-999,28,30,-999,-999,45,760,-999,-999,"
    "0.5,0.5,5,50,0.02,-999,-999,0.04,0.005,0.0001\n"
)
ESM = (
    "event_id;event_time;ISC_ev_id;ev_nation_code;ev_latitude;ev_longitude;ev_depth_km;ML;Mw;EMEC_Mw;event_source_id;"
    "es_strike;es_length;network_code;station_code;location_code;instrument_code;sensor_depth_m;st_latitude;"
    "st_longitude;vs30_m_sec;vs30_m_sec_WA;epi_dist;JB_dist;rup_dist;U_hp;V_hp;W_hp;U_pga;V_pga;W_pga;rotD50_pga;"
    "rotD100_pga;rotD50_pgv;rotD50_T90;V_T1_000;W_T1_000;rotD50_T0_100;rotD50_T1_000;rotD50_T10_000;rotD100_T1_000\n"
    "First;2020-03-04 10:51:04;1;IT;36;140;10;6.1;6.5;6.4;S1;10;30;XX;0905;0;HN;0;36.2;140;400;555;20;11;12.5;"
    "0.08;0.05;0.05;-210;180;-90;196.133;220;15.5;9;111;49.03325;392.266;98.0665;4.903325;120\n"
    "Second;2021-11-04 01:02:03;2;GR;37;141;18;5;;5.2;;;;XY;0905;0;HN;;37.2;141;;760;24;;;"
    "0.3;0.4;0.4;21;-18;9;19.6133;22;;9;6;1.96133;39.2266;4.903325;0.0980665;7\n"
)
# ESM's web service has since renamed some columns.
ESM_SERVICE = "esm_" + ESM.splitlines()[0].lower() + ESM[ESM.index("\n") :]
for _old, _new in (("instrument_code", "channel_code"), ("vs30_m_sec_wa", "preferred_vs30_m_s"), ("_sec", "_s")):
    ESM_SERVICE = ESM_SERVICE.replace(_old, _new)
EXPECTED = {
    "mw": [6.5, 5.2],
    "rrup": [12.5, 30],
    "vs30": [400, 760],
    "lowest_usable_hz": [0.1, 0.5],
    "PGA": [0.2 * G, 0.02 * G],
    "PGV": [15.5, NAN],
    "SA(0.1)": [0.4 * G, 0.04 * G],
    "SA(1.0)": [0.1 * G, 0.005 * G],
    "SA(10.0)": [0.005 * G, NAN],
}


def frame(text):
    return pd.read_csv(io.StringIO(text), sep=";" if ";" in text else ",")


def xlsx(text):
    frame(text).to_excel(content := io.BytesIO(), index=False)
    return content.getvalue()


SAVED = {
    "as it is": str.encode,
    "gzip": lambda text: gzip.compress(text.encode()),
    "xlsx": xlsx,
    "decimal commas": lambda text: frame(text).to_csv(sep=";", decimal=",", lineterminator="\r\n").encode("utf-16"),
}


@pytest.fixture
def read(tmp_path):
    def run(content, name="flatfile.csv"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return read_flatfile(tmp_path / name)

    return run


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("save", SAVED)
@pytest.mark.parametrize(
    "text", [OURS, WITH_UNITS, NGA, ESM, ESM_SERVICE], ids=["ours", "units", "NGA", "ESM", "service"]
)
def test_every_layout_gives_the_same_table(read, text, save):
    table = read(SAVED[save](text)).table
    assert table["event"].tolist() == ["First", "Second"]
    np.testing.assert_allclose(table[list(EXPECTED)], pd.DataFrame(EXPECTED), rtol=1e-9)
    if text in (OURS, ESM):
        np.testing.assert_allclose(table["SA(1.0):V"], [0.05 * G, 0.002 * G])


def test_records_are_named_as_their_files_are(read):
    assert read(NGA).table[["record", "region"]].values.tolist() == [["RSN1", ""], ["RSN2", ""]]
    assert read(ESM).table.loc[0, ["record", "region"]].tolist() == ["First_XX.0905.00.HN", "IT"]
    assert read(ESM_SERVICE.replace(";HN;", ";HG;")).table.loc[0, "record"] == "First_XX.0905.00.HG"


def test_an_odd_cell_does_not_cost_a_providers_flatfile(read):
    with pytest.warns(UserWarning, match="blank: 1. The first is .*line 2: rotD50_pgv is 'n.d.'"):
        table = read(ESM.replace("15.5", "n.d.")).table
    assert table["PGV"].isna().all() and len(table) == 2


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        (ESM.replace(";12.5;", ";;"), "1 with no rrup"),  # too large an earthquake to be a point
        (ESM.replace("HN;0;", "HN;100;"), "1 from a borehole"),
        (NGA.replace(",400,", ",-999,"), "1 with no vs30"),
    ],
    ids=["rrup", "borehole", "vs30"],
)
def test_rows_that_cannot_be_used_are_counted(read, text, reason):
    with pytest.warns(UserWarning, match=f"1 of 2 rows are left out: {reason}"):
        assert read(text).table["event"].tolist() == ["Second"]


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        (NGA.replace("PGA (g)", "PGA"), "'PGA' is about 0.00.* another unit"),
        (WITH_UNITS.replace("pgv_mps", "pgv"), "'pgv' is about"),
        (WITH_UNITS.replace("sa_0.1s_g", "sa_0.1s_cmps2"), "'sa_0.1s_cmps2' is about"),
        (OURS.replace("PGV", "PGV (g)"), "unit of 'PGV .g.' is not understood"),
        (OURS.replace("SA(10)", "SA(1.00)"), "Remove one"),
        (OURS.replace("15.5", "fast"), "line 2: PGV is 'fast'"),
        (OURS.replace("400", "0.4"), "line 2: vs30 is '0.4', outside"),
        (OURS.replace("mw", "ML"), "no column 'mw'"),
        (OURS.replace("rrup", "rjb"), "no usable row .2 with no rrup"),
        (OURS.splitlines()[0], "no RotD50 measure"),
        (NGA.replace(",5,50,", ",5,100,"), "another component or damping"),
        (NGA.replace("Ave. Component", "V"), "another component or damping"),
        (gzip.compress(OURS.encode())[:-9], "damaged gzip"),
    ],
    ids=range(13),
)
def test_what_would_give_wrong_amplitudes_is_refused(read, text, reason):
    with pytest.raises(InputError, match=reason):
        read(text)


def test_the_real_flatfile_is_what_pandas_reads(shared):
    path = shared / "flatfile/records.csv.gz"
    table, plain = read_flatfile(path).table, pd.read_csv(path, low_memory=False)
    names = {"mw": "mw", "rrup": "rrup_km", "PGA": "pga_cmps2", "PGV:V": "pgv_v_cmps", "SA(7.5)": "sa_7.5s_cmps2"}
    np.testing.assert_allclose(table[list(names)], plain[list(names.values())])
    assert table.filter(regex="^(PG|SA)").shape == (9694, 2 * 24)
