"""A batch of accelerograms."""

from dataclasses import dataclass

import numpy as np

from gmgm.errors import InputError

G = 980.665  # cm/s^2


@dataclass(frozen=True, eq=False)
class Motions:
    """`acceleration` in cm/s^2, of shape (motions, components, samples), every `dt` seconds.

    The components are H1, then H2 at right angles to it, then the vertical V, as far as there are any.
    """

    acceleration: np.ndarray
    dt: float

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
        object.__setattr__(self, "acceleration", acceleration)
        object.__setattr__(self, "dt", float(self.dt))

    def __len__(self) -> int:
        return len(self.acceleration)
