"""Entrants side by side with records, baselines and GMMs: all that `gmgm evaluate` shows."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from gmgm.datasets import SCENARIO, Prepared
from gmgm.experiments.cards import cut_short
from gmgm.experiments.evaluation.band import FAULTS
from gmgm.experiments.evaluation.baselines import NEAREST_RECORD, untrained_name
from gmgm.experiments.evaluation.classifier import FEWEST_RECORDS
from gmgm.experiments.evaluation.entrants import Entrant
from gmgm.experiments.evaluation.evaluator import Evaluation, chosen_records
from gmgm.experiments.evaluation.ranking import Ranking
from gmgm.experiments.evaluation.replay import REPLAY_LIMIT
from gmgm.experiments.evaluation.twins import Twins
from gmgm.experiments.seen import seen_by
from gmgm.motions import Motions
from gmgm.motions.layout import DT, SAMPLES

FOURIER_EDGES_HZ = np.geomspace(0.1, 25, 33)
RECORDS = "(records)"
_NOTABLE_MISFIT = 0.25  # of a check of the whole band
_LARGE_MISFIT = 0.5  # of a group of measures
_PLAIN_AUC = 0.98
_BORROWED = 0.45  # a median correlation with records. By chance it is about 0.3.
_MOST_REPEATS = 0.05  # the share of a model's motions that may be copies of each other


@dataclass(frozen=True)
class Horizontals:
    """Measurements of first horizontals, a row for each."""

    indices: np.ndarray  # the twelve
    fourier: np.ndarray  # ln amplitude in cm/s, in the bands of FOURIER_EDGES_HZ
    drift: np.ndarray  # final over peak velocity, and final over peak displacement


@dataclass(frozen=True)
class Comparison:
    """Where a dictionary holds the records too, they come first, as `RECORDS`."""

    data: Prepared
    split: str
    records: pd.DataFrame
    evaluations: dict[str, Evaluation]
    horizontals: dict[str, Horizontals]
    examples: dict[str, Motions]
    example_scenarios: np.ndarray
    replay: dict[str, np.ndarray]  # highest correlations with a record; for the records, of held-out with training ones
    repeats: dict[str, np.ndarray]  # highest correlations with another motion of the same entrant
    gmm_medians: dict[str, pd.DataFrame]  # ln, a row per record
    under_gmm: dict[str, Evaluation] = field(default_factory=dict)  # of each model that can take a GMM's amplitudes
    twins: dict[str, Twins] = field(default_factory=dict)
    notes: tuple[str, ...] = ()  # of what could not be done

    @cached_property
    def ranking(self) -> Ranking:
        reasons = {name: self._reason_to_set_apart(each.entrant) for name, each in self.evaluations.items()}
        return Ranking(self.evaluations, {name: reason for name, reason in reasons.items() if reason})

    @cached_property
    def gains(self) -> pd.DataFrame:
        """By how much each model's score is lower than a baseline's, as `model, baseline, gain, noise`."""
        rows = []
        for name in (name for name, each in self.evaluations.items() if not each.entrant.baseline):
            for label, baseline in {NEAREST_RECORD: NEAREST_RECORD, "before training": untrained_name(name)}.items():
                if baseline in self.evaluations:
                    rows.append((name, label, *self.ranking.gap(baseline, name)))
        return pd.DataFrame(rows, columns=["model", "baseline", "gain", "noise"])

    @cached_property
    def realism(self) -> pd.DataFrame:
        """The `realism_table` of each entrant, under its own amplitudes and a GMM's, with their names as columns."""
        tables = {}
        for name, evaluation in self.evaluations.items():
            if evaluation.entrant.paired:
                tables[name, evaluation.entrant.amplitudes] = evaluation.realism
            if name in self.under_gmm:
                tables[name, self.under_gmm[name].entrant.amplitudes] = self.under_gmm[name].realism
        return pd.concat(tables, names=["model", "amplitudes"]).reset_index() if tables else pd.DataFrame()

    @cached_property
    def twin_table(self) -> pd.DataFrame:
        """Each model's `Twins.summary`, with its name as a column."""
        tables = {name: twins.summary() for name, twins in self.twins.items()}
        return pd.concat(tables, names=["model"]).reset_index(0).reset_index(drop=True) if tables else pd.DataFrame()

    @cached_property
    def table(self) -> pd.DataFrame:
        """Every figure, as `model, split, measure, statistic, value`. All are counts, ratios or in ln units."""
        rows = [
            (name, self.split, measure, statistic, round(float(value), 4))
            for name in self.evaluations
            for measure, figures in self._figures(name).items()
            for statistic, value in figures.items()
            if np.isfinite(value)
        ]
        return pd.DataFrame(rows, columns=["model", "split", "measure", "statistic", "value"])

    @cached_property
    def warnings(self) -> list[str]:
        """What could make the ranking mislead."""
        found = ["These records are SIMULATED."] if self.data.simulated else []
        if len(self.records) < FEWEST_RECORDS:
            found.append(f"{len(self.records)} records are too few for the classifier, and make every score rough.")
        left_out = len(chosen_records(self.data, self.split)) - len(self.records)
        if left_out > 0:
            found.append(f"{left_out} records are left out for all, since not every entrant has a waveform for them.")
        cut = cut_short(self.records, SAMPLES)
        if cut:
            found.append(
                f"{cut['records']} records are cut short, and lost {cut['lost']:.0%} of their Arias intensity on "
                "average. Their durations are longer than the scores say."
            )
        for name, evaluation in self.evaluations.items():
            if not evaluation.entrant.baseline:
                said = [*self._of_its_motions(evaluation), *self._of_the_test(evaluation.entrant)]
                found += [f"{name} {warning}" for warning in said if warning]
        return [*found, *self.notes]

    def _figures(self, name: str) -> dict[str, dict[str, float]]:
        evaluation, drift = self.evaluations[name], np.median(self.horizontals[name].drift, axis=0)
        scores = evaluation.scores()
        figures = {
            "ranking": self.ranked_figures(name),
            "twelve indices": {key: scores[key] for key in ("sinkhorn", "floor", "adjusted")},
            "misfit": scores["misfits"],
            "whole band": evaluation.band,
            **{f"pulses {place}": shares for place, shares in scores["pulses"].items()},
            **scores["strong"],
            "lone peaks beyond 20 km": scores["lone_peaks"],
            **evaluation.by_measure(),
            "velocity": {"median_final_over_peak": drift[0]},
            "displacement": {"median_final_over_peak": drift[1]},
            "waveform": {
                "highest_correlation_with_training": self.replay[name].max(),
                "highest_correlation_with_itself": self.repeats[name].max(),
            },
        }
        for row in _rows_of(self.gains, name):
            figures[f"gain over baseline: {row['baseline']}"] = {"gain": row["gain"], "noise": row["noise"]}
        for row in _rows_of(self.realism, name):
            motions, side, amplitudes = row.pop("motions"), row.pop("side"), row.pop("amplitudes")
            source = "records" if side == "records" else f"{amplitudes} amplitudes"
            figures[f"realism, {source}, {motions}"] = row
        for row in _rows_of(self.twin_table, name):
            group, effect = row.pop("group"), row.pop("effect")
            figures[f"twins, {group}, {effect}"] = row
        return figures

    def ranked_figures(self, name: str) -> dict[str, float]:
        """The numbers in an entrant's row of the ranking."""
        row = self.ranking.table.set_index("model").loc[name].drop("set_apart")
        return {str(key): float(value) for key, value in row.dropna().items()}

    def _reason_to_set_apart(self, entrant: Entrant) -> str:
        if entrant.baseline:
            return "is a baseline"
        correlations = self.replay[entrant.name]
        by_chance = np.median(self.replay[RECORDS]) if len(self.replay[RECORDS]) else 0.0
        if (correlations > REPLAY_LIMIT).sum() > 1 or np.median(correlations) > max(_BORROWED, 1.4 * by_chance):
            return "replays training records"
        if (self.repeats[entrant.name] > REPLAY_LIMIT).mean() > _MOST_REPEATS:
            return "repeats its own motions"
        return ""

    def _of_its_motions(self, evaluation: Evaluation) -> list[str]:
        name, found = evaluation.entrant.name, []
        if name in self.ranking.set_apart:
            found.append(f"{self.ranking.set_apart[name]}, so it is set apart from the ranking.")
        elif self.replay[name].max() > REPLAY_LIMIT:
            found.append(f"replays training records: one of the {len(self.replay[name])} motions checked is a copy.")
        for check, misfit in evaluation.band.items():
            if misfit > _NOTABLE_MISFIT:
                found.append(f"{FAULTS[check]}. That adds {misfit:.2f} to its score.")
        for group, misfit in evaluation.misfits.iloc[0].drop(self.ranking.groups).items():
            if misfit > _LARGE_MISFIT:
                found.append(
                    f"has a misfit of {misfit:.2f} in the measures of '{group}'. The ranking leaves that out, since "
                    "another entrant lacks them."
                )
        if evaluation.auc[0] > _PLAIN_AUC:
            found.append(f"is told from records nearly every time: the classifier's AUC is {evaluation.auc[0]:.2f}.")
        return found

    def _of_the_test(self, entrant: Entrant) -> list[str]:
        found = [entrant.warning]
        seen = seen_by(entrant.card, self.records, self.data.checksum) if entrant.card else None
        if seen is not None and seen.any():
            found.append(
                f"was trained on the earthquakes of {seen.mean():.0%} of these records, which flatters it. The test "
                "split of its own dataset has unseen earthquakes."
            )
        if entrant.card and entrant.card.data.checksum != self.data.checksum:
            unknown = "the splits here do not say what it has seen, and " if seen is None else ""
            found.append(
                f"was trained on another dataset, {entrant.card.data.name}, so {unknown}the replay check may not cover "
                "its own records."
            )
        if not entrant.paired:
            found.append(
                "cannot cheaply be asked for a scenario, so it drew freely and has no residuals. "
                "All are ranked on the twelve indices and the whole band alone."
            )
        elif entrant.valid_range:
            outside = entrant.valid_range.outside(*self.records[SCENARIO].to_numpy().T).mean()
            if outside:
                found.append(f"is scored outside its valid range for {100 * outside:.2g}% of the records.")
        if SAMPLES <= entrant.samples < self.records["length"].max():
            found.append(f"lasts {entrant.samples * DT:.0f} s, and is held against whole records that last longer.")
        elif entrant.samples < SAMPLES:
            found.append(f"lasts {entrant.samples * DT:.0f} s, and is held against records cut to that length.")
        return found


def _rows_of(table: pd.DataFrame, model: str) -> list[dict[Any, Any]]:
    return table[table["model"] == model].drop(columns="model").to_dict("records") if len(table) else []
