"""A planar fault."""

from functools import lru_cache
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from gmgm.hazard.sources.shapes.scaling import Scaling
from gmgm.hazard.sources.shapes.simple_fault import SimpleFault
from gmgm.hazard.sources.shapes.view import View
from gmgm.hazard.sources.site import Point, Site
from gmgm.hazard.sources.typed.geometry import Geometry

_POSITIONS = (200, 20)  # of a floating rupture, along strike and down dip


class Fault(Geometry):
    """`trace` is the top edge in plan, and the plane dips to its right.

    A `whole` rupture fills the plane. A `floating` one lies anywhere on it, with an area of 10^(Mw - 4) km^2 and twice
    as long as wide where it fits, as in the PEER verification tests.
    """

    drawn_as: ClassVar[str] = "fault"

    kind: Literal["fault"]
    trace: tuple[Point, Point]
    dip_deg: float = Field(gt=0, le=90)
    top_km: float = Field(ge=0, le=700)
    bottom_km: float = Field(gt=0, le=700)
    ruptures: Literal["whole", "floating"] = "whole"

    @model_validator(mode="after")
    def _has_area(self) -> Self:
        if self.bottom_km <= self.top_km:
            raise ValueError(f"bottom_km is {self.bottom_km:g}. Give a depth below top_km, {self.top_km:g}.")
        if self.trace[0] == self.trace[1]:
            raise ValueError("the two points of trace are the same. Give the two ends of the top edge.")
        return self

    def locate(self, site: Site) -> SimpleFault:
        scaling = Scaling("PeerMSR", 2.0) if self.ruptures == "floating" else None
        trace = site.project(self.trace)
        return SimpleFault(trace, self.top_km, self.dip_deg, self.top_km, self.bottom_km, 0.0, scaling)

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

    def edges(self, cells: int) -> np.ndarray:
        return np.linspace(0, 1, cells + 1 if self.ruptures == "floating" else 2)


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
