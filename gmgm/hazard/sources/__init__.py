"""A seismic source: a geometry, magnitudes and an occurrence model. A new kind is a class and a line in a table."""

from typing import Annotated, Self

import numpy as np
from pydantic import SerializeAsAny, model_validator

from gmgm.files.settings import Name, Settings, by_kind
from gmgm.hazard.sources.areas import Disc, Polygon
from gmgm.hazard.sources.fault import Fault
from gmgm.hazard.sources.geometry import Distance, Geometry
from gmgm.hazard.sources.magnitudes import Fixed, GutenbergRichter, Magnitudes, Tabulated
from gmgm.hazard.sources.occurrence import Bpt, Occurrence, Poisson
from gmgm.hazard.sources.site import Site

GEOMETRIES = {"disc": Disc, "distance": Distance, "polygon": Polygon, "fault": Fault}
MAGNITUDES = {"fixed": Fixed, "gutenberg-richter": GutenbergRichter, "table": Tabulated}
OCCURRENCES = {"poisson": Poisson, "bpt": Bpt}


class Source(Settings):
    name: Name
    geometry: Annotated[SerializeAsAny[Geometry], by_kind(GEOMETRIES)]
    magnitudes: Annotated[SerializeAsAny[Magnitudes], by_kind(MAGNITUDES)]
    occurrence: Annotated[SerializeAsAny[Occurrence], by_kind(OCCURRENCES)]

    @model_validator(mode="after")
    def _ruptures_are_chosen(self) -> Self:
        unsaid = isinstance(self.geometry, Fault) and "ruptures" not in self.geometry.model_fields_set
        if unsaid and not isinstance(self.magnitudes, Fixed):
            raise ValueError(
                "a fault with several magnitudes needs geometry.ruptures: 'floating' for ruptures sized by their "
                "magnitude, or 'whole' if each fills the plane."
            )
        return self

    def events(self, u: np.ndarray, site: Site) -> tuple[np.ndarray, np.ndarray]:
        """Mw and Rrup by inverse transform of (events, 2) uniform numbers, in plain and importance sampling alike."""
        mw = self.magnitudes.quantile(u[:, 0])
        return mw, self.geometry.quantile(u[:, 1], mw, site)


__all__ = ["Site", "Source"]
