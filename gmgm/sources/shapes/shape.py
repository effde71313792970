"""What every shape of source gives: its ruptures' distances from a site."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import ClassVar, NamedTuple

import numpy as np

from gmgm.sources.shapes.view import View

Column = np.ndarray | float


class Measured(NamedTuple):
    """The geometry of ruptures, in km and degrees. The columns broadcast against each other."""

    rrup: Column
    rjb: Column
    rx: Column  # positive on the hanging wall
    ztor: Column
    dip: Column
    rake: Column
    width: Column
    zhyp: Column


class Batch(NamedTuple):
    magnitude: np.ndarray  # an index into the magnitudes that were asked for
    share: Column  # of that magnitude's events
    measured: Measured


class Shape(ABC):
    kind: ClassVar[str]  # "points", "zone" or "fault"

    @abstractmethod
    def outlines(self, view: View) -> tuple[np.ndarray, ...]:
        """Rings on the map, or for points their places."""

    @abstractmethod
    def ruptures(self, view: View, mw: np.ndarray) -> Iterator[Batch]:
        """Every rupture within the view's reach, and perhaps others. Raises ValueError if the shape is unsound."""
