"""The estimators, on a catalogue whose every response is known."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.special import ndtr
from scipy.stats import qmc

from gmgm.demands import choice
from gmgm.demands.estimates import AnalysedCatalogue, ResponseCurve, collapse_number
from gmgm.demands.fragility import fit_fragility
from gmgm.demands.predictions import terms


def catalogue(seed, count=5000, total=5.0):
    """Weights, an index, another feature and a response that also has scatter which no feature explains."""
    rng = np.random.default_rng(seed)
    z = rng.normal(1.5, 1.3, count)  # drawn high, and weighted back to a standard normal
    weight = total / count * 1.3 * np.exp(((z - 1.5) / 1.3) ** 2 / 2 - z**2 / 2)
    other, unseen = rng.standard_normal((2, count))
    return weight, 0.8 * z, 0.8 * z + 0.3 * other, np.exp(0.8 * z + 0.2 * other + 0.25 * unseen)


SIGMA = np.linalg.norm([0.8, 0.2, 0.25])  # of ln response


def sampled(weight, index, other, seed, batches=(200,), collapsed=None, inflation=0.0, rng=None):
    size = choice.sizes(weight, [(1.0, index)], rare=0.002, common=0.5)
    chance, taken, rng = np.zeros(len(weight)), np.zeros(len(weight), bool), rng or np.random.default_rng(seed)
    for count in batches:
        rows, chance = choice.add_batch(size, index, chance, taken, count, rng)
        assert len(set(rows)) == count
        assert not taken[rows].any()
        taken[rows] = True
    rows = np.flatnonzero(taken)
    fallen = np.zeros(len(rows), bool) if collapsed is None else collapsed[rows]
    return AnalysedCatalogue(
        weight, chance, terms(other[:, None], index, rows), rows, fallen, np.ones(1), np.full(1, inflation)
    )


def level_of(weight, response, number):
    order = np.argsort(-response)
    return response[order][np.searchsorted(np.cumsum(weight[order]), number)]


@pytest.mark.parametrize("batches", [(30,), (20, 15), (40, 20)])
def test_motions_are_drawn_as_often_as_their_chances_say(batches):
    weight, index, other, _ = catalogue(0, 60)
    starts = qmc.Sobol(2, seed=0).random(512)  # each batch takes one random number
    lots = [SimpleNamespace(random=iter(start).__next__) for start in starts]
    samples = [sampled(weight, index, other, None, batches, rng=lot) for lot in lots]
    often = np.bincount(np.concatenate([sample.rows for sample in samples]), minlength=60) / 512
    np.testing.assert_allclose(often, np.mean([sample.chance for sample in samples], axis=0), atol=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("batches", [(200,), (100, 100)])
def test_levels_are_unbiased_and_their_intervals_cover(batches):
    weight, index, other, response = catalogue(1)
    errors, covered = [], []
    for seed in range(40):
        sample = sampled(weight, index, other, seed, batches)
        curve = ResponseCurve(sample, response[sample.rows])
        for number in (0.1, 0.02, 0.005):
            found, true = curve.level_at(number), level_of(weight, response, number)
            errors.append(np.log(found.middle / true))
            covered.append(found.low <= true <= found.high)
    assert abs(np.mean(errors)) < 0.015
    assert np.std(errors) < 0.07
    assert 0.83 < np.mean(covered) < 0.97


@pytest.mark.slow
def test_intervals_count_the_catalogues_own_sampling():
    true, covered = 5 * ndtr(-np.log(5) / SIGMA), {0.0: [], 1.0: []}
    for seed in range(60):
        weight, index, other, response = catalogue(seed, 250)
        for inflation, found in covered.items():
            sample = sampled(weight, index, other, seed, inflation=inflation)
            number = ResponseCurve(sample, response[sample.rows]).number_at(5)
            found.append(number.low <= true <= number.high)
    assert np.mean(covered[0.0]) < 0.8 <= np.mean(covered[1.0])


def test_collapse_has_its_probability_and_exceeds_every_level():
    weight, index, other, response = catalogue(2)
    collapsed = response > level_of(weight, response, 0.01)
    true, ratios, covered = weight[collapsed].sum(), [], []
    for seed in range(50):
        sample = sampled(weight, index, other, seed, collapsed=collapsed)
        found = collapse_number(sample)
        ratios.append(found.middle / true)
        covered.append(found.low <= true <= found.high)
    assert np.mean(ratios) == pytest.approx(1, abs=0.06)
    assert np.mean(covered) >= 0.8
    curve = ResponseCurve(sample, np.where(sample.collapsed, np.nan, response[sample.rows]))
    assert curve.number_at(1e6).middle == pytest.approx(found.middle, rel=0.1)
    assert curve.level_at(true / 3).middle == np.inf
    assert curve.level_at(0.1).middle == pytest.approx(level_of(weight, response, 0.1), rel=0.15)


def test_a_response_of_whole_steps_and_zeros_keeps_its_steps():
    weight, index, other, response = catalogue(3)
    state = np.digitize(response, [3, 6, 10]).astype(float)
    sample = sampled(weight, index, other, 0, (600,))
    curve = ResponseCurve(sample, state[sample.rows])
    for level in (1, 1.5, 2):
        assert curve.number_at(level).middle == pytest.approx(weight[state > level].sum(), rel=0.25)
    assert curve.level_at(1.0).middle == 0


def test_fragility_is_that_of_nature_although_the_choice_favours_weak_structures():
    rng, found = np.random.default_rng(0), []
    for _ in range(100):
        intensity, shape, unseen = np.exp(rng.uniform(5.5, 8, 700)), *rng.standard_normal((2, 700))
        chance = np.minimum(0.3 * np.exp(0.5 * shape), 1)
        collapsed, chosen = intensity > 900 * np.exp(-0.3 * shape + 0.4 * unseen), rng.random(700) < chance
        fit = fit_fragility(intensity[chosen], collapsed[chosen], 1 / (chance * intensity**2)[chosen])
        found.append([fit.median.middle, fit.beta.middle, fit.median.low < 900 < fit.median.high])
    median, beta, covered = np.mean(found, axis=0)
    assert (median, beta) == pytest.approx((900, 0.5), rel=0.04)
    assert 0.82 < covered < 0.97
    assert fit_fragility(intensity, intensity > 900, np.ones(700)).median.middle == pytest.approx(900, rel=0.01)
    assert fit_fragility(intensity, intensity < 900, np.ones(700)) is None


def test_a_fit_to_few_collapses_does_not_doom_weak_motions():
    # Among strong motions a feature alone decides. Weak ones have that feature too, weigh much, and never collapse.
    weight, index, other, _ = catalogue(4)
    feature = other - index
    collapsed = (index > 2.2) & (feature > 0.4)
    features = np.column_stack([feature, np.random.default_rng(0).normal(0, 0.3, (len(index), 12))])
    ratios = []
    for seed in range(60):
        sample = sampled(weight, index, other, seed, collapsed=collapsed)
        sample = replace(sample, terms=terms(features, index, sample.rows))
        ratios.append(collapse_number(sample).middle / weight[collapsed].sum())
    assert max(ratios) < 3


SHAPES = {
    "smooth": lambda response: response,
    "zero until yield": lambda response: np.maximum(response - 4.5, 0),
    "hardening by 2%": lambda response: 0.98 * np.minimum(response, 4.5) + 0.02 * response,
    "saturating": lambda response: np.tanh(response / 6),
    "capped": lambda response: np.minimum(response, 9.0),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_intervals_cover_whatever_the_shape_of_the_response(shape):
    weight, index, other, elastic = catalogue(1)
    response, covered, errors = SHAPES[shape](elastic), [], []
    for seed in range(50):
        sample = sampled(weight, index, other, seed)
        curve = ResponseCurve(sample, response[sample.rows])
        for number in (0.105, 0.0202):
            found, true = curve.level_at(number), level_of(weight, response, number)
            covered.append(found.low <= true <= found.high)
            errors.append(np.log(weight[response >= found.middle].sum() / weight[response >= true].sum()))
    assert np.mean(covered) >= 0.85
    assert np.std(errors) < 0.2
    assert abs(np.mean(errors)) < 0.06
