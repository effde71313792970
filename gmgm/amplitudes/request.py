"""What a chain is asked for: a scenario for each motion, and the random numbers that decide it."""

from dataclasses import dataclass

import numpy as np

from gmgm.amplitudes.margins import Margins
from gmgm.motions.tectonics import CRUSTAL, TECTONICS


@dataclass(frozen=True, eq=False)
class Request:
    """The same request always gives the same motions.

    Attributes
    ----------
    scenarios
        A row for each motion: Mw, Rrup in km, Vs30 in m/s, and then any further conditions of the network.
    seed
        Of all the random numbers that `epsilon` does not give.
    epsilon
        Independent standard normal numbers, (motions, epsilons), which set the residuals. If None, they are drawn.
    margins
        The distribution of each motion's peaks and spectrum, from a GMM, a rupture table or the user. If None, the
        model decides how strong its motions are.
    """

    scenarios: np.ndarray
    seed: int
    epsilon: np.ndarray | None = None
    margins: Margins | None = None

    def __len__(self) -> int:
        return len(self.scenarios)

    @property
    def tectonics(self) -> np.ndarray:
        """Each motion's position in `TECTONICS`. A model's own amplitudes count as crustal."""
        if self.margins is None:
            return np.full(len(self), TECTONICS.index(CRUSTAL))
        return self.margins.tectonics
