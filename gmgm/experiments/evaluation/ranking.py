"""The order of several entrants, and the difference between any two with its standard error."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from gmgm.experiments.evaluation.evaluator import Evaluation


@dataclass(frozen=True)
class Ranking:
    """`set_apart` gives the reason for each entrant that is scored, but has no rank."""

    evaluations: dict[str, Evaluation]
    set_apart: dict[str, str]

    @cached_property
    def groups(self) -> list[str]:
        """The groups of measures that every entrant gives, so that a vertical cannot cost a model its place."""
        first, *others = (evaluation.misfits.columns for evaluation in self.evaluations.values())
        return [group for group in first if all(group in columns for columns in others)]

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row for each entrant, best first, and then those set apart. Each `_noise` is a standard error."""
        table = pd.DataFrame([self._row(name) for name in self.evaluations])
        table["set_apart"] = [self.set_apart.get(name, "") for name in table["model"]]
        ranked = table["set_apart"] == ""
        table["within_noise_of_best"] = False
        if ranked.any():
            best = table["model"][table["score"][ranked].idxmin()]
            gaps = np.array([self.gap(name, best) for name in table["model"]])
            table["within_noise_of_best"] = ranked & (gaps[:, 0] <= 2 * gaps[:, 1])
        table = table.iloc[np.lexsort([table["score"], ~ranked])].round(4).reset_index(drop=True)
        ranks = pd.Series(table.index + 1, dtype="int64" if ranked.all() else "Int64")
        table.insert(0, "rank", ranks.where(table["set_apart"] == ""))
        last = ["within_noise_of_best", "whole_band", "set_apart"]
        return table[[*table.columns.drop(last), *last]]

    def gap(self, name: str, other: str) -> tuple[float, float]:
        """The score of one entrant less that of another, and the standard error of that difference."""
        # Every entrant meets the same resamples of the records, so their luck cancels in a difference.
        resampled = (self._misfits(name) - self._misfits(other))[1:]
        variance = resampled.var() if len(resampled) > 1 else 0.0
        variance += self.evaluations[name].ratio_noise ** 2 + self.evaluations[other].ratio_noise ** 2
        return self._score(name) - self._score(other), float(np.sqrt(variance))

    def _misfits(self, name: str) -> pd.Series:
        """Of the records as they are, and then of each resample."""
        misfits = self.evaluations[name].misfits[self.groups].sum(axis=1)
        return misfits if self.groups else pd.Series([0.0])

    def _score(self, name: str) -> float:
        evaluation = self.evaluations[name]
        ratio = evaluation.score.adjusted / evaluation.score.floor
        return float(ratio + self._misfits(name)[0] + sum(evaluation.band.values()))

    def _row(self, name: str) -> dict[str, str | float]:
        evaluation, misfits = self.evaluations[name], self._misfits(name)
        misfit_noise = misfits[1:].std() if self.groups else np.nan
        return {
            "model": name,
            "score": self._score(name),
            "score_noise": np.hypot(evaluation.ratio_noise, np.nan_to_num(misfit_noise)),
            "sinkhorn_ratio": evaluation.score.adjusted / evaluation.score.floor,
            "sinkhorn_ratio_noise": evaluation.ratio_noise,
            "misfit": misfits[0] if self.groups else np.nan,
            "misfit_noise": misfit_noise,
            "auc": evaluation.auc[0],
            "auc_noise": evaluation.auc[1],
            "whole_band": sum(evaluation.band.values()),
        }
