"""A result's events with their weights in the hazard of one branch or of the whole tree, and their waveforms."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gmgm.errors import InputError
from gmgm.hazard.curves.curve import union
from gmgm.hazard.job.settings import MEAN
from gmgm.hazard.results.stored import Stored
from gmgm.motions import Motions


@dataclass(frozen=True)
class WeightedEvents:
    """`table` has a row for each waveform: `branch`, `event`, `cycle`, `source`, `mw`, `rrup_km`, `weight`, measures.

    `branch` and `event` name a waveform. A weight is the mean number of events in the job's years that it stands for.
    """

    stored: Stored
    site: int
    table: pd.DataFrame
    _shares: dict[str, float]

    def poe(self, exceeding: np.ndarray) -> float:
        """The probability of at least one exceedance, given for each row 1 if it exceeds, else 0, or an estimate."""
        total, job = 0.0, self.stored.job
        numbers = (self.table["weight"] * exceeding).groupby([self.table["branch"], self.table["source"]]).sum()
        for label, share in self._shares.items():
            sources = self.stored.waveform_leaf(label).sources
            poes = [s.occurrence.poe(np.array(numbers.get((label, s.name), 0) / share), job.years)[0] for s in sources]
            total += share * union(np.array(poes))
        return total

    def replay(self, rows: pd.DataFrame) -> Iterator[tuple[np.ndarray, Motions]]:
        """The waveforms of rows with a `branch` and an `event`, a block at a time, each with its places in `rows`."""
        for branch, places in rows.groupby("branch", sort=False).indices.items():
            leaf, events = self.stored.waveform_leaf(str(branch)), rows["event"].to_numpy()[places]
            for within, motions in self.stored.replay(self.site, leaf, events):
                yield places[within], motions


def weighted_events(stored: Stored, branch: str | None = None, site: str | None = None) -> WeightedEvents:
    """Without a `branch`, the weights are those in the tree's mean."""
    number = stored.site_number(site)
    if branch not in (None, MEAN):
        shares = {stored.waveform_leaf(branch).label: 1.0}
    elif any(leaf.gmm and leaf.weight for leaf in stored.leaves):
        raise InputError("This tree has conventional branches, which have no waveforms. Name a waveform --branch.")
    else:
        shares = stored.weights
    tables = []
    for label, share in shares.items():
        table = stored.read(number, stored.waveform_leaf(label))
        table = table.drop(columns=table.filter(regex=r"^(seed|epsilon_\d+)$").columns)
        tables.append(table.assign(weight=share * table["weight"], source=table["source"].astype(str)))
        tables[-1].insert(0, "branch", label)
    return WeightedEvents(stored, number, pd.concat(tables, ignore_index=True), shares)
