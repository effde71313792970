"""The rupture geometry and basin depths that a user gives with a scenario."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from gmgm.amplitudes.margins import margins_of
from gmgm.errors import InputError
from gmgm.gmm import Gmm, Scenarios
from gmgm.gmm.fields import FIELDS, OF_RUPTURE, checked_field

# Two unlike ruptures. A GMM needs a quantity if its value in one, put into the other, changes the GMM's answer.
_STRIKE_SLIP = {"rjb": 30.0, "rx": -30.0, "ztor": 0.0, "dip": 90.0, "rake": 0.0, "width": 8.0, "zhyp": 5.0}
_HANGING_WALL = {"rjb": 0.0, "rx": 8.0, "ztor": 4.0, "dip": 40.0, "rake": 90.0, "width": 25.0, "zhyp": 45.0}
_ROUNDING_KM = 0.05


def with_geometry(gmm: Gmm, scenarios: np.ndarray, n: int, given: Mapping[str, ArrayLike | None]) -> Scenarios:
    """Rows of (Mw, Rrup, Vs30), each already repeated `n` times, joined to the quantities that are `given`.

    With no geometry at all, the GMM makes its usual assumptions. With some, all that this GMM uses must be there.
    """
    columns = {
        name: _checked(name, value, len(scenarios) // n).repeat(n) for name, value in given.items() if value is not None
    }
    mw, rrup, vs30 = scenarios.T
    for name in ("rjb", "ztor"):
        wrong = columns.get(name, np.zeros(1)) > rrup + _ROUNDING_KM
        if wrong.any():
            raise InputError(
                f"{name} is {columns[name][wrong][0]:g} km and rrup is {rrup[wrong][0]:g} km, but rrup is the shortest "
                f"distance to the rupture, and cannot be less than {name}. Correct one of them."
            )
    missing = [name for name in _STRIKE_SLIP if name not in columns]
    if len(missing) == len(OF_RUPTURE):
        return Scenarios(mw, rrup, vs30, **{name: np.array([np.nan]) for name in missing}, **columns)
    needed = [name for name in missing if _uses(gmm, name)]
    if needed:
        raise InputError(
            f"{gmm.name} also needs {', '.join(needed)} once any of the rupture's geometry is given. Give "
            f"{'them' if len(needed) > 1 else 'it'} too, or leave the geometry out for the GMM's usual assumptions."
        )
    return Scenarios(mw, rrup, vs30, **{name: np.array([_STRIKE_SLIP[name]]) for name in missing}, **columns)


def _checked(name: str, value: ArrayLike, count: int) -> np.ndarray:
    values = checked_field(name, value)
    if len(values) not in (1, count):
        raise InputError(f"{name} must be a number, or a flat array as long as mw, rrup or vs30 ({count}).")
    # A record's metadata may have a depth above sea level, or no width. A GMM's equations may not.
    if name in ("dip", "width") and values.min() <= 0:
        raise InputError(f"{name} is 0. Give {FIELDS[name].meaning}, above 0.")
    if name in ("ztor", "zhyp") and values.min() < 0:
        raise InputError(f"{name} is {values.min():g}. Give {FIELDS[name].meaning}, below the surface.")
    return np.broadcast_to(values, count)


def _uses(gmm: Gmm, name: str) -> bool:
    ruptures = [
        base | {name: other[name]} for base in (_STRIKE_SLIP, _HANGING_WALL) for other in (_STRIKE_SLIP, _HANGING_WALL)
    ]
    limits = gmm.valid_range
    mw, rrup, vs30 = (
        np.full(4, np.clip(x, *ends)) for x, ends in [(7.0, limits.mw), (10.0, limits.rrup), (400.0, limits.vs30)]
    )
    geometry = {key: np.array([rupture[key] for rupture in ruptures]) for key in _STRIKE_SLIP}
    margins = margins_of(gmm, Scenarios(mw, rrup, vs30, **geometry))
    answers = np.hstack([margins.ln_median, margins.sigma])
    return not np.allclose(answers[0::2], answers[1::2], rtol=0, atol=1e-9, equal_nan=True)
