"""Interpolation between the periods, or the frequencies, of a spectrum."""

import numpy as np
from numpy.typing import ArrayLike


def interpolation(wanted: ArrayLike, known: ArrayLike) -> np.ndarray:
    """The matrix (known, wanted) that interpolates linearly in their logarithms, and repeats the ends."""
    ln_wanted, ln_known = np.log(wanted), np.log(known)
    return np.array([np.interp(ln_wanted, ln_known, row) for row in np.eye(len(ln_known))])
