"""Importance sampling over magnitude, distance and epsilon.

The proposal is a mixture. Each of its parts has a direction in the space of epsilon, and gives a probability to each
cell and each bin of z, the part of epsilon along that direction. Within a bin, and across the direction, epsilon is as
nature draws it. A weight is the exact ratio of nature to the mixture, so a poor proposal costs precision but cannot
bias the result.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from gmgm.hazard.sampling.cells import Cells
from gmgm.hazard.sampling.streams import CHUNK_EVENTS, IMPORTANCE, apart


def epsilon_columns(count: int) -> list[str]:
    return [f"epsilon_{k + 1}" for k in range(count)]


def epsilons_in(events: pd.DataFrame) -> np.ndarray:
    """(events, epsilons), which has no columns if the events were drawn without epsilons."""
    return events.filter(regex=r"^epsilon_\d+$").to_numpy(np.float64)


def normal_mass(z_edges: np.ndarray) -> np.ndarray:
    """The probability that a standard normal number falls in each bin."""
    return np.asarray(-np.diff(ndtr(-z_edges)))


@dataclass(frozen=True)
class ImportanceSampler:
    """A draw is one event, and takes the place of a cycle."""

    cells: Cells
    seed: int
    branch_set: int
    z_edges: np.ndarray
    directions: np.ndarray  # (parts, epsilons), of unit length
    proposal: np.ndarray  # (parts, cells, z bins): probabilities, summing to one over all three
    chunk_cycles: int = CHUNK_EVENTS
    stratum: int = 0  # models of different strata share no random number

    def events(self, chunk: int, cycles: int) -> pd.DataFrame:
        """`chance` and `weight` are the share of its cell's events, and the number, that a draw alone stands for."""
        rng = np.random.default_rng([self.seed, IMPORTANCE, chunk, *apart(0, self.branch_set, self.stratum)])
        count, epsilons = self.chunk_cycles, self.directions.shape[1]
        drawn = np.searchsorted(self._running, rng.random(count) * self._running[-1], side="right")
        part, cell, z_bin = np.unravel_index(drawn, self.proposal.shape)
        table = self.cells.events(cell, rng)
        epsilon = rng.standard_normal((count, epsilons))
        if epsilons:  # replace what lies along the part's direction by a normal number from the bin
            above = ndtr(-self.z_edges)
            z = -ndtri(above[z_bin + 1] + (1 - rng.random(count)) * (above[z_bin] - above[z_bin + 1]))
            direction = self.directions[part]
            epsilon += (z - (epsilon * direction).sum(axis=1))[:, None] * direction
        # The density of (cell, epsilon) under the mixture, over the normal density of epsilon:
        # the sum over the parts of proposal[part, cell, bin] / P(z in bin), each with its own z.
        bins = np.searchsorted(self.z_edges, epsilon @ self.directions.T) - 1  # (draws, parts)
        in_bin = self.proposal[np.arange(len(self.proposal)), cell[:, None], bins]
        density = (in_bin / normal_mass(self.z_edges)[bins]).sum(axis=1)
        table = table.assign(weight=self.cells.rate[cell] / density, cell=cell.astype(np.int32), chance=1 / density)
        table = table.join(pd.DataFrame(epsilon.astype(np.float32), columns=epsilon_columns(epsilons)))
        table["cycle"] += chunk * count
        return table[table["cycle"] < cycles]

    @cached_property
    def _running(self) -> np.ndarray:
        return np.cumsum(self.proposal.ravel())
