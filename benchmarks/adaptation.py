"""What `gmgm adapt` gains on earthquakes that it has not seen, for whole regions and for single stations.

    .venv/bin/python benchmarks/adaptation.py FLATFILE

It prints the figures of docs/adapting.md. The flatfile needs the columns `region` and `station`.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
import torch
from accuracy import in_range, observations_of
from regression import fitted
from scipy.stats import norm

from gmgm.amplitudes import terms
from gmgm.amplitudes.adapting import adapt
from gmgm.amplitudes.traits import JUDGED, NAMES
from gmgm.datasets import read_flatfile
from gmgm.experiments.adaptation import OwnRecords

COLUMNS = [NAMES.index(name) for name in JUDGED]
SPLITS = 6  # of a region's earthquakes into halves
FOLDS = 5  # of all earthquakes, for the stations


def residuals(regression, records):
    """Before compression, which a parent and its adapted version share, with their sigma."""
    scenarios = torch.tensor(records.sample().scenarios, dtype=torch.float32)
    latent = terms.expanded(torch.tensor(records.values), regression.compression.double())
    residual, sigma = latent - regression.latent_mean(scenarios), regression.latent_sigma(scenarios)
    return residual.numpy()[:, COLUMNS], sigma.numpy()[:, COLUMNS]


def log_score(regression, records):
    residual, sigma = residuals(regression, records)
    return np.nanmean(norm.logpdf(residual, scale=sigma))


def regions(flatfile):
    """The parent never saw the region. It is adapted on half of the region's earthquakes, and scored on the rest."""
    table, rows = flatfile.table, {}
    for region, own in table[in_range(table)].groupby("region"):
        if own["event"].nunique() < 4 or len(own) < 50:
            continue
        parent, gains = fitted(observations_of(table[table["region"] != region])), []
        records = OwnRecords.of_flatfile(flatfile).take(table.index.isin(own.index))
        for seed in range(SPLITS):
            events = pd.factorize(records.table["event"])[0]
            half = (np.random.default_rng(seed).permutation(events.max() + 1) % 2 == 0)[events]
            adapted = adapt(parent, records.take(half).sample()).regression
            gains.append(log_score(adapted, records.take(~half)) - log_score(parent, records.take(~half)))
        counts = {"earthquakes": own["event"].nunique(), "records": len(own)}
        rows[region] = counts | {"gain": np.mean(gains), "least": min(gains), "most": max(gains)}
    return pd.DataFrame(rows).T


def stations(flatfile):
    """Each station that has three earthquakes in the other folds is adapted on its own records of those alone."""
    table, everything, parts = flatfile.table, OwnRecords.of_flatfile(flatfile), []
    events = pd.factorize(table["event"])[0]
    folds = (np.random.default_rng(0).permutation(events.max() + 1) % FOLDS)[events]
    usable = in_range(table) & (table["station"] != "")
    for fold in range(FOLDS):
        parent = fitted(observations_of(table[folds != fold]))
        for station, own in table[usable].groupby("station"):
            held_out = folds[own.index] == fold
            if held_out.any() and own["event"][~held_out].nunique() >= 3:
                known, new = (everything.take(table.index.isin(own.index[rows])) for rows in (~held_out, held_out))
                adapted = adapt(parent, known.sample(), station).regression
                parts.append(np.stack([residuals(parent, new)[0], *residuals(adapted, new)]))
    before, after, sigma = np.concatenate(parts, axis=1)
    before, after, sigma = (np.sqrt(np.nanmean(x**2, axis=0)) for x in (before, after, sigma + 0 * after))
    found = pd.DataFrame({"RMSE over the parent's": after / before, "stated sigma over RMSE": sigma / after}, JUDGED).T
    return found.assign(mean=found.mean(axis=1), records=sum(part.shape[1] for part in parts))


if __name__ == "__main__":
    whole = read_flatfile(Path(sys.argv[1]))
    print(regions(whole).round(3).to_string(), flush=True)
    print(stations(whole).round(3).to_string())
