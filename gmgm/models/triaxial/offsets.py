"""What a trained model adds to the values that it asks for, so that the population of its motions has them.

The matching lets each motion miss its spectrum. Those misses have a mean, and they widen or narrow the scatter. Both
depend on the shape of the population's median spectrum, and `gmgm.models.calibration` fits them at the end of training:

    offset = terms @ of_mean + (value - median) * (terms @ of_scatter)
"""

import numpy as np
import torch
from scipy.special import logsumexp
from torch import Tensor, nn

from gmgm.amplitudes.traits import DURATION, PERIODS, PULSE, SPECTRUM

_SHAPE_PERIODS = [PERIODS.index(period) for period in (0.05, 0.1, 0.2, 0.3, 0.5, 1.0, 2.0, 4.0)]
_WIDTHS = np.gradient(np.log(PERIODS))
DESCRIPTORS = len(_SHAPE_PERIODS) + 5
# The misses grow fastest at the extremes of these: SA(0.1) over PGA, the two implied PGAs, and the duration.
_SQUARED = [1, *(len(_SHAPE_PERIODS) + np.array([0, 1, 3]))]


def descriptors(ln_medians: np.ndarray) -> np.ndarray:
    """(motions, DESCRIPTORS), from the ln median traits of the population that each motion is drawn from."""
    amplification = ln_medians[:, SPECTRUM] - ln_medians[:, :1]
    # By random vibration theory, the PGA that a spectrum implies goes as its root mean square over ln period.
    implied = [logsumexp(power * amplification, b=_WIDTHS, axis=1) / power for power in (2, 4)]
    return np.column_stack([amplification[:, _SHAPE_PERIODS], *implied, ln_medians[:, [0, DURATION, PULSE]]])


class Offsets(nn.Module):
    """Of so many `values` for each motion. They are zero until they are fitted."""

    limits: Tensor  # the lowest and the highest of each descriptor in the fit; the offsets are constant beyond them
    slopes: Tensor  # (2 * terms, values): those of the mean, and then those of the scatter

    def __init__(self, values: int) -> None:
        super().__init__()
        self.register_buffer("limits", torch.tensor([[-1.0], [1.0]]).repeat(1, DESCRIPTORS))
        self.register_buffer("slopes", torch.zeros(2 * (1 + DESCRIPTORS + len(_SQUARED)), values))

    def terms(self, ln_medians: np.ndarray) -> np.ndarray:
        """1, each descriptor on a scale from -1 to 1, and the squares of some."""
        low, high = self.limits.cpu().numpy()
        scaled = (2 * (descriptors(ln_medians) - low) / np.maximum(high - low, 1e-3) - 1).clip(-1, 1)
        return np.column_stack([np.ones(len(scaled)), scaled, scaled[:, _SQUARED] ** 2])

    def forward(self, ln_medians: np.ndarray, departures: np.ndarray) -> np.ndarray:
        """(motions, values). `departures` are the values less their medians."""
        terms = self.terms(ln_medians)
        of_mean, of_scatter = np.split(self.slopes.cpu().numpy(), 2)
        return np.asarray(terms @ of_mean + departures * (terms @ of_scatter))
