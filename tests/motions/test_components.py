import os
import subprocess
import sys

import numpy as np
import pytest
from scipy import integrate, signal

from gmgm.errors import InputError
from gmgm.motions import Motions
from gmgm.motions.measures import measure, parse_measure
from gmgm.structures import ShearBuilding


def shaking(count=3, components=3, samples=1203, seed=0, top=0.6):
    """Band-limited noise up to `top` of the Nyquist frequency, with components of unlike size."""
    noise = np.random.default_rng(seed).standard_normal((count, components, samples))
    noise = signal.sosfiltfilt(signal.butter(8, top, output="sos"), signal.lfilter([1], [1, -0.8], noise))
    return noise * np.hanning(samples) ** 2 * np.array([100, 60, 40])[:components, None]


def along(motion, degrees):
    angles = np.radians(degrees)[:, None]
    return Motions((np.cos(angles) * motion[0] + np.sin(angles) * motion[1])[:, None], 0.01)


@pytest.mark.parametrize(
    ("names", "step"),
    [
        (
            [
                "PGA",
                "PGV",
                "PGV_raw",
                "SAA(0.1)",
                "SV(1,0.02)",
                "SD(3)",
                *(f"SA({t})" for t in np.geomspace(0.02, 9, 37)),
            ],
            1,
        ),
        (["Arias", "CAV", "D5-95", "D5-75"], 1),
        (["JMA_raw", "Tm", "ZCR", "Pulse", "CR(1,4)"], 10),
    ],
)
def test_rotd_is_the_median_and_the_largest_of_the_turned_traces(names, step):
    motions = shaking()
    motions[1, 1] = 0.3 * motions[1, 0] + 0.01 * motions[1, 1]  # nearly along one line
    motions[2] = np.roll(motions[2], 590, axis=-1)  # strongest at both ends
    median, largest = (measure(Motions(motions, 0.01), names, component=name) for name in ("RotD50", "rotd100"))
    for index, motion in enumerate(motions):
        each = measure(along(motion, np.arange(0, 180, step)), names)
        np.testing.assert_allclose(median.iloc[index], each.median(), rtol=1e-6)
        np.testing.assert_allclose(largest.iloc[index], each.max(), rtol=1e-6)


def test_motion_along_a_line_has_rotd100_of_its_trace_and_rotd50_of_its_diagonal():
    trace = shaking(1, 1)
    line = Motions(trace * np.array([np.cos(0.5), np.sin(0.5)])[:, None], 0.01)
    names = ["PGA", "PGV", "SI", "SA(0.05)", "SA(2)"]
    own = measure(Motions(trace, 0.01), names)
    np.testing.assert_allclose(measure(line, names, component="RotD100"), own, rtol=1e-4)
    np.testing.assert_allclose(measure(line, names, component="RotD50"), own / 2**0.5, rtol=0.01)


@pytest.mark.parametrize(("dt", "kind", "damping"), [(0.005, "SV", 0.2), (0.01, "SA", 0.05), (0.02, "SAA", 0.03)])
def test_spectra_are_those_of_the_band_limited_motion_at_every_period(dt, kind, damping):
    motions = shaking(4, 2, top=0.7).astype(np.float32)
    periods = dt * np.array([0.5, 1, 2, 2.6, 3.3, 4, 5, 7, 10, 20, 39, 40, 60])
    s = 2j * np.pi * np.fft.rfftfreq(2048, dt)
    for period in periods[: -2 if kind == "SV" else None]:  # from 40 samples, SV can read 2% low
        omega = 2 * np.pi / period
        output = {"SV": s, "SA": omega**2, "SAA": omega**2 + 2 * damping * omega * s}[kind]
        gain, name = output / (s**2 + 2 * damping * omega * s + omega**2), f"{kind}({period},{damping})"
        exact = np.fft.irfft(np.fft.rfft(motions, 2048) * gain, 65536) * 32
        found = measure(Motions(motions, dt), [f"{name}:H2", f"{name}:RotD100"])
        expected = np.column_stack([abs(exact[:, 1]).max(axis=1), np.linalg.norm(exact, axis=1).max(axis=1)])
        np.testing.assert_allclose(found, expected, rtol=0.01, err_msg=str(period))


def test_a_name_may_carry_its_own_component():
    motions = Motions(shaking(70, samples=200), 0.01)
    table = measure(motions, "pga,PGA:v, sa(0.1):H2,SA(0.1)", component="H1")
    traces = measure(motions, ["PGA", "SA(0.1)"]).to_numpy().reshape(70, 3, 2)
    np.testing.assert_allclose(table, traces[:, [0, 2, 1, 0], [0, 0, 1, 1]])
    vertical = parse_measure("psa(.1) : v")
    assert (vertical.name, vertical.sa_period, vertical.bare.sa_period) == ("SA(0.1):V", None, 0.1)


@pytest.mark.parametrize(
    ("components", "names", "component", "words"),
    [
        (1, "PGA", "RotD50", "two horizontals"),
        (1, "PGA:H2", None, "two horizontals"),
        (2, "PGA,PGA:V", "RotD50", "no vertical"),
        (3, "PGA,PGA:V", None, "PGA:RotD50"),
        (3, "PGA", "RotD5", "'RotD50'"),
        (3, "PGA:", None, "not a component"),
        (3, "CR(1,0.5)", None, "yield force"),
    ],
)
def test_what_the_motions_lack_is_explained(components, names, component, words):
    with pytest.raises(InputError, match=words):
        measure(Motions(shaking(1, components), 0.01), names, component=component)


def test_a_still_pair_has_no_peaks_and_no_duration():
    row = measure(Motions(np.zeros((1, 2, 100)), 0.01), "PGA,SA(0.1),D5-95,Pulse,CR(1,4)", component="RotD50").iloc[0]
    np.testing.assert_array_equal(row, [0, 0, np.nan, np.nan, np.nan])


@pytest.mark.parametrize("cycles", [1, 2, 5])
def test_pulse_is_the_share_of_one_cycle_of_velocity(cycles):
    time = np.arange(3000) * 0.01 - 5
    velocity = np.sin(2 * np.pi * time) * ((time > 0) & (time < cycles))
    found = measure(Motions(np.gradient(velocity, 0.01)[None, None], 0.01), ["Pulse"])
    assert found.iloc[0, 0] == pytest.approx(1 / cycles, rel=0.02)


def test_yielding_oscillator_matches_a_general_solver():
    trace, omega = shaking(1, 1, samples=500, top=0.2), 2 * np.pi / 0.5
    time = np.arange(500) * 0.01
    elastic, ratio, unyielding = measure(Motions(trace, 0.01), "SD(0.5),CR(0.5,4),CR(0.5,1)").iloc[0]

    def rates(t, state):
        u, v, stretch = state
        force = omega**2 * (0.05 * u + 0.95 * stretch) + 0.1 * omega * v
        return v, -np.interp(t, time, trace[0, 0]) - force, 0 if stretch * np.sign(v) >= elastic / 4 else v

    solved = integrate.solve_ivp(rates, (0, time[-1]), [0, 0, 0], "RK23", max_step=0.002, rtol=1e-5)
    assert ratio == pytest.approx(abs(solved.y[0]).max() / elastic, rel=0.01)
    assert unyielding == pytest.approx(1)


def test_a_building_stands_along_a_horizontal_or_at_every_azimuth():
    motions = Motions(shaking(66, samples=600), 0.01)
    stiffness = 4 * np.pi**2 * 50  # a period of 1 s
    elastic = ShearBuilding(mass_t=[50], stiffness_kn_m=[stiffness], height_m=[4], yield_drift_ratio=1)
    for component, tolerance in {"H1": 0.005, "H2": 0.005, "RotD100": 0.021, "RotD50": 0.08}.items():
        ratio = (
            elastic.respond(motions, component)["Drift(1)"]
            / measure(motions, "SD(1,0.02)", component=component).T.iloc[0]
        )
        np.testing.assert_allclose(ratio, 1, rtol=tolerance)
        assert ratio.mean() == pytest.approx(1, abs=0.01)
    assert len(elastic.respond(motions)) == 2 * 66
    with pytest.raises(InputError, match="vertical"):
        elastic.respond(motions, "V")


def test_kernels_run_where_numba_can_write_no_cache(tmp_path):
    # A file in the way blocks a folder even for root, which permissions do not.
    (tmp_path / "__pycache__").touch()
    (tmp_path / "kernel.py").write_text("from gmgm.motions.compiled import compiled\n@compiled()\ndef f(x): return 2*x")
    blocked = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), str(tmp_path / "__pycache__"))
    code = "import kernel; assert kernel.f(2) == 4 and kernel.f.stats.cache_path is None"
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, env=os.environ | blocked, check=True)
