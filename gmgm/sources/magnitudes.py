"""Magnitudes in bins, as every kind of source hands them to its shape."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd


class Bins(NamedTuple):
    """Each stands for magnitudes from `low` to `high`, by events of magnitude `mw`."""

    mw: np.ndarray
    low: np.ndarray
    high: np.ndarray
    rate: np.ndarray
    point: np.ndarray  # whose they are, where a source has several epicentres

    @classmethod
    def exact(cls, mw: np.ndarray, rate: np.ndarray) -> "Bins":
        return cls(mw, mw, mw, rate, np.zeros(len(mw), int))

    def take(self, rows: np.ndarray) -> "Bins":
        return Bins(*(column[rows] for column in self))

    def at_least(self, min_mw: float) -> "Bins":
        return self.take((self.mw > min_mw - 1e-6) & (self.rate > 0))


def united(variants: Sequence[Bins]) -> tuple[Bins, np.ndarray]:
    """The bins that occur in any variant of a source, and their rates as (variants, bins)."""
    if len(variants) == 1:
        return variants[0], variants[0].rate[None]
    every = Bins(*map(np.concatenate, zip(*variants, strict=True)))
    low, high = np.round(1e4 * every.low).astype(np.int64), np.round(1e4 * every.high).astype(np.int64)
    place, distinct = pd.factorize(every.point.astype(np.int64) << 36 | low << 18 | high)
    one_of_each = np.empty(len(distinct), int)
    one_of_each[place] = np.arange(len(place))
    ends = np.cumsum([len(variant.mw) for variant in variants])[:-1]
    pieces = zip(np.split(place, ends), variants, strict=True)
    return every.take(one_of_each), np.array([np.bincount(at, one.rate, len(distinct)) for at, one in pieces], float)
