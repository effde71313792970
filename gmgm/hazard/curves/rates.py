"""Sources and source branches as weights on cells of magnitude and distance.

A process is what has its own count of events: a Poisson or BPT source, or one non-parametric rupture. If one event of
cell c exceeds a level with the chance q[c], process p has x[p] = sum over c of expected[p, c] q[c] exceedances on
average. Its occurrence model turns that into a probability.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from gmgm.errors import GmgmError
from gmgm.hazard.curves.curve import Sources
from gmgm.sources import Processes, SiteSources


@dataclass(frozen=True)
class Occurrences:
    """The events of some sources on one path."""

    total: np.ndarray  # (cells,) the mean number of events
    poisson: np.ndarray  # (cells,) that of the Poisson processes, which add up to one
    other: sparse.csr_array | None  # (processes, cells) that of the others, with empty rows for the rest
    processes: Processes

    def poe(self, q: np.ndarray) -> float:
        # Neither sum is clipped: noise that a clip cut off on one side would add up over many sources.
        by_poisson = -math.expm1(-(self.poisson * q).sum())
        if self.other is None:
            return by_poisson
        by_other = float(self.processes.poe(self.other @ q)[0])
        return min(max(by_poisson + (1 - by_poisson) * by_other, 0.0), 1.0)

    def slopes(self, q: np.ndarray) -> np.ndarray:
        """d poe / d q[c], for each cell."""
        spared_by_poisson = math.exp(-(self.poisson * q).sum())
        if self.other is None:
            return spared_by_poisson * self.poisson
        by_other, slope = self.processes.poe(self.other @ q)
        return np.asarray(spared_by_poisson * ((1 - by_other) * self.poisson + self._by_cell @ slope))

    @cached_property
    def _by_cell(self) -> sparse.csr_array:
        assert self.other is not None
        return self.other.T.tocsr()


class Rates:
    """`table` has `path`, `source` (a name), `process`, `cell`, and the `expected` number of events of those."""

    def __init__(self, table: pd.DataFrame, cells: int, at: Callable[[], SiteSources]) -> None:
        self.table, self.cells, self._at = table, cells, at
        self._rows = table.groupby("path").indices
        self._occurrences: dict[tuple[int, Sources], Occurrences] = {}
        self._shares: dict[int, sparse.csr_array] = {}

    @classmethod
    def of_processes(cls, at: SiteSources, path: int) -> "Rates":
        """For events that each belong to one process and carry their own weights: a cell for each, of weight 1."""
        source = at.processes(path).source
        numbers, names = np.arange(len(source)), [each.name for each in at.sources]
        columns = {"source": pd.Categorical.from_codes(source, names), "process": numbers, "cell": numbers}
        return cls(pd.DataFrame(columns).assign(path=path, expected=1.0), len(source), lambda: at)

    def total(self, path: int) -> np.ndarray:
        """The mean number of events in each cell."""
        return np.bincount(self._column("cell", path), self._column("expected", path), self.cells)

    def shares(self, path: int) -> sparse.csr_array:
        """(cells, sources): each source's share of a cell's events. Sources are numbered as in `source_names`."""
        if path not in self._shares:
            cell, shape = self._column("cell", path), (self.cells, len(self.source_names))
            share = self._column("expected", path) / self.total(path)[cell]
            self._shares[path] = sparse.csr_array((share, (cell, self._column("source", path))), shape)
        return self._shares[path]

    def draw_sources(self, path: int, cell: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """A source for an event in each cell, by its share there; -1 where the path has no event."""
        shares = self.shares(path)
        running, first, end = np.r_[0, np.cumsum(shares.data)], shares.indptr[cell], shares.indptr[cell + 1]
        drawn = np.minimum(np.searchsorted(running, running[first] + rng.random(len(cell)), side="right"), end) - 1
        return np.where(end > first, np.r_[shares.indices, -1][drawn], -1)

    @property
    def source_names(self) -> list[str]:
        return list(self.table["source"].cat.categories)

    def occurrences(self, path: int, source: Sources) -> Occurrences:
        if (path, source) not in self._occurrences:
            if len(self._occurrences) * self.cells > 1e7:
                self._occurrences.clear()
            self._occurrences[path, source] = self._select(path, source)
        return self._occurrences[path, source]

    def _select(self, path: int, source: Sources) -> Occurrences:
        at = self._at()
        processes = at.processes(path)
        owner, process, cell, expected = (self._column(k, path) for k in ("source", "process", "cell", "expected"))
        if source is None and not (
            self.source_names == [each.name for each in at.sources]
            and process.max(initial=0) < len(processes.source)
            and np.array_equal(processes.source[process], owner)
        ):
            raise GmgmError("The sources in range are no longer those of this run. Use the gmgm named in its run.json.")
        chosen = np.ones(len(owner), bool) if source is None else np.isin(owner, source)
        poisson, other = chosen & processes.poisson[process], chosen & ~processes.poisson[process]
        shape = len(processes.source), self.cells
        return Occurrences(
            np.bincount(cell[chosen], expected[chosen], self.cells),
            np.bincount(cell[poisson], expected[poisson], self.cells),
            sparse.csr_array((expected[other], (process[other], cell[other])), shape) if other.any() else None,
            processes,
        )

    def _column(self, name: str, path: int) -> np.ndarray:
        return np.asarray(self._columns[name][self._rows.get(path, slice(0))])

    @cached_property
    def _columns(self) -> dict[str, np.ndarray]:
        numbers = {name: self.table[name].to_numpy() for name in ("process", "cell", "expected")}
        return numbers | {"source": self.table["source"].cat.codes.to_numpy()}
