"""A site's ruptures, gathered into fine cells of magnitude and distance.

A waveform depends on Mw, Rrup and Vs30 alone, so one drawn in a cell serves every source and path with events there.
It is drawn from one of the cell's own ruptures, by their rates. So the cells do not move the mean number of
exceedances of the whole tree; a source's or a path's own is right to within a cell. Where a waveform depends on more,
a GMM's medians or a model's further conditions, the cells are split by those too.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from gmgm.hazard.curves.rates import Rates
from gmgm.hazard.job.tree import Tree
from gmgm.sources import Ruptures

_MW_STEP = 0.05
_LN_DISTANCE_STEP, _DISTANCE_OFFSET_KM = 0.03, 5.0
_MOST_CELLS = 10_000  # beyond these, fixed magnitudes and distances share cells with their neighbours
_MOST_SPLIT_CELLS = 20_000
_COARSER_BY_GMM = 6.0  # Mw and Rrup then only shape a motion in time
_FEW_RUPTURES = 32  # a source of so few is the last to lose cells of its own


@dataclass(frozen=True)
class Cells:
    ruptures: Ruptures
    rows: np.ndarray  # of `ruptures`, in order of their cells
    cell: np.ndarray  # of each of those rows
    row_rate: np.ndarray  # its mean number of events over the paths; never zero
    rates: Rates

    @classmethod
    def of(
        cls, tree: Tree, site: int, branch_set: int, splitting: Sequence[np.ndarray] = (), by_gmm: bool = False
    ) -> "Cells":
        """Each of `splitting` has a value for every rupture of the site, in steps of a fine cell."""
        at = tree.at(site)
        ruptures = at.ruptures
        rows = np.flatnonzero(tree.serving(site, branch_set)[ruptures.source])
        cell = _split_cells(ruptures, rows, splitting, by_gmm) if splitting else _number_cells(ruptures, rows)
        order = np.argsort(cell, kind="stable")
        rows, cell, count = rows[order], cell[order], int(cell.max()) + 1
        pairs, pair_of_row = np.unique(ruptures.process[rows].astype(np.int64) * count + cell, return_inverse=True)
        # The floors keep every ratio finite, for a path of no weight or a fault that all but cannot break.
        tables, row_rate = [], np.full(len(rows), 1e-200)
        for number, path in enumerate(tree.paths):
            expected = at.expected(number)[rows]
            row_rate += (path.weight + 1e-12) * expected
            summed = np.bincount(pair_of_row, expected)
            process, in_cell = np.array(np.divmod(pairs[summed > 0], count), np.int32)
            source = pd.Categorical.from_codes(at.processes(number).source[process], [s.name for s in at.sources])
            columns = {"source": source, "process": process, "cell": in_cell, "expected": summed[summed > 0]}
            tables.append(pd.DataFrame({"path": np.full(len(process), number, np.int32)} | columns))
        return cls(ruptures, rows, cell, row_rate, Rates(pd.concat(tables, ignore_index=True), count, lambda: at))

    @cached_property
    def rate(self) -> np.ndarray:
        """The mean number of events in each cell."""
        return np.bincount(self.cell, self.row_rate)

    @cached_property
    def centres(self) -> pd.DataFrame:
        """The mean `mw` and `rrup_km` of each cell."""
        return pd.DataFrame(self.means([self.ruptures.mw, self.ruptures.rrup]), columns=["mw", "rrup_km"])

    def means(self, columns: Sequence[np.ndarray]) -> np.ndarray:
        """(cells, columns), from values for every rupture of the site."""
        return np.reshape([self.mean_of_rows(x[self.rows]) for x in columns], (-1, len(self.rate))).T

    def mean_of_rows(self, values: np.ndarray) -> np.ndarray:
        """Each cell's mean, weighted by rate, from a value for each of `rows`."""
        return np.bincount(self.cell, self.row_rate / self.rate[self.cell] * values)

    @cached_property
    def by_path(self) -> np.ndarray:
        """(paths, cells): the mean number of events on each path that has any. None is zero."""
        totals = [self.rates.total(path) for path in self.rates.table["path"].unique()]
        return np.array(totals or [self.rate]) + 1e-200

    @cached_property
    def by_source(self) -> sparse.csr_array:
        """(sources, cells): how each source's events are spread. A row sums to 1."""
        source = np.unique(self.ruptures.source[self.rows], return_inverse=True)[1]
        return sparse.csr_array((self.row_rate / np.bincount(source, self.row_rate)[source], (source, self.cell)))

    def events(self, cells: np.ndarray, rng: np.random.Generator) -> pd.DataFrame:
        """An event in each of `cells`, with the source of the rupture that it was drawn from."""
        first, end = np.searchsorted(self.cell, [cells, cells + 1])
        rows = self.rows[np.searchsorted(self._running, cells + rng.random(len(cells))).clip(first, end - 1)]
        mw, rrup = self.ruptures.draw(rows, rng)
        source = self.ruptures.source[rows]
        return pd.DataFrame(
            {"cycle": np.arange(len(cells)), "source": source, "mw": mw, "rrup_km": rrup, "rupture": rows}
        )

    @cached_property
    def _running(self) -> np.ndarray:
        """The running sum of each row's share of its cell, which goes from c to c + 1 within cell c."""
        return np.cumsum(self.row_rate / self.rate[self.cell])


def _number_cells(ruptures: Ruptures, rows: np.ndarray) -> np.ndarray:
    """The cell of each row. A fixed magnitude or distance has cells of its own, while those are not too many."""
    mw, rrup, source = ruptures.mw[rows], ruptures.rrup[rows], ruptures.source[rows]
    fixed_mw = ruptures.mw_low[rows] == ruptures.mw_high[rows]
    fixed_rrup = ruptures.rrup_low[rows] == ruptures.rrup_high[rows]
    # Steps are negative numbers, so that none is taken for an exact value.
    mw_step = -1 - np.floor(mw / _MW_STEP + 0.25)
    rrup_step = -1 - np.floor(np.log1p(rrup / _DISTANCE_OFFSET_KM) / _LN_DISTANCE_STEP)
    for exact in (True, np.bincount(source)[source] <= _FEW_RUPTURES, False):
        by_mw = pd.factorize(np.where(exact & fixed_mw, mw, mw_step), sort=True)[0]
        by_rrup = pd.factorize(np.where(exact & fixed_rrup, rrup, rrup_step), sort=True)[0]
        cell = pd.factorize(by_mw * (by_rrup.max() + 1) + by_rrup, sort=True)[0]
        if cell.max() < _MOST_CELLS:
            break
    return np.asarray(cell)


def _split_cells(ruptures: Ruptures, rows: np.ndarray, splitting: Sequence[np.ndarray], by_gmm: bool) -> np.ndarray:
    """The cell of each row, by steps that are widened together until the cells are few enough."""
    coarser = _COARSER_BY_GMM if by_gmm else 1.0
    places = ruptures.mw / _MW_STEP + 0.25, np.log1p(ruptures.rrup / _DISTANCE_OFFSET_KM) / _LN_DISTANCE_STEP
    columns = [*(place[rows] / coarser for place in places), *(values[rows] for values in splitting)]
    width = 0.25 if len(rows) <= _MOST_SPLIT_CELLS else 1.0
    while True:
        cell = np.zeros(len(rows), np.int64)
        for values in columns:
            steps = pd.factorize(np.floor(values / width), sort=True)[0]
            cell = pd.factorize(cell * (steps.max() + 1) + steps, sort=True)[0]
        if cell.max() < _MOST_SPLIT_CELLS:
            return cell
        width *= 1.25
