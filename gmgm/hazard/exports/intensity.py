"""A catalogue's spectra at any period, and how often each of its events is exceeded."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from gmgm.errors import InputError
from gmgm.hazard.job.quantities import sa_period
from gmgm.motions.periods import interpolation

_TINY = 1e-12


def spectral_columns(names: Iterable[str]) -> dict[float, str]:
    """The 5%-damped SA among `names` by rising period, with PGA standing at 0.01 s."""
    names = list(names)
    found = {0.01: "PGA"} if "PGA" in names else {}
    for name in names:
        period = sa_period(name)
        if period:
            found[period] = name
    return dict(sorted(found.items()))


def ln(values: pd.DataFrame | pd.Series | np.ndarray) -> np.ndarray:
    return np.log(np.maximum(np.asarray(values, np.float64), _TINY))


def ln_mean_sa(table: pd.DataFrame, periods: Iterable[float]) -> np.ndarray:
    """Each row's mean of ln SA over `periods`: linear in ln period between the columns, and level beyond them."""
    columns = spectral_columns(table)
    if not columns:
        raise InputError('This run has no spectra. Add some, as with `gmgm extend RESULT --measures "SA(1.0)"`.')
    shares = interpolation(list(periods), list(columns)).mean(axis=1)
    return ln(table[list(columns.values())]) @ shares


def number_reaching(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """For each row, the mean number of events whose value is as high as its own, or higher."""
    order = np.argsort(-values, kind="stable")
    return np.cumsum(weights[order])[np.searchsorted(-values[order], -values, side="right") - 1]
