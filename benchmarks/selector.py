"""The checkpoint selector beside an exhaustive search, on a small run of 50 checkpoints."""

import os
import tempfile
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from unittest.mock import patch

import numpy as np

from gmgm.datasets import simulate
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


def selector() -> Iterator[str]:
    with (
        tempfile.TemporaryDirectory() as scratch,
        patch.dict(os.environ, MLFLOW_TRACKING_URI=f"sqlite:///{scratch}/db"),
    ):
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
