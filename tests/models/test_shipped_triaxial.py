"""What only the three-component models promise. The earlier versions are held by their pinned waveforms."""

import runpy

import numpy as np
import pandas as pd
import pytest
import torch
from accuracy import COMPLETE, against_nga, against_records, in_range

import gmgm
from gmgm.amplitudes import traits
from gmgm.datasets import read_flatfile
from gmgm.models.card_text import card_text
from gmgm.models.model import open_model
from gmgm.motions.filters import integrate
from gmgm.registry.models import SHIPPED_FOLDER


@pytest.fixture(scope="module", params=["s-gmgm-3c", "cs-gmgm-3c", "cw-gmgm-3c"])
def model(request):
    return open_model(SHIPPED_FOLDER / "release-4" / request.param, request.param)


@pytest.fixture(scope="module")
def recommended():
    """It stands for all three in the costliest checks, since they share a regression and a synthesis."""
    return open_model(SHIPPED_FOLDER / "release-4/cs-gmgm-3c", "cs-gmgm-3c")


@pytest.fixture(scope="module")
def near(model):
    return model.generate(7.0, 4, 400, n=200, seed=1)


def test_pulses_are_common_near_a_fault_and_rare_far_from_it(model, near):
    far = model.generate(6.5, 80, 400, n=200, seed=1)
    close, distant = ((gmgm.measure(each, ["Pulse"], component="H1").Pulse > 0.5).mean() for each in (near, far))
    assert 0.2 < close < 0.55
    assert distant < 0.08


def test_no_component_ends_in_a_pulse(near):
    velocity = abs(integrate(near.acceleration[near.lengths == 8192, :, :8192].reshape(-1, 8192), 0.01))
    assert np.quantile(velocity[:, -1000:].max(axis=1) / velocity.max(axis=1), 0.95) < 0.05


def test_the_pair_is_polarised_as_records_are_and_at_no_fixed_azimuth(near):
    first, second, median, most = (
        np.log(gmgm.measure(near, ["SA(1.0)"], component=name).to_numpy()) for name in ("H1", "H2", "RotD50", "RotD100")
    )
    expected = 1.24 * np.exp(-1.614e-4 * (4 - 60))  # Shahi and Baker (2014), with their term for the distance of 4 km
    assert np.exp((most - median).mean()) == pytest.approx(expected, abs=0.04)
    assert abs((first - second).mean()) < 3 * (first - second).std() / np.sqrt(len(first))


def test_it_is_small_and_was_selected(model):
    assert sum(file.stat().st_size for file in (SHIPPED_FOLDER / "release-4" / model.name).iterdir()) < 3e6
    assert model.card.training["selection"]["rank"] == 1


def test_a_great_interface_motion_is_long_and_comes_to_rest(model):
    great = model.with_amplitudes("Parker20", tectonics="interface").generate(9.0, 120, 400, n=12, seed=1)
    assert 55 < gmgm.measure(great, ["D5-95"], component="H1")["D5-95"].median() < 130
    for trace in great.acceleration[:, 0]:
        trace = np.trim_zeros(trace, "b")
        assert abs(trace[-2000:-1000]).max() < 0.05 * abs(trace).max()  # before the taper


def test_motions_have_the_duration_and_the_design_level_that_the_regression_asks(model):
    regression, column = model._generator.regression, traits.NAMES.index("SA(1.0)")
    epsilon = np.random.default_rng(0).standard_normal((128, model.epsilons)) + 2 * regression.cholesky[column].numpy()
    asked = regression(torch.tensor([[6.5, 40, 400]]).expand(128, -1), torch.tensor(epsilon).float()).numpy()
    motions = model.with_tolerance(0.01, 0.5).generate(6.5, 40, 400, n=128, seed=1, epsilon=epsilon)
    made = np.log(gmgm.measure(motions, ["SA(1.0)"], component="RotD50")["SA(1.0)"])
    # Chance misses of variance v raise the population's level at z standard deviations by z v / (2 sigma).
    misses = made - asked[:, column]
    assert misses.mean() + misses.var() / asked[:, column].std() == pytest.approx(0, abs=0.03)
    lasted = [np.log(gmgm.measure(motions, ["D5-95"], component=name)["D5-95"]) for name in ("H1", "H2")]
    assert np.mean(lasted) == pytest.approx(asked[:, traits.DURATION].mean(), abs=0.06)


def test_some_rows_alone_are_those_of_the_whole(model):
    scenarios = np.linspace(5.5, 7.5, 40), 20, 400
    some = model.generate_some([37, 2], *scenarios, seed=3)
    np.testing.assert_array_equal(some.acceleration, model.generate(*scenarios, seed=3).acceleration[[37, 2]])


def test_a_motion_alone_costs_one_synthesis_and_keeps_its_noise_among_other_neighbours(model, monkeypatch):
    amplitudes, made = model.with_amplitudes("CY14"), []
    first, second = (amplitudes.generate([other, 6.0], 20, 400, seed=3).acceleration[1, :, :8192] for other in (5, 7.9))
    np.testing.assert_array_equal(first, second)
    excited = model._generator.excited
    monkeypatch.setattr(model._generator, "excited", lambda *given: made.extend(given[1]) or excited(*given))
    model.generate_some([37, 2], np.full(40, 6.5), 20, 400, seed=3)
    assert len(made) == 2


def test_the_card_shows_the_counts_of_strong_waveforms(model):
    strongest = model.card.scores["all"]["strong"]["PGA, strongest 3%"]
    assert f"| {strongest['records']:.0f} | {strongest['model']:.0f} |" in card_text(model.card)


@pytest.mark.slow
def test_members_differ_and_are_centred_on_the_model(model):
    def ln_pga(each):
        motions = each.generate(6.5, 20, 400, n=128, seed=1, epsilon=np.zeros((128, model.epsilons)))
        return np.log(gmgm.measure(motions, ["PGA"], component="RotD50").PGA).mean()

    members = [ln_pga(each) for each in model.ensemble(7)]
    assert np.mean(members) == pytest.approx(ln_pga(model), abs=0.02)
    assert np.std(members) > 0.04


@pytest.mark.parametrize(
    ("name", "members", "remedy"),
    [("cs-gmgm", 3, "Use a triaxial model"), ("cs-gmgm-3c", 16, "from 2 to 15"), ("cs-gmgm-3c", 2.5, "whole number")],
)
def test_an_ensemble_that_is_not_stored_is_refused(name, members, remedy):
    with pytest.raises(gmgm.InputError, match=remedy):
        open_model(SHIPPED_FOLDER / name).ensemble(members)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::gmgm.RangeWarning")
def test_it_is_like_records_by_measures_that_are_not_ours(recommended, shared):
    figures, by_measure = runpy.run_path(str(shared / "tools/realism.py"))["compare"](recommended)
    rows = by_measure.filter(regex="yielding|/", axis=0)
    print(figures, rows.agg(["min", "max"]), sep="\n")
    assert figures["AUC"] <= 0.68
    assert 0.04 <= figures["pulses elsewhere, model"] <= 0.10
    assert figures["late velocity"] <= 0.05
    assert len(rows) == 9
    assert (rows["mean"].abs() <= 0.1).all()
    assert rows["scatter"].between(0.8, 1.2).all()


@pytest.mark.slow
def test_near_a_fault_it_has_the_records_share_of_pulses(model, shared):
    """The share in `compare` is of two motions for each of 96 records, and has an error of 0.03. This takes ten."""
    features, rng = runpy.run_path(str(shared / "tools/realism.py"))["features"], np.random.default_rng(0)
    near = pd.read_csv(shared / "corpus-3c/metadata.csv").query(
        "trace_lowest_usable_hz <= 0.2 and source_magnitude >= 6.3 and path_rup_distance_km < 10"
    )
    scenarios = near.source_magnitude, near.path_rup_distance_km.clip(lower=0.5), near.station_vs30_mps.clip(130, 1500)
    motions = model.generate(*scenarios, n=10, seed=0).acceleration
    share = np.mean([features(motion[:1], rng)["one cycle"] > 0.5 for motion in motions])
    print(model.name, "pulses near", share)
    assert 0.28 <= share <= 0.48


@pytest.mark.slow
@pytest.mark.parametrize(("vs30", "longest"), [(400.0, 5.0), (760.0, 0.5)])
def test_the_median_spectra_are_within_a_factor_of_one_and_a_half_of_nga_west2(recommended, vs30, longest, monkeypatch):
    """Longer periods are known to differ by up to a factor of 2, as docs/models.md says."""
    monkeypatch.setattr("accuracy.PAIRS", 32)
    ratios = against_nga(recommended, vs30).abs()
    assert ratios.loc[:, :longest].max(axis=None) <= np.log(1.5)
    assert ratios.max(axis=None) <= np.log(2.1)


@pytest.mark.slow
def test_its_amplitudes_are_the_flatfiles(recommended, shared):
    table = read_flatfile(shared / "flatfile/records.csv.gz").table
    found = against_records(recommended, table[in_range(table)][::4].reset_index(drop=True))[COMPLETE]
    print(found.round(3), sep="\n")
    assert (found.loc["mean"].abs() <= 0.1).all()
    assert found.loc["scatter"].between(0.9, 1.1).all()
