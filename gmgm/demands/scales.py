"""The scale on which a response is regressed.

A response that is zero until yield, or that levels off, is far from lognormal. But whether it exceeds a level is the
same on any rising scale, so such a response is put on one where it grows evenly with the shaking.
"""

from dataclasses import dataclass

import numpy as np

from gmgm.demands.predictions import regress

_BENT = 3.0  # the steepest over the flattest part of ln response against the index, beyond which it gets another scale
_PER_PART, _MOST_PARTS = 20, 8  # analyses in a part
_PER_KNOT = 5
_TIED = 3  # analyses with one value, which is then a floor, a cap or a step
_REFITS = 3
_BEYOND = 20.0  # on the scale; nothing exceeds a cap


@dataclass(frozen=True)
class Scale:
    """`values` are the analyses' own on it. Without `knots` (responses, and places on the scale) it is logarithmic."""

    values: np.ndarray
    knots: np.ndarray | None = None
    steps: tuple[float, ...] = ()  # responses that many analyses share

    def place(self, ln_levels: np.ndarray) -> np.ndarray:
        return ln_levels if self.knots is None else np.interp(np.exp(ln_levels), *self.knots)

    def even_ln_levels(self) -> np.ndarray:
        """Levels that lie evenly on the scale, and on both sides of each step."""
        if self.knots is None:
            return np.zeros(0)
        even = np.interp(np.linspace(self.values.min(), self.values.max(), 400), self.knots[1], self.knots[0])
        levels = np.r_[even, np.outer(self.steps, [1 - 1e-9, 1 + 1e-9]).ravel()]
        return np.asarray(np.log(levels[levels > 0]))


def scale_of(response: np.ndarray, terms: np.ndarray, rows: np.ndarray) -> Scale:
    """`response` is zero or more, for the catalogue's `rows`. The second of `terms` is the standardised index."""
    distinct, counts = np.unique(response, return_counts=True)
    with np.errstate(divide="ignore"):
        ln_response = np.log(response)
    index = np.sort(terms[rows, 1]) + 1e-6 * np.arange(len(rows))
    capped = counts[-1] >= max(_TIED, 0.05 * len(response))
    if distinct[0] > 0 and not capped and not _is_bent(ln_response, index):
        return Scale(ln_response)

    # Each analysis takes the place on the index that has its rank. Those that tie are ranked by a draw from the fit.
    rng, guess = np.random.default_rng(0), terms[rows, 1]
    noise = rng.standard_normal(len(rows))
    for _ in range(_REFITS):
        values = np.empty(len(rows))
        values[np.lexsort((guess, response))] = index
        fit = regress(terms, rows, values)
        guess = fit.mean[rows] + fit.sigma(fit.mean[rows]) * noise

    ends = np.cumsum(counts)
    edges = np.r_[index[0] - 0.1, (index[1:] + index[:-1]) / 2, index[-1] + 0.1]  # between one rank and the next
    is_step = (counts >= _TIED) | (distinct == 0)
    knots = []
    for k, value in enumerate(distinct):
        low, high = edges[ends[k] - counts[k]], edges[ends[k]]
        if is_step[k]:
            knots += [(value * (1 - 2e-9), low)] * bool(value) + [
                (value, _BEYOND if capped and k == len(ends) - 1 else high)
            ]
        elif k % _PER_KNOT == 0 or k == len(ends) - 1:
            knots.append((value, (low + high) / 2))
    scale = np.transpose(knots)
    tied = is_step[np.searchsorted(distinct, response)]
    return Scale(np.where(tied, values, np.interp(response, *scale)), scale, tuple(distinct[is_step]))


def _is_bent(ln_response: np.ndarray, index: np.ndarray) -> bool:
    shares = np.linspace(0.03, 0.97, 1 + int(np.clip(len(index) // _PER_PART, 2, _MOST_PARTS)))
    slopes = np.diff(np.quantile(ln_response, shares)) / np.diff(np.quantile(index, shares))
    return bool(slopes.max() >= _BENT * slopes.min())
