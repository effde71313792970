"""Records beside their twins, the motions that a model makes for their scenarios and spectra: mean ln(twin / record).

    .venv/bin/python benchmarks/twins.py MODEL... --data DATASET [--data DATASET] [--draws N] [--records FILE]

It prints the table of docs/comparing.md. The records' spectra and effects are kept in FILE, so that a second run only
makes the twins.
"""

import argparse
from pathlib import Path

import pandas as pd

import gmgm
from gmgm.datasets.preparation.cache import prepare_once
from gmgm.experiments.evaluation.twins import EFFECTS, compare_twins, measured_records
from gmgm.motions.layout import SAMPLES
from gmgm.registry.location import cache_folder

MOST = 600  # records in a group


def records_of(folders: list[Path], kept: Path | None) -> pd.DataFrame:
    if kept and kept.exists():
        return pd.read_parquet(kept)
    records = measured_records(prepare_once(cache_folder(), folders, 5 * SAMPLES), "all", MOST)
    if kept:
        records.to_parquet(kept)
    return records


def table(model: str, records: pd.DataFrame, draws: int, seed: int) -> pd.DataFrame:
    """The model is taken to have been trained on the training split of these datasets."""
    seen = (records["split"] == "train").to_numpy()
    summary = compare_twins(gmgm.load_model(model), records, seen, seed, draws).summary()
    summary["figure"] = [f"{row.mean:+.3f} ({row.noise:.3f})" for row in summary.itertuples()]
    return summary.pivot(index=["group", "records", "earthquakes"], columns="effect", values="figure")[EFFECTS]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("models", nargs="+")
    parser.add_argument("--data", type=Path, action="append", default=[])
    parser.add_argument("--records", type=Path, help="a Parquet file that keeps the records' side")
    parser.add_argument("--draws", type=int, default=1, help="twins for each record")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", help="a pandas query that keeps some records, such as 'rrup <= 12'")
    options = parser.parse_args()
    records = records_of(options.data, options.records)
    records = records.query(options.only) if options.only else records
    for model in options.models:
        print(model, table(model, records, options.draws, options.seed).to_string(), sep="\n", end="\n\n", flush=True)
