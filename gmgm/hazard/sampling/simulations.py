"""Which models share their events, and how many each gets."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from gmgm.hazard.job.models import has_regression
from gmgm.hazard.job.settings import MOST_CYCLES
from gmgm.hazard.job.tree import Tree
from gmgm.hazard.sampling.asked import Asked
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
    whole: int = 0  # the most cycles of all the strata that it shares its waveforms with
    cycles: int = 0  # done

    @property
    def step(self) -> int:
        return self.draws[0].sampler.chunk_cycles


def plain(tree: Tree, site: int, path: int, models: Sequence[Asked]) -> Simulation:
    """Each path takes the cycles that it needs: those of a quiet one would give a busy one far too many waveforms."""
    how, rate = tree.job.sampling, busiest_rate(tree, site, path)
    step, by_ruptures = (
        cycles_per_chunk(rate, events_per_cycle(tree, site, path)),
        any(m.needs_ruptures for m in models),
    )
    samplers = {k: PlainSampler(tree, site, path, k, step, by_ruptures) for k in sampled_sets(tree, site)}
    most = how.cycles or (int(np.clip(_TARGET_BUDGET / max(rate, 1e-200), 1, MOST_CYCLES)) if rate else 1)
    if how.waveforms and rate:
        most = MOST_CYCLES
        for k in sorted(samplers, key=lambda k: -events_per_cycle(tree, site, path, k)):
            most = samplers[k].cycles_for(how.waveforms, most)
    draws = [Draws(key_of(each, path), each, path, samplers[each.predictor.branch_set]) for each in models]
    return Simulation(path, draws, most, rate)


def banks(tree: Tree, site: int, models: Sequence[Asked], folder: Path, workers: Map) -> Iterator[Simulation]:
    """The simulations of importance sampling.

    A model with a regression is a stratum, with random numbers of its own, so that errors cancel in the tree's mean.
    The members of a branch, or the GMMs that one network follows, share the job's waveforms by their weights. All other
    models share their events, which takes the noise out of their differences.
    """
    how, most = tree.job.sampling, tree.job.sampling.waveforms or _TARGET_BUDGET
    if how.cycles:
        most = max(round(how.cycles * max(busiest_rate(tree, site, k) for k in range(len(tree.paths)))), CHUNK_EVENTS)
    planner = Planner(tree, site, int(np.clip(most // 20, *_PILOT)), folder, workers)
    groups: dict[tuple[object, ...], list[Asked]] = {}
    for each in models:
        groups.setdefault(pool_of(each), []).append(each)
    shared = [group for group in groups.values() if not _is_stratum(group[0])]
    if shared:
        yield Simulation(0, [draws for group in shared for draws in planner.sharing_a_pilot(group)], most, 1.0)
    for group in (group for group in groups.values() if _is_stratum(group[0])):
        weights = np.array([each.predictor.weight for each in group]) + 1e-12
        shares = np.maximum(weights / weights.sum(), _LEAST_SHARE / len(group))
        alike = [group] if group[0].predictor.member is not None else [[each] for each in group]
        strata = [draws for models in alike for draws in planner.sharing_a_pilot(models)]
        for draws, count in zip(
            strata, np.diff(np.round(most * np.r_[0, shares.cumsum()] / shares.sum())), strict=True
        ):
            assert isinstance(draws.sampler, ImportanceSampler)
            number = 1 + tree.predictors.index(draws.predictor)
            sampler = replace(draws.sampler, chunk_cycles=STRATUM_CHUNK_EVENTS, stratum=number)
            yield Simulation(number, [replace(draws, sampler=sampler)], max(int(count), 1), 1.0, most)


def pool_of(asked: Asked) -> tuple[object, ...]:
    """Strata with the same key share their waveforms, and other models with the same key their proposal."""
    predictor, model = asked.predictor, asked.measurer.model
    if _is_stratum(asked):
        return predictor.branch_set, (
            predictor.branch.model,
        ) if predictor.branch.amplitudes else predictor.branch.label
    return predictor.branch_set, getattr(model, "epsilons", 0), tuple(getattr(model, "conditions", ()))


def _is_stratum(asked: Asked) -> bool:
    return has_regression(asked.measurer.model)
