"""What every hazard curve gives, and how curves combine: as independent sources, or as weighted branches.

Cycles (or importance draws) are independent. So the variance of any estimate follows from what each cycle adds to it,
also for a mean over branches that share their cycles. For one source this is the paper's P (1 - P) / cycles.
"""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.optimize import brentq

FEW = 10  # exceedances below which an estimate, and its COV, are rough

Sources = tuple[int, ...] | None  # indices of a site's sources; None for all together


@dataclass(frozen=True)
class Estimate:
    poe: float
    variance: float = 0.0
    exceedances: float = np.inf  # waveforms above the level; infinite for an integral

    @property
    def cov(self) -> float:
        return float(np.sqrt(self.variance) / self.poe) if self.poe > 0 else 0.0


@dataclass(frozen=True)
class Contributions:
    """Events, and the mean number of exceedances of a level that each stands for.

    Where an event stands for several sources, `source` is a row of `shares`, which gives each source's share of it.
    """

    source: np.ndarray
    mw: np.ndarray
    rrup: np.ndarray
    weight: np.ndarray
    shares: sparse.csr_array | None = None
    epsilon: np.ndarray | None = None  # of the level, in sigmas above each event's median, where that is known

    def by_source(self, sources: int) -> np.ndarray:
        if self.shares is None:
            return np.bincount(self.source, self.weight, sources)
        return np.asarray(np.bincount(self.source, self.weight, self.shares.shape[0]) @ self.shares)

    def of(self, sources: np.ndarray) -> np.ndarray:
        """The part of each weight that comes from the sources marked true."""
        return np.asarray(self.weight * (sources if self.shares is None else self.shares @ sources)[self.source])


@dataclass(frozen=True)
class Influence:
    """What some cycles of a simulation add to an estimate, to first order. Its other cycles add nothing."""

    simulation: Hashable  # different simulations share no random number
    cycles: int
    cycle: np.ndarray
    added: np.ndarray


class Curve(ABC):
    """The hazard of one measure."""

    span: tuple[float, float]  # levels between which the curve falls
    sampled = False  # so a staircase; an integral is smooth
    counted_cycles: float = np.inf  # of plain sampling, which resolves no finer a probability than their inverse
    ceiling = 1.0  # the probability of any earthquake at all, which a noisy estimate may pass

    @abstractmethod
    def poe(self, level: float, source: Sources = None) -> float: ...

    @abstractmethod
    def contributions(self, level: float) -> list[Contributions]: ...

    def exceedances(self, level: float, source: Sources) -> float:
        return np.inf

    def influence(self, level: float, source: Sources) -> list[Influence]:
        return []

    def estimate(self, level: float, source: Sources = None) -> Estimate:
        simulations = defaultdict(list)
        for part in self.influence(level, source):
            simulations[part.simulation].append(part)
        variance = sum(map(_variance, simulations.values()))
        return Estimate(self.poe(level, source), variance, self.exceedances(level, source))

    def level_at(self, poe: float) -> float | None:
        """The level exceeded with this probability; None if even the weakest shaking is rarer."""
        low, high = self.span
        if min(self.poe(low), self.ceiling) < poe:
            return None
        if not self.sampled and low > 0 and self.poe(high) < poe:

            def excess(ln_level: float) -> float:
                return _ln_number(self.poe(float(np.exp(ln_level)))) - _ln_number(poe)

            if excess(np.log(low)) <= 0:
                return low
            return float(np.exp(brentq(excess, np.log(low), np.log(high), xtol=1e-8)))
        for _ in range(80):
            middle = (low + high) / 2
            low, high = (middle, high) if self.poe(middle) >= poe else (low, middle)
            if high - low < 5e-8 * abs(high):
                break
        # A sampled curve steps at a waveform's value. Stay below it by more than rounding to single precision moves.
        return low - 2e-7 * abs(low)


def exceeds(values: np.ndarray, level: float) -> np.ndarray:
    """Strictly above. Catalogues are in single precision, so the level is too: a JMA of 5.9 does not exceed 5.9."""
    return np.asarray(np.asarray(values, np.float32) > _single(level))


def count_above(ascending: np.ndarray, level: float) -> int:
    """How many of these sorted values of a catalogue `exceeds` would pick."""
    return len(ascending) - int(ascending.searchsorted(_single(level), side="right"))


def span_of(values: np.ndarray) -> tuple[float, float]:
    return 1.001 * float(values.min(initial=0)) - 1e-6, float(values.max(initial=0))


def union(poes: np.ndarray) -> float:
    """The chance that at least one independent source exceeds, 1 - prod(1 - poe), accurate for tiny ones too."""
    with np.errstate(divide="ignore"):
        return abs(float(np.expm1(np.log1p(-np.minimum(poes, 1)).sum())))


def union_slopes(poes: np.ndarray) -> np.ndarray:
    """The derivative of `union` by each probability: the chance that none of the others exceeds."""
    spared = 1 - poes
    before = np.cumprod(np.concatenate([[1.0], spared[:-1]]))
    after = np.cumprod(np.concatenate([[1.0], spared[:0:-1]]))[::-1]
    return np.asarray(before * after)


class _Combination(Curve):
    def __init__(self, curves: Sequence[Curve], weights: Sequence[float]) -> None:
        self.curves, self.weights = curves, weights
        self.span = min(curve.span[0] for curve in curves), max(curve.span[1] for curve in curves)
        self.sampled = any(curve.sampled for curve in curves)
        self.counted_cycles = min(curve.counted_cycles for curve in curves)

    def contributions(self, level: float) -> list[Contributions]:
        return [
            replace(part, weight=weight * part.weight)
            for curve, weight in zip(self.curves, self.weights, strict=True)
            for part in curve.contributions(level)
        ]

    def _scaled_influence(self, slopes: Sequence[float], level: float, source: Sources) -> list[Influence]:
        return [
            Influence(part.simulation, part.cycles, part.cycle, slope * part.added)
            for curve, slope in zip(self.curves, slopes, strict=True)
            for part in curve.influence(level, source)
        ]


class MeanCurve(_Combination):
    """The weighted mean of branches."""

    def __init__(self, curves: Sequence[Curve], weights: Sequence[float]) -> None:
        super().__init__(curves, weights)
        self.ceiling = sum(weight * curve.ceiling for curve, weight in zip(curves, weights, strict=True))

    def poe(self, level: float, source: Sources = None) -> float:
        return min(sum(w * curve.poe(level, source) for curve, w in zip(self.curves, self.weights, strict=True)), 1.0)

    def exceedances(self, level: float, source: Sources) -> float:
        # The most in any sampled branch: branches share events, so a sum would count the same ones again.
        return max([curve.exceedances(level, source) for curve in self.curves if curve.sampled] or [np.inf])

    def influence(self, level: float, source: Sources) -> list[Influence]:
        return self._scaled_influence(self.weights, level, source)


class UnionCurve(_Combination):
    """Regions together, each with its own model. `served` has the sources of each."""

    def __init__(self, curves: Sequence[Curve], served: Sequence[np.ndarray]) -> None:
        super().__init__(curves, [1.0] * len(curves))
        self._served = served

    def poe(self, level: float, source: Sources = None) -> float:
        return union(self._poes(level, source))

    def exceedances(self, level: float, source: Sources) -> float:
        asked = slice(None) if source is None else list(source)
        curves = [curve for curve, served in zip(self.curves, self._served, strict=True) if served[asked].any()]
        return sum([curve.exceedances(level, source) for curve in curves if curve.sampled] or [np.inf])

    def influence(self, level: float, source: Sources) -> list[Influence]:
        return self._scaled_influence(list(union_slopes(self._poes(level, source))), level, source)

    def _poes(self, level: float, source: Sources) -> np.ndarray:
        return np.array([curve.poe(level, source) for curve in self.curves])


def _variance(parts: Sequence[Influence]) -> float:
    """Of a sum over n independent cycles that each add a: sum(a^2) - sum(a)^2 / n."""
    cycles = parts[0].cycles
    cycle, added = np.concatenate([part.cycle for part in parts]), np.concatenate([part.added for part in parts])
    if cycles > 50 * len(cycle):
        cycle = np.unique(cycle, return_inverse=True)[1]
    by_cycle = np.bincount(cycle, added)
    return max(float((by_cycle**2).sum() - by_cycle.sum() ** 2 / cycles), 0.0)


def _ln_number(poe: float) -> float:
    """ln of the mean number of Poisson exceedances, against which ln level is almost straight."""
    return float(np.log(-np.log1p(-min(max(poe, 1e-300), 1 - 2e-16))))


def _single(level: float) -> np.float32:
    return np.float32(min(max(level, -3e38), 3e38))
