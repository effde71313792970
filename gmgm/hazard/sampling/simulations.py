"""Which models share their events, and how many each gets."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd

from gmgm.hazard.job.settings import MOST_CYCLES
from gmgm.hazard.job.tree import Predictor, Tree
from gmgm.hazard.sampling.asked import Asked
from gmgm.hazard.sampling.cells import Cells
from gmgm.hazard.sampling.chunks import fill, read_chunks
from gmgm.hazard.sampling.importance import ImportanceSampler, epsilon_columns
from gmgm.hazard.sampling.limits import busiest_rate, sampled_sets
from gmgm.hazard.sampling.plain import PlainSampler, cycles_per_chunk, events_per_cycle
from gmgm.hazard.sampling.proposal import Known, anchors, fit_sampler, pilot_events
from gmgm.hazard.sampling.streams import CHUNK_EVENTS, PILOT, STRATUM_CHUNK_EVENTS, WAVEFORMS, apart
from gmgm.hazard.sampling.waveforms import with_seeds
from gmgm.hazard.sampling.workers import Map

_TARGET_BUDGET = 2_000_000  # waveforms for each branch, when a target is the only way to stop
_PILOT = (256, 2048)  # fewest and most waveforms; between them, a twentieth of the run
_PROBES = 512  # events that show along which epsilons the controls rise; they need no waveforms
_LEAST_SHARE = 0.2  # of an even share of a pool's waveforms, so that a branch of little weight has a curve too


@dataclass(frozen=True)
class Draws:
    """The events of one waveform model at one site: on one path, or with no `path` a bank for them all.

    `margins` are those of its cells, if it has control variates.
    """

    key: str
    asked: Asked
    path: int | None
    sampler: PlainSampler | ImportanceSampler
    pilot: int = 0
    margins: pd.DataFrame | None = None

    @property
    def predictor(self) -> Predictor:
        return self.asked.predictor

    def files(self, folder: Path, cycles: int) -> list[Path]:
        """A file for each chunk, named by the cycle at which it ends."""
        step = self.sampler.chunk_cycles
        return [folder / f"{self.key}-{min(start + step, cycles)}.parquet" for start in range(0, cycles, step)]

    def events(self, chunk: int, cycles: int) -> pd.DataFrame:
        """All that the model is given for a chunk."""
        asked, stratum = self.asked, getattr(self.sampler, "stratum", 0)
        events = asked.described(self.sampler.events(chunk, cycles))
        if self.margins is not None:
            events = asked.with_controls(events, self.margins)
        place = apart(self.path or 0, self.predictor.branch_set, stratum)
        return with_seeds(events, [asked.tree.job.seed, WAVEFORMS, chunk, asked.site, *place])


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
    draws = [Draws(_key(each, path), each, path, samplers[each.predictor.branch_set]) for each in models]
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
    planner = _Planner(tree, site, int(np.clip(most // 20, *_PILOT)), folder, workers)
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
    return bool(getattr(asked.measurer.model, "has_regression", False))


def _key(asked: Asked, path: int | None = None) -> str:
    number = asked.tree.predictors.index(asked.predictor)
    return f"site{asked.site + 1}-branch{(number if path is None else number * len(asked.tree.paths) + path) + 1}"


class _Planner:
    def __init__(self, tree: Tree, site: int, pilot: int, folder: Path, workers: Map) -> None:
        self.tree, self.site, self.pilot, self.folder, self.workers = tree, site, pilot, folder, workers
        self.plain_cells = cache(lambda branch_set: Cells.of(tree, site, branch_set))

    def sharing_a_pilot(self, models: Sequence[Asked]) -> list[Draws]:
        job, first = self.tree.job, models[0]
        branch_set, epsilons = first.predictor.branch_set, getattr(first.measurer.model, "epsilons", 0)
        if splitting := first.splitting():
            cells = Cells.of(self.tree, self.site, branch_set, splitting, bool(first.predictor.branch.amplitudes))
        else:
            cells = self.plain_cells(branch_set)
        terms = cells.means(splitting)
        terms = (terms - terms.mean(axis=0)) / (terms.std(axis=0) + 1e-9)
        follows_gmm = bool(first.predictor.branch.amplitudes)
        known = Known(terms if follows_gmm else np.hstack([terms, terms**2]), follows_gmm=follows_gmm)
        margins = [each.cell_margins(cells) if each.controlled else None for each in models]
        if first.controlled:
            probes = first.described(pilot_events(cells, epsilons, _PROBES, job.seed))
            known = replace(
                known,
                margins=pd.concat(margins).groupby(level=0).mean(),
                scores=pd.DataFrame(first.scores(probes), columns=list(first.controlled)),
                epsilon=probes[epsilon_columns(epsilons)].to_numpy(np.float64),
                truncation=first.measurer.truncation,
            )
        needs_pilot = anchors(job, follows_gmm).keys() - first.controlled.keys()
        tasks = self._pilot(models, cells, epsilons) if needs_pilot else {}
        fill("Pilot", list(tasks), lambda file: (tasks[file][0].measurer, tasks[file][1]), self.workers)
        pilot = read_chunks(list(tasks)) if tasks else pd.DataFrame()
        fitted = partial(fit_sampler, job, cells, pilot, epsilons, branch_set, known)
        samplers = [fitted(own) for own in margins] if first.controlled else [fitted()] * len(models)
        return [
            Draws(_key(each), each, None, sampler, sum(len(block) for by, block in tasks.values() if by is each), own)
            for each, sampler, own in zip(models, samplers, margins, strict=True)
        ]

    def _pilot(self, models: Sequence[Asked], cells: Cells, epsilons: int) -> dict[Path, tuple[Asked, pd.DataFrame]]:
        seed, tasks = self.tree.job.seed, {}
        events = pilot_events(cells, epsilons, self.pilot, seed)
        for each in models:  # the members of an ensemble share one pilot between them
            member = each.predictor.member or 0
            own = each.described(events.iloc[member :: each.predictor.branch.members or 1])
            for k, (_, block) in enumerate(with_seeds(own, [seed, PILOT, 1, self.site, member]).groupby("seed")):
                tasks[self.folder / f"{_key(each)}-pilot{k + 1}.parquet"] = each, block
        return tasks
