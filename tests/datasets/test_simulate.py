import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import stats

from gmgm.datasets import Simulator, prepare, simulate
from gmgm.errors import InputError, RangeWarning
from gmgm.motions.measures import measure

MEDIAN = Simulator(sigmas=(0,) * 6)
# Generic rock of Boore and Joyner (1997).
ROCK = {
    0.09: 1.10,
    0.16: 1.18,
    0.51: 1.42,
    0.8: 1.58,
    1.25: 1.74,
    2.26: 2.06,
    3.17: 2.25,
    6.05: 2.58,
    16.6: 3.13,
    61.2: 4.0,
}


def theory(f, mw, rrup):
    """Boore's (2003) Fourier amplitude in cm/s on generic rock, worked in cgs units, and the duration in s."""
    moment, beta = 10 ** (1.5 * (mw + 10.7)), 3.5e5
    corner = 0.49 * beta * (100e6 / moment) ** (1 / 3)
    km = np.sqrt(rrup**2 + 10 ** (2 * (0.235 * mw - 0.405)))
    source = (
        0.55 * 2 / np.sqrt(2) * moment / (4 * np.pi * 2.8 * beta**3) * (2 * np.pi * f) ** 2 / (1 + (f / corner) ** 2)
    )
    path = (1 / km if km < 40 else (40 / km) ** 0.5 / 40) / 1e5 * np.exp(-np.pi * f * km / (180 * f**0.45 * 3.5))
    site = np.interp(np.log(f), np.log(list(ROCK)), list(ROCK.values())) * np.exp(-np.pi * 0.04 * f)
    return source * path * site / (1 + (0.1 / f) ** 8), 1 / corner + 0.05 * km


@pytest.mark.parametrize(("mw", "rrup"), [(5, 20), (6.5, 10), (7.5, 120)])
def test_the_mean_spectrum_and_the_peaks_agree_with_theory(mw, rrup):
    motions = MEDIAN.generate(mw, rrup, 620, n=1000, seed=1)
    f = np.fft.rfftfreq(8192, 0.01)[1:]
    power = np.mean(np.abs(0.01 * np.fft.rfft(motions.acceleration[:, 0])[:, 1:]) ** 2, axis=0)
    amplitude, duration = theory(f, mw, rrup)
    for low in (0.2, 1, 5, 15):
        band = (f > low) & (f < 2 * low)
        assert np.sqrt(np.mean(power[band] / amplitude[band] ** 2)) == pytest.approx(1, abs=0.04)
    # Random vibration theory with Davenport's peak factor, which is itself good to about a tenth.
    for order, series in enumerate((motions.acceleration, 0.01 * motions.acceleration.cumsum(axis=-1))):
        m0, m2 = (2 * np.trapezoid(amplitude**2 * (2 * np.pi * f) ** (k - 2 * order), f) for k in (0, 2))
        root = np.sqrt(2 * np.log(duration * np.sqrt(m2 / m0) / np.pi))
        expected = (root + 0.5772 / root) * np.sqrt(m0 / duration)
        assert np.abs(series).max(axis=-1).mean() == pytest.approx(expected, rel=0.15)


def test_scatter_is_like_that_of_records_and_the_ground_comes_to_rest():
    motions = Simulator().generate(6.8, 10.9, 356, n=1000, seed=2)
    assert np.log(measure(motions, ["PGV"])["PGV"]).std() == pytest.approx(0.6, abs=0.05)
    displacement = motions.acceleration[:50, 0].astype(float).cumsum(axis=1).cumsum(axis=1)
    assert (np.abs(displacement[:, -1]) < 0.02 * np.abs(displacement).max(axis=1)).all()


def test_a_seed_gives_the_same_motions_in_any_thread_or_copy():
    copy = pickle.loads(pickle.dumps(Simulator()))
    with ThreadPoolExecutor(3) as pool:
        first, again, other = pool.map(lambda seed: copy.generate([5, 7], 20, 400, 20, seed).acceleration, (1, 1, 2))
    assert (first.shape, first.dtype) == ((40, 1, 8192), np.float32)
    assert np.array_equal(first, again) and not np.array_equal(first, other)
    assert np.array_equal(first, Simulator().generate([5, 7], 20, 400, 20, 1).acceleration)
    assert first[:20].std() < first[20:].std() / 5


def test_the_path_epsilon_scales_the_motion_by_its_sigma():
    low, high = (Simulator().generate(6, 20, 400, seed=1, epsilon=[[0, 0, 0, e, 0, 0]]).acceleration for e in (0, 2))
    np.testing.assert_allclose(high, low * np.exp(0.6), atol=1e-3)
    with pytest.raises(InputError, match=r"\(1, 6\)"):
        Simulator().generate(6, 20, 400, epsilon=[1])
    with pytest.warns(RangeWarning):
        Simulator().generate(8, 20, 400)


def test_a_prepared_simulated_set_follows_the_simulator(tmp_path):
    simulate(tmp_path / "set", 603, seed=4)
    prepared = prepare(tmp_path / "set")
    table = prepared.table
    assert prepared.simulated and "Simulated" in prepared.credit and len(table) == 603
    assert (table["length"] == 8092).all()
    labels = table["mw"], table["rrup"], table["vs30"]
    median = np.log(measure(MEDIAN.generate(*labels, seed=5), ["PGA"])["PGA"])
    fresh = np.log(measure(Simulator().generate(*labels, seed=6), ["PGA"])["PGA"])
    assert stats.ks_2samp(np.log(table["pga"]) - median, fresh - median).pvalue > 0.01
