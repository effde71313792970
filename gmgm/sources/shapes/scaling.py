"""The size of a rupture: the median area of a scaling relation, with no scatter."""

import math
import re
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gmgm.errors import suggest


class Lines(NamedTuple):
    """log10 of the area in km^2 is the lesser of a + b Mw and a2 + b2 Mw. Most relations have the first line alone."""

    a: float
    b: float
    a2: float = 99.0
    b2: float = 0.0


def _any_rake(*coefficients: float) -> tuple[Lines, Lines, Lines]:
    return Lines(*coefficients), Lines(*coefficients), Lines(*coefficients)


def _of_fixed_width(a: float, b: float, width_km: float) -> tuple[Lines, Lines, Lines]:
    """A relation in which log10 of the length in km is a + b Mw."""
    return _any_rake(a + math.log10(width_km), b)


def _down_dip(thickness_km: float, dip_deg: float) -> float:
    return thickness_km / math.sin(math.radians(dip_deg))


# By their names in NRML. Each has the lines for strike-slip, reverse and normal faulting.
RELATIONS = {
    # Wells and Coppersmith (1994), Table 2A
    "WC1994": (Lines(-3.42, 0.90), Lines(-3.99, 0.98), Lines(-2.87, 0.82)),
    # Leonard (2010) and Leonard (2014). SCR is stable continental region.
    "Leonard2010_SCR": _any_rake(-4.19, 1.0),
    "Leonard2010_SCR_M0": _any_rake(-4.22, 1.0),
    "Leonard2010_SCR_MX": _any_rake(-4.0, 1.0),
    "Leonard2014_Interplate": (Lines(-3.99, 1.0), Lines(-4.00, 1.0), Lines(-4.00, 1.0)),
    "Leonard2014_SCR": (Lines(-4.18, 1.0), Lines(-4.19, 1.0), Lines(-4.19, 1.0)),
    # Strasser et al. (2010)
    "StrasserInterface": _any_rake(-3.476, 0.952),
    "StrasserIntraslab": _any_rake(-3.225, 0.89),
    # Allen and Hayes (2017). The two lines of the bilinear relation meet at Mw 8.63.
    "AllenHayesInterfaceLinear": _any_rake(-3.63, 0.96),
    "AllenHayesInterfaceBilinear": _any_rake(-5.62, 1.22, 2.23, 0.31),
    "AllenHayesIntraslab": _any_rake(-3.89, 0.96),
    # Thingbaijam et al. (2017)
    "ThingbaijamInterface": _any_rake(-3.292, 0.949),
    "ThingbaijamStrikeSlip": _any_rake(-3.486, 0.942),
    "ThingbaijamNormalFault": _any_rake(-2.551, 0.808),
    "ThingbaijamReverseFault": _any_rake(-4.362, 1.049),
    # The Geological Survey of Canada's, each for one fault (Adams et al. 2015)
    "GSCCascadia": _of_fixed_width(3.01, 0.001, 125.0),
    "GSCEISO": _of_fixed_width(1.9, 0.001, _down_dip(11, 18)),
    "GSCEISB": _of_fixed_width(1.9, 0.001, _down_dip(17, 18)),
    "GSCEISI": _of_fixed_width(1.9, 0.001, _down_dip(23, 18)),
    "GSCOffshoreThrustsWIN": _of_fixed_width(-2.943, 0.677, _down_dip(3, 15)),
    "GSCOffshoreThrustsHGT": _of_fixed_width(-2.943, 0.677, _down_dip(19, 25)),
    # The Queen Charlotte fault: log10 of the length is -2.57 + 0.62 Mw, and a rupture is square until it is 20 km wide.
    "WC1994_QCSS": _any_rake(2 * -2.57, 2 * 0.62, -2.57 + math.log10(20), 0.62),
    "BCHydroNVAMSR": _any_rake(-7.883 / math.log(10), 2.095 / math.log(10)),  # BC Hydro's northern volcanic arc
    "CEUS2011": _any_rake(-4.366, 1.0),  # the source model of the central and eastern United States (NUREG-2115)
    "GermanyMSR": _any_rake(-2.44, 0.59),  # Germany's national model (Grünthal et al. 2018)
    "PeerMSR": _any_rake(-4.0, 1.0),  # the PEER verification tests (Hale et al. 2018)
    "PointMSR": _any_rake(-4.0, 0.0),  # a square of 10 m
}
# log10 of the area is Mw - C. It is written "CScalingMSR.C=4.15", or "[CScalingMSR] C = 4.15".
_C_SCALING = re.compile(r"(?:CScalingMSR\s*\.|\[\s*CScalingMSR\s*\])\s*C\s*=\s*([2-5](?:\.\d*)?)", re.IGNORECASE)


def relation_named(name: str) -> str:
    """A relation's name as NRML spells it. Raises ValueError if it is not known."""
    name = name.strip()
    constant = _C_SCALING.fullmatch(name)
    if constant:
        return f"CScalingMSR.C={float(constant[1])}"
    for known in RELATIONS:
        if known.lower() == name.strip("[]").lower():
            return known
    advice = suggest(name[:60], RELATIONS)
    if "cscaling" in name.lower():
        advice = "Give its constant, from 2 to below 6, as in 'CScalingMSR.C=4.15'."
    raise ValueError(f"the scaling relation '{name[:60]}' is not supported. {advice}")


@dataclass(frozen=True)
class Scaling:
    relation: str  # as `relation_named` gives it
    aspect_ratio: float  # length over width

    def coefficients(self, rake: float) -> Lines:
        constant = _C_SCALING.fullmatch(self.relation)
        if constant:
            return Lines(-float(constant[1]), 1.0)
        strike_slip, reverse, normal = RELATIONS[self.relation]
        if abs(rake) <= 45 or abs(rake) >= 135:
            return strike_slip
        return reverse if rake > 0 else normal

    def area(self, mw: np.ndarray, rake: float) -> np.ndarray:
        return median_area(mw, *self.coefficients(rake))


def median_area(mw: np.ndarray, a: ArrayLike, b: ArrayLike, a2: ArrayLike, b2: ArrayLike) -> np.ndarray:
    """In km^2, from the coefficients of `Lines`."""
    return np.asarray(10 ** np.minimum(a + mw * b, a2 + mw * b2))


def dimensions(
    area: np.ndarray, aspect_ratio: ArrayLike, most_width: ArrayLike, most_length: float = np.inf
) -> tuple[np.ndarray, np.ndarray]:
    """Length and width. One that does not fit is cut, and the other grows to keep the area as far as it can."""
    length = np.minimum(area / np.minimum(np.sqrt(area / np.asarray(aspect_ratio)), most_width), most_length)
    return length, np.minimum(area / length, most_width)
