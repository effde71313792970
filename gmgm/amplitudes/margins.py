"""How strong each motion is to be, where a ground-motion model (GMM) decides that in place of the regression."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Real

import numpy as np

from gmgm.errors import InputError
from gmgm.gmm.base import Gmm, Scenarios
from gmgm.motions.measures import parse_measure
from gmgm.motions.tectonics import TECTONICS

# A stored result makes its waveforms again from its seeds. So a change to the held periods, `targets` or `scores` that
# alters a waveform needs a new version of the synthesis, and the earlier code goes to `gmgm.legacy`.
# In s. They include the periods at which GMMs are usually tabulated, since that is where a GMM's spectrum bends.
HELD_PERIODS = (
    *(0.04, 0.05, 0.06, 0.075, 0.085, 0.1, 0.125, 0.15, 0.175, 0.2, 0.25, 0.3, 0.35, 0.4, 0.5, 0.6),
    *(0.75, 0.85, 1.0, 1.25, 1.5, 1.75, 2.0, 2.5, 3.0, 3.5, 4.0, 4.5, 5.0, 6.0, 7.5, 10.0),
)
HELD_MEASURES = ("PGA", "PGV_raw", *(f"SA({period})" for period in HELD_PERIODS))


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

    def __len__(self) -> int:
        return len(self.ln_median)

    def take(self, rows: slice | np.ndarray) -> "Margins":
        """Those of some of the motions."""
        return replace(self, ln_median=self.ln_median[rows], sigma=self.sigma[rows], tectonics=self.tectonics[rows])


def margins_of(
    gmm: Gmm, scenarios: Scenarios, truncation: float | None = None, measures: Sequence[str] = HELD_MEASURES
) -> Margins:
    """A GMM's median and sigma for each scenario, at each of `measures` that it gives.

    A GMM has one PGV. It is taken as "PGV_raw" even if the GMM's records were filtered at 0.2 Hz.
    """
    names = tuple(dict.fromkeys(parse_measure(name).name for name in measures))
    ln_median, sigma = gmm.all_that_it_gives(names, scenarios)
    if ln_median.size and np.isnan(ln_median).all():
        raise InputError(
            f"{gmm.name} gives neither PGA, nor PGV, nor SA from {HELD_PERIODS[0]:g} to {HELD_PERIODS[-1]:g} s, so "
            "it cannot say how strong a motion is."
        )
    return Margins(names, ln_median, sigma, np.full(len(ln_median), TECTONICS.index(gmm.tectonics)), truncation)


def checked_truncation(truncation: float | None) -> float | None:
    if truncation is None or truncation == np.inf:
        return None
    if isinstance(truncation, bool) or not isinstance(truncation, Real) or not truncation > 0:
        raise InputError(
            f"truncation is {truncation!r}. Give a number of standard deviations above 0, such as 3, or leave it out."
        )
    return float(truncation)
