"""Rectangular ruptures whose epicentres are spread evenly over a polygon.

The polygon is cut into rings and sectors about the site, so cells are small where that matters, and each cell's area
and centroid are those of its part inside the polygon. There is no grid to choose.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gmgm.sources.shapes.points import Rectangles, Style
from gmgm.sources.shapes.shape import Batch, Shape
from gmgm.sources.shapes.view import EARTH_KM, View, cross, distance_to_ring, ring_problem

_RAYS = 1440
_RING_STEP = 0.04  # in ln(distance + _RING_OFFSET_KM)
_RING_OFFSET_KM = 4.0
_FEWEST_RINGS = 20
_SECTORS = np.array([12, 24, 48, 96, 144])  # each divides _RAYS
_GOLDEN = (5**0.5 - 1) / 2
_BATCH = 50_000


@dataclass(frozen=True, eq=False)
class Zone(Shape):
    corners: np.ndarray
    style: Style

    kind = "zone"

    def outlines(self, view: View) -> tuple[np.ndarray, ...]:
        return (view.ring(self.corners),)

    def ruptures(self, view: View, mw: np.ndarray) -> Iterator[Batch]:
        ring, ways = view.ring(self.corners), Rectangles(*np.array(self.style.rows()).T)
        spread = ways.spread(mw[:, None]).max(axis=1)
        nearest = distance_to_ring(ring)
        if nearest >= view.reach_km + spread.max():
            return
        problem = ring_problem(view.project(self.corners))
        if problem:
            raise ValueError(problem)
        rays = _Rays(ring, nearest, view.sphere)
        # The longer a rupture is beside its distance, the more that distance changes round the site.
        wanted = np.clip(24 + 200 * spread / (nearest + 40), 24, 144) * rays.span / (2 * np.pi)
        sectors = _SECTORS[np.searchsorted(_SECTORS, np.minimum(wanted, _SECTORS[-1]))]
        for count in np.unique(sectors):
            chosen = np.flatnonzero(sectors == count)
            east, north, share = rays.cells(count, view.reach_km + spread[chosen].max())
            turn = view.north_at(east, north)
            for some in np.array_split(chosen, min(len(chosen) * len(share) // _BATCH + 1, len(chosen))):
                for way in map(ways.take, range(len(ways.share))):
                    yield Batch(some[:, None], way.share * share, way.measure(view, east, north, turn, mw[some, None]))


class _Rays:
    """Where rays from the site cross an outline, on a map that keeps areas true."""

    def __init__(self, ring: np.ndarray, nearest: float, sphere: bool) -> None:
        self.sphere, self.nearest = sphere, nearest
        distance, azimuth = np.hypot(*ring.T), np.arctan2(*ring.T)
        self.farthest = float(distance.max())
        start = self._equal_area(distance)[:, None] * np.column_stack([np.sin(azimuth), np.cos(azimuth)])
        end = np.roll(start, -1, axis=0)
        twice_triangle = cross(start, end)
        self.area = abs(twice_triangle.sum()) / 2

        swept = np.unwrap(azimuth)
        self.span = min(float(np.ptp(swept)), 2 * np.pi) if nearest > 1e-6 else 2 * np.pi
        self.azimuths = swept.min() + self.span * (np.arange(_RAYS) + 0.5) / _RAYS
        direction = np.column_stack([np.sin(self.azimuths), np.cos(self.azimuths)])
        left = cross(direction[:, None], start)  # (rays, corners): how far each corner is to the left of each ray
        self.ray, side = np.nonzero((left > 0) != np.roll(left > 0, -1, axis=1))
        radius = twice_triangle[side] / (left[self.ray, (side + 1) % len(ring)] - left[self.ray, side])
        ahead = radius > 0
        self.ray, self.radius = self.ray[ahead], radius[ahead]
        self.leaves = np.sign(twice_triangle[side[ahead]] * twice_triangle.sum())  # 1 out of the zone, -1 into it

    def cells(self, sectors: int, limit: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """East, north and share of the area, of the cells within `limit` km."""
        low, high = np.log(np.array([self.nearest, max(min(self.farthest, limit), self.nearest)]) + _RING_OFFSET_KM)
        rings = max(int((high - low) / _RING_STEP), _FEWEST_RINGS)
        # Each sector has its rings at other radii, so that together they resolve distance finely.
        places = np.clip((np.arange(rings + 2) - (np.arange(sectors)[:, None] * _GOLDEN) % 1) / rings, 0, 1)
        edges = self._equal_area(np.exp(low + places * (high - low)) - _RING_OFFSET_KM)
        sector = self.ray // (_RAYS // sectors)
        inner = edges[sector, :-1]
        outer = np.clip(self.radius[:, None], inner, edges[sector, 1:])
        cell = (sector[:, None] * (rings + 1) + np.arange(rings + 1)).ravel()

        def integral(values: np.ndarray) -> np.ndarray:
            return np.bincount(cell, (self.leaves[:, None] * values).ravel()) * self.span / _RAYS

        strips = (outer**2 - inner**2) / 2
        area = integral(strips)
        inside = area > 1e-9 * area.max(initial=0)
        radius = integral((outer**3 - inner**3) / 3)[inside] / area[inside]
        azimuth = integral(strips * self.azimuths[self.ray, None])[inside] / area[inside]
        distance = 2 * EARTH_KM * np.arcsin(np.minimum(radius / (2 * EARTH_KM), 1)) if self.sphere else radius
        whole = area.sum() if self.farthest <= limit else self.area
        return distance * np.sin(azimuth), distance * np.cos(azimuth), area[inside] / whole

    def _equal_area(self, distance: np.ndarray) -> np.ndarray:
        """The radius of a flat disc as large as the part of the Earth within a distance."""
        return np.asarray(2 * EARTH_KM * np.sin(distance / (2 * EARTH_KM))) if self.sphere else distance
