"""The example with a soil column: its cost and its precision."""

import resource
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from gmgm.hazard.job.settings import MEAN
from gmgm.hazard.results.stored import Stored

EXAMPLE = Path(__file__).parents[1] / "hazard/soil.toml"


def level_errors(stored: Stored, poe: float = 0.02) -> dict[str, float]:
    """The standard error of each measure's design level: the COV of its probability over the curve's slope."""
    errors = {}
    for measure in stored.job.levels:
        curve = stored.curves(0, measure)[MEAN]
        level = curve.level_at(poe)
        slope = np.log(curve.poe(level / 1.05) / curve.poe(level * 1.05)) / np.log(1.05**2)
        errors[measure] = curve.estimate(level).cov / slope
    return errors


def soil_example() -> Iterator[str]:
    """The whole command, from a cold start to its report."""
    with TemporaryDirectory() as scratch:
        started, before = time.perf_counter(), resource.getrusage(resource.RUSAGE_CHILDREN)
        command = [sys.executable, "-m", "gmgm", "hazard", str(EXAMPLE), "--out", "result"]
        subprocess.run(command, cwd=scratch, check=True, capture_output=True)
        seconds, after = time.perf_counter() - started, resource.getrusage(resource.RUSAGE_CHILDREN)
        errors = list(level_errors(Stored.open(Path(scratch, "result"))).values())
    cpu = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
    yield (
        f"hazard/soil.toml: {seconds:.0f} s, {cpu:.0f} s of CPU, {after.ru_maxrss / 1e6:.2f} GB; standard errors of "
        f"the surface spectrum at 2% in 50 years: {min(errors):.1%} to {max(errors):.1%}"
    )
