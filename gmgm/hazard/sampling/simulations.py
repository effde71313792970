"""Which models share their events, and how many each gets."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from gmgm.hazard.job.settings import MOST_CYCLES
from gmgm.hazard.job.tree import Tree
from gmgm.hazard.sampling.branch import SampledBranch
from gmgm.hazard.sampling.draws import Draws, key_of
from gmgm.hazard.sampling.importance import ImportanceSampler
from gmgm.hazard.sampling.limits import busiest_rate, sampled_sets
from gmgm.hazard.sampling.plain import PlainSampler, cycles_per_chunk, events_per_cycle
from gmgm.hazard.sampling.planner import Planner
from gmgm.hazard.sampling.streams import CHUNK_EVENTS, STRATUM_CHUNK_EVENTS
from gmgm.hazard.sampling.workers import Map

_TARGET_BUDGET = 2_000_000  # waveforms for each branch, when a target is the only way to stop
_PILOT = (256, 2048)  # fewest and most waveforms; between them, a twentieth of the run
_LEAST_SHARE = 0.2  # of an even share of a pool's waveforms, so that a branch of little weight has a curve too


@dataclass
class Simulation:
    """Draws that share their cycles and their random numbers. No two simulations of a site share a `number`."""

    number: int
    draws: list[Draws]
    most: int  # cycles
    rate: float  # waveforms in a cycle, for each model
    pool: Hashable = None  # of a stratum: the strata of one pool divide the job's waveforms
    whole: int = 0  # the most cycles of all the strata that it shares its waveforms with
    cycles: int = 0  # done

    @property
    def step(self) -> int:
        return self.draws[0].sampler.chunk_cycles


def plain(tree: Tree, site: int, path: int, models: Sequence[SampledBranch]) -> Simulation:
    """Each path takes the cycles that it needs: those of a quiet one would give a busy one far too many waveforms."""
    how, rate = tree.job.sampling, busiest_rate(tree, site, path)
    step = cycles_per_chunk(rate, events_per_cycle(tree, site, path))
    by_ruptures = any(each.needs_ruptures for each in models)
    samplers = {k: PlainSampler(tree, site, path, k, step, by_ruptures) for k in sampled_sets(tree, site)}
    most = how.cycles or (int(np.clip(_TARGET_BUDGET / max(rate, 1e-200), 1, MOST_CYCLES)) if rate else 1)
    if how.waveforms and rate:
        most = MOST_CYCLES
        for k in sorted(samplers, key=lambda k: -events_per_cycle(tree, site, path, k)):
            most = samplers[k].cycles_for(how.waveforms, most)
    draws = [Draws(key_of(each, path), each, path, samplers[each.predictor.branch_set]) for each in models]
    return Simulation(path, draws, most, rate)


def banks(tree: Tree, site: int, models: Sequence[SampledBranch], folder: Path, workers: Map) -> Iterator[Simulation]:
    """The simulations of importance sampling.

    A chain that draws its amplitudes is a stratum, with random numbers of its own, so that errors cancel in the tree's
    mean. The members of a branch, or the GMMs that one network follows, divide the job's waveforms by their weights.
    All other models share their random numbers, which takes noise out of their differences.
    """
    how = tree.job.sampling
    most = how.waveforms or _TARGET_BUDGET
    if how.cycles:
        rate = max(busiest_rate(tree, site, path) for path in range(len(tree.paths)))
        most = max(round(how.cycles * rate), CHUNK_EVENTS)
    planner = Planner(tree, site, int(np.clip(most // 20, *_PILOT)), folder, workers)

    sharing: dict[Hashable, list[SampledBranch]] = {}
    pools: dict[Hashable, list[SampledBranch]] = {}
    for each in models:
        branch_set, branch = each.predictor.branch_set, each.predictor.branch
        if each.has_amplitudes:
            pools.setdefault((branch_set, (branch.model,) if each.gmm else branch.label), []).append(each)
        else:
            sharing.setdefault((branch_set, each.abilities.epsilons, each.abilities.conditions), []).append(each)
    if sharing:
        yield Simulation(0, [draws for group in sharing.values() for draws in planner.by_pilot(group)], most, 1.0)
    for pool, group in pools.items():
        ensembles = [group] if group[0].predictor.member is not None else [[each] for each in group]
        strata = [draws for members in ensembles for draws in planner.by_amplitudes(members)]
        for draws, count in zip(strata, _divided(most, group), strict=True):
            assert isinstance(draws.sampler, ImportanceSampler)
            number = 1 + tree.predictors.index(draws.predictor)
            sampler = replace(draws.sampler, chunk_cycles=STRATUM_CHUNK_EVENTS, stratum=number)
            yield Simulation(number, [replace(draws, sampler=sampler)], count, 1.0, pool, most)


def _divided(waveforms: int, pool: Sequence[SampledBranch]) -> list[int]:
    """Each stratum's number of waveforms, by its weight."""
    weights = np.array([each.predictor.weight for each in pool]) + 1e-12
    shares = np.maximum(weights / weights.sum(), _LEAST_SHARE / len(pool))
    ends = np.round(waveforms * shares.cumsum() / shares.sum())
    return [max(int(count), 1) for count in np.diff(ends, prepend=0)]
