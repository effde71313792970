"""A batch of accelerograms."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from gmgm.errors import InputError
from gmgm.motions.layout import SAMPLES

G = 980.665  # cm/s^2


@dataclass(frozen=True, eq=False)
class Motions:
    """A batch of accelerograms with one time step.

    Parameters
    ----------
    acceleration
        In cm/s^2, of the shape (motions, components, samples). The components are H1, then H2 at right angles to it,
        then the vertical V, as far as there are any.
    dt
        The time step in s.
    lengths
        The number of samples in each motion, where they differ. Zeros pad a motion from there to the batch's end. By
        default, any whole blocks of 8,192 zeros at a motion's end are taken for padding.
    byproducts
        Values that were found while the motions were made, such as the peak strain in a soil column. Each name has an
        array with one number for each motion.
    """

    acceleration: np.ndarray
    dt: float
    lengths: np.ndarray = None  # type: ignore[assignment]
    byproducts: Mapping[str, np.ndarray] = field(default_factory=dict)

    def __post_init__(self) -> None:
        acceleration = np.asarray(self.acceleration)
        if acceleration.dtype not in (np.float32, np.float64):
            acceleration = acceleration.astype(np.float64)
        if acceleration.ndim != 3:
            raise InputError(
                f"acceleration has the shape {acceleration.shape}. Reshape it to (motions, components, samples)."
            )
        if not 0 < self.dt < np.inf:
            raise InputError(f"dt is {self.dt}. Give the time step in seconds, above zero.")
        count, _, samples = acceleration.shape
        lengths = _unpadded_lengths(acceleration) if self.lengths is None else np.asarray(self.lengths)
        if lengths.shape != (count,) or lengths.dtype.kind not in "iu" or ((lengths < 0) | (lengths > samples)).any():
            raise InputError(f"lengths must be {count} whole numbers of samples, one for each motion, up to {samples}.")
        object.__setattr__(self, "acceleration", acceleration)
        object.__setattr__(self, "dt", float(self.dt))
        object.__setattr__(self, "lengths", lengths)

    def __len__(self) -> int:
        return len(self.acceleration)

    def take(self, rows: slice | np.ndarray) -> "Motions":
        """The motions at `rows`, with their lengths and by-products."""
        byproducts = {name: values[rows] for name, values in self.byproducts.items()}
        return Motions(self.acceleration[rows], self.dt, self.lengths[rows], byproducts)


def _unpadded_lengths(acceleration: np.ndarray) -> np.ndarray:
    samples = acceleration.shape[-1]
    lengths = np.full(len(acceleration), min(SAMPLES, samples))
    for start in range(SAMPLES, samples, SAMPLES):
        moving = acceleration[..., start : start + SAMPLES].any(axis=(1, 2))
        lengths[moving] = min(start + SAMPLES, samples)
    return lengths
