"""Whole hazard commands, start-up and report included, on every core."""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import pandas as pd

EXAMPLE_1 = (Path(__file__).parents[1] / "hazard/example1.toml").read_text()
RARE_POE = 0.0036
SEEDS = range(1, 1 + int(os.environ.get("REPEATS", "3")))
# A process inherits its parent's peak memory, so a small one starts the command and reports on it.
LAUNCHER = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


@dataclass(frozen=True)
class Outcome:
    seconds: float
    gigabytes: float
    waveforms: int
    pgv: float  # cm/s, at RARE_POE
    cov: float

    def __str__(self) -> str:
        rare = f"PGV at {RARE_POE} is {self.pgv:.1f} cm/s with a COV of {self.cov:.2%}"
        return f"{self.waveforms:,} waveforms, {self.seconds:.0f} s, {self.gigabytes:.2f} GB; {rare}"


@cache
def example_1(sampling: str, model: str, seed: int) -> Outcome:
    text = EXAMPLE_1.replace('method = "plain"\ncycles = 20000', sampling)
    with tempfile.TemporaryDirectory() as scratch:
        Path(scratch, "job.toml").write_text(text.replace("seed = 1", f"seed = {seed}\npoes = [0.1, 0.02, {RARE_POE}]"))
        command = [sys.executable, "-m", "gmgm", "hazard", "job.toml", "--out", "out", "--model", f"{model}@pretrained"]
        own = {k: v for k, v in os.environ.items() if k not in ("MLFLOW_TRACKING_URI", "OMP_NUM_THREADS")}
        started = time.perf_counter()
        done = subprocess.run([sys.executable, "-c", LAUNCHER, *command], cwd=scratch, env=own, capture_output=True)
        seconds = time.perf_counter() - started
        if done.returncode:
            raise RuntimeError(f"{' '.join(command)} failed:\n{done.stderr.decode()}")
        levels = pd.read_csv(Path(scratch, "out/levels.csv"))
        row = levels[(levels["branch"] == "mean") & (levels["measure"] == "PGV") & (levels["poe"] == RARE_POE)].iloc[0]
        waveforms = json.loads(Path(scratch, "out/run.json").read_text())["waveforms"]
    peak = int(done.stdout.split()[-1]) * (1 if sys.platform == "darwin" else 1024) / 1e9
    return Outcome(seconds, peak, waveforms, row["level"], row["cov"])


def importance() -> Iterator[str]:
    plain = 25 * (1 - RARE_POE) / RARE_POE  # COV^2 x waveforms of Algorithm 1, at 25 events a cycle
    target = f"target_cov = 0.01\ntarget_poe = {RARE_POE}"
    for title, stop in ("20,000 waveforms for all curves", "waveforms = 20000"), ("a target COV of 1%", target):
        runs = [example_1(f'method = "importance"\n{stop}', "cs-gmgm", seed) for seed in SEEDS]
        gain = statistics.median(plain / (run.cov**2 * run.waveforms) for run in runs)
        yield f"Example 1 by importance sampling, {title}: variance per waveform {gain:,.0f} times below plain"
        yield from (f"  {run}" for run in runs)


def joint() -> Iterator[str]:
    runs = [[example_1("cycles = 20000", model, seed) for model in ("cs-gmgm", "s-gmgm")] for seed in SEEDS]
    ratio = statistics.median(joint.seconds / conditional.seconds for conditional, joint in runs)
    yield f"Example 1 by Algorithm 1: s-gmgm takes {ratio:.2f} times as long as cs-gmgm"
    yield from (f"  {model}: {run}" for pair in runs for model, run in zip(("cs-gmgm", "s-gmgm"), pair, strict=True))


def scaling() -> Iterator[str]:
    runs = [[example_1(f"cycles = {cycles}", "cs-gmgm", seed) for cycles in (20_000, 200_000)] for seed in SEEDS]
    ratio = statistics.median(tenfold.seconds / once.seconds for once, tenfold in runs)
    yield f"Ten times Example 1's cycles take {ratio:.1f} times as long"
    yield from (f"  {run}" for pair in runs for run in pair)
