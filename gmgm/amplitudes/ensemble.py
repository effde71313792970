"""Other regressions of the same records, and how often their range holds what they have not seen.

A site lies in one region, so a member leans on one: its earthquakes get most of the weight. All earthquakes are also
resampled, and the functional form is drawn. What the members differ by is taken out of their own scatter.
"""

from typing import Any

import numpy as np

from gmgm.amplitudes.medians import EVENT_RATIO, PRIOR, Sums, slopes_of
from gmgm.amplitudes.observations import Observations
from gmgm.amplitudes.scatter import FOLDS
from gmgm.amplitudes.traits import JUDGED, NAMES

REGION_SHARE = 0.75  # of a member's weight
JUDGED_MEMBERS = 7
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
        prior = PRIOR.copy()
        freed = rng.random(len(PRIOR) - 1) < 0.5  # never the last term, which is for durations alone
        prior[:-1][freed] = np.maximum(prior[:-1][freed], _FREED_SD)
        weights = used * rng.exponential(size=len(used))  # Rubin's Bayesian bootstrap
        if len(leaning) > 1:
            inside = regions == leaning[member % len(leaning)]
            worth = weights * records / (1 + ratio * records)  # in independent records
            shares = np.where(inside, REGION_SHARE / worth[inside].sum(), (1 - REGION_SHARE) / worth[~inside].sum())
            weights *= shares * worth.sum()
        slopes.append(sums.slopes(weights, prior, ratio))
    return np.array(slopes)


def coverage(seen: Observations, x: np.ndarray, sums: Sums, seed: int) -> dict[str, Any]:
    """How often the mean residual of a group that was left out lies within the range of the members, for the card."""
    events = np.arange(len(seen.regions))

    def of(groups: list[np.ndarray]) -> dict[str, Any]:
        inside = []
        for number, left_out in enumerate(groups):  # each has members of its own, or one draw's luck would decide
            members = member_slopes(sums, seen.regions, ~left_out, JUDGED_MEMBERS, seed + number)
            members += slopes_of(sums, ~left_out) - members.mean(axis=0)
            for column in map(NAMES.index, JUDGED):
                rows = left_out[seen.events] & ~np.isnan(seen.values[:, column])
                if rows.any():
                    residuals = seen.values[rows, column].mean() - members[:, :, column] @ x[rows].mean(axis=0)
                    inside.append(residuals.min() <= 0 <= residuals.max())
        return {"groups": len(groups), "cases": len(inside), "inside": int(np.sum(inside))}

    regions = _regions(seen.regions, sums.totals[:, 0])
    return {
        "members": JUDGED_MEMBERS,
        "measures": list(JUDGED),
        "earthquakes": of([events % FOLDS == fold for fold in range(FOLDS)]),
        "regions": of([seen.regions == name for name in regions] if len(regions) > 2 else []),
    }


def _regions(regions: np.ndarray, records: np.ndarray) -> list[str]:
    """Those with enough earthquakes and records, the one with most records first."""
    sizes = {name: records[regions == name] for name in np.unique(regions) if name}
    known = [
        k for k, size in sizes.items() if np.count_nonzero(size) >= _FEWEST_EVENTS and size.sum() >= _FEWEST_RECORDS
    ]
    return sorted(known, key=lambda name: -sizes[name].sum())
