"""The rows of a result's tables, from the curves of one measure at one site."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.optimize import isotonic_regression

from gmgm.hazard.curves.curve import FEW, Contributions, Curve, Estimate

Row = dict[str, Any]

MW_STEP = 0.25
RRUP_EDGES_KM = np.array([0, 5, 10, 15, 20, 30, 40, 50, 60, 80, 100, 150, 200, 300, 500, 1000, 25_000])
_MW_BINS = 48
NO_EXCEEDANCE = "no waveform exceeded this level"
FEW_EXCEEDANCES = f"fewer than {FEW} exceedances"
FEW_SPARED = f"fewer than {FEW} cycles stay below it: sample more"
NO_SUCH_LEVEL = "any shaking at all is rarer than this in the run"

COLUMNS = {
    "curves": "branch source measure level unit poe cov exceedances note site",
    "levels": "branch measure period_s poe level unit cov exceedances note site return_period_yr",
    "fractiles": "measure level unit fractile poe site",
    "spread": "measure level unit mean_poe sampling_cov epistemic_cov site",
    "disaggregation": "branch measure poe level unit source mw_low mw_high rrup_low_km rrup_high_km share "
    "exceedances site",
    "convergence": "branch measure level unit cycles waveforms poe cov exceedances note site",
    "scenarios": "branch measure poe level unit region share mean_mw mean_rrup_km mean_epsilon modal_mw "
    "modal_rrup_km site",
    "epsilons": "branch measure poe level unit region epsilon_low epsilon_high share site",
    "amplitudes": "branch measure period_s poe level exact_level unit ratio ratio_error site",
}


def figures(estimate: Estimate) -> Row:
    """An estimate as a row. One that rests on nothing is empty, never zero."""
    if estimate.exceedances == 0:
        return {"poe": np.nan, "cov": np.nan, "exceedances": 0, "note": NO_EXCEEDANCE}
    count = estimate.exceedances if np.isfinite(estimate.exceedances) else np.nan
    return {"poe": estimate.poe, "cov": estimate.cov, "exceedances": count, "note": FEW_EXCEEDANCES * (count < FEW)}


def never_rising(estimates: Sequence[Estimate]) -> list[Estimate]:
    """Estimates at rising levels, with those that sampling noise makes rise replaced by their weighted mean.

    A count of exceedances cannot rise with the level, but its correction by a control variate can.
    """
    poes = np.array([estimate.poe for estimate in estimates])
    if not (np.diff(poes) > 0).any():
        return list(estimates)
    variances = np.array([estimate.variance for estimate in estimates])
    weights = 1 / np.maximum(variances, 1e-12 * max(variances.max(), 1e-280))
    fitted = isotonic_regression(poes, weights=weights / weights.max(), increasing=False).x
    return [replace(estimate, poe=float(poe)) for estimate, poe in zip(estimates, fitted, strict=True)]


def level_row(curve: Curve, poe: float) -> Row:
    """The level at a probability. It is left empty where the samples cannot support it."""
    empty = {"poe": poe, "level": np.nan, "cov": np.nan}
    level = curve.level_at(poe)
    if level is None:
        return empty | {"exceedances": np.nan, "note": NO_SUCH_LEVEL}
    row = figures(curve.estimate(level))
    if row["note"]:
        return row | empty | {"note": f"{FEW_EXCEEDANCES}: sample more"}
    if curve.counted_cycles * (1 - poe) < FEW and poe > 0.5:
        return row | empty | {"note": FEW_SPARED}
    return row | {"poe": poe, "level": level}


def amplitude_rows(made: list[Row], exact: Curve) -> list[Row]:
    """`made` are the waveforms' rows of levels.csv. The standard error of a ratio follows from the curve's slope."""
    rows = []
    for row in made:
        level = exact.level_at(row["poe"])
        if level is not None:
            slope = np.log(exact.poe(level / 1.05) / max(exact.poe(level * 1.05), 1e-300)) / np.log(1.05**2)
            ratio = {"exact_level": level, "ratio": row["level"] / level, "ratio_error": row["cov"] / max(slope, 1e-9)}
            rows.append({"poe": row["poe"], "level": row["level"]} | ratio)
    return rows


def spread_rows(
    mean: Estimate, leaves: Sequence[Estimate], weights: np.ndarray, fractiles: Sequence[float]
) -> tuple[Row, list[Row]]:
    """At one level: the leaves' spread with sampling noise taken out, and their weighted fractiles."""
    poes = np.array([leaf.poe for leaf in leaves])
    seen = (weights * (poes - mean.poe) ** 2).sum()
    noise = (weights * [leaf.variance for leaf in leaves]).sum() - mean.variance
    row = figures(mean)
    spread = {"mean_poe": row["poe"], "sampling_cov": row["cov"]}
    spread["epistemic_cov"] = np.sqrt(max(seen - noise, 0)) / row["poe"] if mean.poe > 0 else np.nan
    picks = weighted_fractiles(poes, weights, fractiles)
    return spread, [{"fractile": f, "poe": figures(leaves[k])["poe"]} for f, k in zip(fractiles, picks, strict=True)]


def weighted_fractiles(values: np.ndarray, weights: np.ndarray, fractiles: Sequence[float]) -> np.ndarray:
    """The index of the value at each fractile: a weighted step, with no interpolation."""
    order = np.argsort(values)
    running = np.cumsum(weights[order]) / weights.sum()
    return np.asarray(order[np.searchsorted(running, np.array(fractiles) - 1e-9)])


def levels_between(levels: pd.DataFrame, weights: Mapping[str, float]) -> tuple[np.ndarray, np.ndarray] | None:
    """The levels of these branches, in rows of one site, measure and probability, and weights; if all have one."""
    found = levels.set_index("branch")["level"].reindex(list(weights)).to_numpy()
    given = np.array(list(weights.values()))
    return (found, given / given.sum()) if len(found) > 1 and (found > 0).all() else None


def ln_spread(values: np.ndarray, weights: np.ndarray) -> float:
    """The weighted standard deviation of the logarithms."""
    ln = np.log(values)
    return float(np.sqrt((weights * (ln - (weights * ln).sum()) ** 2).sum()))


def disaggregation_rows(
    curve: Curve, parts: Sequence[Contributions], level: float, poe: float, names: Sequence[str]
) -> pd.DataFrame:
    """Each bin's share of the mean number of exceedances. Bins include their lower edge; sources may share a name."""
    distances, (of_source, named) = len(RRUP_EDGES_KM) - 1, pd.factorize(np.array(names, object))
    count = _MW_BINS * distances
    places, numbers = [], []
    for part in parts:
        by_mw = np.floor(part.mw / MW_STEP + 1e-9).astype(int)
        by_rrup = np.searchsorted(RRUP_EDGES_KM, part.rrup, side="right") - 1
        source, in_bin, number = part.source, by_mw * distances + by_rrup, part.weight
        if part.shares is not None:
            by_cell = sparse.csr_array((number, (in_bin, source)), (count, part.shares.shape[0]))
            by_source = (by_cell @ part.shares).tocoo()
            source, in_bin, number = by_source.col, by_source.row, by_source.data
        place, distinct = pd.factorize(of_source[source] * count + in_bin)
        places.append(distinct)
        numbers.append(np.bincount(place, number))
    totals = pd.Series(np.concatenate(numbers)).groupby(np.concatenate(places)).sum()
    totals = totals[totals > 0]
    source, m, r = np.unravel_index(totals.index.to_numpy(int), (len(named), _MW_BINS, distances))
    return pd.DataFrame(
        {"source": named[source], "share": totals.to_numpy() / (totals.sum() or 1), "poe": poe, "level": level}
        | {"mw_low": m * MW_STEP, "mw_high": (m + 1) * MW_STEP}
        | {"rrup_low_km": RRUP_EDGES_KM[r], "rrup_high_km": RRUP_EDGES_KM[r + 1]}
        | {"exceedances": figures(Estimate(poe, 0, curve.exceedances(level, None)))["exceedances"]}
    )


def halvings(cycles: int) -> Iterator[int]:
    """How often a run's cycles are halved for each of its shorter runs, from the shortest up."""
    yield from reversed(range(min(cycles.bit_length(), 8)))
