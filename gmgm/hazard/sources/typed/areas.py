"""Area sources: points spread evenly at one depth. Rrup is the distance to the hypocentre, as in the paper."""

from abc import abstractmethod
from functools import lru_cache
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from gmgm.hazard.sources.site import Placed, Point, Site
from gmgm.hazard.sources.typed.geometry import Distances, Geometry
from gmgm.hazard.sources.typed.magnitudes import gauss_nodes

# Shares of the area that cut it into rings about the site, finest at the near end.
_RINGS = np.unique(np.r_[0, np.geomspace(1e-6, 0.1, 80), np.linspace(0, 1, 41)].round(12))
_LEAST_STEP = 0.004  # in ln(Rrup + 5 km): nodes closer than this are one


class _Area(Geometry):
    drawn_as: ClassVar[str] = "zone"

    depth_km: float = Field(ge=0, le=700)

    @abstractmethod
    def outline(self, site: Site) -> np.ndarray:
        """Corners, in km east and north of the site."""

    def outlines(self, site: Site) -> tuple[np.ndarray, ...]:
        return (self.outline(site),) if self.on_the_map else ()

    def locate(self, site: Site) -> Distances:
        u, share = gauss_nodes(_RINGS)
        halves = np.interp(np.arange(len(u) + 1) / 2, np.arange(len(_RINGS)), _RINGS)
        rrup, bounds = self.quantile(u, u, site), self.quantile(halves, halves, site)
        first = np.unique(np.log(rrup + 5) // _LEAST_STEP, return_index=True)[1]
        total, bounds = np.add.reduceat(share, first), bounds[[*first, -1]]
        return Distances(np.add.reduceat(share * rrup, first) / total, bounds[:-1], bounds[1:], total)

    def quantile(self, u: np.ndarray, mw: np.ndarray, site: Site) -> np.ndarray:
        return np.sqrt(np.interp(u, *_share_within(self, site)) + self.depth_km**2)


class Disc(_Area, Placed):
    """Centred on the site, unless `lon` and `lat` are given."""

    kind: Literal["disc"]
    radius_km: float = Field(gt=0, le=2000)

    @property
    def on_the_map(self) -> bool:
        return self.lon is not None

    def outline(self, site: Site) -> np.ndarray:
        assert self.lon is not None and self.lat is not None
        angles = np.linspace(0, 2 * np.pi, 1440, endpoint=False)
        return site.project([(self.lon, self.lat)]) + self.radius_km * np.column_stack([np.cos(angles), np.sin(angles)])

    def quantile(self, u: np.ndarray, mw: np.ndarray, site: Site) -> np.ndarray:
        if self.on_the_map:
            return super().quantile(u, mw, site)
        return np.asarray(np.sqrt(self.radius_km**2 * u + self.depth_km**2))


class Polygon(_Area):
    kind: Literal["polygon"]
    points: tuple[Point, ...] = Field(min_length=3, max_length=2000)  # [lon, lat], in either direction

    @model_validator(mode="after")
    def _simple(self) -> Self:
        corners = self.outline(Site(vs30=760, lon=self.points[0][0], lat=self.points[0][1]))
        sides = np.roll(corners, -1, axis=0) - corners
        offsets = corners[None] - corners[:, None]
        straddles = _cross(sides[:, None], offsets) * _cross(sides[:, None], offsets + sides[None]) < -1e-9
        if (straddles & straddles.T).any():
            raise ValueError("the outline crosses itself. List the points in order around it.")
        if abs(_cross(corners, sides).sum()) < 1e-3:
            raise ValueError("the points enclose no area. Give at least three that are not in a line.")
        return self

    def outline(self, site: Site) -> np.ndarray:
        return site.project(self.points)


@lru_cache(maxsize=1024)
def _share_within(area: _Area, site: Site) -> tuple[np.ndarray, np.ndarray]:
    """The share of the area within each of many radii of the site, and those radii squared.

    The overlap of a circle and a polygon is a sum over the sides: a triangle for the part of a side that lies inside
    the circle, and sectors for the parts outside.
    """
    start = area.outline(site)
    sides = np.roll(start, -1, axis=0) - start
    start, sides = start[sides.any(axis=1)], sides[sides.any(axis=1)]
    lengths = np.hypot(*sides.T)
    height, along = _cross(start, sides) / lengths, (start * sides).sum(axis=1) / lengths  # from the side's foot point
    nearest = np.hypot(height, np.clip(0, along, along + lengths)).min()
    radii = np.r_[0, nearest + (np.hypot(*start.T).max() - nearest) * np.linspace(0, 1, 1000) ** 2][:, None]
    reach = np.sqrt(np.maximum(radii**2 - height**2, 0))
    enter, leave = np.clip(-reach, along, along + lengths), np.clip(reach, along, along + lengths)

    def angle(position: np.ndarray) -> np.ndarray:
        return np.asarray(np.sign(height) * np.arctan2(position, abs(height)))

    sectors = angle(along + lengths) - angle(leave) + angle(enter) - angle(along)
    overlap = abs((height * (leave - enter) + radii**2 * sectors).sum(axis=1))
    share = np.maximum.accumulate(overlap / overlap[-1])
    first = np.flatnonzero(share < 1e-12)[-1]
    return np.r_[0, share[first + 1 :]], radii[first:, 0] ** 2


def _cross(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.asarray(a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0])
