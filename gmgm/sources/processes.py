"""How the events of a source model occur together, and so how its exceedances make one probability.

A process is what has its own count of events: a Poisson or renewal source, or one non-parametric rupture. Processes are
independent, except in a mutually exclusive group: there at most one alternative holds, each with its weight.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np


@dataclass(frozen=True, eq=False)
class Processes:
    source: np.ndarray
    expected: np.ndarray  # the mean number of events within range, times the weight of the process's alternative
    counts: np.ndarray  # (processes, most + 1): the probabilities of 0, 1, 2 ... events; all zero if they are Poisson
    alternative: np.ndarray  # an index into the two below; 0 for the independent processes
    group: np.ndarray  # (alternatives,): 0 for the independent processes, which are the one alternative of group 0
    weight: np.ndarray  # (alternatives,)

    def __len__(self) -> int:
        return len(self.source)

    @cached_property
    def counted(self) -> np.ndarray:
        return np.asarray(self.counts.any(axis=1))

    @cached_property
    def poisson(self) -> np.ndarray:
        """Whether each is Poisson and independent of all the others."""
        return np.asarray(~self.counted & (self.alternative == 0))

    def poe(self, exceedances: np.ndarray) -> tuple[float, np.ndarray]:
        """The probability of at least one exceedance, from each process's mean number; and its slope by each.

        A sampled number may be more than its process can give. The formulas then go on, so as not to bias a mean.
        """
        weight = self.weight[self.alternative]
        x = exceedances / np.where(weight > 0, weight, 1)  # given that its alternative holds
        ln_none, ln_slope = -x, np.ones(len(x))  # ln P(no exceedance), and minus its slope by x
        if self.poisson.all():
            return -float(np.expm1(ln_none.sum())) + 0.0, np.exp(ln_none.sum()) * ln_slope
        ln_none, ln_slope = ln_none.astype(complex), ln_slope.astype(complex)
        some, slope = _at_least_one(self.counts[self.counted], x[self.counted])
        ln_none[self.counted] = _ln_one_minus(some)
        ln_slope[self.counted] = slope * np.exp(-ln_none[self.counted])
        of_alternative = np.zeros(len(self.group), complex)
        np.add.at(of_alternative, self.alternative, ln_none)
        of_group = _ln_one_minus(np.bincount(self.group, -self.weight * np.expm1(of_alternative).real))
        of_group[0] = of_alternative[0]
        others = of_group.sum() - of_group[self.group] + of_alternative
        return -float(np.expm1(of_group.sum()).real) + 0.0, (np.exp(others)[self.alternative] * ln_slope).real

    def simulate(self, cycles: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """The cycle and the process of every event within range, in `cycles` periods."""
        found = [self._independent(0, cycles, rng)]
        for group in range(1, self.group.max() + 1):
            alternatives = np.flatnonzero(self.group == group)
            weights = self.weight[alternatives]
            held = rng.multinomial(cycles, [*weights, max(1 - weights.sum(), 0)])[:-1]  # the cycles of each
            parts = [self._independent(int(k), count, rng) for k, count in zip(alternatives, held, strict=True)]
            slot = np.concatenate([cycle + end for (cycle, _), end in zip(parts, np.cumsum(held) - held, strict=True)])
            used, slot = np.unique(slot, return_inverse=True)
            found.append((rng.choice(cycles, len(used), replace=False)[slot], np.concatenate([p for _, p in parts])))
        cycle, process = map(np.concatenate, zip(*found, strict=True))
        return cycle, process

    def _independent(self, alternative: int, cycles: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        members = np.flatnonzero((self.alternative == alternative) & (self.expected > 0))
        poisson, counted = members[~self.counted[members]], members[self.counted[members]]
        mean = self.expected / (self.weight[alternative] or 1)
        # A Poisson total spread evenly is the same as a Poisson count for each cycle, and costs nothing for empty ones.
        process = np.repeat(poisson, rng.poisson(mean[poisson] * cycles))
        found = [(rng.integers(max(cycles, 1), size=len(process)), process)]
        some = self.counts[counted, 1:].sum(axis=1)
        for k, active in zip(counted, rng.binomial(cycles, np.minimum(some, 1)), strict=True):
            if active:
                chances, numbers = self.counts[k, 1:], np.arange(1, self.counts.shape[1])
                events = rng.choice(numbers, active, p=chances / chances.sum())
                cycle = np.repeat(rng.choice(cycles, active, replace=False), events)
                cycle = cycle[rng.random(len(cycle)) < mean[k] / (chances @ numbers)]  # the others are out of range
                found.append((cycle, np.full(len(cycle), k)))
        cycle, process = map(np.concatenate, zip(*found, strict=True))
        return cycle, process


def _at_least_one(counts: np.ndarray, exceedances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """1 - sum of p_n (1 - q)^n, where one event exceeds with probability q; and its slope by the mean number."""
    numbers = np.arange(1, counts.shape[1])
    mean = np.maximum(counts[:, 1:] @ numbers, 1e-300)
    q = exceedances / mean
    all_below = (1 - q[:, None]) ** (numbers - 1)  # the events before the n-th
    n_or_more = np.cumsum(counts[:, :0:-1], axis=1)[:, ::-1]
    # Summed over which event is the first to exceed, so that a tiny q keeps its precision.
    return q * (n_or_more * all_below).sum(axis=1), (numbers * counts[:, 1:] * all_below).sum(axis=1) / mean


def _ln_one_minus(p: np.ndarray) -> np.ndarray:
    """As a complex number, so that sums of these still give the product if some factors are negative."""
    return np.asarray(np.log1p(np.maximum(np.where(p > 1, p - 2, -p), 2e-16 - 1)) + 1j * np.pi * (p > 1))
