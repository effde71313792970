"""Campbell and Bozorgnia (2014), Earthquake Spectra 30(3)."""

from collections.abc import Sequence
from copy import copy

import numpy as np

from gmgm.gmm.base import Scenarios
from gmgm.gmm.coefficients import PGA_ROW, Coefficients, ramp
from gmgm.gmm.nga_west2.family import NgaWest2, reverse_and_normal
from gmgm.motions import ValidRange
from gmgm.warnings import CodedWarning

_C, _N = 1.88, 1.18
_ROCK = np.array([1100.0])  # m/s
_NEUTRAL_Z2P5_KM = 2.0  # the basin term is 0 from 1 to 3 km


class CB14(NgaWest2):
    """Takes Rrup, Rjb, Rx, Ztor, dip, rake, width and the hypocentre's depth.

    Reduced, it has no terms for the style of faulting, dip, hypocentre or hanging wall. Unlike the other three models,
    its basin term is not centred on the mean depth for the Vs30, so an unknown Z2.5 is estimated from Vs30. The one
    exception is the Japan variant of a reduced rupture, which keeps the form of Appendix B, and is warned of.
    """

    regions = ("global", "japan", "china", "italy")
    valid_range = ValidRange((3.3, 8.5), (0.0, 300.0), (150.0, 1500.0))
    basin_depth = "z2p5_km"
    _pygmm_name = "CampbellBozorgnia2014"
    _estimates_z2p5 = True

    def without_basin(self) -> "CB14":
        other = copy(self)
        other._estimates_z2p5 = False
        return other

    def warnings(self, measures: Sequence[str], scenarios: Scenarios) -> list[CodedWarning]:
        found = super().warnings(measures, scenarios)
        rows = np.flatnonzero(np.broadcast_to(~self._has_basin(scenarios), len(scenarios.mw)))
        if not len(rows) or not measures:
            return found
        one = scenarios.chunk(slice(rows[0], rows[0] + 1))._replace(rake=np.array([np.nan]))
        depth = self._mean_z2p5_km(one.vs30)
        with_basin = self.predict_ruptures(measures, one._replace(z2p5_km=depth))[0]
        factor = float(np.exp(abs(with_basin - self.predict_ruptures(measures, one)[0]).max()))
        if factor > 1.05:
            text = (
                f"{self.label} assumes 1 to 3 km of sediment here, as in Matsumoto et al. (2025). A Z2.5 of "
                f"{depth[0]:.2g} km is usual at this Vs30, and would change its medians by a factor of up to "
                f"{factor:.2f}. Give the site its z2p5_km."
            )
            found.append(CodedWarning("basin-assumed", text, factor))
        return found

    def _equations(self, c: Coefficients, s: Scenarios) -> tuple[np.ndarray, np.ndarray]:
        pga, has_basin = self._coefficients([PGA_ROW]), self._has_basin(s)
        depth = np.where(np.isnan(s.z2p5_km), self._mean_z2p5_km(s.vs30), s.z2p5_km)
        depth, depth_on_rock = (np.where(has_basin, z, _NEUTRAL_Z2P5_KM) for z in (depth, self._mean_z2p5_km(_ROCK)))
        pga_no_site = self._no_site(pga, s)
        linear = np.zeros(1)  # the reference rock is too stiff to soften
        rock = np.exp(pga_no_site + self._site(pga, _ROCK, linear) + self._basin(pga, depth_on_rock))
        ln_median = self._no_site(c, s) + self._site(c, s.vs30, rock) + self._basin(c, depth)
        ln_pga = pga_no_site + self._site(pga, s.vs30, rock) + self._basin(pga, depth)
        short = (c.period > 0) & (c.period < 0.25)  # here SA is never below PGA
        ln_median = np.where(short, np.maximum(ln_median, ln_pga), ln_median)

        alpha = (s.vs30 < c.k_1) * c.k_2 * rock * (1 / (rock + _C * (s.vs30 / c.k_1) ** _N) - 1 / (rock + _C))
        (tau, phi), (tau_pga, phi_pga) = _below_soil(c, s), _below_soil(pga, s)
        between = tau**2 + (alpha * tau_pga) ** 2 + 2 * alpha * c.rho_lnPGAlnY * tau * tau_pga
        within = phi**2 + (alpha * phi_pga) ** 2 + 2 * alpha * c.rho_lnPGAlnY * phi * phi_pga + c.phi_lnAF**2
        return ln_median, np.sqrt(between + within)

    def _no_site(self, c: Coefficients, s: Scenarios) -> np.ndarray:
        hinges = (4.5, c.c_2), (5.5, c.c_3), (6.5, c.c_4)
        magnitude = c.c_0 + c.c_1 * s.mw + sum(slope * np.maximum(s.mw - hinge, 0) for hinge, slope in hinges)
        spreading = (c.c_5 + c.c_6 * s.mw) * np.log(s.rrup**2 + c.c_7**2) / 2
        dc_20 = {"global": c.dc_20ca, "china": c.dc_20ch}.get(self.region, c.dc_20jp)
        anelastic = (c.c_20 + dc_20) * np.maximum(s.rrup - 80, 0)
        reverse, normal = reverse_and_normal(s.rake)
        style = (c.c_8 * reverse + c.c_9 * normal) * ramp(s.mw, 4.5, 5.5)
        hypocentre = np.clip(s.zhyp - 7, 0, 13) * (c.c_17 + (c.c_18 - c.c_17) * ramp(s.mw, 5.5, 6.5))
        dip = c.c_19 * np.where(s.reduced, 0, s.dip) * ramp(s.mw, 5.5, 4.5)
        return np.asarray(magnitude + spreading + anelastic + style + hypocentre + dip + _hanging_wall(c, s))

    def _site(self, c: Coefficients, vs30: np.ndarray, rock: np.ndarray) -> np.ndarray:
        ratio = vs30 / c.k_1
        nonlinear = np.where(ratio <= 1, np.log((rock + _C * ratio**_N) / (rock + _C)), _N * np.log(ratio))
        site = c.c_11 * np.log(ratio) + c.k_2 * nonlinear
        if self.region == "japan":  # the c13 term holds on the softest sites too
            soft = np.log(np.minimum(vs30, 200) / 200)
            site = site + (c.c_12 + c.k_2 * _N) * soft + (c.c_13 + c.k_2 * _N) * np.log(ratio)
        return np.asarray(site)

    def _basin(self, c: Coefficients, z2p5_km: np.ndarray) -> np.ndarray:
        shallow = (c.c_14 + c.c_15 if self.region == "japan" else c.c_14) * np.minimum(z2p5_km - 1, 0)
        deep = c.c_16 * c.k_3 * np.exp(-0.75) * (1 - np.exp(-0.25 * np.maximum(z2p5_km - 3, 0)))
        return np.asarray(shallow + deep)

    def _mean_z2p5_km(self, vs30: np.ndarray) -> np.ndarray:
        intercept, slope = (5.359, 1.102) if self.region == "japan" else (7.089, 1.144)
        return np.asarray(np.exp(intercept - slope * np.log(vs30)))

    def _has_basin(self, s: Scenarios) -> np.ndarray:
        as_in_the_paper = s.reduced & (self.region == "japan")
        return np.asarray(~np.isnan(s.z2p5_km) | (self._estimates_z2p5 & ~as_in_the_paper))


def _hanging_wall(c: Coefficients, s: Scenarios) -> np.ndarray:
    r_1, r_2 = np.maximum(s.width * np.cos(np.radians(s.dip)), 1e-9), 62 * s.mw - 350
    over, past = s.rx / r_1, (s.rx - r_1) / np.where(r_2 == r_1, 1e-9, r_2 - r_1)
    beyond = np.maximum(c.h_4 + c.h_5 * past + c.h_6 * past**2, 0)
    by_rx = (s.rx >= 0) * np.where(over < 1, c.h_1 + c.h_2 * over + c.h_3 * over**2, beyond)
    by_rrup = np.maximum(1 - s.rjb / np.maximum(s.rrup, 1e-9), 0)
    by_magnitude = ramp(s.mw, 5.5, 6.5) * (1 + c.a_2 * (s.mw - 6.5))
    by_depth = np.maximum(1 - 0.06 * s.ztor, 0)
    return np.asarray(c.c_10 * by_rx * by_rrup * by_magnitude * by_depth * (90 - s.dip) / 45)


def _below_soil(c: Coefficients, s: Scenarios) -> tuple[np.ndarray, np.ndarray]:
    """tau and phi, without the scatter of the site's amplification."""
    small = ramp(s.mw, 5.5, 4.5)
    phi = c.phi_2 + (c.phi_1 - c.phi_2) * small
    return c.tau_2 + (c.tau_1 - c.tau_2) * small, np.sqrt(phi**2 - c.phi_lnAF**2)
