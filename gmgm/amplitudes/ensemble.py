"""Other regressions of the same records, and how often their range holds what they have not seen.

A site lies in one region, so a member leans on one: its earthquakes get most of the weight. All earthquakes are also
resampled, and the functional form is drawn.
"""

from typing import Any

import numpy as np
import torch

from gmgm.amplitudes.fitting import FOLDS, Fit
from gmgm.amplitudes.medians import EVENT_RATIO, PRIOR, Sums
from gmgm.amplitudes.observations import Observations
from gmgm.amplitudes.regression import MEMBERS, Regression
from gmgm.amplitudes.traits import NAMES

REGION_SHARE = 0.75  # of a member's weight
JUDGED_MEMBERS = 7
_JUDGED = ("PGA", "PGV", "SA(0.2)", "SA(1.0)", "SA(3.0)")
_FEWEST_EVENTS, _FEWEST_RECORDS = 3, 50  # of a region that counts as one
_FREED_SD = 0.3  # the prior of a minor term in a form that frees it
_RATIOS = (EVENT_RATIO, 0.02, 0.1, 0.4)


def member_slopes(sums: Sums, regions: np.ndarray, used: np.ndarray, count: int, seed: int) -> np.ndarray:
    """(count, terms, traits), fitted to the earthquakes that are `used`."""
    rng, records = np.random.default_rng(seed), sums.totals[:, 0]
    leaning = _regions(regions, records * used)
    slopes = []
    for member in range(count):
        ratio = rng.choice(_RATIOS)
        prior = np.where((PRIOR < _FREED_SD) & (rng.random(len(PRIOR)) < 0.5), _FREED_SD, PRIOR)
        weights = used * rng.exponential(size=len(used))  # Rubin's Bayesian bootstrap
        if len(leaning) > 1:
            inside = regions == leaning[member % len(leaning)]
            worth = weights * records / (1 + ratio * records)  # in independent records
            shares = np.where(inside, REGION_SHARE / worth[inside].sum(), (1 - REGION_SHARE) / worth[~inside].sum())
            weights *= shares * worth.sum()
        slopes.append(sums.slopes(weights, prior, ratio))
    return np.array(slopes)


def fit_members(regression: Regression, seen: Observations, fit: Fit, rng: np.random.Generator) -> dict[str, Any]:
    """Set the regression's members, and return its cross-validated error and their coverage, for the card."""
    x, sums = fit.medians.x, fit.medians.sums
    events, seed = np.arange(len(seen.regions)), int(rng.integers(2**63))
    regression.member_slopes.copy_(torch.from_numpy(member_slopes(sums, seen.regions, events >= 0, MEMBERS, seed)))
    columns = [NAMES.index(name) for name in _JUDGED]
    summary: dict[str, Any] = {"records": len(seen.events), "earthquakes": len(events), "members": MEMBERS}
    if len(events) < FOLDS:
        return summary

    def coverage(groups: list[np.ndarray]) -> dict[str, Any]:
        inside = []
        for left_out in groups:
            members = member_slopes(sums, seen.regions, ~left_out, JUDGED_MEMBERS, seed)
            members += fit.medians.slopes(~left_out) - members.mean(axis=0)
            for column in columns:
                rows = left_out[seen.events] & ~np.isnan(seen.values[:, column])
                if rows.any():
                    residuals = seen.values[rows, column].mean() - members[:, :, column] @ x[rows].mean(axis=0)
                    inside.append(residuals.min() <= 0 <= residuals.max())
        return {"groups": len(groups), "cases": len(inside), "inside": int(np.sum(inside))}

    regions = _regions(seen.regions, sums.totals[:, 0])
    summary["coverage"] = {
        "members": JUDGED_MEMBERS,
        "measures": list(_JUDGED),
        "earthquakes": coverage([events % FOLDS == fold for fold in range(FOLDS)]),
        "regions": coverage([seen.regions == name for name in regions] if len(regions) > 2 else []),
    }
    errors = np.sqrt(np.nanmean(fit.residuals[:, columns] ** 2, axis=0))
    return summary | {"held_out_rmse": dict(zip(_JUDGED, errors.round(3).tolist(), strict=True))}


def _regions(regions: np.ndarray, records: np.ndarray) -> list[str]:
    """Those with enough earthquakes and records, the one with most records first."""
    sizes = {name: records[regions == name] for name in np.unique(regions) if name}
    known = [
        k for k, size in sizes.items() if np.count_nonzero(size) >= _FEWEST_EVENTS and size.sum() >= _FEWEST_RECORDS
    ]
    return sorted(known, key=lambda name: -sizes[name].sum())
