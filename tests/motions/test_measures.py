import numpy as np
import obspy
import pytest
from scipy import signal
from scipy.stats import gmean

from gmgm.errors import InputError
from gmgm.motions import Motions
from gmgm.motions.filters import PostProcessing, zero_phase_gain
from gmgm.motions.measures import TWELVE_INDICES, measure, parse_measure

MOTIONS = "knet_akt013 chichi friuli hollister imperial_valley kobe kocaeli loma_prieta northridge".split()  # noqa: SIM905
SCALARS = {
    "pga": ("PGA", {"rel": 1e-9}),
    "pgv": ("PGV_raw", {"rel": 1e-6}),
    "pgv_hp_zerophase": ("PGV", {"rel": 1e-6}),
    "arias": ("Arias", {"rel": 1e-5}),
    "arias_5_95": ("Arias5-95", {"rel": 1e-5}),
    "cav": ("CAV", {"rel": 1e-4}),
    "d5_95": ("D5-95", {"abs": 0.03}),
    "d5_45": ("D5-45", {"abs": 0.03}),
    "si": ("SI", {"rel": 1e-3}),
    "jma_raw": ("JMA_raw", {"abs": 0.005}),
    "jma": ("JMA", {"abs": 1e-12}),
    "mean_period": ("Tm", {"rel": 0.015}),
}
SPECTRA = {"sd": "SD", "sv": "SV", "psa": "SA", "sa": "SAA"}
TIME = np.arange(4000) * 0.01


def one(values):
    return Motions(values[None, None], 0.01)


def noise(count=3, samples=1003, seed=0):
    return np.random.default_rng(seed).standard_normal((count, 1, samples)) * np.hanning(samples) * 100


@pytest.mark.parametrize("name", MOTIONS)
def test_measures_match_the_reference(name, reference, reference_motion):
    motion = reference_motion(name)
    rows = reference("ims_values").query("motion == @name and im != 'pgv_hp_causal'")
    assert len(rows) == 60
    for row in rows.itertuples():
        column, tolerance = SCALARS.get(row.im) or (f"{SPECTRA[row.im]}({row.period_s})", {"rel": 1e-6})
        assert measure(motion, [column], upsample=1).iloc[0, 0] == pytest.approx(row.value, **tolerance), column


@pytest.mark.parametrize(("period", "damping"), [(0.01, 0.05), (0.02, 0.0), (0.37, 0.02), (2.0, 0.3), (15.0, 0.05)])
def test_spectra_match_scipy_at_any_period_and_damping(period, damping):
    trace = noise(1)[0, 0] + 20  # does not start from zero
    omega = 2 * np.pi / period
    expected = signal.lsim(([-1], [1, 2 * damping * omega, omega**2]), trace, TIME[: len(trace)])[1]
    found = measure(one(trace), [f"SD({period},{damping})"], upsample=1)
    assert found.iloc[0, 0] == pytest.approx(abs(expected).max(), rel=1e-7)


def test_single_precision_agrees_with_double():
    names = [*TWELVE_INDICES, "SA(0.02)", "SA(1)", "SA(10)", "SV(10,0.005)"]
    traces = noise(70, 8192).astype(np.float32)
    single, double = (measure(Motions(traces.astype(kind), 0.01), names) for kind in (np.float32, np.float64))
    np.testing.assert_allclose(single, double, rtol=2e-4)


def test_a_sine_has_its_own_frequency_and_no_extra_turns():
    row = measure(one(np.sin(2 * np.pi * 2.5 * TIME + 0.1)), "Fp,ZCR,NMPM,Tm,D5-95,D5-75").iloc[0]
    assert list(row) == pytest.approx([2.5, 2.5, 0, 0.4, 36, 28], rel=0.01)


def test_turning_rates_follow_rices_formulas():
    # For Gaussian noise, up-crossings come at sqrt(m2/m0), maxima at sqrt(m4/m2), and (maxima - crossings) / 2 of the
    # maxima are negative. A flat spectrum up to F has sqrt(m2/m0) = F/sqrt(3) and sqrt(m4/m2) = F sqrt(3/5).
    spectrum = np.fft.rfft(np.random.default_rng(0).standard_normal((40, 1, 20000)))
    spectrum[..., np.fft.rfftfreq(20000, 0.01) > 4] = 0
    rates = measure(Motions(np.fft.irfft(spectrum), 0.01), "ZCR,NMPM").mean()
    assert list(rates) == pytest.approx([4 / 3**0.5, (4 * 0.6**0.5 - 4 / 3**0.5) / 2], rel=0.03)


def test_smoothing_prefers_a_broad_peak_to_a_spike():
    f = np.fft.rfftfreq(4000, 0.01)
    amplitude = np.exp(-(((f - 6) / 1.0) ** 2))
    amplitude[80] = 5  # 2 Hz
    assert measure(one(np.fft.irfft(amplitude)), ["Fp"]).iloc[0, 0] == pytest.approx(6, abs=0.03)


def test_upsampling_recovers_resonance_at_short_periods():
    sine = one(np.sin(2 * np.pi * 20 * TIME) * signal.windows.tukey(4000))
    assert measure(sine, ["SA(0.05)"], upsample=1).iloc[0, 0] < 9
    assert measure(sine, ["SA(0.05)"]).iloc[0, 0] == pytest.approx(10, rel=0.005)
    assert measure(sine, ["SA(0.05)"], upsample=8).iloc[0, 0] == pytest.approx(10, rel=0.005)


def test_rows_are_traces_and_scale_as_their_units():
    traces = noise(6).reshape(3, 2, -1)
    names = ["PGA", "pgv", "SA(1.0)", "Arias", "D5-95"]
    table = measure(Motions(traces, 0.01), names)
    assert list(table) == names
    np.testing.assert_allclose(table.PGA, abs(traces).max(axis=-1).ravel())
    np.testing.assert_allclose(measure(Motions(-3 * traces, 0.01), names), table * [3, 3, 3, 9, 1])


def test_post_processing_matches_obspy():
    trace = noise(1, 8192)[0] + 5
    expected = obspy.Trace(trace[0].copy(), {"delta": 0.01}).detrend("demean")
    expected.filter("bandpass", freqmin=0.1, freqmax=20, corners=4, zerophase=True)
    processed = PostProcessing().apply(trace, 0.01)[0]
    np.testing.assert_allclose(processed[100:-200], expected.data[100:-200], atol=1e-6)
    assert processed[[0, -1]] == pytest.approx(0)
    assert processed[[50, -101]] == pytest.approx(expected.data[[50, -101]] / 2)
    assert zero_phase_gain(PostProcessing().sections(0.01), 1000)[[1, 20, 200]] == pytest.approx([0.5, 1, 0.5], 1e-4)


@pytest.mark.parametrize(
    ("name", "words"), [("PGVV", "'PGV'"), ("SA(-1)", "period"), ("SA(1,5)", "damping"), ("SA[1.0]", r"SA\(1.0\)")]
)
def test_bad_names_are_explained(name, words):
    with pytest.raises(InputError, match=words):
        measure(one(TIME), [name])


def test_nan_is_refused():
    traces = noise()
    traces[2, 0, 500] = np.nan
    with pytest.raises(InputError, match="Trace 2"):
        measure(Motions(traces, 0.01), ["SA(1.0)"])


@pytest.mark.parametrize(
    ("typed", "name", "periods"),
    [
        ("avgsa(2)", "AvgSA(2.0)", np.linspace(0.4, 3.0, 10)),  # OpenQuake's GmpeIndirectAvgSA, with its defaults
        ("AvgSA(0.2 - 2 s)", "AvgSA(0.2-2.0)", np.linspace(0.2, 2.0, 10)),
        ("Sa_avg(0.2, 2)", "AvgSA(0.2-2.0)", np.linspace(0.2, 2.0, 10)),
        ("AvgSA(0.05,1,2)", "AvgSA(0.05,1.0,2.0)", [0.05, 1, 2]),
    ],
)
@pytest.mark.parametrize("component", ["H2", "RotD50", "RotD100"])
def test_average_sa_is_the_geometric_mean_of_the_spectrum(typed, name, periods, component):
    motions = Motions(noise(4).reshape(2, 2, -1), 0.01)
    spectrum = measure(motions, [f"SA({period})" for period in periods], component=component)
    np.testing.assert_allclose(measure(motions, [typed], component=component)[typed], gmean(spectrum, axis=1), 1e-6)
    assert parse_measure(typed).name == parse_measure(name).name == name
    assert parse_measure(name).sa_period is None


@pytest.mark.parametrize("typed", ["AvgSA", "AvgSA(1,5)", "AvgSA(1.0,0.05)", "AvgSA(0.1-1,2)", "AvgSA(0)", "AvgSA(-1)"])
def test_average_sa_without_clear_periods_is_refused(typed):
    with pytest.raises(InputError, match=r"AvgSA\(1.0\) averages|Keep within"):
        parse_measure(typed)
