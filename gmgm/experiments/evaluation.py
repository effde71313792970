"""How far a model can be trusted: its waveforms measured against a dataset's records."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gmgm import progress
from gmgm.datasets import SCENARIO, Prepared
from gmgm.experiments.scoring import Score, Scorer, recorded
from gmgm.gmm import get_gmm
from gmgm.models.model import Model, follows_scenarios, like_records
from gmgm.motions import Motions
from gmgm.motions.measures import measure

HEADLINE = ["PGA", "PGV", "SA(0.2)", "SA(1.0)", "SA(3.0)", "D5-95"]
PERIODS = [0.05, 0.1, 0.2, 0.3, 0.5, 1.0, 2.0, 3.0, 5.0]  # s
SPECTRUM = [f"SA({period})" for period in PERIODS]
MEASURES = ["PGA", "PGV", *SPECTRUM, "D5-95", "D5-45"]
_DRAWS = 8  # waveforms for each record's scenario
_MOST_RECORDS = 2500
_BLOCKS = 8


@dataclass(frozen=True)
class Evaluation:
    """One model against the records of one split. `ln_draws` has the shape (draws, records, MEASURES)."""

    model: Model
    records: pd.DataFrame
    ln_records: np.ndarray  # (rotations, records, MEASURES)
    ln_draws: np.ndarray
    score: Score

    @property
    def residuals(self) -> np.ndarray:
        """ln record less the model's ln median, (rotations, records, MEASURES)."""
        return np.asarray(self.ln_records - self.ln_draws.mean(axis=0))

    @property
    def deviations(self) -> np.ndarray:
        """Generated values about their own median, scaled to make up for its being estimated from them."""
        return np.asarray((self.ln_draws - self.ln_draws.mean(axis=0)) * np.sqrt(_DRAWS / (_DRAWS - 1)))

    @property
    def model_scatter(self) -> np.ndarray:
        return np.asarray(self.deviations.std(axis=(0, 1)))

    @property
    def record_scatter(self) -> np.ndarray:
        """The records' standard deviation about the model's median, less the noise in that median."""
        return np.asarray(np.sqrt(np.maximum(self.residuals.var(axis=(0, 1)) - self.model_scatter**2 / _DRAWS, 1e-12)))

    def scores(self) -> dict[str, Any]:
        """The figures of a model's card."""
        table: dict[str, dict[str, float]] = {}
        if follows_scenarios(self.model):
            mean, ratio = self.residuals.mean(axis=(0, 1)), self.model_scatter / self.record_scatter
            for name in HEADLINE:
                table[name] = {"mean": mean[MEASURES.index(name)], "scatter": ratio[MEASURES.index(name)]}
            names = HEADLINE[:-1]
            ln_median, sigma = get_gmm("BSSA14", "global").predict(names, *self.records[SCENARIO].to_numpy().T)
            misfit = self.ln_records[..., [MEASURES.index(name) for name in names]] - ln_median
            for k, name in enumerate(names):
                scatter = np.sqrt(np.mean(sigma[:, k] ** 2)) / misfit[..., k].std()
                table[name] |= {"bssa14_mean": misfit[..., k].mean(), "bssa14_scatter": scatter}
        return {
            "records": len(self.records),
            "earthquakes": int(self.records["event"].nunique()),
            "sinkhorn": round(self.score.divergence, 4),
            "adjusted": round(self.score.adjusted, 4),
            "floor": round(self.score.floor, 4),
            "residuals": {name: {k: round(float(v), 4) for k, v in row.items()} for name, row in table.items()},
        }


class Evaluator:
    """Measures the records of a split (or `all`) once, for any number of models."""

    def __init__(self, data: Prepared, split: str, seed: int = 0) -> None:
        self.data, self.split, self.seed = data, split, seed
        self.scorer = Scorer(data, split)
        rng = np.random.default_rng(seed)
        chosen = np.sort(rng.permutation(len(self.scorer.rotations))[:_MOST_RECORDS])
        # Both components of a record as it was recorded, or its only one twice.
        self.rows = np.array([[r[0], r[len(r) // 2]] for r in (self.scorer.rotations[k] for k in chosen)]).T
        self.records = data.table.iloc[self.rows[0]].reset_index(drop=True)
        self.scenarios = self.records[SCENARIO].to_numpy()
        self.ln_records = np.array([_ln_measures(recorded(data, rows)) for rows in self.rows])

    def evaluate(self, model: Model) -> Evaluation:
        draws = []
        with progress.track(f"Scoring {model.name} on {self.split}", 2 * _DRAWS) as advance:
            for draw in range(_DRAWS):
                draws.append(_ln_measures(like_records(model, self.scenarios, self.seed * _DRAWS + draw)))
                advance(1)
            score = self.scorer.mean_score(model, _BLOCKS, 2 + self.seed)  # a seed that selection never uses
            advance(_DRAWS)
        return Evaluation(model, self.records, self.ln_records, np.array(draws), score)


def _ln_measures(motions: Motions) -> np.ndarray:
    return np.asarray(np.log(measure(motions, MEASURES).to_numpy()))
