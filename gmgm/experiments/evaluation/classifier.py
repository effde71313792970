"""How well boosted trees tell generated motions from records, on earthquakes that the trees have not seen."""

import numpy as np
import pandas as pd
from scipy.stats import rankdata

from gmgm.datasets import SCENARIO
from gmgm.experiments.scoring.engineering import IN_TIME, MEASURES, PERIODS, YIELDING

# Of one horizontal, at the periods that most records hold, so that every model meets the same test.
_SEEN = ["PGA", "PGV", *(f"SA({t})" for t in PERIODS if 0.075 <= t <= 5), *YIELDING, *IN_TIME, "Pulse"]
_FOLDS = 5
FEWEST_RECORDS = 50  # with fewer the trees learn nothing, and any model would pass


def area_under_curve(
    ln_records: np.ndarray,
    ln_draws: np.ndarray,
    records: pd.DataFrame,
    courses: np.ndarray | None = None,
) -> tuple[float, float]:
    """The mean over `ln_draws` (draws, records, MEASURES), and its standard error. 0.5 is chance, and 1 is always.

    `courses` holds the `course_features` of the records, and then of each draw. Both results are NaN if the records
    are too few.
    """
    from sklearn.ensemble import HistGradientBoostingClassifier
    from sklearn.model_selection import GroupKFold, cross_val_predict

    folds = min(_FOLDS, records["event"].nunique())
    if len(records) < FEWEST_RECORDS or folds < 2:
        return np.nan, np.nan
    is_record, events = np.repeat([1, 0], len(records)), np.tile(records["event"].factorize()[0], 2)
    trees = HistGradientBoostingClassifier(max_iter=60, max_bins=63, early_stopping=False, random_state=0)
    areas, variances = [], []
    for draw, ln_made in enumerate(ln_draws, start=1):
        x = np.vstack([_features(side, records) for side in (ln_records, ln_made)])
        if courses is not None:
            x = np.hstack([x, np.nan_to_num(np.vstack([courses[0], courses[draw]]), nan=-99, posinf=-99, neginf=-99)])
        guess = cross_val_predict(trees, x, is_record, groups=events, cv=GroupKFold(folds), method="predict_proba")
        area, variance = mann_whitney(*np.split(guess[:, 1], 2))
        areas.append(area)
        variances.append(variance)
    return float(np.mean(areas)), float(np.sqrt(np.mean(variances) / len(areas)))


def mann_whitney(high: np.ndarray, low: np.ndarray) -> tuple[float, float]:
    """The chance that one of `high` exceeds one of `low`, and its variance by DeLong et al. (1988)."""
    among_all = np.split(rankdata(np.r_[high, low]), [len(high)])
    beats, beaten = (among_all[0] - rankdata(high)) / len(low), (among_all[1] - rankdata(low)) / len(high)
    return float(beats.mean()), float(beats.var(ddof=1) / len(high) + beaten.var(ddof=1) / len(low))


def _features(ln_values: np.ndarray, records: pd.DataFrame) -> np.ndarray:
    """Trees cannot subtract, so they are also given each measure over PGA, and over its neighbour."""
    seen = ln_values[:, [MEASURES.index(name) for name in _SEEN]]
    columns = [seen, seen[:, 1:] - seen[:, :1], np.diff(seen[:, 1:], axis=1), records[SCENARIO].to_numpy()]
    return np.nan_to_num(np.hstack(columns), nan=-99, posinf=-99, neginf=-99)
