"""Atkinson and Boore (2006), BSSA 96(6), for eastern North America and other stable crust.

It has the authors' two revisions: the final site terms of Boore and Atkinson (2008), which are in `ab06_site.csv`, and
the stress parameter of Atkinson and Boore (2011), which falls with magnitude. The other coefficients are pygmm's.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np

from gmgm.gmm.base import Scenarios, TabulatedGmm
from gmgm.gmm.coefficients import PGA_ROW, PGV_ROW, Coefficients, Table, columns_of, own_table, pygmm_model, ramp
from gmgm.motions import G, ValidRange
from gmgm.motions.tectonics import STABLE
from gmgm.warnings import CodedWarning

_HARD_ROCK = 2000.0  # m/s; from here up there is one equation and no site term
_REFERENCE_VS30 = 760.0  # of the other equation, which the site term scales
_STIFFEST_SITE_DATA = 1300.0
_SIGMA = 0.30 * np.log(10)


class AB06(TabulatedGmm):
    """Takes Mw, Rrup and Vs30 alone."""

    component = "geometric mean"
    regions = ("global",)
    settings = (STABLE,)
    velocities = ("PGV", "PGV_raw")
    valid_range = ValidRange((3.5, 8.0), (0.0, 1000.0), (180.0, 3500.0))

    def warnings(self, measures: Sequence[str], scenarios: Scenarios) -> list[CodedWarning]:
        found = super().warnings(measures, scenarios)
        if ((scenarios.vs30 > _STIFFEST_SITE_DATA) & (scenarios.vs30 < _HARD_ROCK)).any():
            text = (
                f"The site term of {self.name} is extrapolated between {_STIFFEST_SITE_DATA:,g} and {_HARD_ROCK:,g} "
                f"m/s, where it gives weaker motions than the model does on hard rock. Compare with vs30 = "
                f"{_HARD_ROCK:g}."
            )
            found.append(CodedWarning("site-term-extrapolated", text, 1.4))
        return found

    @property
    def _table(self) -> Table:
        return _joined_table()

    def _equations(self, c: Coefficients, s: Scenarios) -> tuple[np.ndarray, np.ndarray]:
        reference_pga = np.exp(_no_site(self._coefficients([PGA_ROW]), s, "bc")) / G
        on_soil = _no_site(c, s, "bc") + _site(c, s.vs30, reference_pga)
        ln_median_in_cm = np.where(s.vs30 >= _HARD_ROCK, _no_site(c, s, "rock"), on_soil)
        return ln_median_in_cm - np.where(c.period < 0, 0, np.log(G)), np.array(_SIGMA)  # PGV has a period of -1


def _no_site(c: Coefficients, s: Scenarios, ground: str) -> np.ndarray:
    """ln median in cm and s, on hard "rock" or at the "bc" boundary of 760 m/s: equations 5 and 6 of the paper."""
    c1, c2, c3, c4, c5, c6, c7, c8, c9, c10 = (getattr(c, f"{ground}_c_{k}") for k in range(1, 11))
    mw, r = s.mw, np.maximum(s.rrup, 1)  # the equation is singular at 0 km
    near, middle, far = np.log10(np.maximum(10 / r, 1)), np.log10(np.minimum(r, 70)), np.log10(np.maximum(r / 140, 1))
    path = (c8 + c9 * mw) * near + (c4 + c5 * mw) * middle + (c6 + c7 * mw) * far + c10 * r
    stress_bars = 10 ** (3.45 - 0.2 * np.maximum(mw, 5))
    for_doubled_stress = 0.05 + c.delta * ramp(mw, c.m_1, c.m_h)
    return np.asarray(np.log(10) * (c1 + c2 * mw + c3 * mw**2 + path + np.log2(stress_bars / 140) * for_doubled_stress))


def _site(c: Coefficients, vs30: np.ndarray, reference_pga: np.ndarray) -> np.ndarray:
    """The amplification of Boore and Atkinson (2008), in ln units, for a PGA in g at 760 m/s."""
    ln_vs30, ln_reference = np.log(vs30), np.log(_REFERENCE_VS30)
    softening = c.b_2 * ramp(ln_vs30, ln_reference, np.log(300)) + (c.b_1 - c.b_2) * ramp(ln_vs30, *np.log([300, 180]))
    # The soil feels no PGA below 0.06 g. A cubic in ln PGA rounds that corner between 0.03 and 0.09 g.
    span, rise = np.log(0.09 / 0.03), np.log(0.09 / 0.06)
    x = ramp(np.log(reference_pga), np.log(0.03), np.log(0.09))
    rounded = np.log(0.06) + (3 * rise - span) * x**2 - (2 * rise - span) * x**3
    ln_felt = np.where(reference_pga > 0.09, np.log(reference_pga), rounded)
    return np.asarray(c.b_lin * (ln_vs30 - ln_reference) + softening * (ln_felt - np.log(0.1)))


@cache
def _joined_table() -> Table:
    """The four tables have different periods, so each is interpolated to all of them."""
    model = pygmm_model("AtkinsonBoore2006")
    rows = [model.INDEX_PGA, model.INDEX_PGV, *model.INDICES_PSA]
    tables = {f"{ground}_": columns_of(model.COEFF[ground][rows]) for ground in ("bc", "rock")}
    stress = columns_of(model.COEFF_SF[[1, 0, *range(2, len(model.COEFF_SF))]])  # it lists PGV, then PGA as 0.01 s
    site = own_table("ab06_site.csv")
    own_periods = tables["bc_"]["period"][2:]
    periods = np.union1d(own_periods, site["period"][site["period"] >= own_periods[0]])
    joined = {"period": np.array([0, -1, *periods])}
    for prefix, table in [*tables.items(), ("", stress), ("", site)]:
        for name in table.keys() - {"period"}:
            spectrum = np.interp(np.log(periods), np.log(table["period"][2:]), table[name][2:])
            joined[prefix + name] = np.append(table[name][[PGA_ROW, PGV_ROW]], spectrum)
    return joined
