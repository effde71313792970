"""Writes gmm_ruptures.csv.gz. Run it with the Python of OpenQuake 3.26.2: make_gmm_ruptures.py OUT [SCENARIOS]."""

import sys

import numpy as np
import pandas as pd
from openquake.hazardlib import valid
from openquake.hazardlib.gsim import atkinson_boore_2006 as ab06
from openquake.hazardlib.imt import PGA, from_string

PARKER = {
    "global": "",
    "alaska": "Alaska",
    "aleutians": "Aleutian",
    "cascadia": "Cascadia",
    "cascadia-seattle-basin": "CascadiaSeattle",
    "cascadia-outside-basins": "CascadiaOut",
    "central-america-north": "CAMN",
    "central-america-south": "CAMS",
    "japan-pacific": "JapanPac",
    "japan-philippine": "JapanPhi",
    "south-america-north": "SAN",
    "south-america-south": "SAS",
    "taiwan": "TaiwanE",
}
MODELS = {
    ("ASK14", "global", "crustal"): "AbrahamsonEtAl2014",
    ("ASK14", "japan", "crustal"): "[AbrahamsonEtAl2014]\nregion='JPN'",
    ("ASK14", "taiwan", "crustal"): "[AbrahamsonEtAl2014]\nregion='TWN'",
    ("BSSA14", "global", "crustal"): "[BooreEtAl2014]\nregion='CAL'",
    ("BSSA14", "japan", "crustal"): "[BooreEtAl2014LowQ]\nregion='JPN'",
    ("BSSA14", "china", "crustal"): "[BooreEtAl2014HighQ]\nregion='CAL'",
    ("CB14", "global", "crustal"): "CampbellBozorgnia2014",
    ("CB14", "japan", "crustal"): "CampbellBozorgnia2014LowQJapanSite",
    ("CB14", "china", "crustal"): "CampbellBozorgnia2014HighQ",
    ("CY14", "global", "crustal"): "ChiouYoungs2014",
    ("CY14", "japan", "crustal"): "[ChiouYoungs2014]\nregion='JPN'",
    ("AB06", "global", "stable"): "AtkinsonBoore2006Modified2011",
}
for tectonics, suffix in ("interface", "SInter"), ("intraslab", "SSlab"):
    MODELS |= {("BCHydro", region, tectonics): f"AbrahamsonEtAl2015{suffix}" for region in ("global", "backarc")}
    MODELS |= {("Parker20", region, tectonics): f"ParkerEtAl2020{suffix}{name}" for region, name in PARKER.items()}
MEASURES = ["PGA", "PGV", *(f"SA({period})" for period in (0.05, 0.1, 0.2, 0.3, 0.5, 1.0, 2.0, 3.0, 5.0, 10.0))]
LIMITS = {
    "crustal": (8.4, 300, 15),
    "stable": (8, 1000, 15),
    "interface": (9.5, 1000, 40),
    "intraslab": (8.4, 900, 150),
}


def pga_with_its_own_stress_term(coefficients, f0, f1, f2, _, *rest, original=ab06._get_pga_bc):
    """For the PGA that softens the soil, OpenQuake takes the stress coefficients of the measure being predicted."""
    return original(coefficients, f0, f1, f2, ab06.AtkinsonBoore2006.COEFFS_STRESS[PGA()], *rest)


def scenarios(tectonics, count, rng):
    largest, farthest, deepest = LIMITS[tectonics]
    mw, dip, ztor, width, rx = rng.uniform([4.5, 20, 0, 2, -20], [largest, 90, deepest, 30, 50], (count, 5)).T
    low, high = [1, 150, 5, 0.05], [farthest, 3000 if tectonics == "stable" else 1500, 1500, 9]
    ry0, vs30, z1_m, z2p5_km = np.exp(rng.uniform(np.log(low), np.log(high), (count, 4))).T
    across = np.maximum(np.maximum(-rx, rx - width * np.cos(np.radians(dip))), 0)
    rjb = np.hypot(across, ry0 * (rng.random(count) < 0.8))
    rrup, rake = np.hypot(rjb, ztor + 2), rng.choice([0.0, 175.0, 80.0, -100.0], count)
    unknown = np.where(np.arange(count) % 3 == 0, np.nan, 1)
    geometry = {"rjb": rjb, "rx": rx, "ztor": ztor, "dip": dip, "rake": rake, "width": width, "zhyp": ztor + 5}
    depths = {"z1_m": z1_m * unknown, "z2p5_km": z2p5_km * unknown, "rhypo": rrup + 8}
    return pd.DataFrame({"mw": mw, "rrup": rrup, "vs30": vs30, **geometry, **depths}).round(2)


def evaluated(name, region, gsim, table):
    # OpenQuake 3.26.2 compares Parker's Z2.5 with a mean in metres, so it is given metres here, as the report has it.
    z2p5 = table.z2p5_km * (1000 if name == "Parker20" else 1)
    renamed = table.assign(mag=table.mw, hypo_depth=table.zhyp, z1pt0=table.z1_m, z2pt5=z2p5).fillna(-999.0)
    # Ry0 is chosen so that ASK14's taper along the strike equals its taper by Rjb, the form that gmgm uses.
    ry0 = np.maximum(table.rx, 0) * np.tan(np.radians(20)) + table.rjb / 6
    context = renamed.assign(ry0=ry0, vs30measured=True, backarc=region == "backarc").to_records()
    lacking = {"BCHydro": ["PGV"], "AB06": ["SA(10.0)"]}.get(name, [])
    measures = [measure for measure in MEASURES if measure not in lacking]
    mean, sigma, tau, phi = np.zeros((4, len(measures), len(table)))
    gsim.compute(context, [from_string(measure) for measure in measures], mean, sigma, tau, phi)
    columns = {f"ln {measure}": row for measure, row in zip(measures, mean, strict=True)}  # in g, or cm/s
    return table.assign(**columns, **{f"sigma {measure}": row for measure, row in zip(measures, sigma, strict=True)})


if __name__ == "__main__":
    ab06._get_pga_bc = pga_with_its_own_stress_term
    rng, tables = np.random.default_rng(0), []
    for (name, region, tectonics), gsim in MODELS.items():
        count = int(sys.argv[2]) if len(sys.argv) > 2 else {"Parker20": 9, "AB06": 45}.get(name, 15)
        table = evaluated(name, region, valid.gsim(gsim), scenarios(tectonics, count, rng))
        tables.append(table.assign(model=name, region=region, tectonics=tectonics))
    pd.concat(tables).round(4).to_csv(sys.argv[1], index=False)
