"""What the subduction GMMs share: two types of earthquake, and what is assumed of a hypocentre that is not known."""

from collections.abc import Sequence

import numpy as np

from gmgm.gmm.base import Scenarios, TabulatedGmm
from gmgm.motions.tectonics import INTRASLAB, SUBDUCTION
from gmgm.warnings import CodedWarning

SLAB_DEPTH_KM = 60.0  # of a hypocentre that is not known; BC Hydro's depth term is 0 here
_SHALLOWEST_SLAB_KM = 20.0  # in the data of Parker et al.


class SubductionGmm(TabulatedGmm):
    settings = SUBDUCTION

    @property
    def _slab(self) -> bool:
        return self.tectonics == INTRASLAB

    def warnings(self, measures: Sequence[str], scenarios: Scenarios) -> list[CodedWarning]:
        found = super().warnings(measures, scenarios)
        if self._slab and _depth_unknown(scenarios).any():
            text = (
                f"{self.label} needs the depth of the hypocentres, and {SLAB_DEPTH_KM:g} km is assumed where none is "
                "given. Ten km changes its short-period medians by 15% to 35%. Give each source its depth_km."
            )
            found.append(CodedWarning("slab-depth-assumed", text, 1.4))
        if self._slab and (~_depth_unknown(scenarios) & (scenarios.zhyp < _SHALLOWEST_SLAB_KM)).any():
            text = (
                f"{self.label} is applied to hypocentres above {_SHALLOWEST_SLAB_KM:g} km, which is too shallow for a "
                "slab. Check the depths of the sources, and which sources this GMM serves."
            )
            found.append(CodedWarning("slab-too-shallow", text, 1.5))
        return found

    def _completed(self, s: Scenarios) -> Scenarios:
        """The rake plays no part in these models, so a rupture without one keeps whatever geometry it has."""
        rhypo = np.where(np.isnan(s.rhypo), _estimated_rhypo(s), s.rhypo)
        return s._replace(zhyp=np.where(_depth_unknown(s), SLAB_DEPTH_KM, s.zhyp), rhypo=rhypo)


def _depth_unknown(s: Scenarios) -> np.ndarray:
    return np.asarray(np.isnan(s.zhyp) | (s.zhyp <= 0))


def _estimated_rhypo(s: Scenarios) -> np.ndarray:
    """The distance to the middle of a rupture that is 1.5 times as long as it is wide; Rrup for one with no width.

    Averaged over the directions of the site, the middle of a rectangle is (length + width) / pi beyond its outline.
    """
    beyond_outline = (1.5 * s.width + s.width * np.cos(np.radians(s.dip))) / np.pi
    to_middle = np.hypot(s.rjb + beyond_outline, s.zhyp)
    return np.where(s.width > 0, np.fmax(to_middle, s.rrup), s.rrup)
