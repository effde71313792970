"""How well triaxial models fit a flatfile, and how they stand beside the NGA-West2 models.

    .venv/bin/python benchmarks/accuracy.py FLATFILE MODEL...

It prints the figures of docs/models.md. Residuals are ln(record) less ln(model), for Mw 5 and up within 200 km.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import gmgm
from gmgm.datasets import read_flatfile
from gmgm.gmm import get_gmm
from gmgm.models.triaxial import traits
from gmgm.models.triaxial.amplitudes import fitting
from gmgm.models.triaxial.amplitudes.observations import observations

SCENARIO = ["mw", "rrup", "vs30"]
PERIODS = (0.02, 0.03, 0.05, 0.075, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.75, 1.0, 1.5, 2.0, 3.0, 4.0, 5.0, 6.0, 7.5, 10.0)
SPECTRUM = [f"SA({period})" for period in PERIODS]
# At its other periods the shipped models' flatfile lacks the weak records beyond 80 km.
COMPLETE = ["PGA", "PGV_raw", "SA(0.03)", "SA(0.1)", "SA(0.3)", "SA(1.0)", "SA(3.0)", "SA(6.0)"]
JUDGED = ["PGA", "PGV", "SA(0.2)", "SA(1.0)", "SA(3.0)", "SA(5.0)"]
GRID = [(mw, rrup) for mw in (5.5, 6.5, 7.5) for rrup in (5.0, 30.0, 100.0)]
SPLITS = 5  # of the earthquakes into folds
PAIRS = 100  # of opposite epsilons, for a median


def ln_rotd50(model, scenarios, names, epsilon, seed):
    parts = []
    for start in range(0, len(scenarios), 500):
        rows = slice(start, start + 500)
        motions = model.generate(*scenarios[rows].T, seed=seed * 10**6 + start, epsilon=epsilon[rows])
        parts.append(np.log(gmgm.measure(motions, names, component="RotD50")))
    return pd.concat(parts, ignore_index=True)


def against_records(model, table):
    """Two motions for each record, of opposite epsilons: their mean is near the median, and their gap the scatter."""
    names, limits = ["PGA", "PGV_raw", *(name for name in SPECTRUM if name in table)], model.valid_range
    scenarios = table[SCENARIO].to_numpy().clip(*np.transpose([limits.mw, limits.rrup, limits.vs30]))
    epsilon = np.random.default_rng(1).standard_normal((len(table), model.epsilons))
    up, down = (ln_rotd50(model, scenarios, names, sign * epsilon, 2 + sign) for sign in (1, -1))
    recorded = np.log(table.rename(columns={"PGV": "PGV_raw"})[names])  # a provider does not filter at 0.2 Hz
    recorded.loc[table["rrup"] > 80, [name for name in names if name not in COMPLETE]] = np.nan
    residuals, spread = recorded - (up + down) / 2, ((up - down) / 2).where(recorded.notna())
    # The pair's mean keeps the network's own noise, about 0.1, which reads the ratio about 0.02 low.
    return pd.DataFrame({"mean": residuals.mean(), "scatter": spread.std() / residuals.std()}).T


def against_nga(model, vs30):
    """ln of the median spectrum over the four models' mean, a row for each scenario."""
    scenarios = np.array([(mw, rrup, vs30) for mw, rrup in GRID])
    half = np.random.default_rng(2).standard_normal((len(GRID), PAIRS, model.epsilons))
    epsilon = np.concatenate([half, -half], axis=1).reshape(-1, model.epsilons)
    ours = ln_rotd50(model, np.repeat(scenarios, 2 * PAIRS, axis=0), SPECTRUM, epsilon, 5)
    theirs = [
        get_gmm(name, "global").predict(SPECTRUM, *scenarios.T)[0] for name in ("ASK14", "BSSA14", "CB14", "CY14")
    ]
    ratios = ours.to_numpy().reshape(len(GRID), 2 * PAIRS, -1).mean(axis=1) - np.mean(theirs, axis=0)
    return pd.DataFrame(ratios, pd.MultiIndex.from_tuples(GRID), PERIODS)


def cross_validated(flatfile, seed):
    """RMSE of the regression on earthquakes left out of its fit, and of BSSA14, which was fitted to most of them."""
    seen = observations(flatfile.iloc[:0], np.empty((0, traits.TRAITS)), flatfile)
    folds = np.random.default_rng(seed).permutation(len(seen.regions))[seen.events] % fitting.FOLDS
    predicted = np.zeros_like(seen.values)
    for fold in range(fitting.FOLDS):
        used, values = folds != fold, np.where((folds != fold)[:, None], seen.values, np.nan)
        x, _ = fitting.terms_with_rock(seen.scenarios, values[:, 0], seen.events)
        completed = fitting.completed(x[used], values[used], seen.events[used])
        predicted[~used] = x[~used] @ fitting.Sums.of(x[used], completed, seen.events[used]).slopes()
    ours = pd.DataFrame(predicted, columns=traits.NAMES)
    ours["SA(5.0)"] = ours["SA(4.0)"] + (ours["SA(6.0)"] - ours["SA(4.0)"]) * np.log(5 / 4) / np.log(6 / 4)
    theirs = get_gmm("BSSA14", "global").predict(JUDGED, *seen.scenarios.T)[0]
    recorded = np.log(flatfile[JUDGED]).where(in_range(flatfile))
    errors = {"regression": recorded - ours[JUDGED], "BSSA14": recorded - theirs}
    table = pd.DataFrame({name: (each**2).mean() ** 0.5 for name, each in errors.items()})
    return table.T.assign(mean=table.mean())


def in_range(table):
    return (table["mw"] >= 5) & (table["rrup"] <= 200)


if __name__ == "__main__":
    warnings.simplefilter("ignore", gmgm.RangeWarning)
    whole = read_flatfile(Path(sys.argv[1])).table
    splits = pd.concat(cross_validated(whole, seed) for seed in range(SPLITS))
    print(splits.groupby(level=0).mean().round(3).to_string())
    print("Each split:", *splits.loc["regression", "mean"].round(4), end="\n\n", flush=True)
    for name in sys.argv[2:]:
        loaded = gmgm.load_model(name)
        print(
            name, against_records(loaded, whole[in_range(whole)].reset_index(drop=True)).round(2).to_string(), sep="\n"
        )
        for site in (400.0, 760.0):
            print(f"Vs30 {site:g} m/s", against_nga(loaded, site).round(2).to_string(), sep="\n", flush=True)
