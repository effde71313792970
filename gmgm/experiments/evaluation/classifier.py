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
    further: np.ndarray | None = None,
) -> tuple[float, float]:
    """The mean over the draws, and its standard error. 0.5 is chance, and 1 is always. See `guesses`."""
    return area_of(guesses(ln_records, ln_draws, records, further))


def guesses(
    ln_records: np.ndarray, ln_draws: np.ndarray, records: pd.DataFrame, further: np.ndarray | None = None
) -> np.ndarray:
    """The chance that each motion is a record, by trees that were fitted to other earthquakes.

    Parameters
    ----------
    ln_records, ln_draws
        ln MEASURES of the records, and of the generated motions in the shape (draws, records, MEASURES).
    records
        Their earthquakes and scenarios.
    further
        Other features: those of the records, and then those of each draw.

    Returns
    -------
    numpy.ndarray
        Of the shape (draws, 2, records), with the records first. It has no draws if the records are too few.
    """
    from sklearn.ensemble import HistGradientBoostingClassifier
    from sklearn.model_selection import GroupKFold, cross_val_predict

    folds = min(_FOLDS, records["event"].nunique())
    if len(records) < FEWEST_RECORDS or folds < 2:
        return np.empty((0, 2, len(records)))
    is_record, events = np.repeat([1, 0], len(records)), np.tile(records["event"].factorize()[0], 2)
    trees = HistGradientBoostingClassifier(max_iter=60, max_bins=63, early_stopping=False, random_state=0)
    found = []
    for draw, ln_made in enumerate(ln_draws, start=1):
        x = np.vstack([_features(side, records) for side in (ln_records, ln_made)])
        if further is not None:
            x = np.hstack([x, np.nan_to_num(np.vstack([further[0], further[draw]]), nan=-99, posinf=-99, neginf=-99)])
        guess = cross_val_predict(trees, x, is_record, groups=events, cv=GroupKFold(folds), method="predict_proba")
        found.append(np.split(guess[:, 1], 2))
    return np.array(found)


def area_of(guessed: np.ndarray, among: np.ndarray | None = None) -> tuple[float, float]:
    """The area under the ROC curve of some `guesses`, and its standard error. Both are NaN if there are none.

    `among` keeps to some motions. It marks them among the records, and then in each draw.
    """
    among = np.ones((1 + len(guessed), guessed.shape[2]), bool) if among is None else among
    if not len(guessed):
        return np.nan, np.nan
    each = [mann_whitney(real[among[0]], made[among[draw]]) for draw, (real, made) in enumerate(guessed, start=1)]
    area, variance = np.mean(each, axis=0)
    return float(area), float(np.sqrt(variance / len(each)))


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
