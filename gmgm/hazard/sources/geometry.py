"""What a source's geometry must give: the distribution of Rrup at a site. The simplest is a given distance."""

from abc import abstractmethod
from typing import Literal

import numpy as np
from pydantic import Field

from gmgm.files.settings import Settings
from gmgm.hazard.sources.site import Site


class Geometry(Settings):
    @abstractmethod
    def quantile(self, u: np.ndarray, mw: np.ndarray, site: Site) -> np.ndarray:
        """Rrup in km for uniform numbers, growing with them, for events of magnitude `mw`."""

    @property
    def on_the_map(self) -> bool:
        """Whether it needs the site's longitude and latitude."""
        return True

    def edges(self, cells: int) -> np.ndarray:
        """Cumulative probabilities from 0 to 1 that cut distances into about so many cells, finest at the near end."""
        return np.unique(np.r_[np.geomspace(1e-6, 0.1, cells * 2 // 3), np.linspace(0, 1, cells // 3 + 1)].round(12))


class Distance(Geometry):
    kind: Literal["distance"]
    rrup_km: float = Field(ge=0, le=2000)

    @property
    def on_the_map(self) -> bool:
        return False

    def quantile(self, u: np.ndarray, mw: np.ndarray, site: Site) -> np.ndarray:
        return np.full(np.shape(u), self.rrup_km)

    def edges(self, cells: int) -> np.ndarray:
        return np.array([0.0, 1.0])
