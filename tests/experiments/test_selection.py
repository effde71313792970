import tomllib

import numpy as np
import pytest
from model_cases import tiny_config
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

import gmgm
from gmgm.experiments import selection, training, tuning
from gmgm.experiments.config import as_toml, parse_config
from gmgm.experiments.scoring import Score, Scorer, sinkhorn
from gmgm.experiments.studies import open_study
from gmgm.registry import runs, store

ITERATIONS, BLOCKS = list(range(1, 61)), selection.RUNGS[-1]


def search(question, score, keep=1):
    with open_study(question, pruner=selection.pruner()) as study:
        return selection.search(study, ITERATIONS, score, keep)


def noisy(quality, calls):
    def score(iteration, block, seed):
        calls.append((iteration, block, seed))
        common = np.random.default_rng([block, seed]).normal(0, 0.2)  # a block is hard or easy for all alike
        return quality[iteration - 1] + common + np.random.default_rng([iteration, block, seed]).normal(0, 0.03)

    return score


def test_sinkhorn_is_near_the_exact_transport_cost_and_survives_collapse():
    a, b = np.random.default_rng(0).normal(size=(2, 150, 12))
    cost = cdist(a, b + 0.5)
    assert sinkhorn(a, b + 0.5, 0.01) == pytest.approx(cost[linear_sum_assignment(cost)].mean(), rel=0.02)
    assert sinkhorn(a, a, 0.2) == pytest.approx(0, abs=1e-4)
    assert sinkhorn(a, b, 0.2) < sinkhorn(a, np.full_like(a, 3), 0.2) < sinkhorn(a, a * np.nan, 0.2) < np.inf
    assert sinkhorn(0 * a, 0 * a, 0.2) == pytest.approx(0, abs=1e-4)


def test_too_little_scatter_lowers_the_divergence_and_raises_the_adjusted_score(prepared):
    scorer = Scorer(prepared, "train", 40)
    records = scorer.reference.indices(np.flatnonzero(prepared.table.split == "train"))
    drawn = np.random.default_rng(0).multivariate_normal(np.zeros(12), np.cov(records.T), (10, 80))
    narrow, true = (
        Score(*np.mean([scorer.divergences(records.mean(axis=0) + scale * x, k) for k, x in enumerate(drawn)], axis=0))
        for scale in (0.7, 1.0)
    )
    assert narrow.divergence < true.divergence
    assert narrow.adjusted > true.adjusted


def test_a_block_keeps_each_record_on_one_side_and_in_its_split(prepared):
    a, b, _ = Scorer(prepared, "train", 50).block(0, 0)
    rows = prepared.table.iloc[np.r_[a, b]]
    assert rows.record.nunique() == 100
    assert set(rows.split) == {"train"}


@pytest.mark.parametrize("seed", range(3))
def test_the_search_matches_an_exhaustive_one_with_under_half_of_the_work(seed):
    quality = 2 + np.exp(-np.arange(60) / 8) + np.random.default_rng(seed).normal(0, 0.06, 60)
    calls = []
    chosen = search(["exhaustive", seed], noisy(quality, calls))
    assert chosen.blocks_scored == len(calls) < 60 * BLOCKS / 2
    exhaustive = np.argmin([np.mean([noisy(quality, [])(k, block, 0) for block in range(BLOCKS)]) for k in ITERATIONS])
    assert quality[chosen.ranking[0] - 1] < quality[exhaustive] + 2 * 0.03 / np.sqrt(BLOCKS)


@pytest.mark.parametrize("blocks", [12, 13, 25, 60, 200])
def test_a_budget_is_kept_and_finds_a_clear_winner_that_training_saw_roughly(blocks):
    quality, calls = 2.0 - 0.5 * (np.arange(60) == 29), []
    budget = selection.Budget.of(100 * blocks + 99, 100, [60, 59, 30, *range(1, 30)], keep=2)
    with open_study(["budget", blocks], pruner=selection.pruner()) as study:
        chosen = selection.search(study, ITERATIONS, noisy(quality, calls), 2, budget)
    assert blocks / 2 < len(calls) == chosen.blocks_scored <= blocks
    assert chosen.ranking[0] == 30
    assert "ranks number 2" in chosen.place_of(chosen.ranking[1])
    with pytest.raises(gmgm.InputError, match="budget=1200 or more"):
        selection.Budget.of(1199, 100, ITERATIONS, keep=1)


def test_it_says_when_the_best_are_within_noise():
    assert "within noise of" in search("flat", noisy(np.full(60, 2.0), [])).verdict
    assert "Iteration 30 scores best, by more" in search("clear", noisy(2.0 - (np.arange(60) == 29), [])).verdict


def test_a_classifier_decides_between_ties_and_cannot_save_a_worse_score():
    def settled(question, quality, auc_of):
        with open_study(question, pruner=selection.pruner()) as study:
            found = selection.search(
                study, ITERATIONS, lambda k, block, seed: quality[k - 1] + 0.1 * (-1) ** (k + block)
            )
            return selection.settle(study, found, auc_of)

    drifting = 2 + np.arange(60) / 1e4  # far less than the noise
    chosen = settled("tie", drifting, lambda k: 0.8 - k / 400)
    assert chosen.ranking[0] == 60
    assert "The AUC is 0.650 for 60" in chosen.verdict
    assert settled("tie", drifting, None) == chosen  # the study keeps them
    assert settled("worse", drifting + (np.arange(60) == 59), lambda k: 0.8 - k / 400).ranking[-1] == 60
    unclassified = settled("few records", drifting, lambda k: np.nan)
    assert unclassified.ranking[0] < 60
    assert "scores best, but is within noise" in unclassified.verdict


def test_a_winner_that_fits_the_training_records_badly_is_doubted():
    on_training = noisy(2 + np.exp(-np.arange(60) / 8), [])
    assert "under-trained" in selection.undertrained(3, 60, on_training)
    assert not selection.undertrained(60, 60, on_training)
    assert not selection.undertrained(3, 60, noisy(2 + np.arange(60) / 100, []))  # the run has since over-fitted


def test_an_interrupted_search_goes_on_where_it_stopped():
    quality, calls = 2 + np.random.default_rng(0).normal(0, 0.1, 60), []

    def failing(*arguments):
        if len(calls) == 150:
            raise KeyboardInterrupt
        return noisy(quality, calls)(*arguments)

    with pytest.raises(KeyboardInterrupt):
        search("interrupted", failing)
    resumed, whole = search("interrupted", noisy(quality, calls)), search("whole", noisy(quality, []))
    assert resumed == whole
    assert len(calls) <= whole.blocks_scored + 2 * BLOCKS


@pytest.mark.slow
def test_select_registers_the_best_with_scored_cards_and_only_once(prepared, simulated, monkeypatch):
    monkeypatch.setattr(selection, "RUNGS", (1, 3))
    config = tiny_config(iterations=3, every=1)
    run = training.start(config, prepared, simulated, "to select")
    training.fit(run, config, prepared)
    with pytest.warns(UserWarning, match="share one regression"):
        chosen, registered = selection.select(run, prepared, keep=2, name="picked", alias="best", waveforms=160)
    assert [str(model) for model in registered] == ["picked/1", "picked/2"]
    card = gmgm.load_model("picked@best-2").card
    assert card.training["iteration"] == chosen.ranking[1]
    assert "ranks number 2" in gmgm.Registry().describe("picked@best-2")
    assert set(card.scores) == {"all", "test"}
    (log,) = runs.search(runs.SELECTION, f"params.training_run = '{run.id}'")
    assert log.data.metrics["winner"] == chosen.ranking[0]
    assert log.data.metrics["waveforms"] <= 160
    assert str(selection.select(run, prepared, name="picked", waveforms=160)[1][0]) == "picked/1"


@pytest.mark.slow
def test_tuning_nests_its_trials_prunes_and_resumes(simulated, tmp_path):
    config = tiny_config(iterations=2, every=1, tune={"learning_rate": [1e-7, 0.05], "channels": {"low": 2, "high": 6}})
    tuning.tune(config, tmp_path / "space.toml", simulated, 2)
    best, run, score = tuning.tune(config, tmp_path / "space.toml", simulated, 8)
    parent = store.client().get_run(run.id).data.tags["mlflow.parentRunId"]
    trials = list(runs.search(runs.TRAINING, f"tags.mlflow.parentRunId = '{parent}'"))
    finished = [trial.data.metrics["score/train"] for trial in trials if trial.info.status == "FINISHED"]
    assert len(finished) < len(trials) == 8
    assert score == min(finished)
    assert parse_config(tomllib.loads(as_toml(best)), "best") == best == training.configuration(run)
