"""Conventional PSHA: a lognormal GMM, summed over a site's ruptures."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from gmgm.gmm import Gmm, get_gmm
from gmgm.hazard.curves.curve import Contributions, Curve
from gmgm.hazard.curves.prediction import chance_above, epsilon_of
from gmgm.sources import Site, SiteSources
from gmgm.sources.design_level import MODEL, design_level

_FEW_RUPTURES = 5000  # up to this many are summed anew for each level; more are tabulated
_MEDIAN_STEP, _SIGMA_STEP = 0.02, 0.005  # ruptures within these, in ln units, share one normal distribution
_LEVEL_STEP = 0.15  # of the table, in ln units
_SMOOTH_SIGMA = 0.3  # below this a curve turns too sharply for the table
_LOWEST, _HIGHEST = -7, 10  # sigmas from the medians, between which a curve is told from its limits


class Classical:
    """One model at one site. Its predictions serve every path of the source model."""

    def __init__(self, at: SiteSources, gmm: Gmm, site: Site | float, truncation: float | None = None) -> None:
        """`site` may be a bare Vs30, in m/s."""
        self.at, self.gmm, self.site, self.truncation = at, gmm, site, truncation

    def curve(self, measure: str, path: int, regions: Collection[str] | None = None) -> "PathCurve":
        """`regions` keeps their sources alone; "" is that of the typed ones."""
        return PathCurve(self, measure, path, regions)


class PathCurve(Curve):
    def __init__(self, classical: Classical, measure: str, path: int, regions: Collection[str] | None) -> None:
        self.at, self.path, self.processes = classical.at, path, classical.at.processes(path)
        self.served = np.array([regions is None or source.region in regions for source in self.at.sources], bool)
        # Predictions are large, so a curve keeps only its sums, and asks for them again to disaggregate.
        self._predicted = lambda: _predict(classical, measure)
        predicted = self._predicted()
        self.span = 1e-9, float(np.exp(predicted.highest))
        self.exceeding = lru_cache(maxsize=256)(predicted.summed(self._expected()))

    def poe(self, level: float, source: int | Sequence[int] | None = None) -> float:
        exceedances = self.exceeding(level)
        if source is not None:
            chosen = np.zeros(len(self.at.sources), bool)
            chosen[np.array(source, int)] = True
            exceedances = exceedances * chosen[self.processes.source]
        return self.processes.poe(exceedances)[0]

    def contributions(self, level: float) -> list[Contributions]:
        predicted = self._predicted()
        exceeding = self._expected() * predicted.chance(level)
        rows, ruptures = np.flatnonzero(exceeding > 1e-12 * exceeding.sum()), self.at.ruptures
        events = ruptures.source[rows], ruptures.mw[rows], ruptures.rrup[rows], exceeding[rows]
        return [Contributions(*events, epsilon=epsilon_of(level, predicted.ln_median[rows], predicted.sigma[rows]))]

    def _expected(self) -> np.ndarray:
        return np.asarray(self.at.expected(self.path) * self.served[self.at.ruptures.source])


def hanging_wall_effect(at: SiteSources, vs30: float, measure: str, poe: float) -> tuple[float, float] | None:
    """By CY14, at the mean level of this probability: the share of exceedances that ruptures under the site cause, and
    that level over the level without the hanging-wall term. None if there are no such ruptures, or no such level.

    PGA stands in for a measure that CY14 lacks.
    """
    over = at.ruptures.hanging_wall
    if not over.any():
        return None
    measure = "PGA" if get_gmm(MODEL).refusal(measure) else measure
    true = at.ruptures.scenarios(vs30)
    true = true._replace(rake=np.where(over & true.reduced, 90, true.rake))  # a dipping fault with no rake
    found = design_level(true, at.mean_expected, measure, -np.log1p(-poe))
    without = design_level(true._replace(rx=np.array([-1.0])), at.mean_expected, measure, -np.log1p(-poe))
    if found is None or without is None:
        return None
    return float(found[1][over].sum() / found[1].sum()), found[0] / without[0]


@lru_cache(maxsize=2)
def _predict(classical: Classical, measure: str) -> "_Predicted":
    at = classical.at
    ln_median, sigma = classical.gmm.predict_ruptures([measure], at.ruptures.scenarios(classical.site))
    return _Predicted(ln_median[:, 0], sigma[:, 0], at.ruptures.process, len(at.processes(0)), classical.truncation)


class _Predicted:
    """The distribution of one measure for each rupture."""

    def __init__(
        self, ln_median: np.ndarray, sigma: np.ndarray, process: np.ndarray, processes: int, truncation: float | None
    ) -> None:
        self.ln_median, self.sigma, self.process, self.processes = ln_median, sigma, process, processes
        self.truncation = truncation
        self.lowest = float((ln_median + _LOWEST * sigma).min(initial=0))
        self.highest = float((ln_median + _HIGHEST * sigma).max(initial=1)) + 0.01

    def chance(self, level: float) -> np.ndarray:
        return chance_above(epsilon_of(level, self.ln_median, self.sigma), self.truncation)

    def summed(self, expected: np.ndarray) -> Callable[[float], np.ndarray]:
        """The mean number of exceedances of each process, as a function of the level."""
        if len(expected) <= _FEW_RUPTURES:
            return lambda level: np.bincount(self.process, expected * self.chance(level), self.processes).astype(float)
        if self.truncation is not None or self.sigma.min() < _SMOOTH_SIGMA:
            return self._pooled(expected)
        cells = self._cells
        table = np.zeros((self.processes, len(cells.ln_levels)))
        for offset, slope in zip(cells.offsets, cells.slopes, strict=True):
            weights = np.bincount(cells.pair, expected * offset)
            table += csr_array((weights, (cells.process, cells.cell)), (self.processes, len(slope))) @ slope
        return _Interpolated(self.lowest, np.log(np.maximum(table.T, 1e-300)))

    def _pooled(self, expected: np.ndarray) -> Callable[[float], np.ndarray]:
        """A curve with corners cannot be interpolated in level, so like ruptures are pooled and summed for each."""
        cell, distinct = self._classes(_MEDIAN_STEP / 4)
        weight = expected + 1e-200
        ln_median, sigma = (
            np.bincount(cell, weight * x) / np.bincount(cell, weight) for x in (self.ln_median, self.sigma)
        )
        by_process = csr_array((expected, (self.process, cell)), (self.processes, len(distinct)))
        return lambda level: by_process @ chance_above(epsilon_of(level, ln_median, sigma), self.truncation)

    def _classes(self, median_step: float) -> tuple[np.ndarray, np.ndarray]:
        median_class = ((self.ln_median - self.lowest) / median_step).astype(np.int64)
        return pd.factorize(median_class << 16 | (self.sigma / _SIGMA_STEP).astype(np.int64))

    @cached_property
    def _cells(self) -> "_Cells":
        cell, distinct = self._classes(_MEDIAN_STEP)
        pair, pairs = pd.factorize(self.process.astype(np.int64) * len(distinct) + cell)
        ln_median, sigma = (np.bincount(cell, x) / np.bincount(cell) for x in (self.ln_median, self.sigma))
        ln_levels = np.arange(self.lowest, self.highest + _LEVEL_STEP, _LEVEL_STEP)
        z = (ln_median[:, None] - ln_levels) / sigma[:, None]
        by_median = np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi) / sigma[:, None]
        offsets = 1.0, self.ln_median - ln_median[cell], self.sigma - sigma[cell]
        process, cell_of_pair = np.divmod(pairs, len(distinct))
        return _Cells(
            pair, process, cell_of_pair, ln_levels, offsets, (chance_above(-z, None), by_median, -z * by_median)
        )


@dataclass(frozen=True)
class _Cells:
    """Ruptures of like median and sigma. A rupture's chance of exceeding is its cell's, to first order in both."""

    pair: np.ndarray  # of each rupture: an index into the two below
    process: np.ndarray
    cell: np.ndarray
    ln_levels: np.ndarray
    offsets: tuple[np.ndarray | float, ...]  # of each rupture from its cell: 1, in ln median, and in sigma
    slopes: tuple[np.ndarray, ...]  # (cells, levels): the chance, and its derivatives by those two


@dataclass(frozen=True)
class _Interpolated:
    """The cubic through the four nearest rows of a table of logarithms."""

    lowest: float
    table: np.ndarray  # (levels, processes)

    def __call__(self, level: float) -> np.ndarray:
        position = max((np.log(max(level, 1e-300)) - self.lowest) / _LEVEL_STEP, 0)
        if position > len(self.table) - 1:
            return np.zeros(self.table.shape[1])
        first = int(np.clip(position - 1, 0, len(self.table) - 4))
        a, b, c, d = position - first - np.arange(4)
        rows = self.table[first : first + 4]
        ln = np.array([-b * c * d / 6, a * c * d / 2, -a * b * d / 2, a * b * c / 6]) @ rows
        return np.where(rows[-1] > -690, np.exp(np.minimum(ln, rows[0])), 0)
