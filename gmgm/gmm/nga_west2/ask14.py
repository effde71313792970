"""Abrahamson, Silva and Kamai (2014), Earthquake Spectra 30(3), for main shocks."""

import numpy as np

from gmgm.gmm.base import Scenarios
from gmgm.gmm.coefficients import Coefficients, ramp
from gmgm.gmm.nga_west2.family import NgaWest2, mean_z1_m, reverse_and_normal
from gmgm.motions import ValidRange

_ROCK = 1180.0  # m/s
_JAPAN_VS30 = (150, 250, 350, 450, 600, 850, 1150)  # of a36 to a42
_BASIN_VS30 = (150, 250, 400, 700)  # of a43 to a46


class ASK14(NgaWest2):
    """Takes Rrup, Rjb, Rx, Ztor, dip, rake and width; the hanging wall tapers by Rjb, the form that needs no Ry0.

    Reduced, the fault is vertical and strike-slip, and reaches the surface.
    """

    regions = ("japan", "global", "china", "taiwan")
    valid_range = ValidRange((3.0, 8.5), (0.0, 300.0), (180.0, 1000.0))
    basin_depth = "z1_m"
    _pygmm_name = "AbrahamsonSilvaKamai2014"

    def _equations(self, c: Coefficients, s: Scenarios) -> tuple[np.ndarray, np.ndarray]:
        reverse, normal = reverse_and_normal(s.rake)
        style = (c.a11 * reverse + c.a12 * normal) * ramp(s.mw, 4, 5)
        no_site = self._base(c, s) + style + c.a13 * _hanging_wall(s) + c.a15 * ramp(s.ztor, 0, 20)
        v_1 = 1500 * (np.clip(c.period, 0.5, 3) / 0.5) ** -0.35
        ratio, rock_ratio = np.minimum(s.vs30, v_1) / c.v_lin, np.minimum(_ROCK, v_1) / c.v_lin
        on_rock = self._regional(c, s, np.array([_ROCK]), rock_ratio)
        rock = np.exp(no_site + (c.a10 + c.b * c.n) * np.log(rock_ratio) + on_rock)
        nonlinear = np.where(ratio < 1, np.log((rock + c.c * ratio**c.n) / (rock + c.c)), c.n * np.log(ratio))
        ln_median = no_site + c.a10 * np.log(ratio) + c.b * nonlinear + self._regional(c, s, s.vs30, ratio)
        ln_median += self._basin(c, s)

        if self.region == "japan":
            phi = c.s5 + (c.s6 - c.s5) * ramp(s.rrup, 30, 80)
        else:
            phi = c.s1m + (c.s2m - c.s1m) * ramp(s.mw, 4, 6)
        tau, phi_amplification = c.s3 + (c.s4 - c.s3) * ramp(s.mw, 5, 7), 0.4
        softening = c.b * rock * (1 / (rock + c.c * (s.vs30 / c.v_lin) ** c.n) - 1 / (rock + c.c))
        slope = 1 + np.where(s.vs30 < c.v_lin, softening, 0)
        below_soil = tau**2 + np.maximum(phi**2 - phi_amplification**2, 0)
        return ln_median, np.sqrt(slope**2 * below_soil + phi_amplification**2)

    def _base(self, c: Coefficients, s: Scenarios) -> np.ndarray:
        r = np.sqrt(s.rrup**2 + (1 + (c.c4 - 1) * ramp(s.mw, 4, 5)) ** 2)
        mw, below = np.maximum(s.mw, c.m2), np.minimum(s.mw - c.m2, 0)
        magnitude = np.where(mw > c.m1, c.a5, c.a4) * (mw - c.m1) + c.a8 * (8.5 - mw) ** 2
        path = (c.a2 + c.a3 * (mw - c.m1)) * np.log(r) + c.a17 * s.rrup
        return np.asarray(c.a1 + magnitude + c.a6 * below + c.a7 * below**2 + path)

    def _basin(self, c: Coefficients, s: Scenarios) -> np.ndarray:
        """The soil depth term f10, which is 0 where Z1.0 is unknown."""
        mean = mean_z1_m(s.vs30, 5.23, 412, 2) if self.region == "japan" else mean_z1_m(s.vs30, 7.67, 610, 4)
        slope = np.array([np.interp(s.vs30, _BASIN_VS30, row) for row in np.hstack([c.a43, c.a44, c.a45, c.a46])])
        return np.asarray(slope * np.nan_to_num(np.log((s.z1_m + 10) / (mean + 10))))

    def _regional(self, c: Coefficients, s: Scenarios, vs30: np.ndarray, ratio: np.ndarray) -> np.ndarray:
        if self.region == "japan":
            terms = np.hstack([c.a36, c.a37, c.a38, c.a39, c.a40, c.a41, c.a42])
            return np.asarray([np.interp(vs30, _JAPAN_VS30, row) for row in terms] + c.a29 * s.rrup)
        if self.region == "taiwan":
            return np.asarray(c.a31 * np.log(ratio) + c.a25 * s.rrup)
        return np.asarray((self.region == "china") * c.a28 * s.rrup)


def _hanging_wall(s: Scenarios) -> np.ndarray:
    by_dip = np.minimum(90 - s.dip, 60) / 45
    m = s.mw - 6.5
    by_magnitude = (m > -1) * (1 + 0.2 * m - 0.8 * np.minimum(m, 0) ** 2)
    x = s.rx / np.maximum(s.width * np.cos(np.radians(s.dip)), 1e-9)  # 1 above the bottom edge
    by_rx = (s.rx >= 0) * np.where(x < 1, 0.25 + 1.5 * x - 0.75 * x**2, ramp(x, 3, 1))
    return np.asarray(by_dip * by_magnitude * by_rx * ramp(s.ztor**2, 100, 0) * ramp(s.rjb, 30, 0))
