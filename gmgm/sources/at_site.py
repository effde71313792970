"""All that a source model gives at one site. The paths of its logic tree are weights on one table of ruptures."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from gmgm.motions.tectonics import SUBDUCTION
from gmgm.sources.blocks import Block
from gmgm.sources.processes import Processes
from gmgm.sources.ruptures import Ruptures


@dataclass(frozen=True, eq=False)
class SiteSource:
    name: str
    title: str
    region: str  # empty for a typed source that names none
    kind: str  # "points", "zone" or "fault"
    tectonics: str | None  # a guess at one of `gmgm.motions.tectonics.TECTONICS`; None if nothing tells it
    outlines: tuple[np.ndarray, ...]  # km east and north of the site
    typed: bool = False  # whether it is one of the job's own [[sources]]

    @property
    def subduction(self) -> bool:
        return self.tectonics in SUBDUCTION


@dataclass(frozen=True)
class LeftOut:
    """Sources within range whose region the job did not keep."""

    region: str
    sources: int
    annual_rate: float | None  # of their ruptures within range; None if some could not be read
    parts: tuple["SourcePart", ...] = field(default=(), compare=False, repr=False)  # those that could


@dataclass(frozen=True, eq=False)
class SourcePart:
    """A block in its place in the model. A source has several if it is in several files, or in pieces."""

    source: SiteSource
    block: Block
    variant: np.ndarray  # of the block, on each path; -1 where the path lacks it
    counts: Sequence[np.ndarray | None] | None = None  # for each variant, as in `Processes`; None if Poisson
    exclusive: tuple[object, float] | None = None  # its mutually exclusive group, and its weight there

    @property
    def processes(self) -> int:
        return int(self.block.ruptures.process.max(initial=0)) + 1

    def expected(self, path: int) -> np.ndarray:
        if self.variant[path] < 0:
            return np.zeros(len(self.block.share))
        return self.block.expected(self.variant[path]) * (self.exclusive[1] if self.exclusive else 1)

    def mean_expected(self, weights: Sequence[float]) -> np.ndarray:
        by_variant = np.bincount(self.variant + 1, weights, len(self.block.events) + 1)[1:]
        events = (by_variant @ self.block.events)[self.block.group]
        return np.asarray(events * self.block.share * (self.exclusive[1] if self.exclusive else 1))


class SiteSources:
    def __init__(
        self, parts: Sequence[SourcePart], weights: Sequence[float], years: float, left_out: Sequence[LeftOut] = ()
    ) -> None:
        self.parts, self.weights, self.years = tuple(parts), tuple(weights), years
        self.left_out = tuple(left_out)
        self.warnings: tuple[str, ...] = ()
        self.sources = tuple(dict.fromkeys(part.source for part in parts))
        number = {source: k for k, source in enumerate(self.sources)}
        counts = np.array([part.processes for part in parts], int)
        self._first_process = np.cumsum(counts) - counts
        self._part = np.repeat(np.arange(len(parts)), counts)  # of each process
        self._source = np.array([number[part.source] for part in parts], np.int32)[self._part]
        tables = [part.block.ruptures for part in parts]
        process = [first + table.process for first, table in zip(self._first_process, tables, strict=True)]
        every = np.concatenate([np.zeros(0, int), *process]).astype(np.int32)
        self.ruptures = replace(Ruptures.joined(tables), process=every, source=self._source[every])
        self._processes: dict[int, Processes] = {}
        self._running: tuple[int, np.ndarray] = (-1, np.zeros(0))

    def expected(self, path: int) -> np.ndarray:
        """The mean number of events of each row, in the years of the analysis."""
        return np.concatenate([np.zeros(0), *(part.expected(path) for part in self.parts)])

    @cached_property
    def mean_expected(self) -> np.ndarray:
        """The same, as the weighted mean of the paths."""
        return np.concatenate([np.zeros(0), *(part.mean_expected(self.weights) for part in self.parts)])

    def processes(self, path: int) -> Processes:
        if path not in self._processes:
            self._processes[path] = self._processes_of(path)
        return self._processes[path]

    def simulate(self, path: int, cycles: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """The cycle and the row of every event in `cycles` periods, in order of cycle and then of source."""
        cycle, process = self.processes(path).simulate(cycles, rng)
        if self._running[0] != path:
            # Each process's shares sum to one, so that a rare one keeps its precision after frequent ones.
            totals = np.maximum(self.processes(path).expected, 1e-300)
            self._running = path, np.r_[0, np.cumsum(self.expected(path) / totals[self.ruptures.process])]
        running = self._running[1]
        first, end = (np.searchsorted(self.ruptures.process, process, side) for side in ("left", "right"))
        drawn = running[first] + rng.random(len(process)) * (running[end] - running[first])
        row = np.minimum(np.searchsorted(running, drawn, "right"), end) - 1
        order = np.lexsort((self.ruptures.source[row], cycle))
        return cycle[order], row[order]

    def _processes_of(self, path: int) -> Processes:
        given = {}
        alternative, group, weight = np.zeros(len(self.parts), int), [0], [1.0]
        groups: dict[object, int] = {}
        for k, part in enumerate(self.parts):
            if part.variant[path] < 0:
                continue
            table = part.counts[part.variant[path]] if part.counts else None
            if table is not None:
                given[self._first_process[k]] = table
            if part.exclusive:
                alternative[k] = len(group)
                group.append(groups.setdefault(part.exclusive[0], len(groups) + 1))
                weight.append(part.exclusive[1])
        counts = np.zeros((len(self._source), max((table.shape[1] for table in given.values()), default=2)))
        for first, table in given.items():
            counts[first : first + len(table), : table.shape[1]] = table
        expected = np.bincount(self.ruptures.process, self.expected(path), len(self._source)).astype(float)
        return Processes(self._source, expected, counts, alternative[self._part], np.array(group), np.array(weight))
