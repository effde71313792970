"""How a network's waveforms depart from the amplitudes that its own regression asks of them.

A waveform's PGA and PGV lean toward what its spectrum implies, so part of that departure is linear in epsilon. A pilot
measures it where the hazard is decided. A control that includes it is still lognormal in each cell, and lies much
nearer to the waveforms.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtr

from gmgm.hazard.curves.control import NOISE
from gmgm.hazard.job.conditions import MEDIAN, SIGMA
from gmgm.hazard.sampling.importance import epsilon_columns
from gmgm.hazard.sampling.waveforms import CONTROL

MOST_PILOT = 512  # waveforms
# Each measure is fitted mostly to the motions in which it lies this many standard deviations above its median, or more.
_STRONG, _WEAK_WEIGHT = 1.5, 0.05
_RIDGE = 10.0  # in waveforms, on every slope


@dataclass(frozen=True)
class Departures:
    """The last axis of each array runs over the controlled measures, which `names` lists."""

    names: list[str]
    shift: np.ndarray  # (cells, measures), of the ln median
    stretch: np.ndarray  # a factor on sigma
    directions: np.ndarray  # (epsilons, measures), of unit length
    noise: np.ndarray  # the standard deviation in ln of what is left

    @classmethod
    def fit(
        cls, pilot: pd.DataFrame, centres: pd.DataFrame, margins: pd.DataFrame, directions: pd.DataFrame
    ) -> "Departures":
        """The `pilot` has each measure and its control, by the `margins` and `directions` of the regression itself."""
        names, count = list(directions), len(directions)
        places = np.column_stack([centres["mw"] / 0.5, np.log(centres["rrup_km"] + 5)])
        places -= places[pilot["cell"]].mean(axis=0)
        x = np.column_stack([np.ones(len(pilot)), places[pilot["cell"]], pilot[epsilon_columns(count)]])
        y = np.log(pilot[names].to_numpy(np.float64) / pilot[[CONTROL + name for name in names]].to_numpy())
        scores = x[:, -count:] @ directions.to_numpy()
        fits = [
            _ridge(x, column, _WEAK_WEIGHT + ndtr(2 * (z - _STRONG))) for column, z in zip(y.T, scores.T, strict=True)
        ]
        slopes, noise = (np.transpose(each) for each in zip(*fits, strict=True))
        sigma = margins[[SIGMA + name for name in names]].to_numpy()[pilot["cell"]].mean(axis=0)
        along = directions.to_numpy() + slopes[-count:] / sigma
        stretch = np.linalg.norm(along, axis=0)
        return cls(names, slopes[0] + places @ slopes[1:-count], stretch, along / stretch, noise)

    def added_to(self, margins: pd.DataFrame) -> pd.DataFrame:
        out = margins.copy()
        out[[MEDIAN + name for name in self.names]] += self.shift
        out[[SIGMA + name for name in self.names]] *= self.stretch
        out[[NOISE + name for name in self.names]] = self.noise
        return out.astype(np.float32)


def _ridge(x: np.ndarray, y: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, float]:
    """Slopes, and the standard deviation of the residuals with each waveform left out of the fit in turn."""
    weighted = x.T * weights
    solving = np.linalg.solve(weighted @ x + np.diag([0, *[_RIDGE] * (x.shape[1] - 1)]), weighted)
    residuals = (y - x @ (solving @ y)) / (1 - np.einsum("nk,kn->n", x, solving))
    return solving @ y, float(np.sqrt(np.average(residuals**2, weights=weights)))
