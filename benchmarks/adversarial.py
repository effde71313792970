"""What the adversarial loss adds: one network trained with it and without it, from one start and on the same batches.

    .venv/bin/python benchmarks/adversarial.py DATASET OUT [--iterations N] [--batch N] [--records N]

It exports both models into OUT. Compare them with `gmgm evaluate OUT/with OUT/without --data DATASET --split test`.
Without that loss, the generator learns only to have the traits that it is asked for, and the records' moments.
"""

import argparse
import copy
import time
from pathlib import Path

import numpy as np
import pytorch_lightning as pl

from gmgm.datasets import Prepared, prepare
from gmgm.experiments import modules
from gmgm.experiments.cards import card_of
from gmgm.experiments.config import parse_config
from gmgm.models.model import Model, save_model


def train_both(data: Prepared, out: Path, iterations: int, batch: int, records: int | None) -> None:
    training = np.flatnonzero(data.records["split"] == "train")
    unwanted = np.random.default_rng(0).permutation(training)[records or len(training) :]
    data = data.without(np.isin(np.arange(len(data.records)), unwanted), "it was not drawn")
    settings = {
        "seed": 1,
        "model": {"gan": "cs-gmgm", "preset": "triaxial", "time_axis": "scaled"},
        "training": {"iterations": iterations, "batch": batch},
    }
    config = parse_config(settings, "the configuration")
    start = modules.build(config, data, card_of("", config, data, None, ()), None, None)
    for name in ("with", "without"):
        gan, began = copy.deepcopy(start.module), time.process_time()
        if name == "without":
            gan.generator_loss = lambda scores: 0 * scores.sum()
        quiet = {"logger": False, "enable_checkpointing": False, "enable_progress_bar": False}
        trainer = pl.Trainer(max_epochs=1, accelerator="cpu", enable_model_summary=False, **quiet)
        trainer.fit(gan, modules.Batches(start, range(1, iterations + 1), 0))
        (out / name).mkdir(parents=True)
        save_model(Model(start.card, gan.result), out / name)
        print(f"{name}: {time.process_time() - began:.0f} s of processor time; last losses {gan.losses}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("out", type=Path)
    parser.add_argument("--iterations", type=int, default=1500)
    parser.add_argument("--batch", type=int, default=32)
    parser.add_argument("--records", type=int, help="train on so many of the training records")
    options = parser.parse_args()
    train_both(prepare(options.data), options.out, options.iterations, options.batch, options.records)
