"""A seismic source: a geometry, magnitudes and an occurrence model. A new kind is a class and a line in a table."""

from typing import Annotated, Self

import numpy as np
from pydantic import SerializeAsAny, model_validator

from gmgm.files.settings import Name, Settings, by_kind
from gmgm.sources.magnitudes import Bins
from gmgm.sources.site import Site
from gmgm.sources.typed.areas import Disc, Polygon
from gmgm.sources.typed.fault import Fault
from gmgm.sources.typed.geometry import Distance, Geometry
from gmgm.sources.typed.magnitudes import Fixed, GutenbergRichter, Magnitudes, Tabulated
from gmgm.sources.typed.occurrence import Bpt, Occurrence, Poisson

GEOMETRIES = {"disc": Disc, "distance": Distance, "polygon": Polygon, "fault": Fault}
MAGNITUDES = {"fixed": Fixed, "gutenberg-richter": GutenbergRichter, "table": Tabulated}
OCCURRENCES = {"poisson": Poisson, "bpt": Bpt}


class Source(Settings):
    name: Name
    region: Name | None = None  # its tectonic region, which a branch names in `serves`
    geometry: Annotated[SerializeAsAny[Geometry], by_kind(GEOMETRIES)]
    magnitudes: Annotated[SerializeAsAny[Magnitudes], by_kind(MAGNITUDES)]
    occurrence: Annotated[SerializeAsAny[Occurrence], by_kind(OCCURRENCES)] | None = None  # unless there is an a-value

    @model_validator(mode="after")
    def _ruptures_are_chosen(self) -> Self:
        unsaid = isinstance(self.geometry, Fault) and "ruptures" not in self.geometry.model_fields_set
        if unsaid and not isinstance(self.magnitudes, Fixed):
            raise ValueError(
                "a fault with several magnitudes needs geometry.ruptures: 'floating' for ruptures sized by their "
                "magnitude, or 'whole' if each fills the plane."
            )
        return self

    @model_validator(mode="after")
    def _one_rate(self) -> Self:
        rate = self.magnitudes.annual_rate
        if rate is None and self.occurrence is None:
            raise ValueError("occurrence is missing. Add it, or give Gutenberg-Richter magnitudes an a-value, `a`.")
        if rate is not None and self.occurrence is not None:
            raise ValueError(
                f"magnitudes.a and occurrence are both given. The a-value alone means an annual_rate of {rate:.4g}: "
                "10^(a - b min) - 10^(a - b max). Keep one."
            )
        return self

    @property
    def recurrence(self) -> Occurrence:
        """`occurrence`, or the Poisson model that the a-value means."""
        return self.occurrence or Poisson(kind="poisson", annual_rate=self.magnitudes.annual_rate or 0)

    @property
    def by_quantiles(self) -> bool:
        """Whether `events` holds for it, as it does for points and for straight faults with no rake."""
        return self.geometry.by_quantiles and self.occurrence is not None

    def bins(self, years: float, min_mw: float) -> Bins:
        """Its magnitudes from `min_mw` up, and the mean number of events of each in `years`."""
        bins = self.magnitudes.bins(min_mw).at_least(min_mw)
        return bins._replace(rate=bins.rate * self.recurrence.expected(years))

    def events(self, u: np.ndarray, site: Site) -> tuple[np.ndarray, np.ndarray]:
        """Mw and Rrup by inverse transform of (events, 2) uniform numbers."""
        mw = self.magnitudes.quantile(u[:, 0])
        return mw, self.geometry.quantile(u[:, 1], mw, site)
