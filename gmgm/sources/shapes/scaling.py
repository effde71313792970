"""The size of a rupture: the median area of a scaling relation, with no scatter."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from gmgm.errors import suggest

# log10 of the area in km^2 is a + b Mw. (a, b) for strike-slip, reverse and normal faulting.
RELATIONS = {
    "WC1994": ((-3.42, 0.90), (-3.99, 0.98), (-2.87, 0.82)),  # Wells and Coppersmith (1994)
    "Leonard2014_Interplate": ((-3.99, 1.0), (-4.00, 1.0), (-4.00, 1.0)),
    "Leonard2014_SCR": ((-4.18, 1.0), (-4.19, 1.0), (-4.19, 1.0)),
    "PeerMSR": ((-4.0, 1.0),) * 3,  # of the PEER verification tests
    "StrasserIntraslab": ((-3.225, 0.89),) * 3,  # Strasser et al. (2010)
    "StrasserInterface": ((-3.476, 0.952),) * 3,
    "PointMSR": ((-4.0, 0.0),) * 3,
}


def relation_named(name: str) -> str:
    for known in RELATIONS:
        if known.lower() == name.strip().lower():
            return known
    raise ValueError(f"the scaling relation '{name.strip()[:60]}' is not supported. {suggest(name[:60], RELATIONS)}")


@dataclass(frozen=True)
class Scaling:
    relation: str
    aspect_ratio: float  # length over width

    def coefficients(self, rake: float) -> tuple[float, float]:
        strike_slip, reverse, normal = RELATIONS[self.relation]
        return strike_slip if abs(rake) <= 45 or abs(rake) >= 135 else reverse if rake > 0 else normal

    def area(self, mw: np.ndarray, rake: float) -> np.ndarray:
        a, b = self.coefficients(rake)
        return np.asarray(10 ** (a + b * mw))


def dimensions(
    area: np.ndarray, aspect_ratio: ArrayLike, most_width: ArrayLike, most_length: float = np.inf
) -> tuple[np.ndarray, np.ndarray]:
    """Length and width. One that does not fit is cut, and the other grows to keep the area as far as it can."""
    length = np.minimum(area / np.minimum(np.sqrt(area / np.asarray(aspect_ratio)), most_width), most_length)
    return length, np.minimum(area / length, most_width)
