"""The matching stage on plain motions, which no network of ours made."""

import numpy as np
import pytest
from scipy import signal

import gmgm
from gmgm.amplitudes.margins import HELD_MEASURES, HELD_PERIODS
from gmgm.amplitudes.spectra import Spectra
from gmgm.motions.filters import integrate
from gmgm.motions.fourier import band_amplitudes, ln_high_frequency_ratio
from gmgm.stages.fourier_prior import FourierPrior
from gmgm.stages.matching_grid import KNOTS_HZ

INNER = [HELD_MEASURES.index(f"SA({period})") for period in HELD_PERIODS if 0.1 <= period <= 5]


@pytest.fixture(scope="module")
def matching():
    return gmgm.load_model("cs-gmgm-3c@release-4")._generator.stages(given=True)[0].matching


def shaking(seed, band=(0.2, 6), count=12):
    noise = np.random.default_rng(seed).standard_normal((count, 3, 4096)) * np.exp(
        -((np.arange(4096) / 600 - 2.5) ** 2)
    )
    return gmgm.Motions(100 * signal.sosfilt(signal.butter(2, band, "band", fs=100, output="sos"), noise), 0.01)


def ln_held(motions):
    return np.log(gmgm.measure(motions, HELD_MEASURES, component="RotD50").to_numpy())


def asked(ln_values):
    return Spectra(HELD_PERIODS, ln_values, np.isfinite(ln_values))


def test_a_motion_takes_the_spectrum_of_another_and_ends_at_rest(matching):
    motions, targets = shaking(0), ln_held(shaking(1, band=(0.4, 2.5))) + 2
    matched = matching(motions, asked(targets))
    misses = (ln_held(matched) - targets)[:, INNER]
    assert (ln_held(motions) - targets)[:, INNER].std() > 0.4
    assert abs(misses.mean()) < 0.03 and misses.std() < 0.12
    velocity = integrate(matched.acceleration[:, :2], 0.01)
    assert abs(velocity[..., -1]).max() < 1e-3 * abs(velocity).max()
    np.testing.assert_allclose(matched.acceleration[:, 2], motions.acceleration[:, 2], rtol=1e-6)


def test_a_spectrum_that_no_accelerogram_has_digs_no_hole(matching):
    motions = shaking(2)
    targets = ln_held(motions)
    targets[:, HELD_MEASURES.index("SA(0.1)")] = targets[:, 0] - 0.3
    before, after = (
        np.log(band_amplitudes(each, [7, 10, 14])) for each in (motions, matching(motions, asked(targets)))
    )
    assert abs(np.diff(after, 2) - np.diff(before, 2)).max() < 1


def test_short_periods_that_are_asked_to_lie_below_pga_do_not_remove_the_high_frequencies(matching):
    motions = shaking(2, band=(0.3, 2.5))
    targets = ln_held(motions)
    targets[:, 2 : HELD_MEASURES.index("SA(0.15)")] = targets[:, :1] - 0.5
    before, after = (ln_high_frequency_ratio(each) for each in (motions, matching(motions, asked(targets))))
    assert (after - before).mean() > -0.5


def test_a_motion_that_looks_low_pass_filtered_gets_high_frequencies_that_hardly_move_its_spectrum(matching):
    """Nine in ten records have a ratio above -2.9."""
    low_pass = signal.butter(2, 4, fs=100, output="sos")
    motions = gmgm.Motions(signal.sosfilt(low_pass, shaking(5, band=(0.5, 1.5)).acceleration), 0.01)
    targets = ln_held(motions)
    matched = matching(motions, asked(targets))
    assert ln_high_frequency_ratio(motions).max() < -4.2 and ln_high_frequency_ratio(matched).min() > -3.9
    assert abs((ln_held(matched) - targets)[:, INNER].mean(axis=0)).max() < 0.1


def test_a_motion_depends_neither_on_its_neighbours_nor_on_its_padding(matching):
    motions, targets = shaking(3), ln_held(shaking(4))
    alone = matching(motions.take(slice(5, 6)), asked(targets[5:6])).acceleration[0]
    padded = gmgm.Motions(np.pad(motions.acceleration, [(0, 0), (0, 0), (0, 900)]), 0.01, motions.lengths)
    together = matching(padded, asked(targets)).acceleration[5]
    np.testing.assert_array_equal(together[:, :4096], alone)
    assert not together[:, 4096:].any()


def test_another_time_step_and_too_few_spectra_are_refused(matching):
    motions, targets = shaking(0, count=2), asked(np.zeros((2, len(HELD_MEASURES))))
    with pytest.raises(gmgm.InputError, match="Resample"):
        matching(gmgm.Motions(motions.acceleration, 0.005), targets)
    with pytest.raises(gmgm.InputError, match="1 spectra for 2 motions"):
        matching(motions, targets.take(slice(1)))


def test_the_prior_finds_the_shape_of_records_at_any_level_and_has_no_opinion_on_the_level():
    rng, ln_hz = np.random.default_rng(0), np.log(KNOTS_HZ)
    shape = -0.3 * ln_hz**2
    levels = shape + rng.normal(0, 2, (800, 1)) + rng.normal(0, 0.2, (800, len(ln_hz)))
    levels[levels[:, -1] < np.median(levels[:, -1]), :6] = np.nan  # the weaker half lacks long periods
    prior = FourierPrior.fit(levels)
    assert np.ptp(prior.mean - shape) < 0.1
    np.testing.assert_allclose(np.diag(prior.precision)[8:-2], 1 / 0.2**2, rtol=0.3)
    assert abs(prior.precision @ np.full(len(ln_hz), 3)).max() < 1e-2
    assert prior.typical_share == pytest.approx(1, abs=0.06)


def test_the_detail_is_that_of_the_typical_record_and_not_of_the_few_with_resonances():
    rng = np.random.default_rng(0)
    sizes = np.where(np.arange(1000) < 100, 0.8, 0.2)[:, None]
    prior = FourierPrior.fit(sizes * rng.standard_normal((1000, len(KNOTS_HZ))))
    drawn = prior.means_with_detail(rng.standard_normal((500, len(KNOTS_HZ))))
    assert np.diff(drawn, 2).std() == pytest.approx(0.2 * np.sqrt(6), rel=0.1)
    slopes = np.polyfit(np.log(KNOTS_HZ), (drawn - prior.mean).T, 1)
    np.testing.assert_allclose(slopes, 0, atol=1e-9)
