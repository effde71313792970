"""A control variate: a value for each draw that follows its measure closely, and whose hazard is known exactly.

It is the amplitude that was asked of the waveform, with its cell's median and sigma. The waveforms then need only
measure how far their own hazard lies from the control's.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtr

from gmgm.hazard.job.conditions import MEDIAN, SIGMA

NOISE = "noise:"  # begins the name of a column of margins that holds `Control.noise`
_LEAST_SIGMA = 1e-6  # a sigma of zero makes a step at the median


@dataclass(frozen=True)
class Control:
    """`values` are in the measure's unit, one for each draw. `ln_median` and `sigma` are those of each cell.

    `noise` is the standard deviation in ln of a waveform about its control, if a pilot has measured it. A draw then
    counts by its chance of exceeding with that noise, and not by a step.
    """

    values: np.ndarray
    ln_median: np.ndarray
    sigma: np.ndarray
    truncation: float | None
    noise: float = 0.0

    def chance(self, level: float) -> np.ndarray:
        """For each cell, the chance that one of its events has a control above the level."""
        return chance_above(self.epsilon(level), self.truncation)

    def epsilon(self, level: float) -> np.ndarray:
        return epsilon_of(level, self.ln_median, np.hypot(self.sigma, self.noise))


def control_of(
    values: Callable[[], np.ndarray], margins: pd.DataFrame | None, measure: str, truncation: float | None
) -> Control | None:
    """That of a measure, if the `margins` of a bank's cells have it."""
    if margins is None or MEDIAN + measure not in margins:
        return None
    ln_median, sigma = (margins[prefix + measure].to_numpy(np.float64) for prefix in (MEDIAN, SIGMA))
    noise = float(margins[NOISE + measure].iloc[0]) if NOISE + measure in margins else 0.0
    return Control(values(), ln_median, sigma, truncation, noise)


def epsilon_of(level: float, ln_median: np.ndarray, sigma: np.ndarray) -> np.ndarray:
    """How many standard deviations the level lies above each median."""
    return np.asarray((np.log(max(level, 1e-300)) - ln_median) / np.maximum(sigma, _LEAST_SIGMA))


def chance_above(epsilon: np.ndarray, truncation: float | None) -> np.ndarray:
    """Of a standard normal number that is cut off at both sides."""
    if truncation is None:
        return np.asarray(ndtr(-epsilon))
    cut = ndtr(-truncation)
    return np.asarray(((ndtr(-epsilon) - cut) / (1 - 2 * cut)).clip(0, 1))
