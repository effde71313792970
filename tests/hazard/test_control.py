"""Control variates, on invented draws whose hazard has a closed form."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from hazard_cases import job, run
from scipy import stats

from gmgm.hazard.curves.bank import Bank, BankCurve
from gmgm.hazard.curves.prediction import CONTROL, Control, Prediction
from gmgm.hazard.curves.rates import Occurrences
from gmgm.hazard.sampling.importance import epsilon_columns
from gmgm.hazard.sampling.predicting import with_departure


def truncated(z, truncation):
    return z if truncation is None else stats.truncnorm.ppf(stats.norm.cdf(z), -truncation, truncation)


@pytest.mark.parametrize(("truncation", "noise"), [(None, 0), (1.5, 0), (None, 0.08), (None, 0.2)])
def test_the_estimate_is_unbiased_and_its_cov_honest(truncation, noise):
    """Two cells, in which the measure is its control times a little noise. The control may misjudge that noise."""
    number, ln_median, count = np.array([0.5, 0.05]), np.array([4.0, 5.0]), 1000
    rates = SimpleNamespace(cells=2, occurrences=lambda *_: Occurrences(number, number, None, None))
    z = truncated(stats.norm.ppf(np.linspace(0, 1, 20_001)[1::2]), truncation)
    true = -np.expm1(-number @ stats.norm.cdf((ln_median[:, None] + 0.6 * z + 0.03 - 5.3) / 0.08).mean(axis=1))
    estimates = []
    for seed in range(200):
        rng = np.random.default_rng(seed)
        cell, z = rng.integers(2, size=count), rng.normal(1, 1, count)
        events = pd.DataFrame(
            {"cycle": range(count), "cell": cell, "chance": 2 * np.exp(0.5 - z) / count, "mw": 0, "rrup_km": 0}
        )
        asked = np.exp(ln_median[cell] + 0.6 * truncated(z, truncation))
        made = asked * np.exp(rng.normal(0.03, 0.08, count))
        controls = Control(asked, Prediction(ln_median, np.full(2, 0.6), noise, truncation)), None
        estimates.append([BankCurve(Bank(events, made, rates, count, 0, c), 0).estimate(np.exp(5.3)) for c in controls])
    (poes, raw), covs = np.transpose([[e.poe for e in pair] for pair in estimates]), [pair[0].cov for pair in estimates]
    assert poes.mean() == pytest.approx(true, abs=3 * poes.std() / 200**0.5)
    assert np.mean(covs) == pytest.approx(poes.std() / true, rel=0.2)
    assert poes.std() < raw.std()


def test_a_pilot_finds_how_waveforms_depart_from_their_regression():
    """ln PGA is 5 + 0.6 e1 by the regression. The waveforms add 0.1 (Mw - 6) - 0.06 e1 + 0.15 e2, and noise of 0.05."""
    rng, count = np.random.default_rng(0), 512
    centres = pd.DataFrame({"mw": [5.5, 6.0, 7.0], "rrup_km": 20.0})
    prediction = Prediction(np.full(3, 5.0), np.full(3, 0.6), direction=np.array([1.0, 0, 0]))
    cell, epsilon = rng.integers(3, size=count), rng.normal([2, 0, 0], 1, (count, 3))
    asked = 5 + 0.6 * epsilon[:, 0]
    made = asked + 0.1 * (centres["mw"].to_numpy()[cell] - 6) + epsilon @ [-0.06, 0.15, 0] + rng.normal(0, 0.05, count)
    pilot = pd.DataFrame(epsilon, columns=epsilon_columns(3))
    pilot = pilot.assign(cell=cell, PGA=np.exp(made), **{CONTROL + "PGA": np.exp(asked)})

    (control,) = with_departure([prediction], pilot, "PGA", centres)
    assert control.noise == pytest.approx(0.05, rel=0.1)
    np.testing.assert_allclose(control.sigma[0] * control.direction, [0.54, 0.15, 0], atol=0.01)
    true = stats.norm.sf(6.3, [4.95, 5.0, 5.1], np.linalg.norm([0.54, 0.15, 0.05]))
    np.testing.assert_allclose(control.chance(np.exp(6.3)), true, rtol=0.05)


def test_a_curve_never_rises_with_its_level(tmp_path):
    """With few waveforms, one of great weight whose control lies across a level from it makes the estimate jump."""
    near = {"kind": "distance", "rrup_km": 30}, {"kind": "fixed", "mw": 6.0}, {"kind": "poisson", "annual_rate": 0.05}
    source = dict(zip(("geometry", "magnitudes", "occurrence"), near, strict=True), name="near")
    content = job(
        sources=[source, source | {"name": "far", "geometry": {"kind": "distance", "rrup_km": 45}}],
        branches=[{"model": "cs-gmgm-3c@release-3", "amplitudes": "BSSA14"}],
        sampling={"method": "importance", "waveforms": 32},
        measures={"PGA": list(np.geomspace(20, 400, 200))},
    )
    stored = run(content, tmp_path)
    for name, by in ("curves", ["branch", "source"]), ("convergence", ["cycles"]), ("fractiles", ["fractile"]):
        assert stored.table(name).groupby(by).poe.diff().max() <= 0
    raw = [stored.curves(0, "PGA")["mean"].poe(level) for level in stored.job.levels["PGA"]]
    assert np.diff(raw).max() > 0
