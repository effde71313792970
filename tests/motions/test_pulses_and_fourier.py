import h5py
import numpy as np
import pandas as pd
import pytest
from scipy.integrate import cumulative_trapezoid

from gmgm.errors import InputError
from gmgm.motions import Motions
from gmgm.motions.fourier import band_amplitudes, ln_high_frequency_ratio, roughness
from gmgm.motions.measures import from_published, measure, to_published
from gmgm.motions.periods import at_periods
from gmgm.motions.wavelets import strongest_pulse

DT = 0.01
TIME = np.arange(6000) * DT


def along(trace, degrees):
    angle = np.radians(degrees)
    return np.array([[np.cos(angle) * trace, np.sin(angle) * trace]])


def noise(count=3, samples=2000):
    return 30 * np.random.default_rng(0).standard_normal((count, 2, samples)) * np.hanning(samples)


def daubechies_velocity(period, start):
    """The wavelet by the cascade algorithm in time, from the filter of Daubechies (1992), Table 6.1."""
    low = np.array([0.230378, 0.714847, 0.630881, -0.027984, -0.187035, 0.030841, 0.032883, -0.010597])
    shape = low[::-1] * (-1) ** np.arange(8)
    for _ in range(9):
        shape = np.convolve(np.kron(shape, [1, 0])[:-1], low)
    return np.interp((TIME - start) * 1.4 / period, np.arange(len(shape)) / 2**10, shape, left=0, right=0)


def test_pgd_of_a_known_displacement():
    # The displacement 20 sin^4(pi t / 4) cm starts and ends at rest.
    w, t = np.pi / 4, TIME[:401]
    acceleration = 20 * w**2 * (12 * np.sin(w * t) ** 2 * np.cos(w * t) ** 2 - 4 * np.sin(w * t) ** 4)
    found = measure(Motions(along(acceleration, 30), DT), "PGD:H2,PGD:RotD50,PGD:RotD100").iloc[0]
    assert list(found) == pytest.approx([10, 20 * 0.5**0.5, 20], rel=1e-3)


def test_cav5_of_a_sine_leaves_out_what_is_under_5_cmps2():
    fine = np.arange(60001) * 0.001
    sines = np.array([10, 4.9])[:, None, None] * np.sin(2 * np.pi * 0.7 * fine)
    found = measure(Motions(sines, 0.001), "CAV5")["CAV5"]
    assert list(found) == pytest.approx([60 * 10 * 2 / np.pi * np.cos(np.arcsin(0.5)), 0], rel=1e-3)


def test_rotated_pgd_and_cav5_agree_with_turning_each_pair():
    pairs, angles = noise(), np.radians(np.arange(180))
    turned = np.column_stack([np.cos(angles), np.sin(angles)]) @ pairs
    displacement = cumulative_trapezoid(cumulative_trapezoid(turned, dx=DT, initial=0), dx=DT, initial=0)
    expected = {
        "PGD": np.abs(displacement[..., :-1]).max(axis=2),  # the last sample is zero, as padding is
        "CAV5": np.trapezoid(np.abs(turned) * (np.abs(turned) >= 5), dx=DT),
    }
    for name, values in expected.items():
        found = measure(Motions(pairs, DT), f"{name}:RotD50,{name}:RotD100")
        np.testing.assert_allclose(found, np.column_stack([np.median(values, axis=1), values.max(axis=1)]), rtol=1e-9)


def test_padding_changes_none_of_them_although_the_velocity_does_not_end_at_rest():
    pairs, names = noise(), "PGD,CAV5,Tp,PulseAngle"
    padded = np.pad(pairs, [(0, 0), (0, 0), (0, 9000)])
    plain = measure(Motions(pairs, DT), names, component="RotD100")
    longer = measure(Motions(padded, DT), names, component="RotD100")
    np.testing.assert_allclose(longer[["PGD", "CAV5", "Tp"]], plain[["PGD", "CAV5", "Tp"]], rtol=0.01)
    np.testing.assert_allclose(longer["PulseAngle"], plain["PulseAngle"], atol=5)


@pytest.mark.parametrize(("period", "azimuth"), [(0.4, 10), (1.3, 75), (4.0, 120), (9.5, 165)])
def test_a_wavelet_is_found_at_its_own_period_and_azimuth(period, azimuth):
    acceleration = along(np.gradient(daubechies_velocity(period, start=3), DT), azimuth)
    assert np.ravel(strongest_pulse(acceleration, DT)) == pytest.approx([period, azimuth], rel=0.01)
    found = measure(Motions(acceleration, DT), "Tp:RotD50,Tp:H1,PulseAngle:RotD100").iloc[0]
    assert list(found) == pytest.approx([period, period, min(azimuth, 180 - azimuth)], rel=0.01)


def test_a_motion_of_zeros_has_no_pulse_and_one_trace_has_no_direction():
    still = Motions(np.zeros((1, 2, 500)), DT)
    assert measure(still, "Tp,PulseAngle", component="RotD50").isna().all(axis=None)
    with pytest.raises(InputError, match="both horizontals"):
        measure(still, "PulseAngle")


def test_periods_and_directions_of_shahi_and_bakers_pulses(shared):
    folder = shared / "corpus-3c"
    pulses = pd.read_csv(folder / "pulses.csv").merge(pd.read_csv(folder / "metadata.csv"), on="trace_name")
    with h5py.File(folder / "waveforms.hdf5") as file:
        found = [strongest_pulse(file["data"][name][:2][None], DT) for name in pulses["trace_name"]]
    periods, azimuths = np.squeeze(found).T
    clockwise = np.sin(np.radians(pulses["trace_2_azimuth_deg"] - pulses["trace_1_azimuth_deg"])).round()
    from_north = pulses["trace_1_azimuth_deg"] + clockwise * azimuths
    apart = np.abs((from_north - pulses["azimuth_deg"] + 90) % 180 - 90)  # NaN, a miss, where azimuths are unknown
    assert len(pulses) == 180
    assert np.mean((np.abs(periods / pulses["tp_s"] - 1) <= 0.25) & (apart <= 20)) >= 0.8


def with_spectrum(amplitude, samples=8192):
    """A trace whose Fourier amplitude in cm/s is a function of the frequency."""
    hz = np.fft.rfftfreq(samples, DT)
    phases = np.exp(2j * np.pi * np.random.default_rng(1).random(len(hz)))
    return np.fft.irfft(amplitude(hz) * phases / DT)


def test_a_flat_spectrum_is_smooth_and_a_notch_is_twice_its_depth():
    flat = with_spectrum(lambda hz: np.full_like(hz, 3.0))
    notched = with_spectrum(lambda hz: np.where((hz > 4.2) & (hz < 5.9), 0.3, 3.0))
    low_passed = with_spectrum(lambda hz: np.where(hz > 6, 0.03, 3.0))
    motions = Motions(np.concatenate([along(trace, 40) for trace in (flat, notched, low_passed)]), DT)
    np.testing.assert_allclose(band_amplitudes(motions, [1, 10])[0], 3 / 2**0.5)
    np.testing.assert_allclose(roughness(motions), [0, 2 * np.log(10), np.log(100)], atol=1e-9)
    np.testing.assert_allclose(ln_high_frequency_ratio(motions), [0, 0, np.log(0.01)], atol=1e-9)


def test_fourier_bands_of_short_and_of_coarse_records():
    assert np.isfinite(roughness(Motions(noise(samples=150), DT))).all()
    with pytest.raises(InputError, match=r"up to 8\.93 Hz"):
        roughness(Motions(noise(), 0.05))


def test_a_published_pgv_is_our_unfiltered_one():
    theirs, ours = ["PGV", "PGV:V", "PGV/PGA", "SA(1.0)"], ["PGV_raw", "PGV_raw:V", "PGV/PGA", "SA(1.0)"]
    assert [from_published(name) for name in theirs] == ours
    assert [to_published(name) for name in ours] == theirs


def test_interpolation_is_straight_in_the_logarithm_of_the_period():
    np.testing.assert_allclose(at_periods([0.01, 1, 99], [0.1, 10], [[0, 2], [4, 0]]), [[0, 1, 2], [4, 2, 0]])
    assert at_periods(1.0, [0.1, 10], [0, 2]) == pytest.approx(1)
