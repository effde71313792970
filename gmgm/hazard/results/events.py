"""A result's events with their weights in the hazard of one branch or of the whole tree, and their waveforms."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from gmgm.errors import InputError
from gmgm.hazard.curves.curve import union
from gmgm.hazard.curves.site import MeasuredEvents
from gmgm.hazard.job.settings import MEAN
from gmgm.hazard.job.tree import Predictor
from gmgm.hazard.results.replay import replay
from gmgm.hazard.results.stored import Stored, choose
from gmgm.motions import Motions


@dataclass(frozen=True)
class _Term:
    """A leaf in a mean: its weight, its path, and its catalogue for each branch set."""

    weight: float
    path: int
    keys: tuple[str, ...]


@dataclass(frozen=True)
class WeightedEvents:
    """`table` has a row for each waveform: `branch`, `event`, `cycle`, `source`, `mw`, `rrup_km`, `weight`, measures.

    `branch` and `event` name a waveform. A weight is the mean number of events in the job's years that it stands for.
    """

    stored: Stored
    site: int
    table: pd.DataFrame
    _terms: list[_Term]
    _rows: dict[str, slice]  # of each catalogue in the table

    @property
    def predictors(self) -> list[Predictor]:
        return [self.stored.predictor(key) for key in self._rows]

    def poe(self, exceeding: np.ndarray) -> float:
        """The probability of at least one exceedance, given for each row 1 if it exceeds, else 0, or an estimate."""
        exceeding, q = np.asarray(exceeding, float), {}
        for key, (sample, cell, chance) in self._samples.items():
            q[key] = np.bincount(cell, chance * exceeding[self._rows[key]], sample.rates.cells)
        poe = 0.0
        for term in self._terms:
            by_set = [self._samples[key][0].rates.occurrences(term.path, None).poe(q[key]) for key in term.keys]
            poe += term.weight * union(np.array(by_set))
        return min(poe, 1.0)

    def cycles(self, rows: pd.DataFrame) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A number for each row's cycle and for its simulation, and the cycles in each simulation.

        Cycles are independent of one another. The branches of one simulation share theirs.
        """
        site = self.stored.job.sites[self.site].name
        entries = {b: self.stored.run["catalogues"][self.stored.find(b, site)[0]] for b in rows["branch"].unique()}
        simulation, numbers = pd.factorize(rows["branch"].map({b: entry["simulation"] for b, entry in entries.items()}))
        counts = {entry["simulation"]: entry["cycles"] for entry in entries.values()}
        cycle = pd.factorize(rows["cycle"].to_numpy() * len(numbers) + simulation)[0]
        return cycle, simulation, np.array([counts[number] for number in numbers], float)

    def replay(self, rows: pd.DataFrame, depth_m: float = 0.0) -> Iterator[tuple[np.ndarray, Motions]]:
        """The waveforms of rows with a `branch` and an `event`, a block at a time, each with its places in `rows`."""
        for branch, places in rows.groupby("branch", sort=False).indices.items():
            key, _ = self.stored.find(str(branch), self.stored.job.sites[self.site].name)
            for within, motions in replay(self.stored, key, rows["event"].to_numpy()[places], depth_m):
                yield places[within], motions

    @cached_property
    def _samples(self) -> dict[str, tuple[MeasuredEvents, np.ndarray, np.ndarray]]:
        """Each catalogue, with the cell and the chance of its rows in the table."""
        found = {}
        for key, rows in self._rows.items():
            sample = self.stored.sample(key)
            events = sample.events.iloc[self.table["event"].to_numpy()[rows]]
            found[key] = sample, events["cell"].to_numpy(np.intp), events["chance"].to_numpy()
        return found


def weighted_events(stored: Stored, branch: str | None = None, site: str | None = None) -> WeightedEvents:
    """Without a `branch`, the weights are those in the tree's mean."""
    number, tree = stored.site_number(site), stored.tree
    catalogues = stored.catalogues(number)
    if not catalogues:
        raise InputError(f"{stored.folder} has conventional branches only, and so no waveforms. Run a waveform model.")
    mixtures = tree.mixtures | {p.label: tree.given([p]) for p in tree.predictors if p.member is not None}
    terms = []
    shares: dict[str, dict[int, float]] = defaultdict(lambda: defaultdict(float))  # of each catalogue, by path
    for leaf, weight in mixtures[choose(branch or MEAN, list(mixtures), "branch")].items():
        predictors = [p for p in leaf.predictors if p.branch_set in tree.active_sets(number)]
        if any(predictor.gmm for predictor in predictors):
            raise InputError("This tree has conventional branches, which have no waveforms. Name a waveform --branch.")
        terms.append(_Term(weight, leaf.path, tuple(stored.key(number, p, leaf.path) for p in predictors)))
        for key in terms[-1].keys:
            shares[key][leaf.path] += weight
    labels = {place: label for label, place in catalogues.items()}
    tables, rows, first = [], {}, 0
    for key, by_path in shares.items():
        # A mean over several paths weights them as the tree does, and so as a bank's own weights do.
        path = next(iter(by_path)) if len(by_path) == 1 and (key, next(iter(by_path))) in labels else None
        table = stored.catalogue(key, path).query("weight > 0")
        table = table.drop(columns=table.filter(regex=r"^(seed|epsilon_\d+)$").columns)
        tables.append(table.assign(weight=sum(by_path.values()) * table["weight"], source=table["source"].astype(str)))
        tables[-1].insert(0, "branch", labels[key, path])
        rows[key], first = slice(first, first + len(table)), first + len(table)
    return WeightedEvents(stored, number, pd.concat(tables, ignore_index=True), terms, rows)
