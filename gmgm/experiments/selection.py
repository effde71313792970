"""Choose among a run's checkpoints: successive halving on growing samples, the finalists on fresh seeds, and a
classifier between those that tie."""

import tempfile
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import optuna
from optuna.trial import TrialState

from gmgm import progress
from gmgm.datasets import Prepared
from gmgm.errors import InputError, option
from gmgm.experiments.cards import own_records
from gmgm.experiments.checkpoints import CheckpointStore
from gmgm.experiments.evaluation import Evaluator
from gmgm.experiments.scoring import Reference, Scorer
from gmgm.experiments.studies import open_study, run_of
from gmgm.experiments.training import configuration
from gmgm.experiments.winner_checks import narrow_scenarios, replaying
from gmgm.models.model import Model, save_model
from gmgm.registry import runs, store
from gmgm.registry.models import Resolved, register
from gmgm.registry.runs import Run

RUNGS = (2, 6, 12)  # blocks scored by the end of each; a third of the checkpoints go on to the next
SEARCH_SEED, FINAL_SEED = 0, 1
_FINALISTS = 3
_FEWEST_FINAL_BLOCKS = 2  # which give a standard error
_CARD_DRAWS, _FEWEST_CARD_RECORDS = 4, 100  # under a budget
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
    warning: str = ""
    aucs: dict[int, float] = field(default_factory=dict)

    @property
    def ties(self) -> list[int]:
        """Finalists within noise of the winner."""
        return [k for k in self.ranking[1:] if not _clearly_worse(self.scores[k], self.scores[self.ranking[0]])]

    def place_of(self, iteration: int) -> str:
        """What the card of a finalist says of it."""
        rank, winner = self.ranking.index(iteration) + 1, self.ranking[0]
        if rank == 1:
            return f"It ranks first of the run's checkpoints. {self.verdict}"
        gap = "within noise of" if not _clearly_worse(self.scores[iteration], self.scores[winner]) else "worse than"
        own, best = np.mean(self.scores[iteration]), np.mean(self.scores[winner])
        return (
            f"It ranks number {rank} of the run's checkpoints. Its score of {own:.3f} is {gap} the {best:.3f} of "
            f"iteration {winner}, which ranks first."
        )

    @property
    def verdict(self) -> str:
        if len(self.ranking) == 1:
            return f"Iteration {self.ranking[0]} is the only checkpoint."
        if self.aucs:
            alike = ", ".join(f"{auc:.3f} for {iteration}" for iteration, auc in self.aucs.items())
            return (
                f"Of the iterations that score within noise of the best, {self.ranking[0]} is the hardest for a "
                f"classifier to tell from the records. The AUC is {alike}.{self.warning}"
            )
        rivals = " and ".join(map(str, self.ties))
        lead = f"but is within noise of {rivals}" if rivals else "by more than the noise of sampling these records"
        return f"Iteration {self.ranking[0]} scores best, {lead}.{self.warning}"


@dataclass(frozen=True)
class Budget:
    """A limit on a selection. Only `candidates` are searched, on so many blocks in all, and then the finalists."""

    candidates: list[int]
    search_blocks: int
    final_blocks: int  # of each finalist

    @classmethod
    def of(cls, waveforms: int, block: int, ranked: Sequence[int], keep: int) -> "Budget":
        """Give about half to the finalists, and try as many checkpoints as half of the rest allows.

        Parameters
        ----------
        waveforms
            The most that may be generated.
        block
            The waveforms of one block.
        ranked
            The checkpoints, the most promising first.
        keep
            How many of the best are wanted.
        """
        blocks, finalists = waveforms // block, min(_finalists(keep), len(ranked))
        least = finalists * (RUNGS[0] + _FEWEST_FINAL_BLOCKS)
        if blocks < least:
            raise InputError(
                f"A budget of {waveforms:,} waveforms cannot compare {finalists} checkpoints. Give "
                f"{option('budget', least * block)} or more."
            )
        final_blocks = int(np.clip(blocks // 2 // finalists, _FEWEST_FINAL_BLOCKS, RUNGS[-1]))
        search_blocks = blocks - finalists * final_blocks
        return cls(list(ranked[: max(search_blocks // 2 // RUNGS[0], finalists)]), search_blocks, final_blocks)


def _finalists(keep: int) -> int:
    return max(_FINALISTS, keep + 1)


def _clearly_worse(scores: Sequence[float], others: Sequence[float]) -> bool:
    """By more than two standard errors of their differences on common blocks."""
    gap = np.subtract(scores, others)
    return bool(gap.mean() > 2 * gap.std(ddof=1) / np.sqrt(len(gap)))


def undertrained(winner: int, last: int, on_training: ScoreOf) -> str:
    """A warning, if a winner on the validation earthquakes fits the training ones clearly worse than the run's end.

    A few held-out earthquakes share an offset, which a half-trained model can match by luck.
    """
    blocks = range(RUNGS[1])
    if winner == last or not _clearly_worse(*([on_training(k, b, FINAL_SEED) for b in blocks] for k in (winner, last))):
        return ""
    return (
        f" It fits the training earthquakes worse than iteration {last} does, so it may be under-trained and suit "
        f"the validation earthquakes by luck. Compare it with the pick of {option('split', 'train')}."
    )


def search(
    study: optuna.Study, iterations: Sequence[int], score: ScoreOf, keep: int = 1, budget: Budget | None = None
) -> Selection:
    """Run an Optuna study over checkpoints, or go on with it.

    Parameters
    ----------
    study
        Its pruner comes from `pruner`.
    iterations
        The checkpoints.
    score
        Scores one of them on one block.
    keep
        How many of the best are wanted.
    budget
        Limits the checkpoints and the blocks. Without it, only the pruner does.
    """
    # Later checkpoints tend to be better, and a good early trial lets the rest be pruned sooner.
    candidates = budget.candidates if budget else sorted(iterations, reverse=True)
    done = {trial.params["iteration"]: max(trial.intermediate_values) for trial in study.trials}
    left = [iteration for iteration in candidates if iteration not in done]
    # The blocks that remain once every candidate has had its first rung.
    spare = budget.search_blocks - sum(done.values()) - RUNGS[0] * len(left) if budget else np.inf
    with progress.track("Searching checkpoints", len(candidates), len(done)) as advance:
        for iteration in left:
            study.enqueue_trial({"iteration": iteration})
            trial = study.ask({"iteration": optuna.distributions.CategoricalDistribution(list(iterations))})
            values: list[float] = []
            for blocks, further in zip(RUNGS, [*np.diff(RUNGS), 0], strict=True):
                values += [score(iteration, block, SEARCH_SEED) for block in range(len(values), blocks)]
                trial.report(float(np.mean(values)), blocks)
                if further and (further > spare or trial.should_prune()):
                    study.tell(trial, state=TrialState.PRUNED)
                    break
                spare -= further
            else:
                study.tell(trial, float(np.mean(values)))
            advance(1)

    # The best scores so far are partly luck, so the finalists meet again on blocks that played no part.
    reached = {t.params["iteration"]: max(t.intermediate_values.items()) for t in study.trials}
    finalists = sorted(reached, key=lambda k: (-reached[k][0], reached[k][1]))[: _finalists(keep)]
    if budget is None and max(iterations) not in finalists:
        finalists.append(max(iterations))  # for `settle`
    scores, final_blocks = {}, budget.final_blocks if budget else RUNGS[-1]
    with progress.track("Scoring finalists", len(finalists)) as advance:
        for iteration in finalists:
            key = f"final {iteration}"
            if key not in study.user_attrs:
                study.set_user_attr(key, [score(iteration, block, FINAL_SEED) for block in range(final_blocks)])
            scores[iteration] = study.user_attrs[key]
            advance(1)
    return Selection(
        sorted(finalists, key=lambda k: np.mean(scores[k])),
        scores,
        {iteration: value for iteration, (_, value) in sorted(reached.items())},
        sum(blocks for blocks, _ in reached.values()) + len(finalists) * final_blocks,
    )


def settle(study: optuna.Study, chosen: Selection, auc_of: Callable[[int], float]) -> Selection:
    """Rank the finalists that are within noise of the best by a classifier's AUC, if each has one.

    The score levels off while training still removes flaws that a classifier sees.
    """
    if not chosen.ties:
        return chosen
    aucs = {}
    for iteration in chosen.ranking[0], *chosen.ties:
        key = f"auc {iteration}"
        if key not in study.user_attrs:
            auc = auc_of(iteration)
            if np.isnan(auc):
                return chosen
            study.set_user_attr(key, auc)
        aucs[iteration] = study.user_attrs[key]
    aucs = dict(sorted(aucs.items(), key=lambda item: item[1]))
    return replace(chosen, ranking=[*aucs, *(k for k in chosen.ranking if k not in aucs)], aucs=aucs)


def pruner() -> optuna.pruners.BasePruner:
    return optuna.pruners.SuccessiveHalvingPruner(min_resource=RUNGS[0], reduction_factor=3)


def select(
    run: Run,
    data: Prepared,
    split: str = "train",
    keep: int = 1,
    name: str | None = None,
    alias: str | None = None,
    waveforms: int | None = None,
) -> tuple[Selection, list[Resolved]]:
    """Rank a run's checkpoints.

    Parameters
    ----------
    run, data
        The run, and the dataset that it trained on.
    split
        The earthquakes to score on.
    keep, name, alias
        Given a `name`, the best `keep` are registered, as `alias`, `alias-2` and so on.
    waveforms
        The most to generate for the ranking. Under a budget no classifier settles ties.
    """
    checkpoints = CheckpointStore(run)
    iterations = checkpoints.ledger()["iterations"]
    if len(iterations) < keep:
        raise InputError(f"Run {run.id} has {len(iterations)} checkpoints, and {keep} are wanted. Train it further.")
    data = own_records(data, checkpoints.load(iterations[-1]).card)
    reference, size = Reference(data), configuration(run).checkpoints.score_size
    scorer, load = Scorer(reference, split, size), lru_cache(maxsize=1)(checkpoints.load)

    def scores_by(judge: Scorer) -> ScoreOf:
        return lambda iteration, block, seed: judge.score(load(iteration), block, seed).total

    question, budget = ["select", _SCORE_VERSION, run.id, iterations, split, data.checksum], None
    if waveforms is not None:
        budget = Budget.of(waveforms, 2 * scorer.size, _by_logged_score(run, iterations, split), keep)
        question += [waveforms, keep]
    with (
        open_study(question, pruner=pruner()) as study,
        run_of(study, runs.SELECTION, f"select {run.id[:8]}").active() as log,
    ):
        log.log_params({"training_run": run.id, "split": split, "checkpoints": len(iterations)})
        log.log_dataset(data.name, data.checksum, "selection")
        chosen = search(study, iterations, scores_by(scorer), keep, budget)
        if budget is None:
            judge = Evaluator(reference, split)
            chosen = settle(study, chosen, lambda iteration: judge.auc(load(iteration)))
        warning = replaying(load(chosen.ranking[0]), data) + narrow_scenarios(load(chosen.ranking[0]), data)
        if split != "train":
            trained = Scorer(reference, "train", scorer.size)
            warning += undertrained(chosen.ranking[0], iterations[-1], scores_by(trained))
        chosen = replace(chosen, warning=warning)
        _log(log, chosen, 2 * scorer.size)
    registered = []
    for rank, iteration in enumerate(chosen.ranking[: keep if name else 0], start=1):
        model = load(iteration)
        how = {"split": split, "rank": rank, "verdict": chosen.place_of(iteration), "run": log.id}
        card = model.card.model_copy(update={"training": model.card.training | {"selection": how}})
        ranked = alias if alias is None or rank == 1 else f"{alias}-{rank}"
        card = card.model_copy(update={"scores": card_scores(model, reference, waveforms)})
        registered.append(_register(replace(model, card=card), run, str(name), ranked))
    if len(registered) > 1 and configuration(run).model.preset in ("compact", "triaxial"):
        warnings.warn(
            "These checkpoints share one regression, which sets their PGA and guides their spectra. A logic tree over "
            "them therefore shows next to no uncertainty in those measures. `gmgm study` measures what does vary.",
            stacklevel=3,
        )
    return chosen, registered


def _by_logged_score(run: Run, iterations: Sequence[int], split: str) -> list[int]:
    """The checkpoints in the order of the scores that training logged, which cost nothing more."""
    logged = {each.step: each.value for each in store.client().get_metric_history(run.id, f"score/{split}")}
    return sorted(iterations, key=lambda k: (np.nan_to_num(logged.get(k, np.inf), nan=np.inf), -k))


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


def card_scores(model: Model, reference: Reference, waveforms: int | None = None) -> dict[str, Any]:
    """On all earthquakes, and on the test earthquakes if they have records enough.

    Given a budget of `waveforms`, each of the two takes as many random records as a quarter of it allows.
    """
    records, scores = reference.records, {}
    for split, own in {"all": records, "test": records[records["split"] == "test"]}.items():
        if len(own) < 4:
            continue
        if waveforms is None:
            scores[split] = Evaluator(reference, split).evaluate(model).scores()
        else:
            count = max(waveforms // 4 // _CARD_DRAWS, _FEWEST_CARD_RECORDS)
            only = list(np.random.default_rng(0).permutation(own["record"].to_numpy())[:count])
            scores[split] = Evaluator(reference, split, only=only).evaluate(model, _CARD_DRAWS).scores()
    return scores


def _register(model: Model, run: Run, name: str, alias: str | None) -> Resolved:
    with tempfile.TemporaryDirectory(prefix="gmgm-") as scratch:
        save_model(model, Path(scratch))
        return register(Path(scratch), name, alias, run)
