"""What the control variate gains for Example 1, and whether its estimates and their COVs can be trusted."""

import json
import re
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from jobs import EXAMPLE_1, RARE_POE, launch, store

from gmgm.hazard import run as running
from gmgm.hazard.job.settings import parse_job
from gmgm.hazard.sampling.workers import open_workers

MODEL = "cs-gmgm-3c@recommended"
SEEDS = 60
SOURCE = {
    "name": "area",
    "geometry": {"kind": "disc", "radius_km": 90, "depth_km": 15},
    "magnitudes": {"kind": "gutenberg-richter", "min": 5.5, "max": 6.8, "b": 0.9},
    "occurrence": {"kind": "poisson", "annual_rate": 0.5},
}


def one_percent() -> Iterator[str]:
    """The processor time of the whole command on one thread, for a COV of 1%."""
    job = EXAMPLE_1.replace('"plain"\ncycles = 20000', f'"importance"\ntarget_cov = 0.01\ntarget_poe = {RARE_POE}')
    job = job.replace("seed = 1", f"seed = 1\npoes = [{RARE_POE}]").replace("cs-gmgm@pretrained", MODEL)
    folder = Path(store().name)
    for measure in "SA(1.0)", "PGV":
        (folder / "job.toml").write_text(re.sub(r"PGV = .*", f'"{measure}" = []', job))
        seconds, _ = launch(["hazard", "job.toml", "--out", "out", "--overwrite", "--threads", "1"], folder)
        row = pd.read_csv(folder / "out/levels.csv").query("branch == 'mean' and measure == @measure").iloc[0]
        count = json.loads((folder / "out/run.json").read_text())["waveforms"]
        yield f"{measure}: {count:,} waveforms in {seconds:.0f} s, to a COV of {row['cov']:.2%}"


def sampled(
    levels: dict[str, float], poe: float, waveforms: int, seed: int, **branch: int
) -> Iterator[tuple[float, float, float]]:
    """For each measure, the mean's probability and its COV, and the probability by the catalogues' weights alone."""
    job = {
        "seed": seed,
        "poes": [poe],
        "site": {"vs30": 356},
        "sampling": {"method": "importance", "waveforms": waveforms},
        "sources": [SOURCE],
        "branches": [{"model": MODEL, **branch}],
        "measures": {name: [level] for name, level in levels.items()},
        "spectra": {"periods": []},
    }
    with tempfile.TemporaryDirectory() as folder, open_workers(None, 1) as workers:
        plan, inputs = running.plan(parse_job(job, "job.toml"), "job.toml", None, {})
        running.execute(plan, inputs, Path(folder, "out"), {}, workers, False)
        curves = pd.read_csv(Path(folder, "out/curves.csv")).query("branch == 'mean' and source == 'all'")
        tables = [pd.read_parquet(file) for file in Path(folder, "out/catalogues").glob("*.parquet")]
    catalogues = [table for table in tables if "weight" in table]
    for name, level in levels.items():
        row = curves[curves["measure"] == name].iloc[0]
        plain = np.mean([-np.expm1(-each["weight"][each[name] > level].sum()) for each in catalogues])
        yield row["poe"], row["cov"], plain


def seeds() -> Iterator[str]:
    levels = {"SA(1.0)": 650.0, "PGV": 50.0}
    found = np.array([list(sampled(levels, RARE_POE, 1000, seed)) for seed in range(SEEDS)])
    for name, (poes, covs, plain) in zip(levels, found.transpose(1, 2, 0), strict=True):
        bias, error = (poes - plain).mean() / plain.mean(), (poes - plain).std(ddof=1) / plain.mean() / SEEDS**0.5
        yield (
            f"{name} at a probability of {poes.mean():.4f}, over {SEEDS} seeds: {bias:+.2%} +- {error:.2%} from the "
            f"sum of the weights; a stated COV of {np.sqrt((covs**2).mean()):.2%}, and a true one of "
            f"{poes.std(ddof=1) / poes.mean():.2%}"
        )


def members() -> Iterator[str]:
    levels = {"PGA": 500.0, "PGV_raw": 40.0, "SA(1.0)": 460.0}  # near 2% in 50 years
    one, seven = (
        np.mean([[cov**2 for _, cov, _ in sampled(levels, 0.02, 2100, seed, **branch)] for seed in range(8)], axis=0)
        for branch in ({}, {"members": 7})
    )
    for name, ratio in zip(levels, seven / one, strict=True):
        yield f"{name}: seven members need {ratio:.2f} times the waveforms of one for the same COV of the mean"
