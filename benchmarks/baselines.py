"""What training adds: models beside both baselines, on a dataset's validation and test earthquakes together.

    .venv/bin/python benchmarks/baselines.py DATASET MODEL...

It prints the table of docs/comparing.md. The model before training is the first one's.
"""

import sys
from pathlib import Path

import pandas as pd

import gmgm
from gmgm.datasets import Prepared, prepare
from gmgm.experiments.evaluation import Evaluation, Evaluator
from gmgm.experiments.evaluation.baselines import NearestRecord, before_training
from gmgm.experiments.evaluation.entrants import Trained
from gmgm.experiments.evaluation.ranking import Ranking
from gmgm.motions.layout import SAMPLES

DRAWS = 2  # for each record


def held_out(data: Prepared) -> Evaluator:
    return Evaluator(data, "all", only=list(data.records["record"][data.records["split"] != "train"]))


def table(evaluations: dict[str, Evaluation]) -> pd.DataFrame:
    ranking, first = Ranking(evaluations, {}), next(iter(evaluations))
    shown = ["score", "score_noise", "sinkhorn_ratio", "misfit", "whole_band", "auc", "auc_noise"]
    figures = ranking.table.set_index("model")[shown]
    figures[["behind the first", "its noise"]] = [ranking.gap(name, first) for name in figures.index]
    return figures.round(3)


if __name__ == "__main__":
    folder, *names = sys.argv[1:]
    data, models = prepare(Path(folder), 5 * SAMPLES), {name: gmgm.load_model(name) for name in names}
    entrants = [Trained(name, model) for name, model in models.items()]
    entrants += [NearestRecord(data, 3, 5 * SAMPLES), before_training(names[0], models[names[0]], 0)]
    evaluator = held_out(data)
    print(table({entrant.name: evaluator.evaluate(entrant, DRAWS) for entrant in entrants}).to_string())
