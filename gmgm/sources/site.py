"""A site, and the map about it."""

from collections.abc import Sequence
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from gmgm.files.settings import Name, Settings

Longitude = Annotated[float, Field(ge=-180, le=360)]
Latitude = Annotated[float, Field(ge=-90, le=90)]
Point = tuple[Longitude, Latitude]

_DEEPEST_BASIN_KM = 20.0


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
    # The depths to shear-wave velocities of 1.0 and 2.5 km/s. Without one, a GMM takes that which is usual for Vs30.
    z1_m: float | None = Field(default=None, ge=0, le=10_000)
    z2p5_km: float | None = Field(default=None, ge=0)
    # For a model that is conditioned on further columns of its own dataset: a number or a category for each.
    conditions: dict[str, float | str] | None = None

    def __hash__(self) -> int:
        return hash(self.model_dump_json())

    @model_validator(mode="after")
    def _depths_in_their_units(self) -> Self:
        if self.z2p5_km is not None and self.z2p5_km > _DEEPEST_BASIN_KM:
            raise ValueError(
                f"z2p5_km is {self.z2p5_km:g}, deeper than any basin. It is in km: if you meant metres, give "
                f"{self.z2p5_km / 1000:g}."
            )
        # So thin a cover on rock of 1,000 m/s could not give so low a Vs30.
        if self.z1_m and self.z1_m < 1.5 and self.vs30 < 600:
            raise ValueError(
                f"z1_m is {self.z1_m:g}, too shallow for a vs30 of {self.vs30:g} m/s. It is in metres: if you meant "
                f"km, give {1000 * self.z1_m:g}."
            )
        if self.z1_m is not None and self.z2p5_km is not None and 1000 * self.z2p5_km < self.z1_m - 1e-6:
            raise ValueError(
                f"z2p5_km, {self.z2p5_km:g} km, is above z1_m, {self.z1_m:g} m. Check their units: the faster rock "
                "lies deeper."
            )
        return self

    def project(self, points: Sequence[Point]) -> np.ndarray:
        """East and north in km, with distances and azimuths from the site kept true on the WGS84 ellipsoid."""
        from obspy.geodetics import gps2dist_azimuth

        metres, degrees, _ = np.transpose([gps2dist_azimuth(self.lat, self.lon, lat, lon) for lon, lat in points])
        return metres[:, None] / 1000 * np.column_stack([np.sin(np.radians(degrees)), np.cos(np.radians(degrees))])
