"""Chiou and Youngs (2014), Earthquake Spectra 30(3), with the constant c1 that Appendix B omits, and no directivity."""

import numpy as np

from gmgm.gmm.base import Scenarios
from gmgm.gmm.coefficients import PGA_ROW, Coefficients, ramp
from gmgm.gmm.nga_west2.family import NgaWest2, excess_z1_m
from gmgm.motions import ValidRange


class CY14(NgaWest2):
    """Takes Rrup, Rjb, Rx, Ztor, dip and rake. Reduced, the fault is vertical and strike-slip, at the mean Ztor."""

    regions = ("global", "japan", "china", "italy")
    valid_range = ValidRange((3.5, 8.5), (0.0, 300.0), (180.0, 1500.0))
    basin_depth = "z1_m"
    _pygmm_name = "ChiouYoungs2014"

    def _equations(self, c: Coefficients, s: Scenarios) -> tuple[np.ndarray, np.ndarray]:
        ln_median, sigma = self._unbounded(c, s)
        # Up to 0.3 s, SA is never below PGA. Appendix B has no such rule.
        floored = (c.period > 0) & (c.period <= 0.3) & ~s.reduced
        if floored.any():
            ln_pga = self._unbounded(self._coefficients([PGA_ROW]), s)[0]
            ln_median = np.where(floored, np.maximum(ln_median, ln_pga), ln_median)
        return ln_median, sigma

    def _unbounded(self, c: Coefficients, s: Scenarios) -> tuple[np.ndarray, np.ndarray]:
        ln_reference = self._source(c, s) + self._path(c, s) + self._hanging_wall(c, s)  # at 1,130 m/s
        reference, vs30 = np.exp(ln_reference), np.minimum(s.vs30, 1130)
        phi_1, sigma_2 = (c.phi_1jp, c.sigma_2jp) if self.region == "japan" else (c.phi_1, c.sigma_2)
        softness = c.phi_2 * (np.exp(c.phi_3 * (vs30 - 360)) - np.exp(c.phi_3 * (1130 - 360)))
        site = phi_1 * np.log(vs30 / 1130) + softness * np.log((reference + c.phi_4) / c.phi_4)
        phi_5, phi_6 = (c.phi_5jp, c.phi_6jp) if self.region == "japan" else (c.phi_5, c.phi_6)
        basin = phi_5 * (1 - np.exp(-excess_z1_m(s.z1_m, s.vs30, self.region) / phi_6))

        large, slope = ramp(s.mw, 5, 6.5), 1 + softness * reference / (reference + c.phi_4)
        tau = c.tau_1 + (c.tau_2 - c.tau_1) * large
        phi = c.sigma_1 + (sigma_2 - c.sigma_1) * large
        return ln_reference + site + basin, np.sqrt((slope * tau) ** 2 + phi**2 * (0.7 + slope**2))

    def _source(self, c: Coefficients, s: Scenarios) -> np.ndarray:
        reverse, normal = (s.rake >= 30) & (s.rake <= 150), (s.rake >= -120) & (s.rake <= -60)
        small = 1 / np.cosh(2 * np.maximum(s.mw - 4.5, 0))
        style = reverse * (c.c_1a + c.c_1c * small) + normal * (c.c_1b + c.c_1d * small)
        magnitude = c.c_2 * (s.mw - 6) + (c.c_2 - c.c_3) / c.c_n * np.log1p(np.exp(c.c_n * (c.c_m - s.mw)))
        root = np.where(
            reverse, 2.704 - 1.226 * np.maximum(s.mw - 5.849, 0), 2.673 - 1.136 * np.maximum(s.mw - 4.970, 0)
        )
        depth = (c.c_7 + c.c_7b * small) * np.where(s.reduced, 0, s.ztor - np.maximum(root, 0) ** 2)
        dip = (c.c_11 + c.c_11b * small) * np.cos(np.radians(s.dip)) ** 2
        return np.asarray(c.c_1 + style + magnitude + depth + dip)

    def _path(self, c: Coefficients, s: Scenarios) -> np.ndarray:
        near = c.c_4 * np.log(s.rrup + c.c_5 * np.cosh(c.c_6 * np.maximum(s.mw - c.c_hm, 0)))
        far = (c.c_4a - c.c_4) * np.log(s.rrup**2 + c.c_rb**2) / 2
        gamma = c.c_gamma1 + c.c_gamma2 / np.cosh(np.maximum(s.mw - c.c_gamma3, 0))
        if self.region in ("japan", "italy"):
            gamma = gamma * np.where((s.mw > 6) & (s.mw < 6.9), c.gamma_ji, 1)
        elif self.region == "china":
            gamma = gamma * c.gamma_c
        return np.asarray(near + far + gamma * s.rrup)

    def _hanging_wall(self, c: Coefficients, s: Scenarios) -> np.ndarray:
        taper = (s.rx >= 0) * np.cos(np.radians(s.dip)) * (1 - np.sqrt(s.rjb**2 + s.ztor**2) / (s.rrup + 1))
        return np.asarray(c.c_9 * taper * (c.c_9a + (1 - c.c_9a) * np.tanh(s.rx / c.c_9b)))
