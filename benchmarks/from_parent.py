"""Training on 200 records of one region: from a shipped model, and from nothing with four times the iterations.

    .venv/bin/python benchmarks/from_parent.py DATASET FLATFILE [REGION]

DATASET is the shipped models' own, so that its validation and test earthquakes are new to the parent too. Both are
scored, since no checkpoint is chosen here. The flatfile gives each earthquake's region. It prints the figures of
docs/adapting.md.
"""

import contextlib
import sys
import tempfile
import warnings
from pathlib import Path

import pandas as pd

import gmgm
from gmgm.datasets import read_flatfile
from gmgm.datasets.preparation.split import split_by_event

RECORDS, ITERATIONS = 200, 800


def write_region(dataset, flatfile, region):
    """Two datasets of the same records: training needs a validation split, and "scored" counts that as test too."""
    table = pd.read_csv(dataset / "metadata.csv")
    table["split"] = split_by_event(table.rename(columns={"source_id": "event", "source_magnitude": "mw"}))
    regions = read_flatfile(flatfile).table.groupby("event")["region"].first()
    table = table[table["source_id"].map(regions) == region]
    training = table[table["split"] == "train"].sample(RECORDS, random_state=0)
    held_out = table[table["split"] != "train"]
    for folder, others in {Path("region"): held_out, Path("scored"): held_out.assign(split="test")}.items():
        folder.mkdir()
        pd.concat([training, others]).to_csv(folder / "metadata.csv", index=False)
        (folder / "waveforms.hdf5").symlink_to(dataset / "waveforms.hdf5")


def trained(iterations, parent):
    config = {
        "model": {"gan": "cs-gmgm", "preset": "triaxial"},
        "training": {"iterations": iterations},
        "checkpoints": {"every": iterations},
    }
    return gmgm.train(config, "region", start_from=parent).model()


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    dataset, flatfile = (Path(name).resolve() for name in sys.argv[1:3])
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        write_region(dataset, flatfile, sys.argv[3] if len(sys.argv) > 3 else "California")
        models = {"from the parent": trained(ITERATIONS // 4, "cs-gmgm-3c@recommended")}
        models["from nothing"] = trained(ITERATIONS, None)
        print(gmgm.evaluate(models, "scored", split="test", out="evaluation").ranking.round(3).to_string())
