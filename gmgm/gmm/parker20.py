"""Parker, Stewart, Boore, Atkinson and Hassani (2020), PEER report 2020/03, of the NGA-Subduction project.

`parker20.csv` holds the report's coefficients, as OpenQuake 3.26 tabulates them. The authors' revision of December
2020, which chiefly lowers the interface model above its break magnitude, is not included.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import erf

from gmgm.gmm.base import Scenarios
from gmgm.gmm.coefficients import PGA_ROW, Coefficients, Table, own_table, ramp
from gmgm.gmm.subduction import SubductionGmm
from gmgm.motions import ValidRange
from gmgm.warnings import CodedWarning

_REFERENCE_VS30 = 760.0  # m/s
_SOFT_VS30 = 270.0  # below which Japan and Taiwan have a slope of their own


class _Region(NamedTuple):
    """The suffixes of a region's columns in the table, and the magnitudes at which its scaling breaks."""

    margin: str  # of the anelastic and site terms
    part: str  # of the constant
    interface_mw: float
    slab_mw: float


_REGIONS = {
    "global": _Region("global", "global", 7.9, 7.6),
    "alaska": _Region("alaska", "alaska", 8.6, 7.2),
    "aleutians": _Region("alaska", "aleutians", 8.0, 7.98),
    "cascadia": _Region("cascadia", "cascadia", 7.7, 7.2),
    "cascadia-seattle-basin": _Region("cascadia", "cascadia", 7.7, 7.2),
    "cascadia-outside-basins": _Region("cascadia", "cascadia", 7.7, 7.2),
    "central-america-north": _Region("cam", "cam", 7.4, 7.4),
    "central-america-south": _Region("cam", "cam", 7.4, 7.6),
    "japan-pacific": _Region("japan", "japan_pacific", 8.5, 7.65),
    "japan-philippine": _Region("japan", "japan_philippine", 7.7, 7.55),
    "south-america-north": _Region("sa", "sa_north", 8.5, 7.3),
    "south-america-south": _Region("sa", "sa_south", 8.6, 7.25),
    "taiwan": _Region("taiwan", "taiwan", 7.1, 7.7),
}
# log10 of the mean Z2.5 in m is theta_0 + theta_1 (1 + erf(log10(Vs30 / middle) / (spread sqrt 2))).
_MEAN_Z2P5 = {"japan": (3.05, -0.8, 500.0, 0.33), "cascadia": (3.94, -0.42, 200.0, 0.2)}


class Parker20(SubductionGmm):
    """Takes Rrup, the depth of an intraslab hypocentre, and in Japan and Cascadia Z2.5. Sigma is the ergodic one."""

    component = "RotD50"
    regions = tuple(_REGIONS)
    velocities = ("PGV", "PGV_raw")
    valid_range = ValidRange((4.5, 9.5), (20.0, 1000.0), (150.0, 2000.0))

    def __init__(self, region: str | None = None, tectonics: str | None = None) -> None:
        super().__init__(region, tectonics)
        self._region = _REGIONS[self.region]
        self._break_mw = self._region.slab_mw if self._slab else self._region.interface_mw
        self.basin_depth = "z2p5_km" if self._region.margin in _MEAN_Z2P5 else None
        if self._slab:
            self.valid_range = ValidRange((4.5, 8.5), (35.0, 1000.0), (150.0, 2000.0))

    def warnings(self, measures: Sequence[str], scenarios: Scenarios) -> list[CodedWarning]:
        found = super().warnings(measures, scenarios)
        largest = float(np.max(scenarios.mw, initial=0))
        factor = float(np.exp((1.844 - 1.336) * (largest - self._break_mw)))  # PGV's c6 in the report, and as revised
        if not self._slab and factor > 1.1 and any(measure in self.velocities for measure in measures):
            text = (
                f"{self.label} is the model of the 2020 report, as in OpenQuake. Its authors have since lowered PGV "
                f"for great earthquakes, by a factor of {factor:.2f} at Mw {largest:.1f}."
            )
            found.append(CodedWarning("parker-pgv-revised", text, factor))
        return found

    @property
    def _table(self) -> Table:
        """The columns of this type of earthquake and this region, under the report's plain names."""
        table = own_table("parker20.csv")
        kind, margin = "slab" if self._slab else "interface", self._region.margin
        chosen = {name: f"{name}_{kind}" for name in ("c1", "c4", "c5", "c6")}
        chosen |= {"c0": f"c0_{kind}_{self._region.part}", "a0": f"a0_{kind}_{margin}"}
        chosen |= {name: f"{name}_{margin}" for name in ("s1", "s2", "e1", "e2", "e3") if f"{name}_{margin}" in table}
        shared = ("period", "d", "m", "v2", "f4", "f5", "de_seattle", "de_outside", "tau", "var1", "var2", "var_v")
        return {name: table[name] for name in shared} | {name: table[column] for name, column in chosen.items()}

    def _equations(self, c: Coefficients, s: Scenarios) -> tuple[np.ndarray, np.ndarray]:
        pga_on_rock = np.exp(self._on_rock(self._coefficients([PGA_ROW]), s))
        linear = c.s2 * np.log(np.clip(s.vs30, _SOFT_VS30, c.v2) / _REFERENCE_VS30)
        linear = linear + c.s1 * np.log(np.minimum(s.vs30, _SOFT_VS30) / _SOFT_VS30)
        softness = np.exp(c.f5 * (np.minimum(s.vs30, _REFERENCE_VS30) - 200)) - np.exp(c.f5 * (_REFERENCE_VS30 - 200))
        nonlinear = np.where(c.period < 3, c.f4 * softness * np.log((pga_on_rock + 0.05) / 0.05), 0)

        far = ramp(np.log(np.maximum(s.rrup, 1)), np.log(200), np.log(500))
        soft = ramp(np.log(s.vs30), np.log(500), np.log(200))
        within_event_variance = c.var1 + (c.var2 - c.var1) * far + c.var_v * soft * (1 - far)
        return self._on_rock(c, s) + linear + nonlinear + self._basin(c, s), np.sqrt(c.tau**2 + within_event_variance)

    def _on_rock(self, c: Coefficients, s: Scenarios) -> np.ndarray:
        past_break = s.mw - self._break_mw
        magnitude = np.where(past_break > 0, c.c6, c.c4 + c.c5 * past_break) * past_break
        if self._slab:  # the saturation distance h grows from 3.12 km at Mw 4 to 35 km at the break
            h = 35 * (35 / 3.12) ** (np.minimum(past_break, 0) / (self._break_mw - 4))
            depth = c.d + c.m * (np.clip(s.zhyp, 20, 67) - 67)
        else:
            h, depth = 10 ** (-0.82 + 0.252 * s.mw), 0
        r = np.hypot(s.rrup, h)
        path = c.c1 * np.log(r) + 0.1 * s.mw * np.log(r / np.hypot(1, h)) + c.a0 * r
        return np.asarray(c.c0 + magnitude + path + depth)

    def _basin(self, c: Coefficients, s: Scenarios) -> np.ndarray:
        """Linear in ln(Z2.5 / its mean for the Vs30), between the limits e1 and e2; 0 where Z2.5 is unknown."""
        if self.basin_depth is None:
            return np.zeros(1)
        theta_0, theta_1, middle, spread = _MEAN_Z2P5[self._region.margin]
        mean_m = 10 ** (theta_0 + theta_1 * (1 + erf(np.log10(s.vs30 / middle) / (spread * np.sqrt(2)))))
        excess = np.log(np.maximum(1000 * s.z2p5_km, 1e-3) / mean_m)
        change = {"cascadia-seattle-basin": c.de_seattle, "cascadia-outside-basins": c.de_outside}.get(self.region, 0)
        e2, e3 = c.e2 + change, c.e3 + change
        term = np.select([excess <= c.e1 / e3, excess >= e2 / e3], [c.e1, e2], e3 * excess)
        return np.nan_to_num(term)
