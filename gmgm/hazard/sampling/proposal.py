"""The proposal of importance sampling: the distribution from which the draws of equation 3 are taken.

For one level, the proposal of least variance gives each cell, and each bin of the score z, its true probability times
the square root of its chance of exceeding. The proposal used is a mixture of those over levels, measures, sources and
source branches, with some of the true distribution.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import expit, ndtr

from gmgm.hazard.curves.prediction import Prediction
from gmgm.hazard.sampling.aims import Aim
from gmgm.hazard.sampling.cells import Cells
from gmgm.hazard.sampling.importance import normal_mass

NATURE_SHARE = 0.05  # of the true distribution, which bounds the weights
EACH_SHARE = 0.2  # spread evenly over the sources, and over the source branches, so that the rarest get curves too
EDGE_SHARE = 0.8  # of a design level's draws, for those whose fitted control lies near that level
# The bins of z are narrow where design levels lie, so that draws can be aimed at the edge of a control.
_Z_EDGES = np.r_[-np.inf, np.arange(-2, 1, 0.5), np.arange(1, 4, 0.1), 4, 4.25, 4.5, 5, np.inf]


class Part(NamedTuple):
    """The part of the mixture that serves one measure."""

    share: float
    prediction: Prediction
    aims: list[Aim]
    fitted: bool  # whether the prediction is also the control, as a pilot fitted it


def mixture(cells: Cells, parts: Mapping[str, Part], epsilons: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The edges of the bins of z, each part's direction, and the probabilities (parts, cells, bins), which sum to 1."""
    z_edges = _Z_EDGES if epsilons else np.array([-np.inf, np.inf])
    mass = normal_mass(z_edges)
    z = -np.diff(np.exp(-(z_edges**2) / 2)) / np.sqrt(2 * np.pi) / mass  # each bin's mean
    totals, shares = _totals(cells)

    def best_for(chance: np.ndarray) -> np.ndarray:
        """(cells, z bins): the mixture, over the totals, of rate x P(z bin) x sqrt(chance), each scaled to sum to 1."""
        root = mass * np.sqrt(np.maximum(chance, 1e-24))
        by_cell = (shares / (totals @ root.sum(axis=1))) @ totals
        return np.asarray(by_cell[:, None] * root)

    nature = best_for(np.ones((len(cells.rate), len(z))))
    probabilities = []
    for part in parts.values():
        aimed = np.zeros_like(nature)
        for aim in part.aims:
            chance = _chance_given(part, z, aim.ln_level)
            if aim.is_design and part.fitted:
                # A draw that agrees with its control tells nothing, so aim at those that may not.
                best = (1 - EDGE_SHARE) * best_for(chance) + EDGE_SHARE * best_for(chance * (1 - chance))
            else:
                best = best_for(chance)
            aimed += aim.share * best
        probabilities.append(part.share * ((1 - NATURE_SHARE) * aimed + NATURE_SHARE * nature))
    directions = np.array([part.prediction.direction for part in parts.values()])
    return z_edges, directions, np.array(probabilities) / np.sum(probabilities)


def _totals(cells: Cells) -> tuple[sparse.csr_array, np.ndarray]:
    """The sums to estimate well, and their shares. Each is a row over the cells: the mean, a source's or a path's."""
    kinds = [(sparse.csr_array(cells.rate[None] / cells.rate.sum()), 1 - EACH_SHARE)]
    kinds.append((cells.by_source, EACH_SHARE))
    if len(cells.by_path) > 1:
        kinds.append((sparse.csr_array(cells.by_path / cells.by_path.sum(axis=1, keepdims=True)), EACH_SHARE))
    shares = np.concatenate([np.full(rows.shape[0], share / rows.shape[0]) for rows, share in kinds])
    return sparse.vstack([rows for rows, _ in kinds], format="csr"), shares / shares.sum()


def _chance_given(part: Part, z: np.ndarray, ln_level: float) -> np.ndarray:
    """(cells, z): the chance that an event with that score exceeds the level."""
    prediction = part.prediction
    if prediction.truncation:
        z = z.clip(-prediction.truncation, prediction.truncation)
    ln_values = prediction.ln_median[:, None] + np.outer(prediction.sigma, z)
    above = (ln_values - ln_level) / prediction.noise
    if part.fitted:
        # One high peak can lift a waveform far above its control. Normal tails would give it too great a weight.
        return np.asarray(expit(above * np.pi / np.sqrt(3)))
    return np.asarray(ndtr(above))
