"""Split the variance of a design level's logarithm among its causes, by a nested analysis of variance.

Every version's hazard is estimated twice, with independent random numbers. The analysis uses products of the two
estimates where it would use squares. Sampling errors then average out of every part, however they are correlated
between versions, and what squares would have added is the part of sampling.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from gmgm.studies.design import ALL_EARTHQUAKES

CAUSES = ("architecture", "seed", "epoch", "earthquakes", "sampling")
LEVEL = ["site", "measure", "unit", "poe"]  # the columns that name one design level
_STILL = 1e-10  # a variance of ln level that is only rounding

# Of two arrays whose last axis holds the two estimates: their product, averaged in one of two ways.
Product = Callable[[np.ndarray], np.ndarray]


def variance_table(levels: pd.DataFrame) -> pd.DataFrame:
    """A row for each design level, with the standard deviation of its logarithm and each cause's share of the variance.

    A cause that the study cannot measure, such as the seed where there is one, is NaN.

    Parameters
    ----------
    levels
        A row for each level of each version and repeat. Its columns are those of `LEVEL`, and architecture, seed,
        earthquakes, iteration, repeat and level. A run that lacks any value of a level is left out of that level.
    """
    rows = []
    for key, group in levels.groupby(LEVEL, sort=False):
        runs = _complete_runs(group)
        whole = [values for (_, earthquakes, _), values in runs.items() if earthquakes == ALL_EARTHQUAKES]
        parts = pd.Series(_variances(runs) if whole else {}, index=CAUSES, dtype=float)
        parts = parts.mask(parts < _STILL, 0.0)  # an estimate of a small variance can fall below zero
        total = parts.sum(min_count=1)
        row = dict(zip(LEVEL, key, strict=True))
        row["median"] = np.exp(np.median(np.concatenate(whole).mean(axis=1))) if whole else np.nan
        row["versions"] = sum(map(len, whole))
        row["sd_ln"] = np.sqrt(total)
        row |= {f"share_{cause}": parts[cause] / total if total > 0 else np.nan for cause in CAUSES}
        row |= {f"sd_ln_{cause}": np.sqrt(parts[cause]) for cause in CAUSES}
        rows.append(row)
    return pd.DataFrame(rows)


def _complete_runs(group: pd.DataFrame) -> dict[tuple[str, str, int], np.ndarray]:
    """The ln levels of each (architecture, earthquakes, seed), as (checkpoints, 2)."""
    run = ["architecture", "earthquakes", "seed"]
    table = group.pivot(index=[*run, "iteration"], columns="repeat", values="level")
    levels = table.to_numpy(float)
    rows_of: Any = table.groupby(run, sort=False).indices
    return {key: np.log(levels[rows]) for key, rows in rows_of.items() if (levels[rows] > 0).all()}


def _variances(runs: dict[tuple[str, str, int], np.ndarray]) -> dict[str, float]:
    by_architecture: dict[str, list[np.ndarray]] = {}
    for (architecture, earthquakes, _), values in runs.items():
        if earthquakes == ALL_EARTHQUAKES:
            by_architecture.setdefault(architecture, []).append(values)
    tables = [np.stack(each) for each in by_architecture.values()]
    clean, noisy = _nested(tables, _across_repeats), _nested(tables, _within_repeats)
    measured = [cause for cause in ("architecture", "seed", "epoch") if np.isfinite(clean[cause])]
    return {
        **{cause: clean[cause] for cause in ("architecture", "seed", "epoch")},
        "earthquakes": _of_earthquakes(runs, clean["run"]),
        "sampling": sum(noisy[cause] - clean[cause] for cause in measured) if measured else np.nan,
    }


def _nested(tables: list[np.ndarray], square: Product) -> dict[str, float]:
    """The variances, from an array (seeds, checkpoints, 2) for each architecture. `run` is that of a run's mean."""
    checkpoints = tables[0].shape[1]
    within_runs, between_runs, irregular = [], [], []  # each a sum of squares and its degrees of freedom
    for table in tables:
        seeds = len(table)
        run_means = table.mean(axis=1, keepdims=True)
        about_run = table - run_means
        within_runs.append((square(about_run).sum(), seeds * (checkpoints - 1)))
        between_runs.append((square(run_means - run_means.mean(axis=0)).sum(), seeds - 1))
        # A trend that all seeds share does not move one run's mean from another's. Only what is left of it does.
        irregular.append((square(about_run - about_run.mean(axis=0)).sum(), (seeds - 1) * (checkpoints - 1)))
    epoch, run = _pooled(within_runs), _pooled(between_runs)
    seed = run - np.nan_to_num(_pooled(irregular)) / checkpoints

    means = np.array([table.mean(axis=(0, 1)) for table in tables])
    between_architectures = _pooled([(square(means - means.mean(axis=0)).sum(), len(tables) - 1)])
    error_of_a_mean = np.nan_to_num(run) * np.mean([1 / len(table) for table in tables])
    return {"architecture": between_architectures - error_of_a_mean, "seed": seed, "epoch": epoch, "run": run}


def _of_earthquakes(runs: dict[tuple[str, str, int], np.ndarray], of_a_run: float) -> float:
    """The variance that other training earthquakes, as many as these, would give a level.

    Half as many give twice that variance, and two halves share no earthquake. So the square of the difference between
    their runs has the mean 4 var(earthquakes) + 2 var(a run's mean).
    """
    means = {
        (architecture, earthquakes): values.mean(axis=0) for (architecture, earthquakes, _), values in runs.items()
    }
    squares = []
    for (architecture, earthquakes), first in means.items():
        second = means.get((architecture, earthquakes.removesuffix("a") + "b"))
        if second is not None:
            squares.append(_across_repeats(first - second))
    return float((np.mean(squares) - 2 * of_a_run) / 4) if squares else np.nan


def _across_repeats(deviations: np.ndarray) -> np.ndarray:
    return np.asarray(deviations[..., 0] * deviations[..., 1])


def _within_repeats(deviations: np.ndarray) -> np.ndarray:
    return np.asarray(np.square(deviations).mean(axis=-1))


def _pooled(sums: list[tuple[float, int]]) -> float:
    squares, freedom = np.sum(sums, axis=0)
    return float(squares / freedom) if freedom else np.nan
