"""What hazard asks of a waveform model, be it a GAN, a simulator or a user's own."""

import warnings
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from gmgm.errors import InputError, RangeWarning
from gmgm.motions.motions import Motions


@dataclass(frozen=True)
class ValidRange:
    """Lowest and highest Mw, Rrup (km) and Vs30 (m/s) for which a model holds."""

    mw: tuple[float, float]
    rrup: tuple[float, float]
    vs30: tuple[float, float]

    def __str__(self) -> str:
        return "Mw {:.4g} to {:.4g}, Rrup {:.4g} to {:.4g} km, Vs30 {:.4g} to {:.4g} m/s".format(
            *self.mw, *self.rrup, *self.vs30
        )

    def outside(self, mw: ArrayLike, rrup: ArrayLike, vs30: ArrayLike) -> np.ndarray:
        """True for each scenario that lies outside."""
        scenarios = np.stack(np.broadcast_arrays(mw, rrup, vs30), axis=-1)
        low, high = np.transpose([self.mw, self.rrup, self.vs30])
        # Tables are stored in single precision, where an Mw of 7.9 is 7.9000001.
        return np.asarray(((scenarios < low * (1 - 1e-6)) | (scenarios > high * (1 + 1e-6))).any(axis=-1))

    def nearest(self, scenarios: np.ndarray) -> np.ndarray:
        """The nearest rows of (Mw, Rrup, Vs30) that lie inside."""
        low, high = np.transpose([self.mw, self.rrup, self.vs30])
        return np.asarray(np.clip(scenarios, low, high))

    def warn_outside(self, scenarios: np.ndarray, model: str) -> None:
        """Warn, with the share affected, if any row of (Mw, Rrup, Vs30) lies outside."""
        outside = self.outside(*scenarios.T)
        if outside.any():
            message = f"{100 * outside.mean():.3g}% of the events lie outside the valid range of {model} ({self})."
            warnings.warn(message, RangeWarning, stacklevel=3)


class WaveformModel(Protocol):
    """Scenarios and a seed in, `Motions` out. The same arguments must give the same waveforms.

    A model may also offer importance sampling a handle on its scatter. It then has `epsilons`, a count, and its
    `generate` takes `epsilon` of shape (motions, epsilons) in place of its own independent standard normal draws.
    """

    @property
    def valid_range(self) -> ValidRange: ...

    def generate(self, mw: ArrayLike, rrup: ArrayLike, vs30: ArrayLike, n: int = 1, seed: int | None = None) -> Motions:
        """`n` motions for each scenario, in scenario order."""
        ...


def expand_scenarios(mw: ArrayLike, rrup: ArrayLike, vs30: ArrayLike, n: int) -> np.ndarray:
    """Check the arguments of `generate`, and give a row of (Mw, Rrup, Vs30) for each motion."""
    check_count(n)
    try:
        columns = np.broadcast_arrays(*(np.atleast_1d(np.asarray(x, dtype=np.float64)) for x in (mw, rrup, vs30)))
    except (TypeError, ValueError):
        columns = ()
    if not columns or columns[0].ndim != 1:
        raise InputError("mw, rrup and vs30 must be numbers, or flat arrays of one length.")
    possible = {
        "mw": ((columns[0] > 0) & (columns[0] <= 10), "a moment magnitude above 0 and up to 10"),
        "rrup": ((columns[1] >= 0) & (columns[1] <= 2e4), "a distance in km, 0 or more"),
        "vs30": ((columns[2] >= 10) & (columns[2] <= 1e4), "a velocity in m/s, from 10 to 10,000"),
    }
    for (name, (good, remedy)), column in zip(possible.items(), columns, strict=True):
        if not good.all():
            raise InputError(f"{name} is {column[~good][0]:g}. Give {remedy}.")
    return np.repeat(np.column_stack(columns), n, axis=0)


def check_count(n: int) -> None:
    if isinstance(n, bool) or not isinstance(n, int | np.integer) or n < 1:
        raise InputError(f"n is {n!r}. Give the number of motions for each scenario, 1 or more.")


def checked_seed(seed: int | None) -> int | None:
    if seed is not None and (not isinstance(seed, int | np.integer) or seed < 0):
        raise InputError(f"seed is {seed!r}. Give a whole number, 0 or more.")
    return seed


def seed_or_any(seed: int | None) -> int:
    """The user's seed, checked, or a new one if there is none."""
    checked = checked_seed(seed)
    return int(np.random.default_rng().integers(2**63) if checked is None else checked)


def checked_rows(rows: ArrayLike, count: int) -> np.ndarray:
    """Numbers of rows among `count` motions."""
    values = np.atleast_1d(rows)
    whole = values.dtype.kind in "iu" or not values.size
    if values.ndim != 1 or not whole or ((values < 0) | (values >= count)).any():
        raise InputError(f"rows must be a flat array of whole numbers from 0 to {count - 1}, and not a mask.")
    return values.astype(np.intp)


def checked_epsilon(epsilon: ArrayLike, shape: tuple[int, int]) -> np.ndarray:
    values = np.asarray(epsilon, dtype=np.float64)
    if values.shape != shape or not np.isfinite(values).all():
        raise InputError(f"epsilon has the shape {values.shape}. Give finite numbers in the shape {shape}.")
    return values
