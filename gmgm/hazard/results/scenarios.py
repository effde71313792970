"""The earthquakes behind a level: by tectonic region, by epsilon, and their mean and modal magnitude and distance."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from gmgm.hazard.curves.curve import Contributions
from gmgm.hazard.job.settings import ALL
from gmgm.hazard.results.tables import MW_STEP, RRUP_EDGES_KM, Row
from gmgm.sources import SiteSources

EPSILON_EDGES = np.r_[-np.inf, np.arange(-2, 3.1, 0.5), np.inf]
UNNAMED = "(no region)"


def scenario_rows(parts: Sequence[Contributions], at: SiteSources) -> tuple[list[Row], list[Row]]:
    """A row for all regions and one for each, and the shares of the bins of epsilon.

    Epsilon is the number of standard deviations by which the level lies above an earthquake's median.
    """
    total = sum(part.weight.sum() for part in parts)
    if not total > 0:
        return [], []
    regions = np.array([source.region or UNNAMED for source in at.sources], object)
    mw, rrup = (np.concatenate([getattr(part, name) for part in parts]) for name in ("mw", "rrup"))
    epsilon = np.concatenate([np.full(len(p.mw), np.nan) if p.epsilon is None else p.epsilon for p in parts])
    by_rrup = np.searchsorted(RRUP_EDGES_KM, rrup, side="right") - 1
    bins = np.floor(mw / MW_STEP + 1e-9).astype(int) * len(RRUP_EDGES_KM) + by_rrup
    scenarios: list[Row] = []
    epsilons: list[Row] = []
    names = pd.unique(regions)
    for region in [ALL, *names] if len(names) > 1 else [ALL]:
        weight = np.concatenate([part.of((regions == region) | (region == ALL)) for part in parts]) / total
        share = weight.sum()
        if not share > 0:
            continue
        modal = weight * (bins == np.bincount(bins, weight).argmax())
        means = {
            "mean_mw": weight @ mw,
            "mean_rrup_km": weight @ rrup,
            "mean_epsilon": weight[weight > 0] @ epsilon[weight > 0],
        }
        modes = {"modal_mw": modal @ mw / modal.sum(), "modal_rrup_km": modal @ rrup / modal.sum()}
        scenarios.append({"region": region, "share": share} | {k: v / share for k, v in means.items()} | modes)
        if np.isfinite(means["mean_epsilon"]):
            shares = np.histogram(epsilon[weight > 0], EPSILON_EDGES, weights=weight[weight > 0])[0]
            edges = zip(EPSILON_EDGES, EPSILON_EDGES[1:], shares, strict=False)
            epsilons += [
                {"region": region, "epsilon_low": a, "epsilon_high": b, "share": x} for a, b, x in edges if x > 1e-12
            ]
    return scenarios, epsilons
