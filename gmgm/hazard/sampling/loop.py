"""Run a job's Monte Carlo: decide how many cycles, measure every chunk, and keep each as it finishes."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from gmgm import progress
from gmgm.errors import InputError
from gmgm.files.atomic import staged_file
from gmgm.hazard.curves.curve import FEW
from gmgm.hazard.curves.rates import Rates
from gmgm.hazard.curves.site import Sample, SiteCurves
from gmgm.hazard.job.settings import MOST_CYCLES
from gmgm.hazard.job.tree import Predictor, Tree
from gmgm.hazard.sampling.cells import Cells
from gmgm.hazard.sampling.importance import ImportanceSampler
from gmgm.hazard.sampling.limits import busiest_rate, sampled_sets
from gmgm.hazard.sampling.plain import PlainSampler, cycles_per_chunk, events_per_cycle
from gmgm.hazard.sampling.proposal import fit_sampler, pilot_events
from gmgm.hazard.sampling.streams import CHUNK_EVENTS, PILOT, WAVEFORMS, apart
from gmgm.hazard.sampling.waveforms import Measurer, with_seeds
from gmgm.hazard.sampling.workers import Map

CHUNK_FILES = "site*-branch*.parquet"
_TARGET_BUDGET = 2_000_000  # waveforms for each branch, when a target is the only way to stop
_PILOT = (256, 2048)  # fewest and most waveforms; between them, a twentieth of the run


@dataclass(frozen=True)
class Draws:
    """The events of one waveform model at one site: on one path, or with no `path` a bank for them all."""

    key: str
    predictor: Predictor
    path: int | None
    measurer: Measurer
    sampler: PlainSampler | ImportanceSampler
    pilot: int = 0

    def files(self, folder: Path, cycles: int) -> list[Path]:
        """A file for each chunk, named by the cycle at which it ends."""
        step = self.sampler.chunk_cycles
        return [folder / f"{self.key}-{min(start + step, cycles)}.parquet" for start in range(0, cycles, step)]


@dataclass
class Simulation:
    """Draws that share their cycles: all at a site under importance sampling, and else those of one path."""

    site: int
    draws: list[Draws]
    most: int  # cycles
    rate: float  # waveforms in a cycle, for each model
    cycles: int = 0  # done
    cov: float = 0.0  # the largest at the target


def simulate(
    tree: Tree, site: int, measurer: Callable[[int, Predictor], Measurer], folder: Path, workers: Map
) -> Iterator[Simulation]:
    """Fill `folder` with the measured chunks of a site, skipping those that are there."""
    sets, how = sampled_sets(tree, site), tree.job.sampling
    measurers = {p: measurer(site, p) for p in tree.predictors if p.gmm is None and p.branch_set in sets}
    if not measurers:
        return
    if how.method == "importance":
        simulations = [_bank(tree, site, measurers, folder, workers)]
    else:
        simulations = [_plain(tree, site, path, measurers) for path in range(len(tree.paths))]
    for simulation in simulations:
        step = simulation.draws[0].sampler.chunk_cycles
        simulation.cycles = min(4 * step, simulation.most) if how.target_cov else simulation.most
        _measure(tree, simulation, folder, workers)
        # The next size depends on the results alone, so the run stops at one place however many workers it has.
        while how.target_cov:
            simulation.cov = _cov_at_target(tree, simulation, folder)
            if simulation.cov <= how.target_cov or simulation.cycles == simulation.most:
                break
            growth = min(1.05 * (simulation.cov / how.target_cov) ** 2, 6)
            simulation.cycles = min(math.ceil(simulation.cycles * growth / step) * step, simulation.most)
            _measure(tree, simulation, folder, workers)
        yield simulation


def read_chunks(files: Sequence[Path], cycles: int, columns: Sequence[str] | None = None) -> pd.DataFrame:
    """Chunks as one table, with the weights that they have in a run of so many cycles."""
    table = pd.concat([_read(file, columns) for file in files], ignore_index=True)
    return table.assign(**{name: table[name] / cycles for name in ("weight", "chance") if name in table})


def _key(site: int, number: int) -> str:
    return f"site{site + 1}-branch{number + 1}"


def _plain(tree: Tree, site: int, path: int, measurers: dict[Predictor, Measurer]) -> Simulation:
    """Each path takes the cycles that it needs: those of a quiet one would give a busy one far too many waveforms."""
    how, rate = tree.job.sampling, busiest_rate(tree, site, path)
    step = cycles_per_chunk(rate, events_per_cycle(tree, site, path))
    samplers = {k: PlainSampler(tree, site, path, k, step) for k in sampled_sets(tree, site)}
    most = how.cycles or (int(np.clip(_TARGET_BUDGET / max(rate, 1e-200), 1, MOST_CYCLES)) if rate else 1)
    if how.waveforms and rate:
        most = MOST_CYCLES
        for k in sorted(samplers, key=lambda k: -events_per_cycle(tree, site, path, k)):
            most = samplers[k].cycles_for(how.waveforms, most)
    draws = [
        Draws(_key(site, tree.predictors.index(p) * len(tree.paths) + path), p, path, measurer, samplers[p.branch_set])
        for p, measurer in measurers.items()
    ]
    return Simulation(site, draws, most, rate)


def _bank(tree: Tree, site: int, measurers: dict[Predictor, Measurer], folder: Path, workers: Map) -> Simulation:
    """Models of one branch set with the same handle on their scatter share a proposal, and so their events."""
    job, how = tree.job, tree.job.sampling
    most = how.waveforms or _TARGET_BUDGET
    if how.cycles:
        most = max(round(how.cycles * max(busiest_rate(tree, site, k) for k in range(len(tree.paths)))), CHUNK_EVENTS)
    groups: dict[tuple[int, int], list[Predictor]] = {}
    for predictor, measurer in measurers.items():
        groups.setdefault((predictor.branch_set, getattr(measurer.model, "epsilons", 0)), []).append(predictor)
    cells = {branch_set: Cells.of(tree, site, branch_set) for branch_set in sampled_sets(tree, site)}
    keys = {predictor: _key(site, tree.predictors.index(predictor)) for predictor in measurers}
    count, draws = int(np.clip(most // 20, *_PILOT)), []
    for (branch_set, epsilons), predictors in groups.items():
        events, tasks = pilot_events(cells[branch_set], epsilons, count, job.seed), {}
        for predictor in predictors:  # the members of an ensemble share one pilot between them
            own = events.iloc[predictor.member or 0 :: predictor.branch.members or 1]
            for k, (_, block) in enumerate(
                with_seeds(own, [job.seed, PILOT, 1, site, predictor.member or 0]).groupby("seed")
            ):
                tasks[folder / f"{keys[predictor]}-pilot{k + 1}.parquet"] = measurers[predictor], block
        _fill("Pilot", list(tasks), tasks.__getitem__, workers)
        sampler = fit_sampler(job, cells[branch_set], pd.concat(map(_read, tasks)), epsilons, branch_set)
        for predictor in predictors:
            pilot = sum(len(block) for measurer, block in tasks.values() if measurer is measurers[predictor])
            draws.append(Draws(keys[predictor], predictor, None, measurers[predictor], sampler, pilot))
    return Simulation(site, draws, most, 1.0)


def _measure(tree: Tree, simulation: Simulation, folder: Path, workers: Map) -> None:
    seed, cycles = tree.job.seed, simulation.cycles
    chunks = {file: (draws, k) for draws in simulation.draws for k, file in enumerate(draws.files(folder, cycles))}

    def task(file: Path) -> tuple[Measurer, pd.DataFrame]:
        draws, chunk = chunks[file]
        stream = [seed, WAVEFORMS, chunk, simulation.site, *apart(draws.path or 0, draws.predictor.branch_set)]
        return draws.measurer, with_seeds(draws.sampler.events(chunk, cycles), stream)

    description = f"About {cycles * simulation.rate * len(simulation.draws):,.0f} waveforms, in chunks"
    _fill(description, list(chunks), task, workers)


def _fill(
    description: str, files: Sequence[Path], task: Callable[[Path], tuple[Measurer, pd.DataFrame]], workers: Map
) -> None:
    """Measure the events of each file that is not there yet."""
    missing = [file for file in files if not file.exists()]
    with progress.track(description, len(files), len(files) - len(missing)) as advance:
        for file, table in workers((file, *task(file)) for file in missing):
            _keep(table, file)
            advance(1)


def _keep(table: pd.DataFrame, file: Path) -> None:
    with staged_file(file) as draft:
        table.to_parquet(draft, index=False, write_page_checksum=True)


def _read(file: Path, columns: Sequence[str] | None = None) -> pd.DataFrame:
    try:
        return pd.read_parquet(file, columns=columns, page_checksum_verification=True)
    except (OSError, pa.ArrowException):
        raise InputError(f"{file} is damaged. Delete it and run the command again, which makes it anew.") from None


def _cov_at_target(tree: Tree, simulation: Simulation, folder: Path) -> float:
    """The largest of any leaf that has waveforms of this simulation, and earthquakes enough to reach target_poe."""
    job, poe, path = tree.job, tree.job.sampling.target_poe or 0, simulation.draws[0].path
    by_predictor = {draws.predictor: draws for draws in simulation.draws}

    @cache
    def sample(predictor: Predictor) -> Sample:
        draws, columns = by_predictor[predictor], ["cycle", "source", "mw", "rrup_km", job.target]
        if isinstance(draws.sampler, ImportanceSampler):
            rates, columns = draws.sampler.cells.rates, [*columns, "cell", "chance"]
        else:
            rates = Rates.of_processes(tree.at(simulation.site), path or 0)
        events = read_chunks(draws.files(folder, simulation.cycles), simulation.cycles, columns)
        return Sample(events, lambda measure: events[measure].to_numpy(), rates, simulation.cycles, 0)

    curves = SiteCurves(tree, simulation.site, lambda predictor, _: sample(predictor))
    leaves = {
        leaf.label: {leaf: 1.0}
        for leaf in tree.leaves
        if path in (None, leaf.path)
        and any(predictor in by_predictor for predictor in leaf.predictors)
        and not any(predictor.compared for predictor in leaf.predictors)
        and curves.ceiling(leaf.path) > poe
    }
    covs = [0.0]
    for curve in curves.of(job.target, leaves).values():
        level = curve.level_at(poe)
        covs.append(np.inf if level is None or curve.exceedances(level, None) < FEW else curve.estimate(level).cov)
    return max(covs)
