"""Si and Midorikawa (1999), for crustal earthquakes at a depth of 10 km."""

import numpy as np

from gmgm.gmm.base import Gmm, Scenarios
from gmgm.motions import ValidRange

_DEPTH_KM = 10.0
_LARGEST_MW = 8.3  # the largest in its data; Japan's national maps and OpenQuake cap it there


class SM99(Gmm):
    """PGV is carried from 600 m/s to the site by Fujimoto and Midorikawa (2003). PGA has no site term."""

    component = "larger horizontal"
    regions = ("japan",)
    valid_range = ValidRange((5.0, 8.3), (0.0, 300.0), (100.0, 1500.0))

    @property
    def periods(self) -> np.ndarray:
        return np.empty(0)

    def _evaluate(self, columns: np.ndarray, s: Scenarios) -> tuple[np.ndarray, np.ndarray]:
        mw, rrup = np.minimum(s.mw, _LARGEST_MW), s.rrup
        pga = 0.50 * mw + 0.0043 * _DEPTH_KM + 0.61 - np.log10(rrup + 0.0055 * 10 ** (0.5 * mw)) - 0.003 * rrup
        pgv = 0.58 * mw + 0.0038 * _DEPTH_KM - 1.29 - np.log10(rrup + 0.0028 * 10 ** (0.5 * mw)) - 0.002 * rrup
        pgv += 0.66 * np.log10(600 / s.vs30)
        return np.log(10) * np.array([pga, pgv])[columns], np.tile(national_map_sigma(rrup), (len(columns), 1))


def national_map_sigma(rrup: np.ndarray) -> np.ndarray:
    """Sigma in ln units of Fujiwara et al. (2023): in log10, 0.23 within 20 km and 0.20 beyond 30 km."""
    return np.log(10) * (0.23 - 0.03 * np.log(np.clip(rrup, 20, 30) / 20) / np.log(30 / 20))
