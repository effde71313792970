"""Run a job's Monte Carlo: measure every chunk, and go on until the target is met."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

from gmgm.hazard.curves.curve import FEW
from gmgm.hazard.curves.prediction import CONTROL
from gmgm.hazard.curves.rates import Rates
from gmgm.hazard.curves.site import MeasuredEvents, SiteCurves
from gmgm.hazard.job.tree import Leaf, Predictor, Tree
from gmgm.hazard.sampling import simulations
from gmgm.hazard.sampling.branch import SampledBranch
from gmgm.hazard.sampling.chunks import fill, read_chunks
from gmgm.hazard.sampling.importance import ImportanceSampler
from gmgm.hazard.sampling.limits import sampled_sets
from gmgm.hazard.sampling.simulations import Simulation
from gmgm.hazard.sampling.waveforms import Measurer
from gmgm.hazard.sampling.workers import Map

_FIRST_CHUNKS = 4
_MOST_GROWTH = 6.0


def simulate(
    tree: Tree, site: int, measurer: Callable[[int, Predictor], Measurer], folder: Path, workers: Map
) -> Iterator[tuple[list[Simulation], float]]:
    """Fill `folder` with the measured chunks of a site, skipping those that are there.

    Yields the simulations that grew together, with their largest COV at the job's target.
    """
    sets, how = sampled_sets(tree, site), tree.job.sampling
    sampled = [predictor for predictor in tree.predictors if predictor.gmm is None and predictor.branch_set in sets]
    models = [SampledBranch(tree, site, predictor, measurer(site, predictor)) for predictor in sampled]
    if not models:
        return
    if how.method == "importance":
        stages = [list(simulations.banks(tree, site, models, folder, workers))]
    else:
        stages = [[simulations.plain(tree, site, path, models)] for path in range(len(tree.paths))]
    for stage in stages:
        cov = 0.0
        for each in stage:
            whole = each.whole or each.most
            least = (how.min_waveforms or 0) / max(each.rate, 1e-200) * each.most / whole
            first = each.step * math.ceil(max(_FIRST_CHUNKS * each.most / whole, least / each.step))
            each.cycles = min(first, each.most) if how.target_cov else each.most
        _measure(stage, folder, workers)
        # The next size depends on the results alone, so the run stops at one place however many workers it has.
        while how.target_cov:
            cov = _cov_at_target(tree, site, stage, folder)
            if cov <= how.target_cov or all(each.cycles == each.most for each in stage):
                break
            growth = min(1.05 * (cov / how.target_cov) ** 2, _MOST_GROWTH)
            for each in stage:
                each.cycles = min(math.ceil(each.cycles * growth / each.step) * each.step, each.most)
            _measure(stage, folder, workers)
        yield stage, cov


def _measure(stage: Sequence[Simulation], folder: Path, workers: Map) -> None:
    chunks = {
        file: (draws, k, each.cycles)
        for each in stage
        for draws in each.draws
        for k, file in enumerate(draws.files(folder, each.cycles))
    }

    def task(file: Path) -> tuple[Measurer, pd.DataFrame]:
        draws, chunk, cycles = chunks[file]
        return draws.branch.measurer, draws.events(chunk, cycles)

    count = sum(each.cycles * each.rate * len(each.draws) for each in stage)
    fill(f"About {count:,.0f} waveforms, in chunks", list(chunks), task, workers)


def _cov_at_target(tree: Tree, site: int, stage: Sequence[Simulation], folder: Path) -> float:
    """The largest of any leaf that has waveforms of this stage, and earthquakes enough to reach target_poe.

    Leaves that differ only in strata that share their waveforms are judged by their mean.
    """
    job, poe, path = tree.job, tree.job.sampling.target_poe or 0, stage[0].draws[0].path
    by_predictor = {draws.predictor: (each, draws) for each in stage for draws in each.draws}

    @cache
    def sample(predictor: Predictor) -> MeasuredEvents:
        simulation, draws = by_predictor[predictor]
        columns = ["cycle", "source", "mw", "rrup_km", job.target]
        if isinstance(draws.sampler, ImportanceSampler):
            rates = draws.sampler.cells.rates
            columns += ["cell", "chance"]
        else:
            rates = Rates.of_processes(tree.at(site), path or 0)
        if job.target in draws.controls:
            columns.append(CONTROL + job.target)
        events = read_chunks(draws.files(folder, simulation.cycles), simulation.cycles, columns)
        return MeasuredEvents(
            events, lambda name: events[name].to_numpy(), rates, simulation.cycles, simulation.number, draws.controls
        )

    def pooled(predictor: Predictor) -> object:
        pool = by_predictor[predictor][0].pool if predictor in by_predictor else None
        return predictor if pool is None else pool

    curves = SiteCurves(tree, site, lambda predictor, _: sample(predictor))
    groups: dict[object, list[Leaf]] = {}
    for leaf in tree.leaves:
        if (
            path in (None, leaf.path)
            and any(predictor in by_predictor for predictor in leaf.predictors)
            and not any(predictor.compared for predictor in leaf.predictors)
            and curves.ceiling(leaf.path) > poe
        ):
            groups.setdefault((leaf.path, *map(pooled, leaf.predictors)), []).append(leaf)
    mixtures = {}
    for leaves in groups.values():
        weights = np.array([leaf.weight for leaf in leaves]) + 1e-300
        mixtures[leaves[0].label] = dict(zip(leaves, weights / weights.sum(), strict=True))
    covs = [0.0]
    for curve in curves.of(job.target, mixtures).values():
        level = curve.level_at(poe)
        covs.append(np.inf if level is None or curve.exceedances(level, None) < FEW else curve.estimate(level).cov)
    return max(covs)
