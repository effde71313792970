"""A rupture table behind the interface of a GMM. It knows a rupture by its row, and not by its geometry."""

from collections.abc import Sequence

import numpy as np

from gmgm.gmm import Gmm, Scenarios
from gmgm.motions import ValidRange
from gmgm.motions.measures import parse_measure
from gmgm.sources.rupture_table.table import RuptureTable

TABLE = "table"  # its name in a job


class TableGmm(Gmm):
    """`order` is the table's row for each rupture of the site."""

    regions = ("global",)
    velocities = ("PGV", "PGV_raw")
    valid_range = ValidRange((0.0, 10.0), (0.0, 2e4), (10.0, 1e4))  # the writer's GMMs have answered for every row

    def __init__(self, table: RuptureTable, order: np.ndarray) -> None:
        super().__init__()
        self.table, self.order, self.name = table, order, "the rupture table"
        self.component = " and ".join(dict.fromkeys(gmm.component for gmm in table.gmms))
        self._complete = table.complete_measures
        by_period = {parse_measure(name).sa_period: name for name in self._complete}
        self._spectral = {period: name for period, name in by_period.items() if period}

    @property
    def label(self) -> str:
        return "the GMMs of the rupture table"

    @property
    def periods(self) -> np.ndarray:
        return np.array(list(self._spectral))

    def refusal(self, name: str) -> str | None:
        standard = parse_measure(name).name
        if standard in ("PGA", *self.velocities) and {"PGV": "PGV_raw"}.get(standard, standard) not in self._complete:
            return f"Not every GMM of the rupture table gives {standard}."
        return super().refusal(name)

    def all_that_it_gives(self, measures: Sequence[str], scenarios: Scenarios) -> tuple[np.ndarray, np.ndarray]:
        """A measure that only some of the table's GMMs give is kept for their rows."""
        ln_median, sigma = super().all_that_it_gives(measures, scenarios)
        rows = self.order[scenarios.row.astype(int)]
        for column, name in enumerate(measures):
            if name in self.table.measures:
                own = self.table.measures.index(name)
                ln_median[:, column], sigma[:, column] = self.table.ln_median[rows, own], self.table.sigma[rows, own]
        return ln_median, sigma

    def _evaluate(self, columns: np.ndarray, s: Scenarios) -> tuple[np.ndarray, np.ndarray]:
        names = ["PGA", "PGV_raw", *self._spectral.values()]
        cells = np.ix_(self.order[s.row.astype(int)], [self.table.measures.index(names[column]) for column in columns])
        return self.table.ln_median[cells].T, self.table.sigma[cells].T
