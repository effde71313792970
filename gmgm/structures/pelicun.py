"""The units in which pelicun reads demands. It gives a unit that it does not know the factor 1, with no warning."""

import math

from gmgm.motions.units import ACCELERATIONS, LENGTHS, VELOCITIES, unit_name

# By quantity: pelicun's name for each unit that it knows (version 3.10). The first takes the place of any other.
_KNOWN = {
    "acceleration": {"m/s2": "mps2", "g": "g", "in/s2": "inchps2", "ft/s2": "ftps2"},
    "velocity": {"m/s": "mps", "cm/s": "cmps", "in/s": "inchps", "ft/s": "ftps"},
    "length": {"m": "m", "cm": "cm", "mm": "mm", "in": "inch", "ft": "ft"},
}
_SIZES = {"acceleration": ACCELERATIONS, "velocity": VELOCITIES, "length": LENGTHS}
_RATIOS = {"rad": 1.0, "-": 1.0, "unitless": 1.0, "ratio": 1.0, "%": 0.01, "percent": 0.01, "mrad": 0.001}
_RATIOS |= dict.fromkeys(["deg", "degrees"], math.pi / 180)
_AS_THEY_ARE = ("N", "kN", "lbf", "kip", "kips", "Pa", "kPa", "MPa", "psi", "ksi")
PELICUN_UNITS = frozenset(["rad", *_AS_THEY_ARE, *(name for known in _KNOWN.values() for name in known.values())])

# The quantity of each common type of demand. Other types may be of any.
QUANTITIES = {
    **dict.fromkeys(["PID", "PRD", "RID", "RDR", "DWD", "PMD", "EDR", "CDR", "LR", "LBR"], "ratio"),
    **dict.fromkeys(["PFA", "PGA", "SA"], "acceleration"),
    **dict.fromkeys(["PFV", "PGV", "SV"], "velocity"),
    **dict.fromkeys(["PFD", "PGD", "SD"], "length"),
}


def pelicun_unit(demand_type: str, typed: str) -> tuple[str, float] | None:
    """A unit that pelicun knows, and the factor that takes values to it.

    Parameters
    ----------
    demand_type
        Such as "PFA" or "PID".
    typed
        The values' unit, however the user spelt it. A ratio needs none.

    Returns
    -------
    tuple or None
        None if that is no unit of this type of demand.
    """
    quantity = QUANTITIES.get(demand_type)
    if quantity == "ratio" and not typed:
        return "rad", 1.0
    if quantity in ("ratio", None) and typed.lower() in _RATIOS:
        return "rad", _RATIOS[typed.lower()]
    if quantity is None and typed in _AS_THEY_ARE:
        return typed, 1.0
    for each, known in _KNOWN.items():
        name = unit_name(typed, _SIZES[each]) if quantity in (each, None) else None
        if name:
            target = name if name in known else next(iter(known))
            return known[target], _SIZES[each][name] / _SIZES[each][target]
    return None
