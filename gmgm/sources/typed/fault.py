"""A fault, straight or bent."""

from functools import lru_cache
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from gmgm.sources.shapes.simple_fault import SimpleFault, trace_problem
from gmgm.sources.shapes.view import View
from gmgm.sources.site import Point, Site
from gmgm.sources.typed.geometry import Faulting

_POSITIONS = (200, 20)  # of a floating rupture, along strike and down dip


class Fault(Faulting):
    """`trace` is the top edge in plan. The fault dips to the right of the line from its first point to its last.

    A `whole` rupture fills the fault. A `floating` one lies anywhere on it.
    """

    drawn_as: ClassVar[str] = "fault"

    kind: Literal["fault"]
    trace: tuple[Point, ...] = Field(min_length=2, max_length=2000)
    dip_deg: float = Field(gt=0, le=90)
    top_km: float = Field(ge=0, le=700)
    bottom_km: float = Field(gt=0, le=700)
    ruptures: Literal["whole", "floating"] = "whole"

    @model_validator(mode="after")
    def _has_area(self) -> Self:
        if self.bottom_km <= self.top_km:
            raise ValueError(f"bottom_km is {self.bottom_km:g}. Give a depth below top_km, {self.top_km:g}.")
        problem = trace_problem(_roughly_in_km(self.trace))
        if problem:
            raise ValueError(problem)
        if self.ruptures == "whole" and (self.scaling or self.aspect_ratio):
            raise ValueError(
                "scaling and aspect_ratio size floating ruptures. Add ruptures = 'floating', or remove them."
            )
        if self.scaling and self.reduced:
            raise ValueError("scaling needs rake_deg, since a rupture's size depends on it. Add it.")
        return self

    def locate(self, site: Site) -> SimpleFault:
        sizes, rake = self.sizes if self.ruptures == "floating" else None, self.rake_deg or 0.0
        return SimpleFault(
            site.project(self.trace), self.top_km, self.dip_deg, self.top_km, self.bottom_km, rake, sizes
        )

    @property
    def mean_depth_km(self) -> float:
        return (self.top_km + self.bottom_km) / 2

    def with_rake(self) -> Self:
        return self.model_copy(update={"rake_deg": 0.0 if self.dip_deg > 70 else 90.0})

    @property
    def by_quantiles(self) -> bool:
        return self.reduced and len(self.trace) == 2 and self.aspect_ratio is None

    def outlines(self, site: Site) -> tuple[np.ndarray, ...]:
        return self.locate(site).outlines(View(site, np.inf, sphere=False))

    def quantile(self, u: np.ndarray, mw: np.ndarray, site: Site) -> np.ndarray:
        sizes = np.round(mw, 2) if self.ruptures == "floating" else np.full(np.shape(u), 20.0)
        rrup = np.empty(np.shape(u))
        for size in np.unique(sizes):
            distances = _distances(self, site, float(size))
            middles = (np.arange(len(distances)) + 0.5) / len(distances)
            rrup[sizes == size] = np.interp(u[sizes == size], middles, distances)
        return rrup


def _roughly_in_km(points: tuple[Point, ...]) -> np.ndarray:
    return View(Site(vs30=760, lon=points[0][0], lat=points[0][1]), np.inf, sphere=True).project(np.array(points))


@lru_cache(maxsize=4096)
def _distances(fault: Fault, site: Site, mw: float) -> np.ndarray:
    """Rrup to evenly spread ruptures of one magnitude, in order."""
    start, end = site.project(fault.trace)
    length, dip = float(np.hypot(*(end - start))), np.radians(fault.dip_deg)
    width = (fault.bottom_km - fault.top_km) / np.sin(dip)
    east, north = (end - start) / length
    along, down = np.array([east, north, 0]), np.array([north * np.cos(dip), -east * np.cos(dip), np.sin(dip)])
    to_site = -np.r_[start, fault.top_km]
    area = 10 ** (mw - 4)
    rupture_length = min(area / min(np.sqrt(area / 2), width), length)
    rupture_width = min(area / rupture_length, width)

    def gaps(position: float, size: float, room: float, count: int) -> np.ndarray:
        first = (np.arange(count) + 0.5) / count * (room - size)
        return np.asarray(position - np.clip(position, first, first + size))

    by_strike = gaps(to_site @ along, rupture_length, length, _POSITIONS[0])
    by_dip = gaps(to_site @ down, rupture_width, width, _POSITIONS[1])
    return np.sort(np.sqrt(by_strike[:, None] ** 2 + by_dip**2 + (to_site @ np.cross(along, down)) ** 2), axis=None)
