"""The example with a soil column: its cost and precision, and whether its stated COV is honest."""

import resource
import subprocess
import sys
import time
import tomllib
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest import mock

import numpy as np

from gmgm.hazard import run
from gmgm.hazard.job.settings import MEAN, parse_job
from gmgm.hazard.results.stored import Stored
from gmgm.hazard.sampling.workers import open_workers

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


def soil_seeds(seeds: int = 30, waveforms: int = 200) -> Iterator[str]:
    """The scatter of short runs of the example over the COV that they state, at levels near 2% in 50 years."""
    asked = {"PGA": 215, "SA(0.2)": 630, "SA(1.0)": 435, "SA(3.0)": 63, "CSR(7.5m)": 0.158, "PeakStrain": 1}
    content = tomllib.loads(EXAMPLE.read_text())
    content |= {"sampling": {"method": "importance", "waveforms": waveforms}, "spectra": {"periods": [0.2, 1.0, 3.0]}}
    content["soil"]["time_step_s"] = 0.004  # a quarter of the cost, and as nonlinear
    estimates = []
    for seed in range(seeds):
        plan, inputs = run.plan(parse_job(content | {"seed": seed}, EXAMPLE, beside=EXAMPLE.parent), EXAMPLE, None, {})
        no_tables = mock.patch("gmgm.hazard.results.folder.summarise", return_value=[])
        with TemporaryDirectory() as scratch, open_workers(None, 1) as workers, no_tables:
            stored = run.execute(plan, inputs, Path(scratch), {}, workers, False)
            estimates.append([stored.byproduct_curves(0, name)[MEAN].estimate(level) for name, level in asked.items()])
    for name, own in zip(asked, zip(*estimates, strict=True), strict=True):
        poes, stated = np.array([each.poe for each in own]), np.sqrt(np.mean([each.variance for each in own]))
        yield (
            f"{name} above {asked[name]:g}, {seeds} seeds: probability {poes.mean():.4f}, stated COV "
            f"{stated / poes.mean():.1%}, scatter over stated {poes.std(ddof=1) / stated:.2f}"
        )
