"""What a response spectrum does not fix, beside published models of it: Arias intensity, CAV, durations and V/H.

    .venv/bin/python benchmarks/other_measures.py REFERENCE.csv [MODEL]

The motions have CB14's amplitudes, on which most of those models build. The reference table has OpenQuake's medians for
27 scenarios of a vertical strike-slip fault. It prints ln(ours / theirs) over the scenarios, and both sigmas.
"""

import sys
import warnings

import numpy as np
import pandas as pd

import gmgm

MOTIONS = 48  # for each scenario, in pairs of opposite epsilons
PERIODS = (0.1, 0.2, 0.5, 1.0, 3.0)
OURS = {
    "IA": ("Arias", 100),
    "CAV": ("CAV", 100),
    "RSD575": ("D5-75", 1),
    "RSD595": ("D5-95", 1),
}  # with the unit's size


def ln_measures(model, mw, rrup, vs30):
    """Geometric means of the two horizontals, and the vertical over RotD50."""
    half = np.random.default_rng([int(10 * mw), int(rrup), int(vs30)]).standard_normal((MOTIONS // 2, model.epsilons))
    motions = model.generate(mw, rrup, vs30, n=MOTIONS, seed=1, epsilon=np.vstack([half, -half]))
    names, spectrum = [name for name, _ in OURS.values()], ["PGA", *(f"SA({period})" for period in PERIODS)]
    pair = sum(np.log(gmgm.measure(motions, names, component=each)) for each in ("H1", "H2")) / 2
    vertical, horizontal = (gmgm.measure(motions, spectrum, component=each) for each in ("V", "RotD50"))
    found = {theirs: pair[name] - np.log(unit) for theirs, (name, unit) in OURS.items()}
    return pd.DataFrame(found).join(np.log(vertical / horizontal).add_prefix("V/H "))


def compared(model, reference):
    reference = reference.assign(im=np.where(reference["model"].str.endswith("VH"), "V/H ", "") + reference["im"])
    rows = []
    for scenario, theirs in reference.groupby(["mw", "rrup_km", "vs30_mps"]):
        ours = ln_measures(model, *scenario)
        theirs = theirs[theirs["im"].isin(ours.columns)]
        ratio = theirs["im"].map(ours.mean()) - np.log(theirs["median"])
        rows.append(theirs.assign(ratio=ratio, our_sigma=theirs["im"].map(ours.std())))
    columns = {"ratio": ["mean", "min", "max"], "our_sigma": "mean", "sigma_ln": "mean"}
    return pd.concat(rows).groupby(["im", "model"]).agg(columns)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    name = sys.argv[2] if len(sys.argv) > 2 else "cs-gmgm-3c@recommended"
    print(compared(gmgm.load_model(name).with_amplitudes("CB14"), pd.read_csv(sys.argv[1])).round(2).to_string())
