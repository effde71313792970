"""What the four NGA-West2 models share. Their coefficients are pygmm's."""

import numpy as np

from gmgm.gmm.base import TabulatedGmm
from gmgm.gmm.coefficients import Table, pygmm_table


class NgaWest2(TabulatedGmm):
    component = "RotD50"
    velocities = ("PGV", "PGV_raw")  # their records have no 0.2 Hz filter, so the second is the closer
    _pygmm_name: str

    @property
    def _table(self) -> Table:
        return pygmm_table(self._pygmm_name)


def reverse_and_normal(rake: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Styles of faulting as ASK14, BSSA14 and CB14 divide them."""
    return (rake > 30) & (rake < 150), (rake > -150) & (rake < -30)


def mean_z1_m(vs30: np.ndarray, slope: float, corner: float, power: int) -> np.ndarray:
    """The form of the mean Z1.0 for a Vs30 in ASK14, BSSA14 and CY14. It is 1 m at 1,360 m/s."""
    return np.asarray(((vs30**power + corner**power) / (1360.0**power + corner**power)) ** (-slope / power))


def excess_z1_m(z1_m: np.ndarray, vs30: np.ndarray, region: str) -> np.ndarray:
    """Z1.0 less Chiou and Youngs's mean for the Vs30, which BSSA14 uses too; 0 where the depth is unknown."""
    mean = mean_z1_m(vs30, 5.23, 412.39, 2) if region == "japan" else mean_z1_m(vs30, 7.15, 570.94, 4)
    return np.nan_to_num(z1_m - mean)
