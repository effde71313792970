"""The ruptures of one source at a site, made once, with a weight for each variant of its rates."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from gmgm.sources.magnitudes import Bins, united
from gmgm.sources.ruptures import RRUP_STEP, Merger, Ruptures
from gmgm.sources.shapes.points import Points
from gmgm.sources.shapes.shape import Shape
from gmgm.sources.shapes.view import View

_MW_STEP = 0.005  # magnitudes of different points are alike within this
_LABELS = 2 * 2400  # up to Mw 12, as exact magnitudes and as bins


@dataclass(frozen=True, eq=False)
class Block:
    """In variant v, row k stands for `events[v, group[k]] * share[k]` events in the years of the analysis."""

    ruptures: Ruptures
    events: np.ndarray
    group: np.ndarray
    share: np.ndarray

    @classmethod
    def joined(cls, blocks: Sequence["Block"]) -> "Block":
        """The variants of all of them, one after another. Each has no events on the others' rows."""
        if len(blocks) == 1:
            return blocks[0]
        first = np.cumsum([0, *(block.events.shape[1] for block in blocks[:-1])])
        return cls(
            Ruptures.joined([block.ruptures for block in blocks]),
            block_diag(*(block.events for block in blocks)),
            np.concatenate([start + block.group for start, block in zip(first, blocks, strict=True)]),
            np.concatenate([block.share for block in blocks]),
        )

    def expected(self, variant: int) -> np.ndarray:
        return np.asarray(self.events[variant, self.group] * self.share)


def block_of_shape(shape: Shape, view: View, variants: Sequence[Bins]) -> Block:
    bins, events = united(variants)
    # Many magnitudes smooth a curve's steps between them. A fault with few is kept finer.
    step = RRUP_STEP if shape.kind == "zone" else np.clip(RRUP_STEP * len(bins.mw) / 60, 0.001, RRUP_STEP)
    merger = Merger(view.reach_km, step)
    for batch in shape.ruptures(view, bins.mw) if len(bins.mw) else ():
        merger.add(batch)
    k, shares, measured = merger.result()
    return Block(Ruptures.of(bins.mw[k], bins.low[k], bins.high[k], measured), events, k, shares[0])


def block_of_points(points: Points, view: View, pieces: Iterable[Sequence[Bins]], variants: int) -> Block:
    """Each of `pieces` has the variants of some of the points, so that memory does not grow with their number."""
    merger = Merger(view.reach_km, weights=variants)
    sums = np.zeros((4, _LABELS))  # of the rate, and of the rate times Mw and its two bounds
    for piece in pieces:
        bins, events = united(piece)
        label = 2 * np.round(bins.mw / _MW_STEP).astype(int) + (bins.high > bins.low)
        sums += [np.bincount(label, events.sum(axis=0) * x, _LABELS) for x in (1, bins.mw, bins.low, bins.high)]
        for batch in points.ruptures(view, bins.mw, bins.point):
            merger.add(batch, label, events)
    label, events, measured = merger.result()
    mw, low, high = np.round(sums[1:, label] / sums[0, label], 9)
    return Block(Ruptures.of(mw, low, high, measured), events, np.arange(len(mw)), np.ones(len(mw)))
