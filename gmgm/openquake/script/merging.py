"""Merge ruptures that are alike into the rows of a table."""

import re
from typing import Any

import numpy as np
from gmms import GmmPart

BATCH = 40_000  # ruptures evaluated at a time
_FEW_RUPTURES = 3000  # in a group; so few are not merged
_STEPS = {"mw": 0.1, "ln_distance": 0.05, "ln_median": 0.1, "sigma": 0.04}  # within which ruptures are merged
_NAMED_SOURCES = 100  # of a group


def rows_of(part: GmmPart, maker: Any, ruptures: Any, source: np.ndarray) -> dict[str, np.ndarray]:
    """The rows of one GMM: their source, rate, Mw and Rrup, and their ln medians and sigmas as (rows, measures)."""
    periods = [float(name[3:-1]) if name.startswith("SA(") else {"PGA": 0.01, "PGV": 1.0}[name] for name in maker.imtls]
    short_and_long = [int(abs(np.log(periods) - np.log(period)).argmin()) for period in (0.2, 2.0)]
    fineness = 1.0 if maker.truncation_level >= 2 else 10.0  # a narrow distribution needs finer bins
    batches = []
    for start in range(0, len(ruptures), BATCH):
        some = ruptures[start : start + BATCH]
        ln_median, sigma = part.predict(maker, some)
        ln_median = ln_median.clip(-70)  # some GMMs give a median of 0 beyond their distances
        if len(ruptures) <= _FEW_RUPTURES:
            bins = [np.arange(len(some))]
        else:
            bins = [
                some.mag / _STEPS["mw"] + 0.25,
                np.log(some.rrup + 5) / _STEPS["ln_distance"],
                *(fineness * ln_median[short_and_long] / _STEPS["ln_median"]),
                fineness * sigma.mean(axis=0) / _STEPS["sigma"],
            ]
        keys = np.column_stack([source[start : start + BATCH], *np.floor(bins)]).astype(np.int64)
        values = np.column_stack([some.mag, some.rrup, ln_median.T, sigma.T])
        batches.append(_merged(keys, some.occurrence_rate, values))
    keys, rates, means = _merged(*(np.concatenate(each) for each in zip(*batches, strict=True)))
    ln_median, sigma = np.split(means[:, 2:].astype(np.float32), 2, axis=1)
    return {
        "source": keys[:, 0],
        "rate": rates,
        "mw": means[:, 0],
        "rrup": means[:, 1],
        "ln_median": ln_median,
        "sigma": sigma,
    }


def _merged(keys: np.ndarray, rates: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The distinct rows of `keys`, with the sum of each one's rates and the rate-weighted mean of its `values`."""
    order = np.lexsort(keys.T)
    starts = np.flatnonzero(np.r_[True, np.diff(keys[order], axis=0).any(axis=1)])
    sums = np.add.reduceat(rates[order], starts)
    return keys[order][starts], sums, np.add.reduceat(values[order] * rates[order, None], starts) / sums[:, None]


def source_numbers(ruptures: Any, ids: np.ndarray, region: str, sources: dict[str, int]) -> np.ndarray:
    """Each rupture's place in `sources`. The pieces of a split source are one, and so are a grid's lesser points."""
    used, of_rupture = np.unique(ruptures.src_id, return_inverse=True)
    names = [re.split(r"[:;!@]", each.decode() if isinstance(each, bytes) else each)[0] for each in ids[used]]
    distinct, of_piece = np.unique(names, return_inverse=True)
    rough_hazard = ruptures.occurrence_rate * np.exp(2.0 * ruptures.mag) / (ruptures.rrup + 10) ** 2.5
    rank = np.argsort(np.argsort(-np.bincount(of_piece[of_rupture], rough_hazard)))
    labels = [
        str(name) if place < _NAMED_SOURCES else f"other sources of {region}"
        for name, place in zip(distinct, rank, strict=True)
    ]
    return np.array([sources.setdefault(label, len(sources)) for label in labels])[of_piece[of_rupture]]
