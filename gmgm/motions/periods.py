"""Interpolation between the periods, or the frequencies, of a spectrum."""

import numpy as np
from numpy.typing import ArrayLike


def at_periods(wanted: ArrayLike, known: ArrayLike, values: ArrayLike) -> np.ndarray:
    """Values interpolated linearly in the logarithm of the period. Beyond the known periods, the ends are repeated.

    Parameters
    ----------
    wanted, known
        Periods in s, or frequencies in Hz. The known ones rise.
    values
        With the known periods along the last axis. Give logarithms for a spectrum that is straight on log-log paper.
    """
    ln_wanted, ln_known, given = np.log(wanted), np.log(known), np.asarray(values)
    rows = [np.interp(ln_wanted, ln_known, row) for row in given.reshape(-1, len(ln_known))]
    return np.reshape(rows, (*given.shape[:-1], *np.shape(ln_wanted)))


def interpolation(wanted: ArrayLike, known: ArrayLike) -> np.ndarray:
    """`at_periods` as a matrix of the shape (known, wanted), for use on many spectra.

    Parameters
    ----------
    wanted, known
        As for `at_periods`.
    """
    return at_periods(wanted, known, np.eye(np.size(known)))
