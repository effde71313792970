"""A lognormal prediction of one measure in each cell of magnitude and distance, and the control variate built on it.

Importance sampling uses a prediction twice. It aims the draws (equation 3 of docs/method.md), and it gives each draw
a control A, whose own hazard is known exactly (equation 4).
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from gmgm.hazard.job.conditions import MEDIAN, SIGMA

CONTROL = "control:"  # begins the name of a catalogue's column that holds a measure's control variate
_NOISE = "noise:"  # begins the name of a stored column, as MEDIAN and SIGMA do
_LEAST_SIGMA = 1e-6  # a sigma of zero makes a step at the median


@dataclass(frozen=True, eq=False)
class Prediction:
    """ln Y = ln_median[cell] + sigma[cell] * z + noise * e, where z and e are standard normal numbers.

    Attributes
    ----------
    ln_median, sigma
        One value for each cell. Y is in the measure's unit.
    noise
        The standard deviation of what an event's epsilons do not decide.
    truncation
        The number of standard deviations at which z is cut off, on both sides.
    direction
        A unit vector, with z = direction . epsilon. If None, z is the score that the chain's amplitudes give.
    """

    ln_median: np.ndarray
    sigma: np.ndarray
    noise: float = 0.0
    truncation: float | None = None
    direction: np.ndarray | None = None

    def value(self, cell: np.ndarray, z: np.ndarray) -> np.ndarray:
        """Y without its noise, for events in these cells with these scores, which are not yet truncated."""
        if self.truncation is not None:
            cut = ndtr(-self.truncation)
            z = -np.sign(z) * ndtri(cut + (1 - 2 * cut) * ndtr(-abs(z)))
        return np.asarray(np.exp(self.ln_median[cell] + self.sigma[cell] * z))

    def as_stored(self) -> "Prediction":
        """Rounded to single precision, so that the controls of a run are those of the prediction that it stores."""
        ln_median, sigma = (x.astype(np.float32).astype(np.float64) for x in (self.ln_median, self.sigma))
        return replace(self, ln_median=ln_median, sigma=sigma, noise=float(np.float32(self.noise)))

    def epsilon(self, level: float) -> np.ndarray:
        """For each cell, by how many standard deviations the level lies above the median."""
        return epsilon_of(level, self.ln_median, np.hypot(self.sigma, self.noise))

    def chance(self, level: float) -> np.ndarray:
        """For each cell, the chance that an event exceeds the level. It is exact, unless there is both noise and a
        truncation."""
        return chance_above(self.epsilon(level), self.truncation)


@dataclass(frozen=True, eq=False)
class Control:
    """A control variate: `values` has the prediction's `value` for each draw.

    With noise, a draw counts by its chance of exceeding with that noise, and not by a step.
    """

    values: np.ndarray
    prediction: Prediction


def as_table(predictions: Mapping[str, Prediction]) -> pd.DataFrame:
    """Predictions by their measures, as a result stores them: a row for each cell."""
    columns = {}
    for measure, prediction in predictions.items():
        columns[MEDIAN + measure] = prediction.ln_median
        columns[SIGMA + measure] = prediction.sigma
        if prediction.noise:
            columns[_NOISE + measure] = np.full(len(prediction.sigma), prediction.noise)
    return pd.DataFrame(columns).astype(np.float32)


def from_table(table: pd.DataFrame, truncation: float | None) -> dict[str, Prediction]:
    """The reverse of `as_table`. `truncation` is the GMM's. A prediction with noise was fitted, and has none."""
    predictions = {}
    for measure in (name.removeprefix(MEDIAN) for name in table if name.startswith(MEDIAN)):
        ln_median = table[MEDIAN + measure].to_numpy(np.float64)
        sigma = table[SIGMA + measure].to_numpy(np.float64)
        if _NOISE + measure in table:
            predictions[measure] = Prediction(ln_median, sigma, float(table[_NOISE + measure].iloc[0]))
        else:
            predictions[measure] = Prediction(ln_median, sigma, truncation=truncation)
    return predictions


def epsilon_of(level: float, ln_median: np.ndarray, sigma: np.ndarray) -> np.ndarray:
    """How many standard deviations the level lies above each median."""
    return np.asarray((np.log(max(level, 1e-300)) - ln_median) / np.maximum(sigma, _LEAST_SIGMA))


def chance_above(epsilon: np.ndarray, truncation: float | None) -> np.ndarray:
    """The chance that a standard normal number, cut off at both sides, lies above each `epsilon`."""
    if truncation is None:
        return np.asarray(ndtr(-epsilon))
    cut = ndtr(-truncation)
    return np.asarray(((ndtr(-epsilon) - cut) / (1 - 2 * cut)).clip(0, 1))
