"""What every hazard curve gives, and the weighted mean of any curves.

Cycles (or importance draws) are independent. So the variance of any estimate follows from what each cycle adds to it,
also for a mean over branches that share their cycles. For one source this is the paper's P (1 - P) / cycles.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

FEW = 10  # exceedances below which an estimate, and its COV, are rough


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
    """Events, and the mean number of exceedances of a level that each stands for."""

    source: np.ndarray
    mw: np.ndarray
    rrup: np.ndarray
    weight: np.ndarray


class Curve(ABC):
    """The hazard of one measure. `source` is an index, or None for all sources together."""

    cycles = 0
    span: tuple[float, float]  # levels between which the curve falls

    @abstractmethod
    def poe(self, level: float, source: int | None = None) -> float: ...

    @abstractmethod
    def contributions(self, level: float) -> list[Contributions]: ...

    def exceedances(self, level: float, source: int | None) -> float:
        return np.inf

    def influence(self, level: float, source: int | None) -> list[tuple[np.ndarray, np.ndarray]]:
        """Cycles, and what each adds to the estimate, to first order."""
        return []

    def estimate(self, level: float, source: int | None = None) -> Estimate:
        variance = 0.0
        if parts := self.influence(level, source):
            cycle, added = map(np.concatenate, zip(*parts, strict=True))
            if self.cycles > 50 * len(cycle):
                cycle = np.unique(cycle, return_inverse=True)[1]
            variance = max(float((np.bincount(cycle, added) ** 2).sum() - added.sum() ** 2 / self.cycles), 0.0)
        return Estimate(self.poe(level, source), variance, self.exceedances(level, source))

    def level_at(self, poe: float) -> float | None:
        """The level exceeded with this probability; None if even the weakest shaking is rarer."""
        low, high = self.span
        if self.poe(low) < poe:
            return None
        for _ in range(50):
            middle = (low + high) / 2
            low, high = (middle, high) if self.poe(middle) >= poe else (low, middle)
        # A sampled curve steps at a waveform's value. Stay below it by more than rounding to single precision moves.
        return low - 2e-7 * abs(low)


def exceeds(values: np.ndarray, level: float) -> np.ndarray:
    """Strictly above. Catalogues are in single precision, so the level is too: a JMA of 5.9 does not exceed 5.9."""
    return np.asarray(np.asarray(values, np.float32) > np.float32(level))


def union(poes: np.ndarray) -> float:
    """The chance that at least one independent source exceeds, accurate for tiny ones too."""
    with np.errstate(divide="ignore"):
        return abs(float(np.expm1(np.log1p(-np.minimum(poes, 1)).sum())))


class MeanCurve(Curve):
    def __init__(self, curves: Sequence[Curve], weights: Sequence[float]) -> None:
        self.members = list(zip(curves, weights, strict=True))
        self.cycles = max(curve.cycles for curve in curves)
        self.span = min(curve.span[0] for curve in curves), max(curve.span[1] for curve in curves)

    def poe(self, level: float, source: int | None = None) -> float:
        return min(sum(weight * curve.poe(level, source) for curve, weight in self.members), 1.0)

    def exceedances(self, level: float, source: int | None) -> float:
        # The most in any sampled branch: branches share events, so a sum would count the same ones again.
        counts = [curve.exceedances(level, source) for curve, _ in self.members]
        return max((count for count in counts if np.isfinite(count)), default=np.inf)

    def influence(self, level: float, source: int | None) -> list[tuple[np.ndarray, np.ndarray]]:
        return [(cycle, w * added) for curve, w in self.members for cycle, added in curve.influence(level, source)]

    def contributions(self, level: float) -> list[Contributions]:
        return [
            Contributions(part.source, part.mw, part.rrup, weight * part.weight)
            for curve, weight in self.members
            for part in curve.contributions(level)
        ]
