"""BC Hydro: Abrahamson, Gregor and Addo (2016), Earthquake Spectra 32(1). The coefficients are pygmm's."""

import numpy as np

from gmgm.gmm.base import Scenarios
from gmgm.gmm.coefficients import PGA_ROW, Coefficients, Table, pygmm_table
from gmgm.gmm.subduction import SubductionGmm
from gmgm.motions import ValidRange

_BREAK_MW = 7.8  # C1, where the scaling with magnitude changes
_SLAB_SHIFT = -0.3  # the central value of delta C1, which moves that break
_INTERFACE_SHIFTS = {0.3: 0.2, 0.5: 0.1, 1.0: 0.0, 2.0: -0.1, 3.0: -0.2}  # the same, by period in s
_ROCK = 1000.0  # m/s
_SIGMA = 0.74


class BCHydro(SubductionGmm):
    """The central branch. An interface earthquake takes Rrup; an intraslab one takes Rhypo and the hypocentre's depth.

    The region "global" is for sites in the forearc or of unknown position, and "backarc" for those behind the arc.
    """

    component = "geometric mean"
    regions = ("global", "backarc")
    velocities = ()
    valid_range = ValidRange((6.0, 9.0), (0.0, 300.0), (150.0, 1500.0))

    def __init__(self, region: str | None = None, tectonics: str | None = None) -> None:
        super().__init__("global" if (region or "").strip().lower() == "forearc" else region, tectonics)
        if self._slab:
            self.valid_range = ValidRange((5.0, 8.0), (0.0, 300.0), (150.0, 1500.0))

    @property
    def _table(self) -> Table:
        return pygmm_table("AbrahamsonGregorAddo2016")

    def _equations(self, c: Coefficients, s: Scenarios) -> tuple[np.ndarray, np.ndarray]:
        pga = self._coefficients([PGA_ROW])
        rock = np.exp(self._no_site(pga, s) + (pga.t_12 + pga.b * pga.n) * np.log(_ROCK / pga.v_lin))
        ratio = np.minimum(s.vs30, _ROCK) / c.v_lin
        soft = np.log((rock + c.c * ratio**c.n) / (rock + c.c))
        site = c.t_12 * np.log(ratio) + c.b * np.where(s.vs30 < c.v_lin, soft, c.n * np.log(ratio))
        return self._no_site(c, s) + site, np.array(_SIGMA)

    def _no_site(self, c: Coefficients, s: Scenarios) -> np.ndarray:
        shift = _SLAB_SHIFT if self._slab else _interface_shift(c.period)
        past_break = s.mw - (_BREAK_MW + shift)
        magnitude = c.t_4 * shift + np.where(past_break > 0, c.t_5, c.t_4) * past_break + c.t_13 * (10 - s.mw) ** 2
        distance = s.rhypo if self._slab else s.rrup
        spreading = c.t_2 + c.t_3 * (s.mw - _BREAK_MW) + (c.t_14 if self._slab else 0)
        path = spreading * np.log(distance + c.c_4 * np.exp(c.t_9 * (s.mw - 6))) + c.t_6 * distance
        if self.region == "backarc":
            constant, slope, nearest_km = (c.t_7, c.t_8, 85) if self._slab else (c.t_15, c.t_16, 100)
            path = path + constant + slope * np.log(np.maximum(distance, nearest_km) / 40)
        depth = c.t_10 + c.t_11 * (np.minimum(s.zhyp, 120) - 60) if self._slab else 0
        return np.asarray(c.t_1 + magnitude + path + depth)


def _interface_shift(period: np.ndarray) -> np.ndarray:
    ln_period = np.log(np.maximum(period, 0.01))  # PGA has a period of 0
    return np.asarray(np.interp(ln_period, np.log(list(_INTERFACE_SHIFTS)), list(_INTERFACE_SHIFTS.values())))
