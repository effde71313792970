"""The peaks that are asked of a batch of motions."""

from dataclasses import dataclass

import numpy as np

from gmgm.amplitudes.margins import HELD_PERIODS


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
    """

    periods: tuple[float, ...]
    ln_values: np.ndarray
    covered: np.ndarray

    @classmethod
    def of_oscillators(cls, periods: tuple[float, ...], ln_sa: np.ndarray) -> "Spectra":
        """Response spectra, (motions, periods), that leave PGA and PGV open."""
        ln_values = np.pad(ln_sa, [(0, 0), (2, 0)], constant_values=np.nan)
        return cls(periods, ln_values, np.isfinite(ln_values))

    def __len__(self) -> int:
        return len(self.ln_values)

    def take(self, rows: slice | np.ndarray) -> "Spectra":
        """Those of some of the motions."""
        return Spectra(self.periods, self.ln_values[rows], self.covered[rows])


def held_columns(periods: tuple[float, ...]) -> list[int]:
    """The places among `HELD_MEASURES` of PGA, of PGV and of SA at these periods."""
    return [0, 1, *(2 + HELD_PERIODS.index(period) for period in periods)]
