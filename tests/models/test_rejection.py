import numpy as np
import pytest
import torch
from scipy import stats

from gmgm.errors import InputError
from gmgm.models.parts.scenario_head import ScenarioHead
from gmgm.models.rejection import serve

TOLERANCE = np.array([0.05, 5.0, 5.0])


def propose(count, rng, window):
    drawn = np.column_stack([rng.normal(6, 0.08, count), rng.exponential(15, count), rng.normal(356, 6, count)])
    return drawn, drawn


def one_at_a_time(scenario, count, propose):
    rng, kept = np.random.default_rng(99), []
    while sum(map(len, kept)) < count:
        drawn = propose(100_000, rng, None)[0]
        kept.append(drawn[(abs(drawn - scenario) <= TOLERANCE).all(axis=1)])
    return np.concatenate(kept)


def assert_alike(served, alone):
    for column in range(3):
        assert stats.ks_2samp(served[:, column], alone[:, column]).pvalue > 0.002


def test_events_whose_boxes_overlap_each_get_what_they_would_alone():
    # Giving a draw to the first event that fits would push the last kind to the far side of its box.
    kinds = np.array([[6.0, 10, 356], [6.03, 14, 358], [6.06, 17, 360]])
    counts = [1200, 500, 300]
    served = serve(np.repeat(kinds, counts, axis=0), TOLERANCE, propose, np.random.default_rng(0), False, 10**6)
    assert len(np.unique(served, axis=0)) == sum(counts)  # each draw once
    for kind, own in zip(kinds, np.split(served, np.cumsum(counts)[:-1]), strict=True):
        assert (abs(own - kind) <= TOLERANCE).all()
        assert_alike(own, one_at_a_time(kind, 3000, propose))


@pytest.mark.parametrize(
    ("rrup", "low", "high"),
    [(0, 0, 5 * np.exp(0.2) - 5), (5, 10 * np.exp(-0.2) - 5, 10 * np.exp(0.2) - 5), (30, 25, 35)],
)
def test_the_tolerance_in_distance_can_shrink_toward_the_fault(rrup, low, high):
    scenarios = np.tile([6.0, rrup, 356], (500, 1))
    served = serve(scenarios, TOLERANCE, propose, np.random.default_rng(0), False, 10**6, tighter_near=True)[:, 1]
    assert low <= served.min() < low + 0.1 * (high - low)
    assert high - 0.1 * (high - low) < served.max() <= high


def test_one_stream_needs_far_fewer_draws_than_one_each():
    rng, draws = np.random.default_rng(0), []
    scenarios = np.column_stack([rng.uniform(5, 7, 2000), rng.uniform(5, 200, 2000), np.full(2000, 356)])

    def wide(count, rng, window):
        draws.append(count)
        drawn = rng.uniform([4.9, 0, 351], [7.1, 205, 361], (count, 3))
        return drawn, drawn

    served = serve(scenarios, TOLERANCE, wide, rng, False, 10**6)
    assert (abs(served - scenarios) <= TOLERANCE).all()
    assert sum(draws) < 2000 * (2.2 / 0.1) * (205 / 10) / 10


@torch.no_grad()
def test_narrowing_the_compact_head_changes_nothing_inside_the_box():
    torch.manual_seed(0)
    head = ScenarioHead()
    head.bounds.copy_(torch.tensor([[5.7, 1.0, 5.8], [6.3, 6.0, 5.95]]))
    head.logits.normal_(0, 5)
    head.rrup_by_mw.normal_(0, 5)

    def draw(count, rng, window):
        low, high = (0, 1) if window is None else head.latent_window(window)
        drawn = head(torch.tensor(rng.uniform(low, high, (count, 3)), dtype=torch.float32)).double().numpy()
        return drawn, drawn

    scenario = np.array([6.02, 14, 356])
    served = serve(np.tile(scenario, (2000, 1)), TOLERANCE, draw, np.random.default_rng(0), True, 10**6)
    assert_alike(served, one_at_a_time(scenario, 2000, draw))


def test_a_scenario_out_of_reach_is_named():
    with pytest.raises(InputError, match=r"cannot reach Mw 8\.5, Rrup 12 km, Vs30 356 m/s"):
        serve(np.array([[6, 10, 356], [8.5, 12, 356]]), TOLERANCE, propose, np.random.default_rng(0), False, 50_000)
