"""A site, and the map about it."""

from collections.abc import Sequence
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from gmgm.files.settings import Name, Settings

Longitude = Annotated[float, Field(ge=-180, le=360)]
Latitude = Annotated[float, Field(ge=-90, le=90)]
Point = tuple[Longitude, Latitude]


class Placed(Settings):
    """Something that may have a place on the map."""

    lon: Longitude | None = None
    lat: Latitude | None = None

    @model_validator(mode="after")
    def _placed(self) -> Self:
        if (self.lon is None) != (self.lat is None):
            raise ValueError("only one of lon and lat is given. Give both, in degrees, or neither.")
        return self


class Site(Placed):
    name: Name = "site"
    vs30: float = Field(ge=50, le=5000)  # m/s

    def project(self, points: Sequence[Point]) -> np.ndarray:
        """East and north in km, with distances and azimuths from the site kept true on the WGS84 ellipsoid."""
        from obspy.geodetics import gps2dist_azimuth

        metres, degrees, _ = np.transpose([gps2dist_azimuth(self.lat, self.lon, lat, lon) for lon, lat in points])
        return metres[:, None] / 1000 * np.column_stack([np.sin(np.radians(degrees)), np.cos(np.radians(degrees))])
