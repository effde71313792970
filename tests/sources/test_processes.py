"""Non-Poisson and mutually exclusive occurrence: the formula, its slope, and its simulation."""

import numpy as np
import pytest
from source_cases import entry_of, load, sites_of

from gmgm.sources import Processes

# A Poisson source, a renewal one, and a group of three alternatives: a rupture, two ruptures, and a Poisson source.
COUNTS = np.array([[0, 0, 0], [0.9, 0.1, 0], [0.5, 0.3, 0.2], [0.7, 0.3, 0], [0.2, 0.8, 0], [0, 0, 0]])
EXPECTED = np.array([0.4, 0.1, 0.4 * 0.7, 0.3 * 0.3, 0.3 * 0.8, 0.1 * 2.0])
MIXED = Processes(
    np.arange(6), EXPECTED, COUNTS, np.array([0, 0, 1, 2, 2, 3]), np.array([0, 1, 1, 1]), np.array([1, 0.4, 0.3, 0.1])
)


def by_hand(q):
    group = (
        0.4 * (1 - (0.5 + 0.3 * (1 - q[2]) + 0.2 * (1 - q[2]) ** 2))
        + 0.3 * (1 - (1 - 0.3 * q[3]) * (1 - 0.8 * q[4]))
        + 0.1 * (1 - np.exp(-2 * q[5]))
    )
    return 1 - np.exp(-0.4 * q[0]) * (1 - 0.1 * q[1]) * (1 - group)


@pytest.mark.parametrize("most", [1, 15], ids=["probabilities", "noisy estimates above one"])
def test_the_probability_and_its_slope_match_the_formula(most):
    for q in np.random.default_rng(0).uniform(0, most, (20, 6)):
        poe, slope = MIXED.poe(EXPECTED * q)
        assert poe == pytest.approx(by_hand(q), rel=1e-9)
        differences = [(by_hand(q + step) - by_hand(q - step)) / 2e-5 for step in 1e-5 * np.eye(6)]
        np.testing.assert_allclose(slope * EXPECTED, differences, rtol=1e-5, atol=1e-8)


def test_a_tiny_probability_keeps_its_precision():
    assert MIXED.poe(1e-20 * EXPECTED)[0] == pytest.approx(1e-20 * EXPECTED.sum(), rel=1e-9, abs=0)


def test_simulated_cycles_match_the_formula_and_never_hold_two_alternatives():
    rng, cycles, q = np.random.default_rng(1), 400_000, np.array([0.2, 0.9, 0.6, 0.5, 0.7, 0.3])
    cycle, process = MIXED.simulate(cycles, rng)
    np.testing.assert_allclose(np.bincount(process) / cycles, EXPECTED, rtol=0.02)
    exceeding = len(np.unique(cycle[rng.random(len(cycle)) < q[process]])) / cycles
    assert exceeding == pytest.approx(by_hand(q), abs=4 * 0.5 / cycles**0.5)
    held = [set(cycle[MIXED.alternative[process] == k]) for k in (1, 2, 3)]
    assert sum(map(len, held)) == len(set.union(*held))
    assert np.bincount(cycle[process == 1]).max() == 1


@pytest.mark.parametrize(("case", "path"), [("09-nonparametric", 0), ("10-mutex", 0), ("11-logic-tree", 11)])
def test_simulated_ruptures_give_the_integrated_probability(case, path):
    at, rng, cycles = load(entry_of(case)).at(sites_of(case)[0]), np.random.default_rng(2), 200_000
    chance = 1 / (1 + np.exp(at.ruptures.rrup / 5 - 3 * (at.ruptures.mw - 6)))
    cycle, row = at.simulate(path, cycles, rng)
    assert (at.expected(path)[row] > 0).all() and (np.diff(cycle) >= 0).all()
    found = len(np.unique(cycle[rng.random(len(row)) < chance[row]])) / cycles
    wanted = at.processes(path).poe(np.bincount(at.ruptures.process, at.expected(path) * chance))[0]
    assert 0.02 < wanted < 0.9
    assert found == pytest.approx(wanted, abs=4 * np.sqrt(wanted * (1 - wanted) / cycles))
