"""A curved fault between a top edge, a bottom edge and any between them, as a mesh that is finer the nearer it is."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from gmgm.sources.shapes.scaling import Scaling
from gmgm.sources.shapes.shape import Batch, Measured, Shape
from gmgm.sources.shapes.simple_fault import lattice
from gmgm.sources.shapes.view import View, cross

_STEP = 0.012  # of the mesh, as a share of the fault's distance plus _STEP_OFFSET_KM
_STEP_OFFSET_KM = 5.0
_FEWEST_CELLS = 150  # each way
_MOST_CELLS = 200_000
_STARTS = 4000  # ruptures of each magnitude that are tried, at most

Window = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]  # a rupture's first and last row and column of nodes


@dataclass(frozen=True, eq=False)
class ComplexFault(Shape):
    edges: tuple[np.ndarray, ...]  # each (points, 3), from the top down
    rake: float
    scaling: Scaling | None  # None if it breaks whole

    kind = "fault"

    def outlines(self, view: View) -> tuple[np.ndarray, ...]:
        return (view.project(np.r_[self.edges[0], self.edges[-1][::-1]])[:, :2],)

    def ruptures(self, view: View, mw: np.ndarray) -> Iterator[Batch]:
        edges = [view.project(edge) for edge in self.edges]
        rough = _nodes(edges, 20, 100)
        length, width = (np.linalg.norm(np.diff(rough, axis=k), axis=2).sum(axis=k).mean() for k in (1, 0))
        nearest = view.distance(rough[..., 0] ** 2 + rough[..., 1] ** 2, rough[..., 2]).min()
        mesh_error = np.hypot(*(np.linalg.norm(np.diff(rough, axis=k), axis=2).max() for k in (1, 0))) / 2
        if nearest - mesh_error > view.reach_km:
            return
        if min(length, width) < 1e-3:
            raise ValueError("its edges enclose no area. Check their points.")
        chords = np.array([(edge[-1] - edge[0])[:2] for edge in edges])
        if (chords @ chords[0] < 0).any():
            raise ValueError("its edges run in opposite directions. List the points of each from the same end.")
        step = _STEP * (max(nearest - mesh_error / 2, 0) + _STEP_OFFSET_KM)
        step = max(step, np.sqrt(length * width / _MOST_CELLS))
        rows, columns = (int(np.clip(size / step, _FEWEST_CELLS, 3000)) for size in (width, length))
        mesh = _Mesh(_nodes(edges, rows, columns), view)
        if self.scaling is None:
            yield Batch(np.arange(len(mw)), 1.0, mesh.measure(mesh.whole, self.rake))
            return
        for k, area in enumerate(self.scaling.area(mw, self.rake)):
            window, share = mesh.floating(area, np.sqrt(area * self.scaling.aspect_ratio))
            yield Batch(np.array(k), share, mesh.measure(window, self.rake))


def _nodes(edges: list[np.ndarray], rows: int, columns: int) -> np.ndarray:
    """Cut each edge into equal pieces, join matching points, and cut those lines likewise."""
    lines = np.stack([_resampled(edge[None], columns)[0] for edge in edges], axis=1)
    return _resampled(lines, rows).transpose(1, 0, 2)


def _resampled(lines: np.ndarray, pieces: int) -> np.ndarray:
    """(lines, points, 3) to (lines, pieces + 1, 3), evenly along each."""
    passed = np.cumsum(np.linalg.norm(np.diff(lines, axis=1, prepend=lines[:, :1]), axis=2) + 1e-9, axis=1)
    offset = 2 * np.arange(len(lines))[:, None]  # lays the lines end to end, for one interpolation
    known = offset + (passed - passed[:, :1]) / (passed[:, -1:] - passed[:, :1])
    wanted = offset + np.linspace(0, 1, pieces + 1)
    return np.stack([np.interp(wanted, known.ravel(), lines[..., k].ravel()) for k in range(3)], axis=2)


class _Mesh:
    def __init__(self, nodes: np.ndarray, view: View) -> None:
        diagonals = nodes[1:, 1:] - nodes[:-1, :-1], nodes[1:, :-1] - nodes[:-1, 1:]
        normal = np.cross(*diagonals) / 2  # of each cell, as long as its area
        area = np.linalg.norm(normal, axis=2)
        dip = np.degrees(np.arctan2(np.hypot(normal[..., 0], normal[..., 1]), abs(normal[..., 2])))
        self.side = -1 if normal[..., 2].sum() > 0.02 * area.sum() else 1  # -1 if it dips to the left
        self.nodes, (self.rows, self.columns) = nodes, area.shape
        self.whole: Window = (np.array([0]), np.array([self.rows]), np.array([0]), np.array([self.columns]))
        self.area, self.dip_by_area = (np.pad(x.cumsum(0).cumsum(1), ((1, 0), (1, 0))) for x in (area, area * dip))
        sides = np.diff(nodes, axis=1)
        self.passed = np.pad(np.linalg.norm(sides, axis=2).cumsum(axis=1), ((0, 0), (1, 0)))  # km along each row

        horizontal = np.hypot(nodes[..., 0], nodes[..., 1])
        self.rrup = _Least(view.distance(horizontal**2, nodes[..., 2]).astype(np.float32))
        under_site = np.pad(np.hypot(diagonals[0][..., 0], diagonals[0][..., 1]) / 2, ((0, 1), (0, 1)), "edge")
        self.rjb = _Least(np.where(horizontal < under_site, 0, horizontal).astype(np.float32))
        self.depth = _Least(nodes[..., 2].astype(np.float32))
        size = np.maximum(np.hypot(sides[..., 0], sides[..., 1]), 1e-9)
        self.foot = -(nodes[:, :-1, :2] * sides[..., :2]).sum(axis=2) / size  # the site, along each side of a cell
        self.right = cross(sides, nodes[:, :-1]) / size  # and to the right of it
        to_side = np.hypot(self.right, self.foot - np.clip(self.foot, 0, size))
        self.to_edge = _Least(2 * np.round(1000 * to_side).astype(np.int32) + (self.right > 0))  # metres, and the side

    def floating(self, area: float, length: float) -> tuple[Window, np.ndarray | float]:
        """Ruptures that start at any cell with equal weight, where they fit; and their shares.

        One takes the columns that best give its length, then the rows that best give its area. On the top row, one
        that is too wide grows longer instead, and at the first column, one that is too long grows wider.
        """
        if area >= self.area[-1, -1]:
            return self.whole, 1.0
        rows, columns = self._starts(area, length)
        found = [self._fit(area, length, *np.array([[0], [0]]))]
        # Cells of the top row and of the first column are few, but may be the only ones where the rupture fits.
        found.append(self._fit(area, length, np.zeros(self.columns - 1, int), np.arange(1, self.columns)))
        found.append(self._fit(area, length, np.arange(1, self.rows), np.zeros(self.rows - 1, int)))
        weights = [1.0, 1.0, 1.0]
        if rows and columns:
            if rows * columns <= _STARTS:
                row, column = np.indices((rows, columns)).reshape(2, -1)
            else:
                _, u, v, _ = lattice(np.array([_STARTS]))
                row, column = (v * rows).astype(int), (u * columns).astype(int)
            found.append(self._fit(area, length, row + 1, column + 1))
            weights.append(rows * columns / len(row))
        share = np.repeat(weights, [window.shape[1] for window in found])
        if not len(share):
            return self.whole, 1.0
        top, bottom, first, last = np.concatenate(found, axis=1)
        return (top, bottom, first, last), share / share.sum()

    def measure(self, window: Window, rake: float) -> Measured:
        top, bottom, first, last = window
        code = self.to_edge.over(top, top, first, last - 1)
        rx = (code // 2) / 1000 * np.where(code % 2, 1, -1)
        for column, beyond in (first, self.foot[top, first] < 0), (last - 1, self.foot[top, last - 1] > 0):
            extended = self.right[top, column]  # the top edge goes straight on from both its ends
            rx = np.where(beyond & (abs(extended) < abs(rx)), extended, rx)
        area, middle = np.maximum(_sum(self.area, *window), 1e-12), (top + bottom) // 2
        return Measured(
            rrup=self.rrup.over(*window),
            rjb=self.rjb.over(*window),
            rx=self.side * rx,
            ztor=self.depth.over(top, top, first, last),
            dip=np.clip(_sum(self.dip_by_area, *window) / area, 0, 90),
            rake=rake,
            width=area / np.maximum(self.passed[middle, last] - self.passed[middle, first], 1e-9),
            zhyp=self.nodes[middle, (first + last) // 2, 2],
        )

    def _starts(self, area: float, length: float) -> tuple[int, int]:
        """How many rows and columns, after the first, hold every cell at which a rupture may fit."""
        _, u, v, _ = lattice(np.array([900]))
        row, column = (1 + v * (self.rows - 1)).astype(int), (1 + u * (self.columns - 1)).astype(int)
        row, column = np.r_[row, np.ones_like(row), row], np.r_[column, column, np.ones_like(column)]
        top, _, first, _ = self._fit(area, length, row, column)
        if not len(top):
            return 0, 0
        rows, columns = top.max() + self.rows // 20, first.max() + self.columns // 20
        return min(rows, self.rows - 1), min(columns, self.columns - 1)

    def _fit(self, area: float, length: float, top: np.ndarray, first: np.ndarray) -> np.ndarray:
        """The windows, as (4, ruptures), of the ruptures that fit from these cells."""
        last, long_enough = _best(lambda k: self.passed[top, k] - self.passed[top, first], length, first, self.columns)
        bottom, wide_enough = _best(lambda k: _sum(self.area, top, k, first, last), area, top, self.rows)
        fits = (long_enough | (first == 0)) & wide_enough
        grows = ~wide_enough & (top == 0)
        if grows.any():
            longer, large_enough = _best(lambda k: self.area[-1, k] - self.area[-1, first], area, first, self.columns)
            last, fits = np.where(grows, longer, last), fits | (grows & large_enough)
        return np.array([top, bottom, first, last])[:, fits]


def _sum(running: np.ndarray, top: np.ndarray, bottom: np.ndarray, first: np.ndarray, last: np.ndarray) -> np.ndarray:
    return np.asarray(running[bottom, last] - running[top, last] - running[bottom, first] + running[top, first])


def _best(
    size: Callable[[np.ndarray], np.ndarray], wanted: float, start: np.ndarray, most: int
) -> tuple[np.ndarray, np.ndarray]:
    """By bisection, the index after `start` at which a growing size is nearest to that wanted; and if it gets there."""
    low, high = start, np.full_like(start, most)
    reached = 1.5 * size(high) - 0.5 * size(high - 1) >= wanted  # within half a cell
    for _ in range(most.bit_length()):
        middle = (low + high) // 2
        short = size(middle) < wanted
        low, high = np.where(short, middle, low), np.where(short, high, middle)
    return np.where((low > start) & (wanted - size(low) < size(high) - wanted), low, high), reached


class _Least:
    """The least value in any window of a table: that of four overlapping blocks whose sides are powers of two."""

    def __init__(self, values: np.ndarray) -> None:
        self.values = values
        self.blocks: dict[tuple[int, int], np.ndarray] = {}

    def over(self, top: np.ndarray, bottom: np.ndarray, first: np.ndarray, last: np.ndarray) -> np.ndarray:
        powers = 32 * np.log2(bottom - top + 1).astype(int) + np.log2(last - first + 1).astype(int)
        least = np.empty(len(top), self.values.dtype)
        for both in np.unique(powers):
            i, j = divmod(int(both), 32)
            at, table = powers == both, self._blocks(i, j)
            rows, columns = (top[at], bottom[at] + 1 - 2**i), (first[at], last[at] + 1 - 2**j)
            least[at] = np.min([table[row, column] for row in rows for column in columns], axis=0)
        return least

    def _blocks(self, i: int, j: int) -> np.ndarray:
        if (i, j) not in self.blocks:
            table = self.values
            for k in range(i):
                table = np.minimum(table[: -(2**k)], table[2**k :])
            for k in range(j):
                table = np.minimum(table[:, : -(2**k)], table[:, 2**k :])
            self.blocks[i, j] = table
        return self.blocks[i, j]
