"""What the Fourier spectra of records look like, as the matching needs to know it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gmgm.amplitudes.scatter import covariance_of
from gmgm.stages.matching_grid import KNOTS_HZ, grid_for

_FREE_VARIANCE = 1e4  # of a spectrum's level, on which the prior has no opinion
_BROAD_DEGREE = 4  # a spectrum's detail is what a polynomial of this degree in ln frequency leaves
_PIVOT = int(abs(KNOTS_HZ - 2).argmin())
_HIGH = np.interp(np.log(KNOTS_HZ), np.log([3, 7]), [0, 1])  # how far each knot counts as a high frequency


@dataclass(frozen=True, eq=False)
class FourierPrior:
    """The normal distribution of the shape of records' ln Fourier amplitudes at `KNOTS_HZ`.

    A few records have sharp resonances, which inflate `covariance`. `typical_share` is the size of the median record's
    detail over the size that the covariance implies.
    """

    mean: np.ndarray
    covariance: np.ndarray
    typical_share: float

    @classmethod
    def fit(cls, ln_levels: np.ndarray) -> "FourierPrior":
        """From `fourier_levels` of records, with NaN at the knots at which a record is not usable."""
        known = ~np.isnan(ln_levels)
        everywhere = known[known.any(axis=1)].all(axis=0)
        count = max(everywhere.sum(), 1)
        shapes = ln_levels - np.nan_to_num(ln_levels[:, everywhere]).sum(axis=1, keepdims=True) / count

        # The mean is built up from neighbours' differences, since the records that reach long periods are not typical.
        steps = np.diff(shapes, axis=1)
        counts = (~np.isnan(steps)).sum(axis=0)
        source_steps = 2 * np.diff(np.log(KNOTS_HZ))  # where no record reaches, a source's spectrum falls so
        mean = np.cumsum(np.r_[0, (np.nansum(steps, axis=0) + source_steps) / (counts + 1)])
        mean -= mean[everywhere].sum() / count

        departures = shapes - mean
        bends = np.square(np.diff(departures[known.any(axis=1)][:, everywhere], n=2, axis=1)).sum(axis=1)
        typical_share = np.sqrt(np.median(bends) / bends.mean()) if bends.any() else 0.0
        return cls(mean, covariance_of(departures), float(typical_share))

    @cached_property
    def precision(self) -> np.ndarray:
        return np.linalg.inv(self.covariance + _FREE_VARIANCE)

    def means_with_detail(self, normals: np.ndarray) -> np.ndarray:
        """The mean with bumps and dips like a site's, from a row of standard normal numbers for each motion."""
        return np.asarray(self.mean + (normals[:, None] @ self._to_detail)[:, 0])

    def shortfall(self, ln_levels: np.ndarray, sigmas: float) -> np.ndarray:
        """How far each motion's high frequencies lie below those of all but the most muffled records.

        That bound is taken relative to the level at 2 Hz, and lies so many standard deviations below the mean.
        """
        variances = np.diag(self.covariance) + self.covariance[_PIVOT, _PIVOT] - 2 * self.covariance[_PIVOT]
        least = self.mean - self.mean[_PIVOT] - sigmas * np.sqrt(variances.clip(min=0))
        return np.asarray(_HIGH * np.maximum(ln_levels[:, [_PIVOT]] + least - ln_levels, 0))

    @cached_property
    def _to_detail(self) -> np.ndarray:
        broad = np.vander(np.log(KNOTS_HZ), _BROAD_DEGREE + 1)
        root = np.linalg.cholesky(self.covariance)
        return np.asarray(self.typical_share * (root - broad @ np.linalg.pinv(broad) @ root).T)


def fourier_levels(traces: np.ndarray) -> np.ndarray:
    """(motions, knots): ln Fourier amplitude of (motions, components, samples) at 100 Hz, over all the components."""
    grid = grid_for(traces.shape[2])
    return grid.ln_levels(grid.band_power(grid.transform(traces.astype(np.float32))))
