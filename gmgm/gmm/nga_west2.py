"""Four NGA-West2 models, through pygmm: a vertical strike-slip fault, Rjb equal to Rrup, and no basin terms."""

import logging
import warnings
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from gmgm.gmm.base import Gmm
from gmgm.motions import G, ValidRange


class _NgaWest2(Gmm):
    component = "RotD50"
    _pygmm_name: str
    _inputs: ClassVar[dict[str, Any]] = {}

    @cached_property
    def _model(self) -> Any:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of files that it leaves open
            import pygmm

        return getattr(pygmm, self._pygmm_name)

    @property
    def periods(self) -> np.ndarray:
        return np.asarray(self._model.PERIODS[self._model.INDICES_PSA])

    def _tabulate(self, mw: np.ndarray, rrup: np.ndarray, vs30: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        model = self._model
        from pygmm import Scenario

        region = "california" if self.region == "global" else self.region  # the same terms, and a name all four take
        fixed = {"dip": 90, "mechanism": "SS", "region": region} | self._inputs
        medians, sigmas = np.empty((2, len(mw), 2 + len(self.periods)))
        silenced = logging.root.manager.disable
        logging.disable(logging.WARNING)  # pygmm warns for each scenario out of range; callers report the share
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                for row, (m, r, v) in enumerate(zip(mw, rrup, vs30, strict=True)):
                    one = model(Scenario(mag=m, dist_rup=r, dist_jb=r, dist_x=-max(r, 1e-3), v_s30=v, **fixed))
                    medians[row] = G * one.pga, one.pgv, *(G * one.spec_accels)
                    sigmas[row] = one.ln_std_pga, one.ln_std_pgv, *one.ln_stds
        finally:
            logging.disable(silenced)
        return np.log(medians), sigmas


class ASK14(_NgaWest2):
    """Abrahamson, Silva and Kamai (2014), with the rupture's top at the surface."""

    regions = ("japan", "global", "china", "taiwan")
    valid_range = ValidRange((3.0, 8.5), (0.0, 300.0), (180.0, 1000.0))
    _pygmm_name = "AbrahamsonSilvaKamai2014"
    _inputs: ClassVar = {"depth_tor": 0}


class BSSA14(_NgaWest2):
    """Boore, Stewart, Seyhan and Atkinson (2014), with the mechanism unspecified."""

    regions = ("japan", "global", "china", "italy", "turkey")
    valid_range = ValidRange((3.0, 8.5), (0.0, 400.0), (150.0, 1500.0))
    _pygmm_name = "BooreStewartSeyhanAtkinson2014"
    _inputs: ClassVar = {"mechanism": "U"}


class CB14(_NgaWest2):
    """Campbell and Bozorgnia (2014), with its magnitude, distance, shallow site and anelastic terms alone.

    China is not offered, since pygmm 0.8 ignores that region's term.
    """

    regions = ("global", "japan", "italy")
    valid_range = ValidRange((3.3, 8.5), (0.0, 300.0), (150.0, 1500.0))
    _pygmm_name = "CampbellBozorgnia2014"
    # These cancel the dip, hypocentre and basin terms; the rupture's size then plays no part.
    _inputs: ClassVar = {"dip": 0, "depth_hyp": 7, "depth_2_5": 2, "depth_tor": 0, "width": 10, "depth_bor": 10}

    @cached_property
    def _model(self) -> Any:
        stock = super()._model

        class Reduced(stock):  # type: ignore[misc, valid-type]
            @staticmethod
            def calc_depth_2_5(*_: Any) -> float:
                return 2.0  # km: no basin term in the PGA on rock either

            @classmethod
            def calc_site_term(cls, pga_ref: float, v_s30: float, depth_2_5: float, region: str) -> np.ndarray:
                term, c = super().calc_site_term(pga_ref, v_s30, depth_2_5, region), cls.COEFF
                if region == "japan" and v_s30 <= 200:  # the article keeps its c13 term here; pygmm 0.8 drops it
                    term += (c.c_13 + c.k_2 * cls.COEFF_N) * np.log(v_s30 / c.k_1)
                return np.asarray(term)

        return Reduced

    def _tabulate(self, mw: np.ndarray, rrup: np.ndarray, vs30: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        ln_median, sigma = super()._tabulate(mw, rrup, vs30)
        short = 2 + np.flatnonzero(self.periods < 0.25)  # here SA is never below PGA
        ln_median[:, short] = np.maximum(ln_median[:, short], ln_median[:, :1])
        return ln_median, sigma


class CY14(_NgaWest2):
    """Chiou and Youngs (2014), with the constant c1 that Appendix B omits, and no directivity."""

    regions = ("global", "japan", "china", "italy")
    valid_range = ValidRange((3.5, 8.5), (0.0, 300.0), (180.0, 1500.0))
    _pygmm_name = "ChiouYoungs2014"
