"""The peaks that are asked of a batch of motions."""

from dataclasses import dataclass, replace

import numpy as np


@dataclass(frozen=True, eq=False)
class Spectra:
    """Each array has a row for each motion, and a column for PGA, for PGV and for 5%-damped SA at each period.

    Attributes
    ----------
    periods
        In s, rising.
    ln_values
        In cm and s. A peak that is NaN is not asked for.
    covered
        False where a value was only filled in, because whoever asks gives nothing there. It is then held loosely.
    ln_median
        Of the population that each motion is drawn from. A calibration needs it.
    """

    periods: tuple[float, ...]
    ln_values: np.ndarray
    covered: np.ndarray
    ln_median: np.ndarray

    @classmethod
    def exactly(cls, periods: tuple[float, ...], ln_values: np.ndarray) -> "Spectra":
        """Peaks that are all given, and have no scatter."""
        return cls(periods, ln_values, np.ones(ln_values.shape, bool), ln_values)

    def __len__(self) -> int:
        return len(self.ln_values)

    def take(self, rows: slice | np.ndarray) -> "Spectra":
        """Those of some of the motions."""
        return replace(self, ln_values=self.ln_values[rows], covered=self.covered[rows], ln_median=self.ln_median[rows])
