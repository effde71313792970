"""What a source's geometry must give at a site: a shape, or a distribution of Rrup, such as a given distance."""

from abc import abstractmethod
from typing import Annotated, ClassVar, Literal, NamedTuple

import numpy as np
from pydantic import AfterValidator, Field

from gmgm.files.settings import Settings
from gmgm.sources.shapes.scaling import Scaling, relation_named
from gmgm.sources.shapes.shape import Shape
from gmgm.sources.site import Site


class Distances(NamedTuple):
    """A distribution of Rrup that holds for every magnitude: nodes, the range that each stands for, and its share."""

    rrup: np.ndarray
    low: np.ndarray
    high: np.ndarray
    share: np.ndarray

    def within(self, reach_km: float) -> "Distances":
        rrup, low, high, share = (column[(self.low < reach_km) | (self.high <= reach_km)] for column in self)
        cut = high > reach_km
        share[cut] *= (reach_km - low[cut]) / (high[cut] - low[cut])
        rrup[cut], high[cut] = (low[cut] + reach_km) / 2, reach_km
        return Distances(rrup, low, high, share)


class Geometry(Settings):
    drawn_as: ClassVar[str] = "points"

    @abstractmethod
    def locate(self, site: Site) -> Shape | Distances:
        """A shape is in km east and north of the site."""

    def outlines(self, site: Site) -> tuple[np.ndarray, ...]:
        return ()

    @property
    def mean_depth_km(self) -> float:
        """Zero if it does not say."""
        return 0.0

    @property
    def reduced(self) -> bool:
        """Whether conventional models know its ruptures by Mw and Rrup alone, as in the paper's Appendix B."""
        return True

    @property
    def by_quantiles(self) -> bool:
        """Whether `quantile` holds for it."""
        return self.reduced

    @abstractmethod
    def quantile(self, u: np.ndarray, mw: np.ndarray, site: Site) -> np.ndarray:
        """Rrup in km for uniform numbers, growing with them, for events of magnitude `mw`."""

    @property
    def on_the_map(self) -> bool:
        """Whether it needs the site's longitude and latitude."""
        return True


class Faulting(Geometry):
    """A geometry that may say how it breaks. With a rake, conventional models get its ruptures' true geometry."""

    rake_deg: float | None = Field(default=None, ge=-180, le=180)
    scaling: Annotated[str, AfterValidator(relation_named)] | None = None
    aspect_ratio: float | None = Field(default=None, ge=0.1, le=100)

    @property
    def reduced(self) -> bool:
        return self.rake_deg is None

    @property
    def sizes(self) -> Scaling:
        """By default as in the PEER verification tests: 10^(Mw - 4) km^2, and twice as long as wide."""
        return Scaling(self.scaling or "PeerMSR", self.aspect_ratio or 2.0)

    @abstractmethod
    def with_rake(self) -> "Faulting":
        """A likely way for it to break, to tell how much the lack of a rake matters."""


class Distance(Geometry):
    kind: Literal["distance"]
    rrup_km: float = Field(ge=0, le=2000)
    depth_km: float | None = Field(default=None, gt=0, le=700)  # of the hypocentres; only subduction GMMs use it

    @property
    def mean_depth_km(self) -> float:
        return self.depth_km or 0.0

    def locate(self, site: Site) -> Distances:
        rrup = np.array([self.rrup_km])
        return Distances(rrup, rrup, rrup, np.ones(1))

    @property
    def on_the_map(self) -> bool:
        return False

    def quantile(self, u: np.ndarray, mw: np.ndarray, site: Site) -> np.ndarray:
        return np.full(np.shape(u), self.rrup_km)
