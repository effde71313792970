"""Rectangular ruptures about given epicentres."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gmgm.sources.shapes.scaling import Scaling, dimensions, median_area
from gmgm.sources.shapes.shape import Batch, Measured
from gmgm.sources.shapes.view import View, ragged

_BATCH = 50_000  # ruptures measured at once


class Rectangles(NamedTuple):
    """Ways to break about an epicentre: an entry for each pair of a plane and a depth. Degrees and km."""

    share: np.ndarray
    strike: np.ndarray
    dip: np.ndarray
    rake: np.ndarray
    depth: np.ndarray
    top: np.ndarray  # of the seismogenic layer
    bottom: np.ndarray
    aspect_ratio: np.ndarray
    a: np.ndarray  # this and the next three are the `Lines` of the scaling relation
    b: np.ndarray
    a2: np.ndarray
    b2: np.ndarray

    def take(self, rows: np.ndarray | int) -> "Rectangles":
        return Rectangles(*(column[rows] for column in self))

    def size(self, mw: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        room = (self.bottom - self.top) / np.sin(np.radians(self.dip))
        return dimensions(median_area(mw, self.a, self.b, self.a2, self.b2), self.aspect_ratio, room)

    def spread(self, mw: np.ndarray) -> np.ndarray:
        """The farthest that a rupture can reach from its epicentre, on the map."""
        length, width = self.size(mw)
        return np.asarray(np.hypot(length / 2, width * np.cos(np.radians(self.dip))))

    def measure(self, view: View, east: np.ndarray, north: np.ndarray, turn: np.ndarray, mw: np.ndarray) -> Measured:
        """A rupture is centred on its hypocentre, and slides along its dip until it fits the layer.

        `turn` is the direction of true north at the epicentre.
        """
        strike, sin, cos = np.radians(self.strike) + turn, np.sin(np.radians(self.dip)), np.cos(np.radians(self.dip))
        to_east, to_north = np.sin(strike), np.cos(strike)
        along = -east * to_east - north * to_north  # the site, from the epicentre
        across = north * to_east - east * to_north  # to the right of the strike, where the plane dips
        length, width = self.size(mw)
        ztor = np.maximum(np.minimum(self.depth - width * sin / 2, self.bottom - width * sin), self.top)
        rx = across + (self.depth - ztor) * cos / sin
        past_end_squared = np.maximum(abs(along) - length / 2, 0) ** 2
        rjb = np.sqrt(past_end_squared + (rx - np.clip(rx, 0, width * cos)) ** 2)
        down = np.clip(rx * cos - ztor * sin, 0, width)  # from the top edge to the nearest point
        rrup = view.distance(past_end_squared + (rx - down * cos) ** 2, ztor + down * sin)
        return Measured(rrup, rjb, rx, ztor, self.dip, self.rake, width, self.depth)


@dataclass(frozen=True)
class Style:
    """How a point or a zone breaks. Planes and depths are independent."""

    top: float
    bottom: float
    scaling: Scaling
    planes: tuple[tuple[float, ...], ...]  # probability, strike, dip, rake
    depths: tuple[tuple[float, ...], ...]  # probability, km

    def rows(self) -> list[tuple[float, ...]]:
        """Of its `Rectangles`."""
        layer = self.top, self.bottom, self.scaling.aspect_ratio
        return [
            (of_plane * of_depth, strike, dip, rake, depth, *layer, *self.scaling.coefficients(rake))
            for of_plane, strike, dip, rake in self.planes
            for of_depth, depth in self.depths
        ]


@dataclass(frozen=True, eq=False)
class Points:
    """Epicentres, each with its own magnitudes."""

    places: np.ndarray  # (points, 2)
    styles: tuple[Style, ...]
    style: np.ndarray  # (points,): an index into `styles`

    kind = "points"

    def within_reach(self, view: View, largest_mw: float) -> np.ndarray:
        """The points whose ruptures may come within the view's reach."""
        rectangles, first, _ = self._rectangles
        spread = np.maximum.reduceat(rectangles.spread(np.array(largest_mw)), first)
        return np.flatnonzero(np.hypot(*view.project(self.places).T) <= view.reach_km + spread[self.style])

    def ruptures(self, view: View, mw: np.ndarray, point: np.ndarray) -> Iterator[Batch]:
        """The ruptures of magnitude `mw[k]` about epicentre `point[k]`."""
        rectangles, first, count = self._rectangles
        used, at = np.unique(point, return_inverse=True)
        east, north = view.project(self.places[used]).T
        turn, style = view.north_at(east, north), self.style[point]
        step = max(_BATCH // count[style].max(initial=1), 1)
        for start in range(0, len(mw), step):
            entry, way = ragged(count[style[start : start + step]])
            entry += start
            chosen, here = rectangles.take(first[style[entry]] + way), at[entry]
            yield Batch(entry, chosen.share, chosen.measure(view, east[here], north[here], turn[here], mw[entry]))

    @cached_property
    def _rectangles(self) -> tuple[Rectangles, np.ndarray, np.ndarray]:
        """Those of all the styles; where each style's begin; and how many it has."""
        count = np.array([len(style.planes) * len(style.depths) for style in self.styles])
        table = np.concatenate([np.array(style.rows()) for style in self.styles])
        return Rectangles(*table.T.copy()), np.cumsum(count) - count, count
