"""How well the regression of the amplitudes predicts earthquakes that it was not fitted to.

    .venv/bin/python benchmarks/regression.py FLATFILE [SUBDUCTION_FLATFILE]

The durations keep the crustal terms of the shipped model, and fit its subduction terms again. It prints the figures
of docs/models.md.
"""

import copy
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import torch
from accuracy import observations_of
from scipy.stats import norm

import gmgm
from gmgm.amplitudes import fitting
from gmgm.amplitudes.regression import Regression
from gmgm.amplitudes.traits import DURATION, EARLY_SHARE, NAMES
from gmgm.datasets import read_flatfile
from gmgm.motions.tectonics import SUBDUCTION, TECTONICS

COUNTED = ("PGA", "SA(0.2)", "SA(1.0)")
RANKS = (30, 60, 120, 300, 600)  # the levels are those that so many records exceed
SCORES = np.arange(-4, 7.0, 1.5)


def fitted(seen):
    regression = Regression()
    fitting.fit(regression, seen, np.random.default_rng(0))
    return regression


def out_of_fold(seen, seed):
    """Each fold's rows, with the regression of the other nine."""
    folds = np.random.default_rng(seed).permutation(len(seen.regions))[seen.events] % 10
    return [(folds == fold, fitted(seen.take(folds != fold))) for fold in range(10)]


def exceedance(regression, scenarios, levels):
    """(records, COUNTED, levels): the probability that each record exceeds each of a measure's ln `levels`."""
    scenarios = torch.from_numpy(scenarios).float()
    grid = np.stack([regression.at_scores(scenarios, torch.full((len(scenarios), len(NAMES)), z)) for z in SCORES], 2)
    scores = [
        [np.interp(own, values, SCORES) for values in grid[:, NAMES.index(name)]]
        for name, own in zip(COUNTED, levels, strict=True)
    ]
    return norm.sf(np.transpose(scores, (1, 0, 2)))


def strong_counts(seen, fits):
    """Expected over observed counts of records above each level, for the regression and for its seven members."""
    values = seen.values[:, [NAMES.index(name) for name in COUNTED]]
    ordered = -np.sort(-values, axis=0)
    levels = ((ordered[np.array(RANKS) - 1] + ordered[np.array(RANKS)]) / 2).T
    expected = {"regression": 0, "members": 0}
    for rows, regression in fits:
        known = ~np.isnan(values[rows, :, None])
        for name, models in (("regression", [regression]), ("members", regression.ensemble(7))):
            probability = np.mean([exceedance(each, seen.scenarios[rows], levels) for each in models], axis=0)
            expected[name] += (known * probability).sum(axis=0)
    table = pd.concat({name: pd.DataFrame(counts, COUNTED, RANKS) for name, counts in expected.items()})
    return (table / list(RANKS)).assign(pooled=table.sum(axis=1) / sum(RANKS))


def ln_durations(values):
    return np.column_stack([values[:, DURATION] - np.log1p(np.exp(-values[:, EARLY_SHARE])), values[:, DURATION]])


def subduction_durations(regression, seen):
    """Mean residuals in ln. Each earthquake of Mw 7 and up is held out alone, and the smaller ones in ten folds."""
    mw, regression = seen.scenarios[:, 0], copy.deepcopy(regression)
    folds = np.where((mw >= 7) & ~np.isnan(seen.values[:, DURATION]), 10 + seen.events, seen.events % 10)
    folds = pd.Series(folds).groupby(seen.events).transform("max").to_numpy()
    residuals = np.empty((len(mw), 2))
    for fold in np.unique(folds):
        rows = folds == fold
        fitting.fit_subduction(regression, seen.take(~rows), np.random.default_rng(0))
        median = regression.median(torch.from_numpy(seen.scenarios[rows]).float(), torch.tensor(seen.tectonics[rows]))
        residuals[rows] = ln_durations(seen.values[rows]) - ln_durations(median.numpy())
    table = pd.DataFrame(residuals, columns=["D5-75", "D5-95"])
    groups = {name: seen.tectonics == TECTONICS.index(name) for name in SUBDUCTION} | {"Mw 7.5 and up": mw >= 7.5}
    rows = {name: {"records": table[each].count().min(), **table[each].mean()} for name, each in groups.items()}
    return pd.DataFrame(rows).T


def long_crustal_durations(model, flatfile):
    """Median D5-95 in s of the records of Mw 7.7 and up from 60 to 150 km, and of the model's motions for them."""
    records = flatfile[(flatfile["mw"] >= 7.7) & flatfile["rrup"].between(60, 150) & flatfile["D5-95"].notna()]
    motions = model.with_amplitudes("CB14").generate(records["mw"], records["rrup"], records["vs30"], n=3, seed=1)
    made = np.sqrt(np.prod([gmgm.measure(motions, ["D5-95"], component=each) for each in ("H1", "H2")], axis=0))
    table = pd.DataFrame({"records": records["D5-95"].to_numpy().repeat(3), "motions": made[:, 0]})
    by_earthquake = table.groupby(records["event"].to_numpy().repeat(3)).median()
    return pd.concat([by_earthquake, table.median().to_frame("all").T])


if __name__ == "__main__":
    shipped = gmgm.load_model("cs-gmgm-3c@recommended")
    crustal, *subduction = (read_flatfile(Path(name)).table for name in sys.argv[1:])
    print(long_crustal_durations(shipped, crustal).round().to_string(), flush=True)
    for table in subduction:
        print(subduction_durations(shipped._generator.regression, observations_of(table)).round(2).to_string())
    seen = observations_of(crustal)
    print(strong_counts(seen, out_of_fold(seen, seed=0)).round(2).to_string())
