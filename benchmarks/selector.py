"""The checkpoint selector beside an exhaustive search, on a small run of 50 checkpoints.

`python benchmarks/selector.py DATASET` instead shows what each split picks on real records, for several seeds.
"""

import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from unittest.mock import patch

import numpy as np

from gmgm.datasets import prepare, simulate
from gmgm.experiments import selection, training
from gmgm.experiments.checkpoints import CheckpointStore
from gmgm.experiments.config import parse_config
from gmgm.experiments.scoring import Scorer
from gmgm.experiments.studies import open_study

CONFIG = {
    "model": {"gan": "cs-gmgm", "channels": 16},
    "training": {"iterations": 500, "batch": 8},
    "checkpoints": {"every": 10, "score_size": 16},
}
SHORT_RUN = {
    "model": {"gan": "cs-gmgm"},
    "training": {"iterations": 600, "batch": 16},
    "checkpoints": {"every": 100, "score_size": 64},
}
SEEDS = (1, 2, 3)


@contextmanager
def new_store() -> Iterator[str]:
    with (
        tempfile.TemporaryDirectory() as scratch,
        patch.dict(os.environ, MLFLOW_TRACKING_URI=f"sqlite:///{scratch}/db"),
    ):
        yield scratch


def splits(folder: Path) -> Iterator[str]:
    """Each pick, and the run's first checkpoint, scored on the test earthquakes and on fresh blocks of all."""
    data = prepare(folder)
    judges = {split: Scorer(data, split, 100) for split in ("all", "test")}
    with new_store():
        for seed in SEEDS:
            config = parse_config(SHORT_RUN | {"seed": seed}, "SHORT_RUN")
            training.fit(run := training.start(config, data, folder, f"seed {seed}"), config, data)
            picks = {
                "first": config.checkpoints.every,
                "default": selection.select(run, data)[0].ranking[0],
                "validation": selection.select(run, data, "validation")[0].ranking[0],
            }
            for name, iteration in picks.items():
                model = CheckpointStore(run).load(iteration)
                scores = (f"{split} {judge.mean_score(model, 4, seed=7).total:.2f}" for split, judge in judges.items())
                yield f"Seed {seed}, {name}: iteration {iteration}, scores on {', '.join(scores)}"


def selector() -> Iterator[str]:
    with new_store() as scratch:
        folder, config, blocks = Path(scratch, "data"), parse_config(CONFIG, "CONFIG"), selection.RUNGS[-1]
        simulate(folder, 600)
        data = training.load_data(config, folder)
        run = training.start(config, data, folder, "small")
        training.fit(run, config, data)
        checkpoints, scorer = CheckpointStore(run), Scorer(data, "train", config.checkpoints.score_size)
        iterations, load = checkpoints.ledger()["iterations"], cache(checkpoints.load)
        score = cache(lambda iteration, block, seed: scorer.score(load(iteration), block, seed).total)
        with open_study("benchmark", pruner=selection.pruner()) as study:
            chosen = selection.search(study, iterations, score)
        means = {k: np.mean([score(k, block, selection.SEARCH_SEED) for block in range(blocks)]) for k in iterations}
        picks = chosen.ranking[0], min(means, key=means.__getitem__)
        ours, theirs = np.array([[score(k, block, 7) for block in range(2 * blocks)] for k in picks])
    share = chosen.blocks_scored / (blocks * len(iterations))
    error = (ours - theirs).std(ddof=1) / np.sqrt(len(ours))
    yield f"Of {len(iterations)} checkpoints the selector picks {picks[0]}, with {share:.1%} of the waveforms"
    span = f"{min(means.values()):.2f} to {max(means.values()):.2f}"
    yield f"  of an exhaustive search, which picks {picks[1]}; scores span {span}"
    yield f"  on fresh blocks: {ours.mean():.3f} against {theirs.mean():.3f}, with a standard error of {error:.3f}"


if __name__ == "__main__":
    for line in splits(Path(sys.argv[1])):
        print(line, flush=True)
