"""How close 200 analyses come to a whole catalogue, and how long the way out and back takes."""

import os
import resource
import subprocess
import sys
import tempfile
import tomllib
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import gmgm
from gmgm.demands.answers import answer
from gmgm.demands.plan import AnalysisPlan
from gmgm.demands.planning import draw_batch, empty_plan
from gmgm.demands.responses import ResponseTable
from gmgm.hazard.exports.population import population

JOBS = Path(__file__).parents[1] / "hazard"
POES = (0.1, 0.02, 0.005)
SEEDS = range(1, 1 + int(os.environ.get("SEEDS", "50")))
DRIFTS, ACCELERATIONS = ([f"{kind}({storey})" for storey in range(1, 6)] for kind in ("Drift", "PFA"))


def job(name: str) -> dict:
    return tomllib.loads((JOBS / f"{name}.toml").read_text())


def demands() -> Iterator[str]:
    """The five-storey building, along H1, at the site of frame.toml."""
    content = job("frame") | {"building": job("building")["building"], "poes": POES, "component": "H1"}
    content["sampling"]["waveforms"] = 40_000
    with tempfile.TemporaryDirectory() as scratch:
        yield from accuracy(gmgm.run_hazard(content, scratch))


def accuracy(result: gmgm.HazardResult) -> Iterator[str]:
    events, names = population(result._stored), DRIFTS + ACCELERATIONS
    curves = {name: result._stored.curves(0, name)["mean"] for name in names}
    true = np.array([[curves[name].level_at(poe) for poe in POES] for name in names])
    for period in 0.9, 0.6:
        plan = empty_plan(events, "mean", [period], "opensees")
        numbers = [plan.about.conversion.number(poe) for poe in POES]
        found = []  # (seeds, responses, poes, 3)
        for seed in SEEDS:
            answers = _answers(plan, events.table[names], np.zeros(len(events.table), bool), seed)
            found.append(
                [[list(vars(curve.level_at(n)).values()) for n in numbers] for curve in answers.curves.values()]
            )
        middle, low, high = np.moveaxis(np.array(found) / true[..., None], -1, 0)
        rms, covered = np.sqrt(((middle - 1) ** 2).mean(axis=0)), ((low <= 1) & (high >= 1)).mean(axis=0)
        yield f"The building's period is 0.91 s, and stated as {period} s. At {POES} in 50 years:"
        for kind, rows in {"drift": slice(5), "floor acceleration": slice(5, 10)}.items():
            yield f"  {kind}: rms error of the worst storey {_percents(rms[rows].max(axis=0))}"
            yield f"    intervals cover {_percents(covered[rows].mean(axis=0))}"
        yield f"  all intervals cover {covered.mean():.1%}, single ones {covered.min():.0%} to {covered.max():.0%}"
        yield f"    mean half-width {np.mean(high - low) / 2:.1%}"
        for poe in 0.01, 0.002:
            collapsed = events.table["Drift(1)"].to_numpy() > curves["Drift(1)"].level_at(poe)
            each = [_answers(plan, events.table[[]], collapsed, seed).collapses for seed in SEEDS]
            middle, low, high = np.array(
                [[plan.about.conversion.poe(x) / poe for x in vars(c).values()] for c in each]
            ).T
            yield (
                f"  collapse at {poe}: mean error {middle.mean() - 1:+.1%}, "
                f"rms {np.sqrt(np.mean((middle - 1) ** 2)):.1%}, cover {np.mean((low <= 1) & (high >= 1)):.0%}"
            )


def _answers(plan: AnalysisPlan, values: pd.DataFrame, collapsed: np.ndarray, seed: int):
    """As `gmgm export analyses` and `gmgm demands` would give them, with the responses taken from the catalogue."""
    rows, chance = draw_batch(plan, 200, seed)
    motions = pd.DataFrame({"row": rows, "intensity": np.exp(plan.catalogue["index"].to_numpy()[rows])})
    responses = ResponseTable(values.iloc[rows], collapsed[rows], np.zeros(len(rows), bool), collapsed.any(), {}, [])
    return answer(AnalysisPlan(plan.about, plan.catalogue.assign(chance=chance), motions), responses)


def _percents(values: np.ndarray) -> str:
    return ", ".join(f"{value:.1%}" for value in values)


def analyses() -> Iterator[str]:
    content = job("frame")
    content["sampling"]["waveforms"] = 20_000
    with tempfile.TemporaryDirectory() as scratch:
        yield from timed(gmgm.run_hazard(content, Path(scratch, "result")).folder, Path(scratch))


def timed(result: Path, scratch: Path) -> Iterator[str]:
    def seconds(*arguments: object) -> float:
        before = resource.getrusage(resource.RUSAGE_CHILDREN)
        subprocess.run([sys.executable, "-m", "gmgm", *map(str, arguments)], check=True, capture_output=True)
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - sum(before[:2])

    out = seconds("export", "analyses", result, "--period", 0.9, "--out", scratch / "analyses")
    manifest = pd.read_csv(scratch / "analyses/manifest.csv")
    table = manifest.filter(regex=r"^(motion|SA)").assign(collapse=manifest["PGV"] > manifest["PGV"].quantile(0.85))
    table.to_csv(scratch / "responses.csv", index=False)
    back = seconds("demands", scratch / "analyses", scratch / "responses.csv", "--out", scratch / "demands")
    yield f"CPU time for 200 motions and ten responses, start-up included: export {out:.0f} s, demands {back:.0f} s"
