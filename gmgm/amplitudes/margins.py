"""How strong each motion is to be, where a ground-motion model (GMM) decides that in place of the regression."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Margins:
    """The lognormal distribution of each intensity measure, for each motion, in cm and s.

    `measures` are "PGA", "PGV_raw" and "SA(T)". A measure that a motion's GMM lacks is NaN there.
    """

    measures: tuple[str, ...]
    ln_median: np.ndarray  # (motions, measures)
    sigma: np.ndarray  # (motions, measures)
    tectonics: np.ndarray  # (motions,), positions in `TECTONICS`
    truncation: float | None = None  # of epsilon, on both sides
