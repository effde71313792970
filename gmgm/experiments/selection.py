"""Choose among a run's checkpoints: successive halving on growing samples, the finalists on fresh seeds, and a
classifier between those that tie."""

import tempfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import optuna
from optuna.trial import TrialState
from scipy.linalg import eigvalsh

from gmgm import progress
from gmgm.datasets import SCENARIO, Prepared
from gmgm.errors import InputError, option
from gmgm.experiments.cards import own_records
from gmgm.experiments.checkpoints import CheckpointStore
from gmgm.experiments.evaluation import Evaluator
from gmgm.experiments.evaluation.replay import REPLAY_LIMIT, SUSPECTS, nearest_correlation
from gmgm.experiments.scoring import Reference, Scorer
from gmgm.experiments.studies import open_study, run_of
from gmgm.experiments.training import configuration
from gmgm.models.model import Model, follows_scenarios, free_draws, like_records, save_model
from gmgm.registry import runs
from gmgm.registry.models import Resolved, register
from gmgm.registry.runs import Run

RUNGS = (2, 6, 12)  # blocks scored by the end of each; a third of the checkpoints go on to the next
SEARCH_SEED, FINAL_SEED = 0, 1
_FINALISTS = 3
_LEAST_SPREAD = 0.5  # of a joint model's scenarios, over the records'
_SCORE_VERSION = 2  # a study that was begun under another score is not continued

ScoreOf = Callable[[int, int, int], float]  # of an iteration, on a block, with a seed


@dataclass(frozen=True)
class Selection:
    """`ranking` holds the finalists, best first, and `scores` theirs on each fresh block. `aucs` are of those
    that the score could not tell apart, if a classifier did."""

    ranking: list[int]
    scores: dict[int, list[float]]
    searched: dict[int, float]  # every checkpoint's mean score, over the blocks that it reached
    blocks_scored: int
    caution: str = ""
    aucs: dict[int, float] = field(default_factory=dict)

    @property
    def ties(self) -> list[int]:
        """Finalists within noise of the winner."""
        return [k for k in self.ranking[1:] if not _clearly_worse(self.scores[k], self.scores[self.ranking[0]])]

    @property
    def verdict(self) -> str:
        if len(self.ranking) == 1:
            return f"Iteration {self.ranking[0]} is the only checkpoint."
        if self.aucs:
            alike = ", ".join(f"{auc:.3f} for {iteration}" for iteration, auc in self.aucs.items())
            return (
                f"Of the iterations that score within noise of the best, {self.ranking[0]} is the hardest for a "
                f"classifier to tell from the records. The AUC is {alike}.{self.caution}"
            )
        rivals = " and ".join(map(str, self.ties))
        lead = f"but is within noise of {rivals}" if rivals else "by more than the noise of sampling these records"
        return f"Iteration {self.ranking[0]} scores best, {lead}.{self.caution}"


def _clearly_worse(scores: Sequence[float], others: Sequence[float]) -> bool:
    """By more than two standard errors of their differences on common blocks."""
    gap = np.subtract(scores, others)
    return bool(gap.mean() > 2 * gap.std(ddof=1) / np.sqrt(len(gap)))


def undertrained(winner: int, last: int, on_training: ScoreOf) -> str:
    """A caution, if a winner on the validation earthquakes fits the training ones clearly worse than the run's end.

    A few held-out earthquakes share an offset, which a half-trained model can match by luck.
    """
    blocks = range(RUNGS[1])
    if winner == last or not _clearly_worse(*([on_training(k, b, FINAL_SEED) for b in blocks] for k in (winner, last))):
        return ""
    return (
        f" It fits the training earthquakes worse than iteration {last} does, so it may be under-trained and suit "
        f"the validation earthquakes by luck. Compare it with the pick of {option('split', 'train')}."
    )


def search(study: optuna.Study, iterations: Sequence[int], score: ScoreOf, keep: int = 1) -> Selection:
    """Run, or continue, the study. Its pruner comes from `pruner`."""
    # Later checkpoints tend to be better, and a good early trial lets the rest be pruned sooner.
    left = sorted(set(iterations) - {trial.params["iteration"] for trial in study.trials}, reverse=True)
    with progress.track("Searching checkpoints", len(iterations), len(iterations) - len(left)) as advance:
        for iteration in left:
            study.enqueue_trial({"iteration": iteration})
            trial = study.ask({"iteration": optuna.distributions.CategoricalDistribution(list(iterations))})
            values: list[float] = []
            for blocks in RUNGS:
                values += [score(iteration, block, SEARCH_SEED) for block in range(len(values), blocks)]
                trial.report(float(np.mean(values)), blocks)
                if blocks < RUNGS[-1] and trial.should_prune():
                    study.tell(trial, state=TrialState.PRUNED)
                    break
            else:
                study.tell(trial, float(np.mean(values)))
            advance(1)

    # The best scores so far are partly luck, so the finalists meet again on blocks that played no part.
    reached = {t.params["iteration"]: max(t.intermediate_values.items()) for t in study.trials}
    finalists = sorted(reached, key=lambda k: (-reached[k][0], reached[k][1]))[: max(_FINALISTS, keep + 1)]
    finalists += [max(iterations)] * (max(iterations) not in finalists)  # for `settle`
    scores = {}
    with progress.track("Scoring finalists", len(finalists)) as advance:
        for iteration in finalists:
            if (key := f"final {iteration}") not in study.user_attrs:
                study.set_user_attr(key, [score(iteration, block, FINAL_SEED) for block in range(RUNGS[-1])])
            scores[iteration] = study.user_attrs[key]
            advance(1)
    return Selection(
        sorted(finalists, key=lambda k: np.mean(scores[k])),
        scores,
        {iteration: value for iteration, (_, value) in sorted(reached.items())},
        sum(blocks for blocks, _ in reached.values()) + len(finalists) * RUNGS[-1],
    )


def settle(study: optuna.Study, chosen: Selection, auc_of: Callable[[int], float]) -> Selection:
    """Rank the finalists that are within noise of the best by a classifier's AUC, if each has one.

    The score levels off while training still removes flaws that a classifier sees.
    """
    if not chosen.ties:
        return chosen
    aucs = {}
    for iteration in chosen.ranking[0], *chosen.ties:
        if (key := f"auc {iteration}") not in study.user_attrs:
            if np.isnan(auc := auc_of(iteration)):
                return chosen
            study.set_user_attr(key, auc)
        aucs[iteration] = study.user_attrs[key]
    aucs = dict(sorted(aucs.items(), key=lambda item: item[1]))
    return replace(chosen, ranking=[*aucs, *(k for k in chosen.ranking if k not in aucs)], aucs=aucs)


def pruner() -> optuna.pruners.BasePruner:
    return optuna.pruners.SuccessiveHalvingPruner(min_resource=RUNGS[0], reduction_factor=3)


def replaying(model: Model, data: Prepared) -> str:
    """A caution, if the model copies its records, which a score on the training earthquakes would reward."""
    trained = np.flatnonzero(data.table["split"] == "train")
    scenarios = data.records.iloc[
        data.table["motion"].to_numpy()[np.random.default_rng(0).permutation(trained)[:SUSPECTS]]
    ]
    highest = nearest_correlation(like_records(model, scenarios, 0).acceleration[:, 0], data.waveforms, trained).max()
    if highest <= REPLAY_LIMIT:
        return ""
    return f" It replays training records, with a correlation of {highest:.2f}. Try {option('split', 'validation')}."


def narrow_scenarios(model: Model, data: Prepared) -> str:
    """A caution, if a joint model draws few kinds of scenario. The score of its waveforms alone would not show it."""
    if follows_scenarios(model):
        return ""
    recorded = data.table.loc[data.table["split"] == "train", SCENARIO].to_numpy()
    drawn = free_draws(model, 256, np.random.default_rng(0))[0]
    made, real = (np.cov(np.c_[each[:, 0], np.log(each[:, 1:] + 1)].T) for each in (drawn, recorded))
    floor = 1e-4 * np.eye(3)  # records may all share a label
    spread = np.sqrt(eigvalsh(made + floor, real + floor)[0])
    if spread >= _LEAST_SPREAD:
        return ""
    return (
        f" In some direction its scenarios have only {spread:.0%} of the records' spread, so a hazard job may not "
        "reach its own. Train longer, or set training.label_match."
    )


def select(
    run: Run,
    data: Prepared,
    split: str = "train",
    keep: int = 1,
    name: str | None = None,
    alias: str | None = None,
) -> tuple[Selection, list[Resolved]]:
    """Rank the checkpoints. Given a `name`, register the best `keep`, as `alias`, `alias-2` and so on."""
    checkpoints = CheckpointStore(run)
    iterations = checkpoints.ledger()["iterations"]
    if len(iterations) < keep:
        raise InputError(f"Run {run.id} has {len(iterations)} checkpoints, and {keep} are wanted. Train it further.")
    data = own_records(data, checkpoints.load(iterations[-1]).card)
    reference, size = Reference(data), configuration(run).checkpoints.score_size
    scorer, load = Scorer(reference, split, size), lru_cache(maxsize=1)(checkpoints.load)

    def scores_by(judge: Scorer) -> ScoreOf:
        return lambda iteration, block, seed: judge.score(load(iteration), block, seed).total

    question = ["select", _SCORE_VERSION, run.id, iterations, split, data.checksum]
    with (
        open_study(question, pruner=pruner()) as study,
        run_of(study, runs.SELECTION, f"select {run.id[:8]}").active() as log,
    ):
        log.log_params({"training_run": run.id, "split": split, "checkpoints": len(iterations)})
        log.log_dataset(data.name, data.checksum, "selection")
        chosen = search(study, iterations, scores_by(scorer), keep)
        chosen = settle(study, chosen, lambda iteration: Evaluator(reference, split).auc(load(iteration)))
        caution = replaying(load(chosen.ranking[0]), data) + narrow_scenarios(load(chosen.ranking[0]), data)
        if split != "train":
            trained = Scorer(reference, "train", scorer.size)
            caution += undertrained(chosen.ranking[0], iterations[-1], scores_by(trained))
        chosen = replace(chosen, caution=caution)
        _log(log, chosen, 2 * scorer.size)
    registered = []
    for rank, iteration in enumerate(chosen.ranking[: keep if name else 0], start=1):
        model = load(iteration)
        how = {"split": split, "rank": rank, "verdict": chosen.verdict, "run": log.id}
        card = model.card.model_copy(update={"training": model.card.training | {"selection": how}})
        ranked = alias if alias is None or rank == 1 else f"{alias}-{rank}"
        registered.append(_register_scored(replace(model, card=card), reference, run, str(name), ranked))
    return chosen, registered


def _log(log: Run, chosen: Selection, waveforms_in_a_block: int) -> None:
    for iteration, value in chosen.searched.items():
        log.log_metrics({"score/search": value}, iteration)
    for iteration, values in chosen.scores.items():
        log.log_metrics({"score/final": float(np.mean(values))}, iteration)
    for iteration, auc in chosen.aucs.items():
        log.log_metrics({"auc": auc}, iteration)
    totals = {
        "winner": chosen.ranking[0],
        "waveforms": chosen.blocks_scored * waveforms_in_a_block,
        "waveforms_if_exhaustive": len(chosen.searched) * RUNGS[-1] * waveforms_in_a_block,
    }
    log.log_metrics(totals)
    log.set_tag("mlflow.note.content", chosen.verdict)


def card_scores(model: Model, reference: Reference) -> dict[str, Any]:
    """On all earthquakes, and on the test earthquakes if they have records enough."""
    tested = (reference.records["split"] == "test").sum() >= 4
    return {split: Evaluator(reference, split).evaluate(model).scores() for split in ("all", "test")[: 1 + tested]}


def _register_scored(model: Model, reference: Reference, run: Run, name: str, alias: str | None) -> Resolved:
    card = model.card.model_copy(update={"scores": card_scores(model, reference)})
    with tempfile.TemporaryDirectory(prefix="gmgm-") as scratch:
        save_model(replace(model, card=card), Path(scratch))
        return register(Path(scratch), name, alias, run)
