"""How well triaxial models fit a flatfile, and how they stand beside the NGA-West2 models.

    .venv/bin/python benchmarks/accuracy.py FLATFILE MODEL...

It prints the figures of docs/models.md. Residuals are ln(record) less ln(model), for Mw 5 and up within 200 km.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import torch

import gmgm
from gmgm.amplitudes import fitting, traits
from gmgm.amplitudes.observations import observations
from gmgm.amplitudes.regression import Regression
from gmgm.datasets import read_flatfile
from gmgm.gmm import get_gmm

SCENARIO = ["mw", "rrup", "vs30"]
PERIODS = (0.02, 0.03, 0.05, 0.075, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.75, 1.0, 1.5, 2.0, 3.0, 4.0, 5.0, 6.0, 7.5, 10.0)
SPECTRUM = [f"SA({period})" for period in PERIODS]
# At its other periods the shipped models' flatfile lacks the weak records beyond 80 km.
COMPLETE = ["PGA", "PGV_raw", "SA(0.03)", "SA(0.1)", "SA(0.3)", "SA(1.0)", "SA(3.0)", "SA(6.0)"]
JUDGED = ["PGA", "PGV", "SA(0.2)", "SA(1.0)", "SA(3.0)", "SA(5.0)"]
GRID = [(mw, rrup) for mw in (5.5, 6.5, 7.5) for rrup in (5.0, 30.0, 100.0)]
DIFFERING = {
    "within 80 km": "rrup <= 80",
    "Mw above 7, 80 to 130 km": "mw > 7 and 80 < rrup <= 130",
    "Mw above 7, 130 to 200 km": "mw > 7 and rrup > 130",
    "Vs30 above 760 m/s": "vs30 > 760",
}
SPLITS = 5  # of the earthquakes into folds
PAIRS = 500  # of opposite epsilons, which give a median to about 0.005


def ln_rotd50(model, scenarios, names, epsilon, seed):
    parts = []
    for start in range(0, len(scenarios), 500):
        rows = slice(start, start + 500)
        motions = model.generate(*scenarios[rows].T, seed=seed * 10**6 + start, epsilon=epsilon[rows])
        parts.append(np.log(gmgm.measure(motions, names, component="RotD50")))
    return pd.concat(parts, ignore_index=True)


def residuals_and_spread(model, table):
    """Two motions for each record, of opposite epsilons: their mean is near the median, and their gap the scatter."""
    names, limits = ["PGA", "PGV_raw", *(name for name in SPECTRUM if name in table)], model.valid_range
    scenarios = table[SCENARIO].to_numpy().clip(*np.transpose([limits.mw, limits.rrup, limits.vs30]))
    epsilon = np.random.default_rng(1).standard_normal((len(table), model.epsilons))
    up, down = (ln_rotd50(model, scenarios, names, sign * epsilon, 2 + sign) for sign in (1, -1))
    recorded = np.log(table.rename(columns={"PGV": "PGV_raw"})[names])  # a provider does not filter at 0.2 Hz
    return recorded - (up + down) / 2, (up - down) / 2


def against_records(model, table):
    residuals, spread = residuals_and_spread(model, table)
    residuals.loc[table["rrup"] > 80, ~residuals.columns.isin(COMPLETE)] = np.nan
    spread = spread.where(residuals.notna())
    # The pair's mean keeps the network's own noise, about 0.1, which reads the ratio about 0.02 low.
    return pd.DataFrame({"mean": residuals.mean(), "scatter": spread.std() / residuals.std()}).T


def ln_nga(scenarios):
    names = "ASK14", "BSSA14", "CB14", "CY14"
    return np.mean([get_gmm(name, "global").predict(SPECTRUM, *scenarios.T)[0] for name in names], axis=0)


def where_records_differ(model, table):
    """Records over the model and over NGA-West2's mean, as factors, at long periods."""
    names, rows = ["SA(3.0)", "SA(6.0)", "SA(10.0)"], {}
    for title, query in DIFFERING.items():
        part = table.query(query).reset_index(drop=True)
        theirs = pd.DataFrame(ln_nga(part[SCENARIO].to_numpy()), columns=SPECTRUM)
        rows[title, "records"] = part[names].count()
        rows[title, "over the model"] = np.exp(residuals_and_spread(model, part)[0][names].mean())
        rows[title, "over NGA-West2"] = np.exp((np.log(part[names]) - theirs[names]).mean())
    return pd.DataFrame(rows).T


def against_nga(model, vs30):
    """ln of the median spectrum over the four models' mean, a row for each scenario."""
    scenarios = np.array([(mw, rrup, vs30) for mw, rrup in GRID])
    half = np.random.default_rng(2).standard_normal((len(GRID), PAIRS, model.epsilons))
    epsilon = np.concatenate([half, -half], axis=1).reshape(-1, model.epsilons)
    ours = ln_rotd50(model, np.repeat(scenarios, 2 * PAIRS, axis=0), SPECTRUM, epsilon, 5)
    ratios = ours.to_numpy().reshape(len(GRID), 2 * PAIRS, -1).mean(axis=1) - ln_nga(scenarios)
    return pd.DataFrame(ratios, pd.MultiIndex.from_tuples(GRID), PERIODS)


def observations_of(flatfile):
    return observations(flatfile.iloc[:0], np.empty((0, traits.TRAITS)), flatfile)


def cross_validated(flatfile, seed):
    """RMSE of the regression on earthquakes left out of its fit, and of BSSA14, which was fitted to most of them."""
    seen = observations_of(flatfile)
    folds = np.random.default_rng(seed).permutation(len(seen.regions))[seen.events] % fitting.FOLDS
    predicted = np.zeros_like(seen.values)
    for fold in range(fitting.FOLDS):
        regression = Regression()
        fitting.fit(regression, observations_of(flatfile[folds != fold]), np.random.default_rng(seed))
        predicted[folds == fold] = regression.median(torch.from_numpy(seen.scenarios[folds == fold]).float())
    ours = pd.DataFrame(predicted, columns=traits.NAMES)
    ours["SA(5.0)"] = ours["SA(4.0)"] + (ours["SA(6.0)"] - ours["SA(4.0)"]) * np.log(5 / 4) / np.log(6 / 4)
    names = [*JUDGED, "SA(10.0)"]
    theirs = get_gmm("BSSA14", "global").predict(names, *seen.scenarios.T)[0]
    recorded = np.log(flatfile[names]).where(in_range(flatfile))
    errors = {"regression": recorded - ours[names], "BSSA14": recorded - theirs}
    table = pd.DataFrame({name: (each**2).mean() ** 0.5 for name, each in errors.items()})
    return table.T.assign(mean=table.loc[JUDGED].mean())


def in_range(table):
    return (table["mw"] >= 5) & (table["rrup"] <= 200)


if __name__ == "__main__":
    warnings.simplefilter("ignore", gmgm.RangeWarning)
    whole = read_flatfile(Path(sys.argv[1])).table
    splits = pd.concat(cross_validated(whole, seed) for seed in range(SPLITS))
    print(splits.groupby(level=0).mean().round(3).to_string())
    print("Each split:", *splits.loc["regression", "mean"].round(4), end="\n\n", flush=True)
    for name in sys.argv[2:]:
        loaded, judged = gmgm.load_model(name), whole[in_range(whole)].reset_index(drop=True)
        print(name, against_records(loaded, judged).round(3).to_string(), sep="\n")
        print(where_records_differ(loaded, judged).round(2).to_string())
        for site in (400.0, 760.0):
            print(f"Vs30 {site:g} m/s", against_nga(loaded, site).round(3).to_string(), sep="\n", flush=True)
