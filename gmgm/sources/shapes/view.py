"""The map about a site: km east and north of it, with distances and azimuths from the site kept true."""

from dataclasses import dataclass

import numpy as np

from gmgm.sources.site import Site

EARTH_KM = 6371.0
_LONGEST_SIDE_KM = 25.0  # a longer great circle is not straight enough on the map


@dataclass(frozen=True)
class View:
    """On a `sphere`, points are degrees. Otherwise the Earth is flat, and points are on the map already."""

    site: Site
    reach_km: float  # the largest Rrup that counts
    sphere: bool

    def project(self, points: np.ndarray) -> np.ndarray:
        """Points as (..., 2), or as (..., 3) with a depth, which is kept."""
        if not self.sphere:
            return points
        assert self.site.lon is not None
        lon, lat, here = np.radians(points[..., 0] - self.site.lon), np.radians(points[..., 1]), self._latitude
        east = np.cos(lat) * np.sin(lon)
        north = np.cos(here) * np.sin(lat) - np.sin(here) * np.cos(lat) * np.cos(lon)
        up = np.sin(here) * np.sin(lat) + np.cos(here) * np.cos(lat) * np.cos(lon)
        distance, azimuth = EARTH_KM * np.arctan2(np.hypot(east, north), up), np.arctan2(east, north)
        projected = points.astype(float)
        projected[..., 0], projected[..., 1] = distance * np.sin(azimuth), distance * np.cos(azimuth)
        return projected

    def ring(self, corners: np.ndarray) -> np.ndarray:
        """A closed outline on the map, with points added so that its sides follow great circles."""
        if not self.sphere:
            return corners
        lon, lat = np.radians(corners.T)
        start = np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
        chord = np.roll(start, -1, axis=0) - start
        pieces = (EARTH_KM * np.linalg.norm(chord, axis=1) // _LONGEST_SIDE_KM).astype(int) + 1
        side, piece = ragged(pieces)
        x, y, z = (start[side] + (piece / pieces[side])[:, None] * chord[side]).T
        return self.project(np.degrees(np.column_stack([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])))

    def north_at(self, east: np.ndarray, north: np.ndarray) -> np.ndarray:
        """The direction on the map, in radians clockwise, of true north at these places: meridians converge."""
        arc, leaving, here = np.hypot(east, north) / EARTH_KM, np.arctan2(east, north), self._latitude
        arriving = np.arctan2(
            np.cos(here) * np.sin(leaving), np.cos(here) * np.cos(arc) * np.cos(leaving) - np.sin(here) * np.sin(arc)
        )
        return np.asarray(leaving - arriving)

    def distance(self, horizontal_squared: np.ndarray, depth: np.ndarray) -> np.ndarray:
        """The straight line to a point at depth. On a sphere, verticals draw together downwards."""
        narrowing = 1 - depth / EARTH_KM if self.sphere else 1
        return np.asarray(np.sqrt(horizontal_squared * narrowing + depth**2))

    @property
    def _latitude(self) -> float:
        return float(np.radians(self.site.lat or 0))


def ragged(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For groups of these sizes laid end to end: each member's group, and its place in the group."""
    group = np.repeat(np.arange(len(counts)), counts)
    return group, np.arange(len(group)) - (np.cumsum(counts) - counts)[group]


def cross(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Positive where `b` points to the left of `a`."""
    return np.asarray(a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0])


def distance_to_ring(ring: np.ndarray) -> float:
    """From the site to the area within an outline: zero if the site is inside."""
    following = np.roll(ring, -1, axis=0)
    if abs(np.arctan2(cross(ring, following), (ring * following).sum(axis=1)).sum()) > np.pi:
        return 0.0
    sides = following - ring
    foot = np.clip(-(ring * sides).sum(axis=1) / np.maximum((sides**2).sum(axis=1), 1e-300), 0, 1)
    return float(np.hypot(*(ring + foot[:, None] * sides).T).min())


def crosses_itself(starts: np.ndarray, sides: np.ndarray) -> bool:
    straddles = np.empty((len(starts), len(starts)), bool)  # whether the ends of side j lie either side of side i
    for first in range(0, len(starts), 256):
        side, offsets = sides[first : first + 256, None], starts - starts[first : first + 256, None]
        straddles[first : first + 256] = cross(side, offsets) * cross(side, offsets + sides) < -1e-9
    return bool((straddles & straddles.T).any())


def ring_problem(ring: np.ndarray) -> str | None:
    """Why an outline bounds no one area, if so."""
    sides = np.roll(ring, -1, axis=0) - ring
    if crosses_itself(ring, sides):
        return "the outline crosses itself. List the points in order around it."
    if abs(cross(ring - ring[0], sides).sum()) < 1e-3:
        return "the points enclose no area. Give at least three that are not in a line."
    return None
