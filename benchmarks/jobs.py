"""Whole hazard commands, start-up and report included, on one thread and by processor time."""

import json
import os
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

ROOT = Path(__file__).resolve().parents[1]
EXAMPLE_1 = (ROOT / "hazard/example1.toml").read_text()
AUSTRALIA = ROOT.parent / "shared/nrml/real-australia/NSHA13_collapsed_NFSM.xml"
RARE_POE = 0.0036
TARGET = f'method = "importance"\ntarget_cov = 0.01\ntarget_poe = {RARE_POE}'
SEEDS = range(1, 1 + int(os.environ.get("REPEATS", "1")))
# A process inherits its parent's peak memory, so a small one starts the command and reports on it.
LAUNCHER = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(used.ru_maxrss, used.ru_utime + used.ru_stime)
"""
AT_THE_ORIGIN = """
site = { lon = 0, lat = 0, vs30 = 400 }
sampling = { method = "importance", waveforms = 10000 }
branches = [{ model = "cs-gmgm@pretrained" }]
"""


@dataclass(frozen=True)
class Outcome:
    seconds: float
    gigabytes: float
    waveforms: int
    level: str  # of the first measure, at the lowest of the job's probabilities
    cov: float

    def __str__(self) -> str:
        cost = f"{self.seconds:.0f} s, {self.gigabytes:.2f} GB"
        return f"{self.waveforms:,} waveforms, {cost}; {self.level} with a COV of {self.cov:.2%}"


def launch(arguments: Sequence[str], folder: Path, environment: dict[str, str] | None = None) -> tuple[float, float]:
    """Run a gmgm command. Returns its processor time in s, and its peak memory in GB."""
    command = [sys.executable, "-m", "gmgm", *arguments]
    done = subprocess.run([sys.executable, "-c", LAUNCHER, *command], cwd=folder, env=environment, capture_output=True)
    if done.returncode:
        raise RuntimeError(f"{' '.join(command)} failed:\n{done.stderr.decode()}")
    peak, processor = map(float, done.stdout.split()[-2:])
    return processor, peak * (1 if sys.platform == "darwin" else 1024) / 1e9


@cache
def store() -> tempfile.TemporaryDirectory[str]:
    """A working folder whose MLflow store is made, so that no timed command pays for that."""
    folder = tempfile.TemporaryDirectory()
    subprocess.run([sys.executable, "-m", "gmgm", "models", "list"], cwd=folder.name, check=True, capture_output=True)
    return folder


@cache
def hazard(job: str, *options: str) -> Outcome:
    folder = Path(store().name)
    (folder / "job.toml").write_text(job)
    own = {k: v for k, v in os.environ.items() if k != "MLFLOW_TRACKING_URI"}
    command = "hazard", "job.toml", "--out", "out", "--overwrite", "--threads", "1", *options
    seconds, gigabytes = launch(command, folder, own)
    levels = pd.read_csv(folder / "out/levels.csv").query("branch == 'mean'")
    row = levels.loc[levels["poe"].idxmin()]
    waveforms = json.loads((folder / "out/run.json").read_text())["waveforms"]
    level = f"{row['measure']} at {row['poe']} is {row['level']:.1f} {row['unit']}"
    return Outcome(seconds, gigabytes, waveforms, level, row["cov"])


def example_1(sampling: str, model: str, seed: int) -> Outcome:
    text = EXAMPLE_1.replace('method = "plain"\ncycles = 20000', sampling)
    text = text.replace("seed = 1", f"seed = {seed}\npoes = [0.1, 0.02, {RARE_POE}]")
    return hazard(text, "--model", f"{model}@pretrained")


def compared(title: str, pairs: list[tuple[Outcome, Outcome]]) -> Iterator[str]:
    ratio = statistics.median(second.seconds / first.seconds for first, second in pairs)
    yield f"{title}: {ratio:.2f} times as long"
    yield from (f"  {run}" for pair in pairs for run in pair)


def importance() -> Iterator[str]:
    plain = 25 * (1 - RARE_POE) / RARE_POE  # COV^2 x waveforms of Algorithm 1, at 25 events a cycle
    fixed = 'method = "importance"\nwaveforms = 20000'
    for title, sampling in ("20,000 waveforms for all curves", fixed), ("a target COV of 1%", TARGET):
        runs = [example_1(sampling, "cs-gmgm", seed) for seed in SEEDS]
        gain = statistics.median(plain / (run.cov**2 * run.waveforms) for run in runs)
        yield f"Example 1 by importance sampling, {title}: variance per waveform {gain:,.0f} times below plain"
        yield from (f"  {run}" for run in runs)


def joint() -> Iterator[str]:
    pairs = [(example_1("cycles = 20000", "cs-gmgm", k), example_1("cycles = 20000", "s-gmgm", k)) for k in SEEDS]
    yield from compared("Example 1 by Algorithm 1, s-gmgm against cs-gmgm", pairs)


def scaling() -> Iterator[str]:
    pairs = [(example_1("cycles = 20000", "cs-gmgm", k), example_1("cycles = 200000", "cs-gmgm", k)) for k in SEEDS]
    yield from compared("Ten times Example 1's cycles", pairs)


def faults(count: int, paths: int = 1) -> str:
    """Floating ruptures on faults within 130 km. Each path gives every fault another largest magnitude and rate."""
    rng, text = np.random.default_rng(1), AT_THE_ORIGIN
    for k in range(count):
        start, (east, north) = rng.uniform(-0.8, 0.8, 2), rng.normal(size=2)
        trace = np.round([start, start + 0.35 * np.array([east, north]) / np.hypot(east, north)], 3).tolist()
        plane = f'trace = {trace}, dip_deg = 60, top_km = 1, bottom_km = 16, ruptures = "floating"'
        text += f'[[sources]]\nname = "f{k}"\ngeometry = {{ kind = "fault", {plane} }}\n'
        text += 'magnitudes = { kind = "gutenberg-richter", min = 6.0, max = 7.0, b = 0.9 }\n'
        text += f'occurrence = {{ kind = "poisson", annual_rate = {0.06 / count} }}\n'
    for path in range(paths) if paths > 1 else ():
        text += f'[[source_branches]]\nname = "path {path + 1}"\n'
        for k in range(count):
            text += f"changes.f{k}.magnitudes.max = {6.9 + 0.1 * (path % 4):.1f}\n"
            text += f"changes.f{k}.occurrence.annual_rate = {(0.03 + 0.02 * (path // 4)) / count}\n"
    return text


def bank() -> Iterator[str]:
    for title, job in ("300 faults against 30", faults(300)), ("16 paths against one, of 30 faults", faults(30, 16)):
        pairs = [(hazard(faults(30), "--seed", str(seed)), hazard(job, "--seed", str(seed))) for seed in SEEDS]
        yield from compared(f"10,000 waveforms, {title}", pairs)


def grid(count: int) -> str:
    """Point sources within 200 km, each with a rate of its own, and with finite ruptures on two planes."""
    rng, file = np.random.default_rng(1), Path(store().name, f"grid{count}.xml")
    planes = "".join(f'<nodalPlane probability="0.5" strike="{strike}" dip="60" rake="90"/>' for strike in (0, 90))
    points = "".join(
        f'<pointSource id="p{k}" name=""><pointGeometry><gml:Point><gml:pos>{lon:.4f} {lat:.4f}</gml:pos></gml:Point>'
        "<upperSeismoDepth>0</upperSeismoDepth><lowerSeismoDepth>20</lowerSeismoDepth></pointGeometry>"
        "<magScaleRel>WC1994</magScaleRel><ruptAspectRatio>1.5</ruptAspectRatio>"
        f'<truncGutenbergRichterMFD aValue="{4.5 + more - np.log10(count):.4f}" bValue="1" minMag="5" maxMag="7.2"/>'
        f'<nodalPlaneDist>{planes}</nodalPlaneDist><hypoDepthDist><hypoDepth probability="1" depth="10"/>'
        "</hypoDepthDist></pointSource>\n"
        for k, (lon, lat, more) in enumerate(rng.uniform(-1, 1, (count, 3)) * [1.25, 1.25, 0.3])
    )
    file.write_text(
        '<nrml xmlns="http://openquake.org/xmlns/nrml/0.5" xmlns:gml="http://www.opengis.net/gml"><sourceModel name="">'
        f'<sourceGroup tectonicRegion="Active Shallow Crust">{points}</sourceGroup></sourceModel></nrml>'
    )
    return f'{AT_THE_ORIGIN}source_model.file = "{file.name}"\n'


def grids() -> Iterator[str]:
    few, many = grid(10_000), grid(100_000)
    pairs = [(hazard(few, "--seed", str(seed)), hazard(many, "--seed", str(seed))) for seed in SEEDS]
    yield from compared("10,000 waveforms, 100,000 point sources against 10,000", pairs)


def adelaide() -> Iterator[str]:
    if not AUSTRALIA.exists():
        yield "Adelaide is left out: it needs Geoscience Australia's model in ../shared, which is not ours to publish"
        return
    job = f"""
    site = {{ lon = 138.60, lat = -34.93, vs30 = 760 }}
    sampling = {{ method = "importance", target_cov = 0.02, target_poe = 0.02 }}
    source_model = {{ file = '{AUSTRALIA}', regions = ["Cratonic", "Non_cratonic"] }}
    branches = [{{ model = "cs-gmgm-3c@recommended" }}]
    """
    yield "Australia's national model at Adelaide, by cs-gmgm-3c, to a COV of 2% at 2% in 50 years"
    yield from (f"  {hazard(job, '--seed', str(seed))}" for seed in SEEDS)
