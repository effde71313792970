import pickle
from dataclasses import asdict

import numpy as np
import pytest
from scipy import stats

from gmgm.errors import InputError
from gmgm.motions import Motions
from gmgm.motions.measures import measure
from gmgm.motions.tectonics import INTERFACE, TECTONICS
from gmgm.stages import Events
from gmgm.stages.orientation import FaultOrientation

DT = 0.02
SWING = np.sin(2 * np.pi * np.arange(300) * DT / 3) * np.hanning(300)


def events(count, mw=7.0, rrup=2.0, tectonics=0):
    return Events(*(np.full(count, value) for value in (mw, rrup, 400.0, tectonics, 5)), np.arange(count))


def noise(count=6, dt=DT):
    return Motions(100 * np.random.default_rng(0).standard_normal((count, 3, 800)).astype(np.float32), dt)


def directions(stage, count=4000, given=(0.6, 0.8), **scenario):
    """Where a motion along one line points afterwards, in radians from H1."""
    motions = Motions(np.tile(np.outer(given, SWING), (count, 1, 1)), DT)
    along_h1, along_h2 = (stage(motions, events(count, **scenario)).acceleration @ SWING).T
    return np.arctan2(along_h2, along_h1)


@pytest.mark.parametrize("given", [(1, 0), (0.6, 0.8)])
def test_twice_the_angle_to_the_normal_is_wrapped_cauchy_however_the_model_points(given):
    stage = FaultOrientation(strength=1.2, distance_km=2.0)
    angles = directions(stage, given=given)
    assert stats.kstest(2 * angles % (2 * np.pi), stats.wrapcauchy(np.tanh(0.6)).cdf).pvalue > 0.01
    assert np.mean(np.cos(angles) > 0) == pytest.approx(0.5, abs=0.03)  # a pulse may point either way


@pytest.mark.parametrize("scenario", [{"mw": 5.0}, {"rrup": 2000.0}, {"tectonics": TECTONICS.index(INTERFACE)}])
def test_small_distant_and_subduction_earthquakes_prefer_no_direction(scenario):
    assert stats.kstest(directions(FaultOrientation(), **scenario), stats.uniform(-np.pi, 2 * np.pi).cdf).pvalue > 0.01


def test_polarisation_is_that_of_the_energy_that_the_oscillator_dissipates():
    motions, stage = noise(dt=0.01), FaultOrientation()
    spectra = np.fft.rfft(motions.acceleration[:, :2].astype(float), 2**14)
    omega, own = 2 * np.pi * np.fft.rfftfreq(2**14, 0.01), 2 * np.pi / stage.period
    weights = omega**2 / ((own**2 - omega**2) ** 2 + (2 * stage.damping * own * omega) ** 2)
    (xx, xy), (_, yy) = np.einsum("mif,mjf,f->ijm", spectra, spectra.conj(), weights).real
    np.testing.assert_allclose(stage.polarisation(motions), (xx - yy + 2j * xy) / (xx + yy), atol=0.005)


def test_only_the_horizontals_directions_change():
    before = Motions(noise().acceleration, DT, np.arange(795, 801), {"strain": np.arange(6.0)})
    after = FaultOrientation()(before, events(6))
    np.testing.assert_array_equal(after.acceleration[:, 2], before.acceleration[:, 2])
    assert (after.acceleration.dtype, list(after.lengths), after.byproducts) == (
        np.float32,
        list(before.lengths),
        before.byproducts,
    )
    assert not np.allclose(after.acceleration[:, 0], before.acceleration[:, 0], atol=10)
    for component in ("RotD50", "RotD100"):  # whose azimuths are a degree apart
        old, new = (measure(each, "PGA,PGV,SA(0.3),SA(3.0)", component=component) for each in (before, after))
        np.testing.assert_allclose(new, old, rtol=0.003)


def test_a_motion_is_turned_alike_alone_padded_and_by_stored_constants():
    motions, stage = noise(), FaultOrientation()
    together = stage(motions, events(6)).acceleration
    padded = Motions(np.pad(motions.acceleration[4:5], [(0, 0), (0, 0), (0, 5000)]), DT)
    stored = pickle.loads(pickle.dumps(FaultOrientation(**asdict(stage))))
    alone = stored(padded, events(6).take([4])).acceleration
    np.testing.assert_allclose(alone[0, :, :800], together[4], atol=1e-4)
    assert not alone[..., 800:].any()


@pytest.mark.parametrize("second", [SWING, np.gradient(SWING) * 3 / (2 * np.pi * DT)])
@pytest.mark.parametrize("size", [0.0, 1.0, 1e6])
def test_the_last_digit_never_makes_a_motion_jump(second, size):
    # Along H1 or H2 an axis's angle wraps around, and a circular motion has no axis at all.
    exact = np.tile([SWING, size * second], (200, 1, 1))
    scale = np.abs(exact).max()
    rounded = exact + 1e-7 * scale * np.random.default_rng(1).standard_normal(exact.shape)
    turned = [FaultOrientation()(Motions(each, DT), events(200, rrup=0.0)).acceleration for each in (exact, rounded)]
    np.testing.assert_allclose(*turned, atol=1e-4 * scale)


def test_zeros_stay_zeros_and_one_horizontal_is_refused():
    assert not FaultOrientation()(Motions(np.zeros((2, 2, 50)), DT), events(2)).acceleration.any()
    with pytest.raises(InputError, match="two horizontals"):
        FaultOrientation()(Motions(np.ones((2, 1, 50)), DT), events(2))
