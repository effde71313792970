"""What is known of a rupture and a site beside Mw, Rrup and Vs30: the one table of those fields, units and limits."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gmgm.errors import InputError


class RuptureField(NamedTuple):
    meaning: str  # with its unit
    column: str  # of a dataset's metadata.csv
    low: float  # a value outside these limits is a mistake, or a code for an unknown one
    high: float


FIELDS = {
    "zhyp": RuptureField("the hypocentre's depth in km", "source_depth_km", -5, 700),
    "ztor": RuptureField("the depth of the rupture's top in km", "source_ztor_km", -5, 700),
    "rake": RuptureField("the rake in degrees", "source_rake_deg", -180, 180),
    "dip": RuptureField("the dip in degrees", "source_dip_deg", 0, 90),
    "width": RuptureField("the rupture's down-dip width in km", "source_width_km", 0, 1000),
    "rjb": RuptureField("the Joyner-Boore distance in km", "path_jb_distance_km", 0, 5000),
    "rx": RuptureField("the distance across strike from the rupture's top in km", "path_rx_distance_km", -5000, 5000),
    "z1_m": RuptureField("the depth to a shear-wave velocity of 1 km/s in m", "station_z1_m", 0, 10_000),
    "z2p5_km": RuptureField("the depth to a shear-wave velocity of 2.5 km/s in km", "station_z2p5_km", 0, 20),
}
OF_SITE = ("z1_m", "z2p5_km")
OF_RUPTURE = tuple(name for name in FIELDS if name not in OF_SITE)


def manifest_column(name: str) -> str:
    """A field's name with its unit, as in "rjb_km"."""
    return name if name in OF_SITE else f"{name}_{FIELDS[name].column.rpartition('_')[2]}"


def checked_field(name: str, value: ArrayLike) -> np.ndarray:
    """The values of a field as a flat array, if they are numbers within its limits."""
    field = FIELDS[name]
    try:
        values = np.atleast_1d(np.asarray(value, float))
    except (TypeError, ValueError):
        values = None
    if values is None or values.ndim != 1:
        raise InputError(f"{name} must be a number or a flat array. Give {field.meaning}.")
    wrong = values[~((values >= field.low) & (values <= field.high))]
    if wrong.size:
        raise InputError(f"{name} is {wrong[0]:g}. Give {field.meaning}, from {field.low:g} to {field.high:g}.")
    return values
