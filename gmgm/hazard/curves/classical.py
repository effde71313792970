"""Conventional PSHA: a lognormal GMM, untruncated, integrated over magnitude and distance."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from gmgm.gmm import Gmm
from gmgm.hazard.curves.curve import Contributions, Curve, union
from gmgm.hazard.sources import Site, Source
from gmgm.hazard.sources.typed.magnitudes import gauss_nodes

_DISTANCE_CELLS = 120
_KNOT_STEP = 0.08  # in ln distance: the GMM is evaluated this often, and interpolated between
_KNOT_OFFSET_KM = 3.0


@dataclass(frozen=True)
class Nodes:
    """Quadrature nodes of one source, each with the mean number of events that it stands for."""

    mw: np.ndarray
    rrup: np.ndarray
    rate: np.ndarray

    @classmethod
    def of(cls, source: Source, site: Site, years: float) -> "Nodes":
        magnitudes, by_magnitude = source.magnitudes.nodes()
        u, by_distance = gauss_nodes(source.geometry.edges(_DISTANCE_CELLS))
        mw = np.repeat(magnitudes, len(u))
        rate = source.occurrence.expected(years) * np.outer(by_magnitude, by_distance).ravel()
        return cls(mw, source.geometry.quantile(np.tile(u, len(magnitudes)), mw, site), rate)

    def predict(self, gmm: Gmm, measures: Sequence[str], vs30: float) -> np.ndarray:
        """ln median and sigma, as an array (measures, 2, nodes)."""
        out = np.empty((len(measures), 2, len(self.mw)))
        for mw in np.unique(self.mw):
            x = np.log(self.rrup[self.mw == mw] + _KNOT_OFFSET_KM)
            knots = np.unique(np.linspace(x.min(), x.max(), int(np.ptp(x) / _KNOT_STEP) + 2))
            table = np.array(gmm.predict(measures, mw, np.maximum(np.exp(knots) - _KNOT_OFFSET_KM, 0), vs30))
            for k, j in np.ndindex(len(measures), 2):
                out[k, j, self.mw == mw] = np.interp(x, knots, table[j, :, k])
        return out


class ClassicalCurve(Curve):
    def __init__(
        self, sources: Sequence[Source], nodes: Sequence[Nodes], predictions: Sequence[np.ndarray], years: float
    ) -> None:
        self.sources, self.nodes, self.predictions, self.years = sources, nodes, predictions, years
        self.span = 1e-9, max(float(np.exp(median + 10 * sigma).max()) for median, sigma in predictions)

    def poe(self, level: float, source: int | None = None) -> float:
        chosen = range(len(self.sources)) if source is None else [source]
        totals = {index: self._exceeding(level, index).sum() for index in chosen}
        return union(np.array([self.sources[k].occurrence.poe(total, self.years)[0] for k, total in totals.items()]))

    def contributions(self, level: float) -> list[Contributions]:
        return [
            Contributions(np.full(len(nodes.mw), index), nodes.mw, nodes.rrup, self._exceeding(level, index))
            for index, nodes in enumerate(self.nodes)
        ]

    def _exceeding(self, level: float, index: int) -> np.ndarray:
        ln_median, sigma = self.predictions[index]
        return np.asarray(self.nodes[index].rate * ndtr((ln_median - np.log(max(level, 1e-300))) / sigma))
