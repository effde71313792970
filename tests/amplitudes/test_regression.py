"""The regression of the amplitudes, on invented records whose truth is known."""

import numpy as np
import pandas as pd
import pytest
import torch

from gmgm.amplitudes import fitting, medians, traits
from gmgm.amplitudes.durations import with_published_durations
from gmgm.amplitudes.observations import Observations, observations, without_earthquakes_of
from gmgm.amplitudes.regression import Regression
from gmgm.amplitudes.ridge import ridge

LONG = traits.NAMES.index("SA(6.0)")


def median(scenarios):
    mw, rrup, vs30 = scenarios.T
    return 0.9 * (mw - 6) - 1.2 * np.log(np.hypot(rrup, 6)) - 0.5 * np.log(vs30 / 400) + 8


def invented(seed, region_sd=0.0):
    """6,000 records of 200 earthquakes in 8 regions. Each trait has `median`, sigma 0.6 and correlations of 0.9."""
    rng, events = np.random.default_rng(seed), np.repeat(np.arange(200), 30)
    scenarios = np.column_stack(
        [rng.uniform(5, 7.8, 200)[events], rng.uniform(1, 14, 6000) ** 2, np.exp(rng.uniform(5.2, 6.9, 6000))]
    )
    shared = 0.2 * rng.standard_normal(200)[events] + region_sd * rng.standard_normal(8)[events % 8]
    shared += np.sqrt(0.9 * 0.36 - 0.04) * rng.standard_normal(6000)
    values = (median(scenarios) + shared)[:, None] + np.sqrt(0.036) * rng.standard_normal((6000, traits.TRAITS))
    return Observations(scenarios, values, events, (np.arange(200) % 8).astype(str), np.arange(0))


def test_the_regression_finds_the_truth_though_weak_records_lack_long_periods():
    seen, regression = invented(1), Regression()
    seen.values[seen.values[:, 0] < np.quantile(seen.values[:, 0], 0.5), LONG] = np.nan
    fitting.fit(regression, seen, np.random.default_rng(0))
    far = np.tile([6.0, 120.0, 400.0], (4000, 1))
    drawn = regression(torch.tensor(far).float(), torch.randn(4000, traits.TRAITS, generator=torch.manual_seed(0)))
    np.testing.assert_allclose(drawn[:, [0, LONG]].mean(dim=0), median(far[:2]), atol=0.07)
    np.testing.assert_allclose(drawn[:, [0, LONG]].std(dim=0), 0.6, atol=0.04)
    assert np.corrcoef(drawn[:, [0, LONG]].T)[0, 1] == pytest.approx(0.9, abs=0.02)
    kept = ~np.isnan(seen.values[:, LONG]) & (seen.scenarios[:, 1] > 100)
    assert (seen.values[kept, LONG] - median(seen.scenarios[kept])).mean() > 0.2  # the bias that it had to undo


def fitted_at(seen, scenario):
    regression = Regression()
    fitting.fit(regression, seen, np.random.default_rng(0))
    return regression.median(torch.tensor([scenario]))[0].numpy()


def test_amplitudes_may_stop_falling_on_rock():
    seen = invented(4)
    seen.scenarios[::5, 2] = np.linspace(760, 1500, 1200)
    seen.values[:] += (median(seen.scenarios.clip(max=760)) - median(invented(4).scenarios))[:, None]
    assert fitted_at(seen, [6.0, 30.0, 1500.0])[LONG] == pytest.approx(median(np.array([6, 30, 760])), abs=0.08)


def test_each_member_leans_to_a_region_and_together_they_keep_the_median():
    seen, regression, rng = invented(2, region_sd=0.6), Regression(), np.random.default_rng(0)
    summary = fitting.fit(regression, seen, rng).summary
    slopes = regression.ensemble_slopes(8)
    np.testing.assert_allclose(slopes.mean(dim=0), regression.slopes, atol=1e-4)
    x, _ = medians.terms_with_rock(seen.scenarios, seen.values[:, 0], seen.events)
    members = slopes[:, :, 0].numpy() @ x.mean(axis=0)
    regions = pd.Series(seen.values[:, 0] - median(seen.scenarios)).groupby(seen.events % 8).mean()
    assert np.corrcoef(members, regions)[0, 1] > 0.9
    assert summary["coverage"]["regions"]["cases"] == 40 > summary["coverage"]["regions"]["inside"] >= 15


def test_a_record_in_both_tables_counts_once_and_takes_its_earthquake_out_under_any_name():
    scenario = {"mw": [6.1, 6.1, 7.0], "rrup": [10.0, 20.0, 30.0], "vs30": 400.0}
    flatfile = pd.DataFrame(
        {"record": ["a", "b", "c"], "event": ["x", "x", "y"], "region": "", "PGA": 100.0} | scenario
    )
    records = pd.DataFrame(
        {"record": ["other name", "new"], "event": "mine", "mw": 6.1, "rrup": [20, 55.0], "vs30": 400.0}
    )
    seen = observations(records, np.zeros((2, traits.TRAITS)), flatfile)
    assert (list(seen.of_dataset), list(seen.events)) == ([1, 3], [0, 0, 1, 0])
    assert list(without_earthquakes_of(flatfile, records)["record"]) == ["c"]


def test_six_earthquakes_do_not_make_a_model_too_sure():
    """The true sigma is 0.64, of which 0.45 lies between earthquakes. Residuals in sample give about 0.5."""
    sigmas = []
    for seed in range(12):
        rng, events = np.random.default_rng(seed), np.repeat(np.arange(6), 25)
        scenarios = np.column_stack(
            [rng.uniform(5, 7, 6)[events], rng.uniform(5, 150, 150), rng.uniform(200, 800, 150)]
        )
        shared = median(scenarios) + 0.45 * rng.standard_normal(6)[events] + 0.41 * rng.standard_normal(150)
        values = shared[:, None] + 0.2 * rng.standard_normal((150, traits.TRAITS))
        regression = Regression()
        fitting.fit(regression, Observations(scenarios, values, events, np.full(6, ""), np.arange(0)), rng)
        sigmas.append(regression.latent_sigma(torch.tensor([[6.0, 50.0, 400.0]]))[0, 0].item())
    assert 0.62 < np.median(sigmas) < 0.85


def test_a_flatfiles_durations_are_used_on_the_scale_of_the_waveforms():
    truth = np.exp(np.linspace(1, 4.5, 60))
    flatfile = pd.DataFrame({"record": np.arange(60).astype(str), "event": "x", "region": "", "mw": 6.0, "vs30": 400.0})
    flatfile = flatfile.assign(rrup=np.arange(1.0, 61), **{"D5-95": 1.1 * truth})  # the provider's are 10% longer

    def durations(count):
        measured = np.zeros((count, traits.TRAITS))
        measured[:, traits.DURATION] = np.log(truth[:count])
        seen = with_published_durations(observations(flatfile[:count], measured, flatfile), measured, flatfile)
        return np.exp(seen.values[:, traits.DURATION])

    np.testing.assert_allclose(durations(30), truth)
    assert np.isnan(durations(5)[5:]).all()  # too few to say how the two differ


def test_ridge_is_least_squares_with_a_row_for_each_penalty():
    rng = np.random.default_rng(0)
    x, y, weights, penalty = rng.normal(size=(9, 3)), rng.normal(size=(9, 2)), rng.random(9), np.array([0, 2, 5])
    rows = np.vstack([x * np.sqrt(weights)[:, None], np.diag(np.sqrt(penalty))])
    values = np.vstack([y * np.sqrt(weights)[:, None], np.zeros((3, 2))])
    np.testing.assert_allclose(ridge(x, y, penalty, weights), np.linalg.lstsq(rows, values, rcond=None)[0])
