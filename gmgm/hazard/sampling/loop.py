"""Run a job's Monte Carlo: decide how many cycles, measure every chunk, and keep each as it finishes."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from gmgm import progress
from gmgm.errors import InputError
from gmgm.files.atomic import staged_file
from gmgm.hazard.curves.curve import FEW, union
from gmgm.hazard.curves.sampled import SampledCurve
from gmgm.hazard.job.settings import MOST_CYCLES, MOST_WAVEFORMS, Job
from gmgm.hazard.job.tree import Leaf
from gmgm.hazard.sampling import importance
from gmgm.hazard.sampling.plain import CHUNK_EVENTS, PILOT, WAVEFORMS, PlainSampler, cycles_per_chunk
from gmgm.hazard.sampling.waveforms import Measurer, with_seeds
from gmgm.hazard.sampling.workers import Map
from gmgm.hazard.sources import Source
from gmgm.motions import WaveformModel

_TARGET_BUDGET = 2_000_000  # waveforms for each branch, when a target is the only way to stop
_MOST_PER_CYCLE = 1_000_000
_PILOT = (256, 2048)  # fewest and most waveforms; between them, a twentieth of the run


@dataclass
class Stream:
    """The events of one waveform branch at one site."""

    key: str
    leaf: Leaf
    site: int
    measurer: Measurer
    sampler: PlainSampler | importance.ImportanceSampler
    pilot: int = 0

    def files(self, folder: Path, cycles: int) -> list[Path]:
        """A file for each chunk, named by the cycle at which it ends."""
        step = self.sampler.chunk_cycles
        return [folder / f"{self.key}-{min(start + step, cycles)}.parquet" for start in range(0, cycles, step)]


def stream_key(site: int, leaf: int) -> str:
    return f"site{site + 1}-branch{leaf + 1}"


def events_per_cycle(sources: Sequence[Source], years: float) -> float:
    return math.fsum(source.occurrence.expected(years) for source in sources)


def check_sampling(job: Job, leaves: Sequence[Leaf], origin: object) -> None:
    """Refuse a run that would have no end, or no events."""
    how = job.sampling
    for leaf in (leaf for leaf in leaves if leaf.gmm is None):
        rate = events_per_cycle(leaf.sources, job.years)
        occurs = union(np.array([s.occurrence.poe(np.array(np.inf), job.years)[0] for s in leaf.sources]))
        problem = None
        if not (how.cycles or how.waveforms or how.target_cov):
            problem = ": nothing says when to stop. Add, for instance, waveforms = 20000."
        elif (how.cycles or 0) * rate > MOST_WAVEFORMS:
            problem = (
                f".cycles: {how.cycles:,} cycles hold {(how.cycles or 0) * rate:.3g} events, and the limit is "
                f"{MOST_WAVEFORMS:,}. The nearest valid choice is {int(MOST_WAVEFORMS / rate):,}; "
                'method = "importance" needs far fewer.'
            )
        elif how.method == "plain" and rate > _MOST_PER_CYCLE:
            problem = f": one cycle holds {rate:.3g} events, and the limit is {_MOST_PER_CYCLE:,}. Check annual_rate."
        elif how.method == "plain" and (how.waveforms or 0) > rate * MOST_CYCLES:
            problem = f'.waveforms: a cycle holds only {rate:.2g} events. Use method = "importance".'
        elif how.target_poe and how.target_poe >= occurs:
            problem = f".target_poe: any earthquake at all has a probability of {occurs:.3g}. Give a lower one."
        if problem:
            raise InputError(f"{origin}: sampling{problem}")


def sample(
    job: Job, leaves: Sequence[Leaf], models: Mapping[str, WaveformModel], folder: Path, workers: Map
) -> tuple[list[Stream], int, list[str]]:
    """Fill `folder` with measured chunks, skipping those that are there. Returns the cycles done, and any warning."""
    sampled = [leaf for leaf in leaves if leaf.gmm is None]
    if not sampled:
        return [], 0, []
    how = job.sampling
    rate = max(events_per_cycle(leaf.sources, job.years) for leaf in sampled)
    streams = [
        Stream(
            stream_key(number, leaves.index(leaf)),
            leaf,
            number,
            Measurer(models[leaf.branch.label], site.vs30, tuple(job.levels), job.building),
            PlainSampler(leaf.sources, site, job.years, job.seed, cycles_per_chunk(rate)),
        )
        for number, site in enumerate(job.sites)
        for leaf in sampled
    ]
    if how.method == "importance":
        most = how.waveforms or (max(round(how.cycles * rate), CHUNK_EVENTS) if how.cycles else _TARGET_BUDGET)
        _fit_proposals(job, streams, int(np.clip(most // 20, *_PILOT)), folder, workers)
        rate = 1.0
    elif how.waveforms:
        plain = {s.leaf.sources: s.sampler for s in streams if isinstance(s.sampler, PlainSampler)}
        most = max(sampler.cycles_for(how.waveforms) for sampler in plain.values())
    else:
        most = how.cycles or int(np.clip(_TARGET_BUDGET / rate, 1, MOST_CYCLES))

    step = streams[0].sampler.chunk_cycles
    cycles = min(4 * step, most) if how.target_cov else most
    while True:
        _measure(job, streams, cycles, rate, folder, workers)
        if not how.target_cov:
            return streams, cycles, []
        # The next size depends on the results alone, so the run stops at one place however many workers it has.
        cov = max(_cov_at_target(job, stream, folder, cycles) for stream in streams)
        if cov <= how.target_cov:
            return streams, cycles, []
        if cycles == most:
            reached = f"is {cov:.2g}" if np.isfinite(cov) else "cannot yet be estimated"
            return streams, cycles, [f"target_cov was not reached: the COV {reached}. Allow more waveforms."]
        growth = min(1.05 * (cov / how.target_cov) ** 2, 6)
        cycles = min(math.ceil(cycles * growth / step) * step, most)


def _fit_proposals(job: Job, streams: Sequence[Stream], count: int, folder: Path, workers: Map) -> None:
    """Branches with the same sources and the same handle on their scatter share a proposal, and so a catalogue."""
    groups: dict[tuple[int, tuple[Source, ...], int], list[Stream]] = {}
    for stream in streams:
        epsilons = getattr(stream.measurer.model, "epsilons", 0)
        groups.setdefault((stream.site, stream.leaf.sources, epsilons), []).append(stream)
    with progress.track("Pilot", len(streams)) as advance:
        for (site, sources, epsilons), members in groups.items():
            cells = importance.Cells.of(sources, job.sites[site])
            events = with_seeds(importance.pilot_events(cells, epsilons, count, job.seed), [job.seed, PILOT, 1, site])
            files = [folder / f"{stream.key}-pilot.parquet" for stream in members]
            for stream, file in zip(members, files, strict=True):
                for _, table in workers(stream.measurer, [] if file.exists() else [(file, events)]):
                    _keep(table, file)
                advance(1)
            sampler = importance.fit_sampler(job, cells, pd.concat(map(pd.read_parquet, files)), epsilons)
            for stream in members:
                stream.sampler, stream.pilot = sampler, count


def _measure(job: Job, streams: Sequence[Stream], cycles: int, rate: float, folder: Path, workers: Map) -> None:
    def tasks(stream: Stream) -> Iterator[tuple[Path, pd.DataFrame]]:
        for chunk, file in enumerate(stream.files(folder, cycles)):
            if not file.exists():
                yield file, with_seeds(stream.sampler.events(chunk, cycles), [job.seed, WAVEFORMS, chunk, stream.site])

    files = [file for stream in streams for file in stream.files(folder, cycles)]
    description = f"About {cycles * rate * len(streams):,.0f} waveforms, in chunks"
    with progress.track(description, len(files), sum(file.exists() for file in files)) as advance:
        for stream in streams:
            for file, table in workers(stream.measurer, tasks(stream)):
                _keep(table, file)
                advance(1)


def _keep(table: pd.DataFrame, file: Path) -> None:
    with staged_file(file) as draft:
        table.to_parquet(draft, index=False, write_page_checksum=True)


def _cov_at_target(job: Job, stream: Stream, folder: Path, cycles: int) -> float:
    columns = ["cycle", "source", "weight", job.target]
    events = pd.concat([pd.read_parquet(file, columns=columns) for file in stream.files(folder, cycles)])
    events["weight"] /= cycles
    plain = job.sampling.method == "plain"
    curve = SampledCurve(events, events[job.target].to_numpy(), stream.leaf.sources, job.years, cycles, plain)
    level = curve.level_at(job.sampling.target_poe or 0)
    return np.inf if level is None or curve.exceedances(level, None) < FEW else curve.estimate(level).cov
