"""Which tail of a response is the hazardous one.

A drift grows with the shaking, and its hazard is that of exceeding a level. A factor of safety falls, and its hazard is
that of falling below one. The estimators know only exceedance, so they are given such a response's reciprocal.
"""

from dataclasses import dataclass

import numpy as np
from scipy.stats import spearmanr

_CLEAR_CORRELATION, _CLEAR_CHANCE = -0.3, 0.01  # a rank correlation, and the chance of one so low by luck
_FEWEST = 5


def trend(response: np.ndarray, intensity: np.ndarray) -> tuple[float, float]:
    """The rank correlation of a response with the intensity, and the chance of one so low if they were unrelated.

    Parameters
    ----------
    response, intensity
        Of each analysis. The response is NaN where there is none.
    """
    known = ~np.isnan(response)
    if known.sum() < _FEWEST or np.ptp(response[known]) == 0 or np.ptp(intensity[known]) == 0:
        return 0.0, 1.0
    found = spearmanr(response[known], intensity[known], alternative="less")
    return float(found.statistic), float(found.pvalue)


@dataclass(frozen=True)
class Tail:
    """`lower` is true for a response that falls as the shaking grows. Its zeros count as `floor`."""

    lower: bool = False
    floor: float = 0.0

    @classmethod
    def of(cls, response: np.ndarray, intensity: np.ndarray) -> "Tail":
        """The tail of a response, from its trend. See `trend` for the parameters."""
        correlation, chance = trend(response, intensity)
        if correlation > _CLEAR_CORRELATION or chance > _CLEAR_CHANCE:
            return cls()
        return cls(lower=True, floor=float(response[response > 0].min() / 2))

    @property
    def name(self) -> str:
        return "lower" if self.lower else "upper"

    def rising(self, response: np.ndarray) -> np.ndarray:
        """The response on a scale that grows with the shaking."""
        return 1 / np.maximum(response, self.floor) if self.lower else response

    def level(self, rising: float) -> float:
        """A level on that scale in the response's own unit."""
        if not self.lower:
            return rising
        if rising == 0:
            return np.inf
        return 0.0 if rising * self.floor > 0.98 else float(f"{1 / rising:.15g}")  # so that a round level stays round
