"""Area sources. Without a rake, events are points at one depth and Rrup is hypocentral, as in the paper."""

from abc import abstractmethod
from functools import lru_cache
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from gmgm.sources.shapes.points import Style
from gmgm.sources.shapes.view import cross, ring_problem
from gmgm.sources.shapes.zone import Zone
from gmgm.sources.site import Placed, Point, Site
from gmgm.sources.typed.geometry import Distances, Faulting
from gmgm.sources.typed.magnitudes import gauss_nodes

# Shares of the area that cut it into rings about the site, finest at the near end.
_RINGS = np.unique(np.r_[0, np.geomspace(1e-6, 0.1, 80), np.linspace(0, 1, 41)].round(12))
_LEAST_STEP = 0.004  # in ln(Rrup + 5 km): nodes closer than this are one


class _Area(Faulting):
    drawn_as: ClassVar[str] = "zone"

    depth_km: float = Field(ge=0, le=700)  # of the hypocentres
    dip_deg: float | None = Field(default=None, gt=0, le=90)
    strike_deg: float | None = Field(default=None, ge=0, le=360)  # by default, every direction alike
    top_km: float | None = Field(default=None, ge=0, le=700)  # of the layer that ruptures stay in; 0 by default
    bottom_km: float | None = Field(default=None, gt=0, le=700)

    @model_validator(mode="after")
    def _finite_or_not(self) -> Self:
        finite = ("dip_deg", "bottom_km", "strike_deg", "top_km", "scaling", "aspect_ratio")
        given = [key for key in finite if getattr(self, key) is not None]
        if self.reduced:
            if given:
                raise ValueError(
                    f"{given[0]} is for finite ruptures, which need rake_deg. Add it, or remove {given[0]}."
                )
        elif self.dip_deg is None or self.bottom_km is None:
            raise ValueError(
                "rake_deg makes ruptures finite. Add dip_deg, and bottom_km for the depth that they reach."
            )
        elif not (self.top_km or 0) <= self.depth_km <= self.bottom_km or self.top_km == self.bottom_km:
            raise ValueError(
                f"depth_km is {self.depth_km:g}, and the layer is {self.top_km or 0:g} to {self.bottom_km:g} km. "
                "Give top_km and bottom_km above and below the hypocentres."
            )
        return self

    @property
    def mean_depth_km(self) -> float:
        return self.depth_km

    def with_rake(self) -> Self:
        bottom = max(20.0, self.depth_km + 10)
        return self.model_copy(update={"rake_deg": 0.0, "dip_deg": 90.0, "bottom_km": bottom})

    @abstractmethod
    def outline(self, site: Site) -> np.ndarray:
        """Corners, in km east and north of the site."""

    def outlines(self, site: Site) -> tuple[np.ndarray, ...]:
        return (self.outline(site),) if self.on_the_map else ()

    def locate(self, site: Site) -> Zone | Distances:
        if self.rake_deg is None or self.dip_deg is None or self.bottom_km is None:
            return self._distances(site)
        turn = 180 if self.dip_deg == 90 else 360
        strikes = [self.strike_deg] if self.strike_deg is not None else list(np.arange(7.5, turn, 15))
        planes = tuple((1 / len(strikes), strike, self.dip_deg, self.rake_deg) for strike in strikes)
        style = Style(self.top_km or 0, self.bottom_km, self.sizes, planes, ((1.0, self.depth_km),))
        return Zone(self.outline(site), style)

    def _distances(self, site: Site) -> Distances:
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
        centre = np.zeros(2) if self.lon is None or self.lat is None else site.project([(self.lon, self.lat)])
        angles = np.linspace(0, 2 * np.pi, 1440, endpoint=False)
        return np.asarray(centre + self.radius_km * np.column_stack([np.cos(angles), np.sin(angles)]))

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
        problem = ring_problem(corners)
        if problem:
            raise ValueError(problem)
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
    height, along = cross(start, sides) / lengths, (start * sides).sum(axis=1) / lengths  # from the side's foot point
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
