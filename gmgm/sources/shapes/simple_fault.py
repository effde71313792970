"""A fault that goes down from a bent line, all of it in one direction."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gmgm.sources.shapes.planes import rrup_and_rjb
from gmgm.sources.shapes.scaling import Scaling, dimensions
from gmgm.sources.shapes.shape import Batch, Measured, Shape
from gmgm.sources.shapes.view import View, cross, crosses_itself, distance_to_ring, ragged

_STEP = 0.04  # between floating ruptures, as a share of the fault's distance plus _STEP_OFFSET_KM
_STEP_OFFSET_KM = 3.0
_MOST_RUPTURES = 300_000  # of all magnitudes, roughly
_FIBONACCI = np.array([34, 55, 89, 144, 233, 377, 610, 987, 1597, 2584, 4181, 6765, 10946])


@dataclass(frozen=True, eq=False)
class SimpleFault(Shape):
    """It dips to the right of the line from the trace's first point to its last."""

    trace: np.ndarray  # (points, 2)
    trace_depth: float  # where the fault, or its continuation upwards, passes under the trace
    dip: float
    top: float
    bottom: float
    rake: float
    scaling: Scaling | None  # None if it breaks whole

    kind = "fault"

    def outlines(self, view: View) -> tuple[np.ndarray, ...]:
        edge, down, width = self._surface(view)
        return (np.r_[edge, edge[::-1] + width * down][:, :2],)

    def ruptures(self, view: View, mw: np.ndarray) -> Iterator[Batch]:
        edge, down, fault_width = self._surface(view)
        nearest = distance_to_ring(np.r_[edge, edge[::-1] + fault_width * down][:, :2])
        if nearest > view.reach_km + 1:
            return
        problem = trace_problem(edge[:, :2])
        if problem:
            raise ValueError(problem)
        lengths = np.linalg.norm(np.diff(edge, axis=0), axis=1)
        if self.scaling is None:
            whole = np.zeros(1), np.array([lengths.sum()]), np.zeros(1), np.array([fault_width])
            yield Batch(np.arange(len(mw)), 1.0, self._measure(view, edge, down, *whole))
            return
        area = self.scaling.area(mw, self.rake)
        length, width = dimensions(area, self.scaling.aspect_ratio, fault_width, lengths.sum())
        room_along, room_down = lengths.sum() - length, fault_width - width
        step = _STEP * (np.hypot(nearest, self.top) + _STEP_OFFSET_KM)
        k, u, v, share = lattice(np.minimum((room_along / step + 1) * (room_down / step + 1), _MOST_RUPTURES / len(mw)))
        start, upper = u * room_along[k], v * room_down[k]
        yield Batch(k, share, self._measure(view, edge, down, start, start + length[k], upper, upper + width[k]))

    def _surface(self, view: View) -> tuple[np.ndarray, np.ndarray, float]:
        """The top edge, the unit vector down the dip, and the width."""
        trace = view.project(self.trace)
        trace = trace[np.r_[True, np.hypot(*np.diff(trace, axis=0).T) > 1e-6]]
        chord, dip = trace[-1] - trace[0], np.radians(self.dip)
        east, north = chord / max(np.hypot(*chord), 1e-9)
        down = np.array([north * np.cos(dip), -east * np.cos(dip), np.sin(dip)])
        edge = np.c_[trace, np.full(len(trace), self.trace_depth)] + (self.top - self.trace_depth) / down[2] * down
        return edge, down, (self.bottom - self.top) / down[2]

    def _measure(
        self,
        view: View,
        edge: np.ndarray,
        down: np.ndarray,
        start: np.ndarray,
        end: np.ndarray,
        upper: np.ndarray,
        lower: np.ndarray,
    ) -> Measured:
        """Ruptures from `start` to `end` km along the top edge, and from `upper` to `lower` km down the dip."""
        rrup, rjb, rx = np.full((3, len(start)), np.inf)
        area, dip_by_area = np.zeros((2, len(start)))
        passed = 0.0
        for corner, segment in zip(edge[:-1], np.diff(edge, axis=0), strict=True):
            length = float(np.linalg.norm(segment))
            along = segment / length
            rows = np.flatnonzero((start < passed + length) & (end > passed))
            first, last, top = start[rows] - passed, end[rows] - passed, upper[rows]
            s_range = np.maximum(first, 0), np.minimum(last, length)
            to_surface, to_shadow = rrup_and_rjb(view, corner, along, down, s_range, (top, lower[rows]))
            rrup[rows], rjb[rows] = np.minimum(rrup[rows], to_surface), np.minimum(rjb[rows], to_shadow)

            # Rx is to the nearest part of the rupture's top edge, with both its ends extended straight.
            foot = -(corner[:2] @ along[:2]) - top * (down[:2] @ along[:2])
            right = cross(along, corner) + top * cross(along, down)
            extended = np.where(first >= 0, -np.inf, 0), np.where(last <= length + 1e-9, np.inf, length)
            to_edge = np.copysign(np.sqrt(right**2 + (foot - np.clip(foot, *extended)) ** 2), right)
            rx[rows] = np.where(abs(to_edge) < abs(rx[rows]), to_edge, rx[rows])

            normal = np.cross(along, down)  # a segment that is oblique to the strike is steeper, and smaller
            piece = (s_range[1] - s_range[0]) * np.linalg.norm(normal)
            area[rows] += piece
            dip_by_area[rows] += piece * np.degrees(np.arctan2(np.hypot(*normal[:2]), abs(normal[2])))
            passed += length
        ztor, middle = self.top + upper * down[2], self.top + (upper + lower) / 2 * down[2]
        return Measured(rrup, rjb, rx, ztor, dip_by_area / area, self.rake, lower - upper, middle)


def trace_problem(trace: np.ndarray) -> str | None:
    """Why a line on the map cannot be a fault's, if so."""
    if np.hypot(*(trace[-1] - trace[0])) < 1e-3:
        return (
            "the trace ends where it begins, so it has no strike. Give a line from one end of the fault to the other."
        )
    if crosses_itself(trace[:-1], np.diff(trace, axis=0)):
        return "the trace crosses itself. List its points in order from one end to the other."
    return None


def lattice(wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """About so many points in the unit square, for each of several groups: their group, two coordinates and share.

    A Fibonacci lattice covers the square as evenly as a grid does, and no two of its points share a row or a column.
    """
    order = np.clip(np.searchsorted(_FIBONACCI, wanted), 1, len(_FIBONACCI) - 1)
    group, k = ragged(_FIBONACCI[order])
    count, stride = _FIBONACCI[order][group], _FIBONACCI[order - 1][group]
    # Mirrored in every other group, so that the lattice's slight slant cancels between magnitudes.
    v = ((k * stride + count // 2) % count + 0.5) / count
    return group, (k + 0.5) / count, np.where(group % 2, 1 - v, v), 1 / count
