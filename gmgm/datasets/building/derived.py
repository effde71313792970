"""Rrup from a hypocentre or a fault plane, and Vs30 from a velocity profile."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Plane:
    """A rectangle whose top edge runs from (latitude, longitude) along the strike, and which dips to the right.

    Angles are in degrees and lengths in km. With no length or width it is a hypocentre.
    """

    latitude: float
    longitude: float
    top: float
    strike: float = 0.0
    dip: float = 90.0
    length: float = 0.0
    width: float = 0.0

    def distance(self, latitude: float, longitude: float) -> float:
        """The shortest distance in km from a point at the surface."""
        from obspy.geodetics import gps2dist_azimuth

        metres, azimuth, _ = gps2dist_azimuth(self.latitude, self.longitude, latitude, longitude)
        turn, dip = np.radians([azimuth - self.strike, self.dip])
        along, across = metres / 1000 * np.cos(turn), metres / 1000 * np.sin(turn)
        down_dip = across * np.cos(dip) - self.top * np.sin(dip)
        normal = across * np.sin(dip) + self.top * np.cos(dip)
        beyond = along - np.clip(along, 0, self.length), down_dip - np.clip(down_dip, 0, self.width)
        return float(np.linalg.norm([*beyond, normal]))


def vs30_of(bottoms: Sequence[float], velocities: Sequence[float]) -> float | None:
    """Vs30 in m/s of layers with these bottoms in m, or None if they end above 20 m."""

    def average(depth: float) -> float:
        return float(depth / np.sum(np.diff(np.minimum([0, *bottoms], depth)) / np.asarray(velocities)))

    if bottoms[-1] >= 30:
        return average(30)
    return 1.13 * average(20) + 19.5 if bottoms[-1] >= 20 else None  # Kanno et al. (2006), as in the paper
