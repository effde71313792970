"""What a trained model adds to the values that it asks for, so that the population of its motions has them.

The matching lets each motion miss its spectrum. Those misses have a mean, and they widen or narrow the scatter. Both
depend on the population's median spectrum and its sigmas. `gmgm.models.calibration` fits them at the end of training:

    offset = terms @ of_mean + (value - median) * (terms @ of_scatter)
"""

from dataclasses import dataclass

import numpy as np
import torch
from scipy.special import logsumexp, softmax
from torch import Tensor, nn

from gmgm.amplitudes.traits import DURATION, PERIODS, PULSE, SPECTRUM

_SHAPE_PERIODS = [PERIODS.index(period) for period in (0.05, 0.1, 0.2, 0.3, 0.5, 1.0, 2.0, 4.0)]
_WIDTHS = np.gradient(np.log(PERIODS))
_DESCRIPTORS = len(_SHAPE_PERIODS) + 5
# The misses grow fastest at the extremes of these: SA(0.1) over PGA, the two implied PGAs, and the duration.
_SQUARED = [1, *(len(_SHAPE_PERIODS) + np.array([0, 1, 3]))]


@dataclass(frozen=True, eq=False)
class Populations:
    """Those that some motions are drawn from, with a row for each motion.

    `ln_medians` are of the traits. `sigmas` are of the peaks among them, if the amplitudes are given.
    """

    ln_medians: np.ndarray
    sigmas: np.ndarray | None

    def descriptors(self) -> np.ndarray:
        """(motions, descriptors). With `sigmas` there is one more, which is NaN for a population with no scatter."""
        amplification = self.ln_medians[:, SPECTRUM] - self.ln_medians[:, :1]
        # By random vibration theory, the PGA that a spectrum implies goes as its root mean square over ln period.
        implied = [logsumexp(power * amplification, b=_WIDTHS, axis=1) / power for power in (2, 4)]
        found = [amplification[:, _SHAPE_PERIODS], *implied, self.ln_medians[:, [0, DURATION, PULSE]]]
        if self.sigmas is not None:
            # PGA partly follows the spectrum, so its scatter is too small where that of the spectrum's peak is small.
            shares = softmax(4 * amplification + np.log(_WIDTHS), axis=1)
            of_pga = np.where(self.sigmas[:, 0] > 0, self.sigmas[:, 0], np.nan)
            found.append((shares * self.sigmas[:, SPECTRUM]).sum(axis=1) / of_pga)
        return np.column_stack(found)


class Offsets(nn.Module):
    """Of so many `values` for each motion, under amplitudes that are `given` or not. They are zero until fitted."""

    limits: Tensor  # the lowest and the highest of each descriptor in the fit; the offsets are constant beyond them
    slopes: Tensor  # (2 * terms, values): those of the mean, and then those of the scatter

    def __init__(self, values: int, given: bool) -> None:
        super().__init__()
        descriptors = _DESCRIPTORS + given
        self.register_buffer("limits", torch.tensor([[-1.0], [1.0]]).repeat(1, descriptors))
        self.register_buffer("slopes", torch.zeros(2 * (1 + descriptors + len(_SQUARED)), values))

    def terms(self, descriptors: np.ndarray) -> np.ndarray:
        """1, each descriptor on a scale from -1 to 1, and the squares of some."""
        low, high = self.limits.cpu().numpy()
        scaled = np.nan_to_num(2 * (descriptors - low) / np.maximum(high - low, 1e-3) - 1).clip(-1, 1)
        return np.column_stack([np.ones(len(scaled)), scaled, scaled[:, _SQUARED] ** 2])

    def forward(self, populations: Populations, departures: np.ndarray) -> np.ndarray:
        """(motions, values). `departures` are the values less their medians."""
        terms = self.terms(populations.descriptors())
        of_mean, of_scatter = np.split(self.slopes.cpu().numpy(), 2)
        return np.asarray(terms @ of_mean + departures * (terms @ of_scatter))
