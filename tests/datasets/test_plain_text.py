import io

import numpy as np
import pandas as pd
import pytest

import gmgm as product
from gmgm.datasets import Recipe, build
from gmgm.datasets.measured import measure_files

from . import synthetic as make
from .synthetic import G
from .test_commands import gmgm
from .test_readers import channels, read, reasons

NORTH, EAST, UP = TRACES = np.array(
    [make.shaking(seed, 6, onset=1, peak=peak) for seed, peak in enumerate((100, 80, 40))]
)
TIME = np.arange(600) / 100


def text(header, *columns, between=","):
    return (
        header
        + "\n" * bool(header)
        + "".join(between.join(f"{x:.7g}" for x in row) + "\n" for row in zip(*columns, strict=True))
    )


@pytest.mark.parametrize(
    ("header", "scale"),
    [
        ("Time (s),Acceleration (in/s^2)", 2.54),
        ("t [sec],a [ft/sec/sec]", 30.48),
        ("time,acc (m s⁻²)", 100),
        ("time,acc (m.s^-2)", 100),
        ("time,Acc/g", G),
        ("time,acc g", G),
        ("time,acc in g", G),
        ("time_s,acc_mps2", 100),
        ("time_s,accel_cm_s2", 1),
        ("Time (s),Acc (milli-g)", G / 1000),
        ("Time (s),Acc (µm/s²)", 1e-4),
        ("Time (s),Acc (mGal)", 1e-3),
        ("Time (s),Acc (% g)", G / 100),
        ("Time (s),Acc NS (g's)", G),
        ("Time (s),Acc (NS) [gal]", 1),
        ("時間 (s),加速度 (gal)", 1),
        ("Time(s) Acc(g)", G),
        ("Time [s]   Ground acceleration [m/s2]", 100),
        ("time,acc\n(s),(g)", G),
        ("Acceleration (g)", G),
        ("All values are in m/s2\nStation: G1\nEvent: Kobe\ntime,value", 100),
        ("ACCELERATION IN UNITS OF G/10", G / 10),
        ("Units are meters per second squared", 100),
        ("# units = cm/sec**2", 1),
        ("Unit: g\nTime unit: s\nPGA = 98 cm/s2\nVs30 = 400 m/s", G),
        ("Spectrum-matched record, in g", G),
        ("Gilroy G1, 5 km from the fault\nShear-wave velocity: 400 m/s", 0.1),
        ("Acceleration in g, Kobe (1995)", G),
        ("Record G\ntime,acc", 0.1),
        ("time,acc_fps2", 30.48),
        ("time,acc_ms2", 100),
        ("time,AccG", G),
        ("time,acc_milli_g", G / 1000),
        ("time,acc percent g", G / 100),
        ("time,acc in./sec.²", 2.54),
        ("time,acc m/s^{2}", 100),
        ("time,acceleration in units of gravity", G),
        ("Einheit: g", G),
        ("単位: g", G),
        ('"units": "g"', G),
        ("Accelerations in g (max = 0.102)", G),
        ("Max acceleration 0.1 g, data in m/s2", 100),
        ("PGA = 0.102 g", G),
        ("Kobe, scaled to 0.3 g", 0.1),
    ],
)
def test_a_stated_unit_is_never_overruled(header, scale):
    (channel,) = channels(text(header, TIME, NORTH / scale), "mm/s2")
    np.testing.assert_allclose(channel.samples, NORTH, rtol=1e-6)


@pytest.mark.parametrize(
    ("header", "reason"),
    [
        ("Time (s),Acc (furlongs)", "'furlongs'"),
        ("Time (s),Acc (0.001 g)", "'0.001 g'"),
        ("Time (s),Acc (g x 100)", "'g x 100'"),
        ("Time (s),Signal (counts)", "'counts'"),
        ("Time (s),Output (V)", "'V'"),
        ("Acceleration in 1e-3 g", "'1e-3 g'"),
        ("Time (min),Acc (g)", "Give times in seconds"),
        ("Units: volts", "'volts'"),
        ("Units: cm/s", "'cm/s'"),
        ("Data in cm/s", "'cm/s'"),
        ("Time (s),X (mm)", "not time and acceleration"),
        ("time,vel_cms", "not time and acceleration"),
        ("time,v_cm_s", "not time and acceleration"),
        ("時間,速度", "not time and acceleration"),
        ("Period (s),Acceleration (g)", "not time and acceleration"),
        ("Frequency (Hz),Amplitude (g)", "not time and acceleration"),
        ("T,PSA", "not time and acceleration"),
        ("time,acc (g) x 1000", "'g x 1000'"),
        ("time,acc dm/s2", "'dm/s2'"),
        ("time_min,acc", "Give times in seconds"),
        ("time,groundVelocity", "not time and acceleration"),
        ("time,déplacement", "not time and acceleration"),
        ("time,force", "not time and acceleration"),
        ("Periodo (s),Acc (g)", "not time and acceleration"),
        ("# Velocity, integrated from acceleration", "not time and acceleration"),
        ("# Quantity = velocity, dt = 0.01", "not time and acceleration"),
        ("# values in cm", "not time and acceleration"),
        ("Velocity time series", "not time and acceleration"),
        ("Acceleration response spectrum, 5% damping", "not time and acceleration"),
    ],
)
def test_another_unit_or_quantity_is_refused_whatever_the_user_says(header, reason):
    found = read(text(header, TIME, NORTH), "gal")
    assert len(found) == 1 and reason in found[0].reason


def test_a_spectrum_or_a_velocity_with_no_heading_is_refused():
    for header in ("", "T (s),Acceleration (g)"):
        assert "as a spectrum is" in reasons(text(header, TIME, np.minimum(0.3 + 3 * TIME, 0.4 / (TIME + 0.01))), "g")
    assert "by its name" in read(text("", TIME, NORTH), "gal", "site_vel.txt")[0].reason


@pytest.mark.parametrize(
    ("header", "warning"),
    [
        ("time,acc SI", "heading 'acc SI'"),
        ("time,mV", "heading 'mV'"),
        ("time,v", "heading 'v'"),
        ("Units: gal\nScale factor: 0.5", "'Scale factor: 0.5'"),
        ("Units: gal\nScale factor: 1.0", ""),
        ("time,Ground acceleration NS", ""),
        ("time,Kobe (gal)", ""),
    ],
)
def test_words_that_may_change_the_unit_give_a_warning(header, warning):
    (channel,) = channels(text(header, TIME, NORTH), "gal")
    assert warning in channel.warning and bool(warning) == bool(channel.warning)


@pytest.mark.parametrize(
    "line",
    [
        *("100 samples per second", "100 Hz", "Sampled at 100 Hz", "Sampling frequency (Hz) 100", "rate: 0.1 kHz"),
        *("Δt = 0.01 s", "dt=1/100", "dt_ms = 10", '"dt": 0.01', "dt;0,01", "600 points at 0.01 s"),
        *("Sampling rate: 0.01 s", "Step 1 of 2\ndt=0.01", "Original dt = 0.005\ndt = 0.01"),
        "The time step is 0.01.",
        "Frequency: 0.1 - 25 Hz\nSampling period 10 msec",
    ],
)
def test_a_stated_step_is_never_overruled(line):
    assert channels(text(line, NORTH), "gal", dt=0.02)[0].dt == pytest.approx(0.01)


@pytest.mark.parametrize(
    ("content", "given"),
    [
        (text("dt = 0.01", NORTH), 0.02),
        (text("Time step (ms): 10\nNumber of points: 600", NORTH), None),
        (text("Sampling rate: 100 Hz", NORTH).replace(".", ","), None),
        (text("600 points at equal spacing of 0.01 sec", NORTH), None),
        (text("a title\n600 0.0100", NORTH), None),
        (text("600", NORTH), 0.01),
        (text("acc", NORTH), 0.01),
        (text("Time (ms),Acc", 1000 * TIME, NORTH), 0.02),
        (text("", np.arange(600), NORTH), 0.01),
        (text("", TIME, NORTH, np.cumsum(NORTH) / 100, np.cumsum(np.cumsum(NORTH)) / 1e4, between=" "), None),
        (make.fields(NORTH, "14.7E", 5), 0.01),
        (make.fields(NORTH, "15.7E", 7).replace("E", "D") + "END\n", 0.01),
        (make.fields(NORTH, "12.6f", 3), 0.01),
        (make.fields(NORTH, "12.6f", 2), 0.01),
        (text("n,time,acc", np.arange(600), TIME, NORTH), None),
        (text(",time,acc", np.arange(600), TIME, NORTH), None),
        (text("time,a,v,u", TIME, NORTH, np.cumsum(NORTH) / 100, np.cumsum(np.cumsum(NORTH)) / 1e4), None),
        (text("time,acc", TIME, NORTH) + "600 points written\n", None),
    ],
    ids=range(18),
)
def test_one_trace_in_other_arrangements(content, given):
    (channel,) = channels(content, "gal", dt=given)
    assert channel.dt == pytest.approx(0.01)
    np.testing.assert_allclose(channel.samples, NORTH, rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize(
    ("content", "names"),
    [
        (text("time,N-S (gal),E-W,U-D", TIME, *TRACES), ["N-S", "E-W", "U-D"]),
        (text("t;ax (gal);ay (m/s2);az (g)", TIME, NORTH, EAST / 100, UP / G, between=";"), ["X", "Y", "Z"]),
        (text("time L T V", TIME, *TRACES, between=" "), ["L", "T", "V"]),
        (text("time,acc_000,acc_090,acc_up,vel_up", TIME, *TRACES, TIME**2), ["000", "090", "UP"]),
        (text("dt: 0.01\nHNN\tHNE\tHNZ", *TRACES, between="\t"), ["HNN", "HNE", "HNZ"]),
        (text("", TIME, *TRACES), ["column 2", "column 3", "column 4"]),
        (text("dt: 0.01", *TRACES), ["column 1", "column 2", "column 3"]),
        (text("time,AccX,AccY,AccZ", TIME, *TRACES), ["X", "Y", "Z"]),
        (text("時間,南北,東西,上下", TIME, *TRACES), ["NS", "EW", "UD"]),
        (text("dt: 0.01\nT,L,V", *TRACES), ["T", "L", "V"]),
    ],
    ids=range(10),
)
def test_every_component_is_read(content, names):
    found = channels(content, "gal")
    assert [each.component for each in found] == names
    assert [each.vertical for each in found] == [0, 0, "column" not in names[0]]
    np.testing.assert_allclose([each.samples for each in found], TRACES, rtol=1e-6)


@pytest.mark.parametrize(
    ("content", "reason"),
    [
        (text("time,acc (g),temperature", TIME, NORTH / G, 20 + EAST), "not known to be acceleration"),
        (text("dt = 0.01\nnpts = 700", NORTH), "600 samples where its header says 700"),
        (text("700 0.01", NORTH), "600 samples where its header says 700"),
        (text("dt = 0.01", NORTH) + text("East", EAST), "'East' on line 602, among its samples"),
        (text("dt = 0.01\nScale factor: 0.002", np.round(500 * NORTH)), "in counts"),
        (text("dt = 0.01", TIME[::2], NORTH[::2], TIME[1::2], NORTH[1::2]), "several times"),
        (text("", np.round(TIME / 2, 2), NORTH), "uneven times"),
        (text("dt = 0.01\nSampling rate: 200 Hz", NORTH), "steps 0.005 and 0.01 s"),
        (text("time,NS,EW,UD", TIME, EAST, UP).replace("\n", ",\n"), "4 headings over 3 columns"),
    ],
    ids=range(9),
)
def test_nothing_is_dropped_or_guessed_in_silence(content, reason):
    assert reason in reasons(content, "gal")


def test_three_unnamed_columns_must_be_named_to_make_a_record(tmp_path):
    make.write(
        tmp_path, {"a.txt": text("", *TRACES), "r.toml": "sources = [{path = 'a.txt', unit = 'gal', dt = 0.01}]"}
    )
    with pytest.raises(product.InputError, match="time,NS,EW,UD"):
        build(Recipe.read(tmp_path / "r.toml"), tmp_path / "out")


def test_components_of_records_are_measured_across_files(tmp_path, monkeypatch):
    """The motion of `line` is along one direction, so RotD100 is its amplitude and RotD50 is that times cos 45."""
    monkeypatch.setattr("gmgm.progress.show", lambda: None)
    traces = {"line_E": 0.8 * NORTH, "line_N": 0.6 * NORTH, "line_Z": UP, "lone_N": EAST}
    make.write(tmp_path, {f"{name}.txt": text("time,acc (gal)", TIME * 2, trace) for name, trace in traces.items()})
    result = gmgm("measure", tmp_path, "--component", "rotd50", "--measures", "PGA,PGA:RotD100,PGA:H1,PGA:H2,SA(0.1):V")
    (row,) = pd.read_csv(io.StringIO(result.stdout)).values
    vertical = product.measure(product.Motions(UP[None, None], 0.02), ["SA(0.1)"]).iloc[0, 0]
    assert row[0] == "line" and list(row[2:]) == pytest.approx(
        [0.02, 600, 100 / 2**0.5, 100, 60, 80, vertical], rel=1e-3
    )
    assert "lone has one horizontal" in str(result.exception)
    assert measure_files([tmp_path / "line_Z.txt"], ["PGA"], component="V")[0]["PGA"].item() == pytest.approx(40)
    assert measure_files([tmp_path], ["PGA"], component="H1")[0]["PGA"].tolist() == pytest.approx([60, 80])
    assert "has no vertical" in measure_files([tmp_path], ["PGA:V"])[1][0].reason
