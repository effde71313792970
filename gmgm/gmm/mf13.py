"""Morikawa and Fujiwara (2013): the quadratic-magnitude model for crustal earthquakes, with the shallow soil term.

`mf13.csv` holds the coefficients as OpenQuake tabulates them. They were not checked against the printed article, and
another published set of site coefficients gives a PGV that differs by 0.2% at a Vs30 of 356 m/s and 12% at 800 m/s.
"""

import numpy as np

from gmgm.gmm.base import Gmm, Scenarios
from gmgm.gmm.coefficients import own_table
from gmgm.gmm.sm99 import national_map_sigma
from gmgm.motions import ValidRange


class MF13(Gmm):
    """Sigma is the national map's, as in the paper; the model's own is much larger."""

    component = "RotD100"
    regions = ("japan",)
    valid_range = ValidRange((5.5, 9.0), (0.0, 200.0), (100.0, 2000.0))

    @property
    def periods(self) -> np.ndarray:
        return own_table("mf13.csv")["period_s"][2:]

    def _evaluate(self, columns: np.ndarray, s: Scenarios) -> tuple[np.ndarray, np.ndarray]:
        c, r = {name: values[columns, None] for name, values in own_table("mf13.csv").items()}, s.rrup
        m = np.minimum(s.mw, c["mw0"])
        base = c["a"] * (m - c["mw1"]) ** 2 + c["b"] * r + c["c"] - np.log10(r + c["d"] * 10 ** (c["e"] * m))
        soil = c["ps"] * np.log10(np.minimum(s.vs30, c["vsmax_mps"]) / c["v0_mps"])
        return np.log(10) * (base + soil), np.broadcast_to(national_map_sigma(r), base.shape)
