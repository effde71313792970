"""Waveforms that follow a ground-motion model (GMM): their design levels over the GMM's, and their likeness to records.

    .venv/bin/python benchmarks/amplitudes.py [MODEL] [CASE...]

It prints the tables of docs/validation.md. Half of the periods lie between those at which the waveforms are matched.
"""

import sys
import tempfile
import warnings

import numpy as np
import pandas as pd

import gmgm
from gmgm.motions import G
from gmgm.motions.fourier import ln_high_frequency_ratio, roughness

INNER = [0.1, 0.11, 0.15, 0.19, 0.22, 0.3, 0.45, 0.67, 1.0, 1.4, 2.0, 2.7, 3.3, 4.0, 4.7, 5.0]
FOURIER_SAMPLE = 200  # motions that are made again for their Fourier spectra


def source(name, geometry, low, high, rate):
    magnitudes = {"kind": "gutenberg-richter", "min": low, "max": high, "b": 0.9}
    occurrence = {"kind": "poisson", "annual_rate": rate}
    return {"name": name, "geometry": geometry, "magnitudes": magnitudes, "occurrence": occurrence}


def fault(dip, rake, east):
    """60 km long, striking north, with its top edge `east` degrees from the site."""
    shape = {"trace": [[east, -0.27], [east, 0.27]], "dip_deg": dip, "top_km": 1, "bottom_km": 16, "rake_deg": rake}
    return source("fault", {"kind": "fault", "ruptures": "floating", **shape}, 6.2, 7.3, 0.01)


def disc(depth, low, high, rate, radius=100):
    return source("zone", {"kind": "disc", "radius_km": radius, "depth_km": depth}, low, high, rate)


INTERFACE = source("interface", {"kind": "distance", "rrup_km": 90}, 8.0, 9.2, 0.01)
CASES = {
    "hanging wall": ({"amplitudes": "CY14"}, 450, fault(40, 90, -0.08)),
    "soft soil": ({"amplitudes": "ASK14"}, 200, fault(90, 0, -0.04)),
    "rock": ({"amplitudes": "BSSA14"}, 1000, disc(10, 5.0, 7.3, 0.3)),
    "interface": ({"amplitudes": "Parker20", "tectonics": "interface"}, 450, INTERFACE),
    "intraslab": ({"amplitudes": "Parker20", "tectonics": "intraslab"}, 450, disc(55, 6.0, 7.5, 0.05)),
    "stable crust": ({"amplitudes": "AB06"}, 2000, disc(10, 5.0, 7.3, 0.05, radius=150)),
}


def run(model, case, folder):
    waveforms = 8000 if case == "intraslab" else 4000  # that case has the largest standard errors
    branch, vs30, one_source = CASES[case]
    job = {
        "site": {"lon": 0, "lat": 0, "vs30": vs30},
        "sampling": {"method": "importance", "waveforms": waveforms},
        "sources": [one_source],
        "branches": [{"model": model, **branch}],
        "measures": {"PGA": [], "SA(1.0)": [], "Arias": [], **({} if "tectonics" in branch else {"PGV_raw": []})},
        "spectra": {"periods": [0.05, *INNER, *([] if case == "stable crust" else [10.0])]},
    }
    return gmgm.run_hazard(job, folder, overwrite=True, threads=1)


def design_levels(result):
    """The waveforms' levels over the GMM's."""
    table = result.table("amplitudes").query("branch == 'mean'")
    groups = table["measure"].where(~table["period_s"].isin(INNER), "0.1 to 5 s")
    spans = table.groupby(groups)["ratio"].agg(lambda ratio: f"{ratio.min():.3f} to {ratio.max():.3f}")
    inner = table[groups == "0.1 to 5 s"]
    worst = inner.loc[(inner["ratio"] - 1).abs().idxmax()]
    return {**spans, "worst period": worst["period_s"], "its standard error": round(worst["ratio_error"], 3)}


def likeness(result):
    """Of all the catalogue's motions, and of the tenth with the largest product of PGA and SA(1.0).

    Records' Arias intensity scatters by 0.38 about this line and their own trend with Mw in crustal earthquakes, and by
    0.44 in interface ones.
    """
    events = result.catalogue()
    ln = np.log(events[["PGA", "SA(1.0)", "Arias"]])
    residuals, strength = ln["Arias"] - 1.53 * ln["PGA"] - 0.19 * ln["SA(1.0)"], ln["PGA"] + ln["SA(1.0)"]
    residuals -= np.polyval(np.polyfit(events["mw"], residuals, 1), events["mw"])
    found = {}
    for name, rows in ("all", strength > -np.inf), ("strongest tenth", strength >= strength.quantile(0.9)):
        motions = result.waveforms(events["event"][rows].sample(FOURIER_SAMPLE, random_state=0))
        found[f"roughness, {name}"] = round(np.median(roughness(motions)), 2)
        found[f"10 Hz over 2 Hz, tenth percentile, {name}"] = round(
            np.quantile(ln_high_frequency_ratio(motions), 0.1), 2
        )
        found[f"scatter of Arias intensity, {name}"] = round(residuals[rows].std(), 2)
    return found | by_rate(events, residuals, strength)


def by_rate(events, residuals, strength):
    """The scatter again with the catalogue's weights, since importance sampling favours strong motions."""
    shares, order = events["weight"] / events["weight"].sum(), strength.sort_values(ascending=False).index
    sampled_tenth = order[: len(order) // 10]
    found = {
        "share of the rate, strongest tenth": round(shares[sampled_tenth].sum(), 4),
        "median PGA (g), strongest tenth": round(events["PGA"][sampled_tenth].median() / G, 2),
    }
    for name, rows in ("all", order), ("strongest tenth", order[shares[order].cumsum() <= 0.1]):
        scatter = np.cov(residuals[rows], aweights=shares[rows]) ** 0.5
        found[f"scatter of Arias intensity by rate, {name}"] = round(float(scatter), 2)
    return found


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    model, *cases = sys.argv[1:] or ["cs-gmgm-3c@recommended"]
    for case in cases or CASES:
        with tempfile.TemporaryDirectory() as folder:
            result = run(model, case, folder)
            figures = pd.Series(design_levels(result) | likeness(result))
        print(case, figures.to_string(), sep="\n", end="\n\n", flush=True)
