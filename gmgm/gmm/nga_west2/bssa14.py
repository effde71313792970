"""Boore, Stewart, Seyhan and Atkinson (2014), Earthquake Spectra 30(3)."""

import numpy as np

from gmgm.gmm.base import Scenarios
from gmgm.gmm.coefficients import PGA_ROW, Coefficients, ramp
from gmgm.gmm.nga_west2.family import NgaWest2, excess_z1_m, reverse_and_normal
from gmgm.motions import ValidRange


class BSSA14(NgaWest2):
    """Takes Rjb and the rake. Reduced, Rjb is Rrup and the mechanism is unspecified."""

    regions = ("japan", "global", "china", "italy", "turkey")
    valid_range = ValidRange((3.0, 8.5), (0.0, 400.0), (150.0, 1500.0))
    basin_depth = "z1_m"
    _pygmm_name = "BooreStewartSeyhanAtkinson2014"

    def _equations(self, c: Coefficients, s: Scenarios) -> tuple[np.ndarray, np.ndarray]:
        pga_on_rock = np.exp(self._on_rock(self._coefficients([PGA_ROW]), s))
        linear = c.c * np.log(np.minimum(s.vs30, c.V_c) / c.V_ref)
        f_2 = c.f_4 * (np.exp(c.f_5 * (np.minimum(s.vs30, 760) - 360)) - np.exp(c.f_5 * (760 - 360)))
        nonlinear = c.f_1 + f_2 * np.log((pga_on_rock + c.f_3) / c.f_3)
        excess_km = excess_z1_m(s.z1_m, s.vs30, self.region) / 1000
        basin = np.where(c.period >= 0.65, np.minimum(c.f_6 * excess_km, c.f_7), 0)

        large = ramp(s.mw, 4.5, 5.5)
        tau = c.tau_1 + (c.tau_2 - c.tau_1) * large
        phi = (
            c.phi_1
            + (c.phi_2 - c.phi_1) * large
            + c.dphi_R * ramp(np.log(np.maximum(s.rjb, 0.1)), np.log(c.R_1), np.log(c.R_2))
            - c.dphi_V * ramp(np.log(s.vs30), np.log(c.V_2), np.log(c.V_1))
        )
        return self._on_rock(c, s) + linear + nonlinear + basin, np.sqrt(tau**2 + phi**2)

    def _on_rock(self, c: Coefficients, s: Scenarios) -> np.ndarray:
        style = np.select([s.reduced, *reverse_and_normal(s.rake)], [c.e_0, c.e_3, c.e_2], c.e_1)
        past_hinge = s.mw - c.M_h
        magnitude = np.where(past_hinge <= 0, c.e_4 + c.e_5 * past_hinge, c.e_6) * past_hinge
        dc_3 = {"global": c.dc_3global, "china": c.dc_3ct, "turkey": c.dc_3ct}.get(self.region, c.dc_3ij)
        r = np.sqrt(s.rjb**2 + c.h**2)
        path = (c.c_1 + c.c_2 * (s.mw - c.M_ref)) * np.log(r / c.R_ref) + (c.c_3 + dc_3) * (r - c.R_ref)
        return np.asarray(style + magnitude + path)
