"""The most that records have done. A motion beyond that, and beyond what is usual at its target, is an outlier.

`record_extremes.csv` is written by `benchmarks/record_extremes.py`. A row holds the largest values among the records
of earthquakes up to its magnitude: those of PEER's NGA-West2 and NGA-Sub, GeoNet, ESM, AFAD and the networks of
Chile, Ecuador, Mexico, Japan and Taiwan. Peaks are RotD50 or vertical, in cm and s.
"""

from collections.abc import Mapping
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

from gmgm.motions.tectonics import SUBDUCTION

MAGNITUDE_MARGIN = 0.5  # records of earthquakes up to so much larger count as of a motion's kind
# For each column of the file: that of a survey, and what is then wrong with the motion.
EXTREMES = {
    "PGA": ("PGA:RotD50", "PGA"),
    "PGV_raw": ("PGV_raw:RotD50", "PGV"),
    "PGA:V": ("PGA:V", "vertical PGA"),
    "SA(0.1):V": ("SA(0.1):V", "vertical SA(0.1)"),
    "roughness": ("roughness", "a notch in the Fourier spectrum"),
    "high_frequency_fall": ("high_frequency_fall", "a lack of high frequencies"),
}
PEAKS = ["PGA:RotD50", "PGV_raw:RotD50", "PGA:V", "SA(0.1):V"]  # a flawed spectrum stays a flaw, however common
USUAL_FRACTILE = 0.95


def at_the_target(hazard: pd.DataFrame, ratios: np.ndarray) -> pd.DataFrame:
    """The motions with their peaks reduced by as much as their spectra lie above the target on average.

    `ratios` has each motion's spectrum over the target as a row.
    """
    scale = np.minimum(np.exp(-np.log(ratios).mean(axis=1)), 1)
    return hazard.assign(**{peak: scale * hazard[peak].to_numpy() for peak in PEAKS if peak in hazard})


def usual_peaks(hazard: pd.DataFrame) -> dict[str, float]:
    """The peaks that few of these equally likely motions exceed."""
    return {peak: float(hazard[peak].quantile(USUAL_FRACTILE)) for peak in PEAKS if peak in hazard}


def beyond_records(motions: pd.DataFrame, usual: Mapping[str, float] | None = None) -> pd.Series:
    """For each motion, the ways in which it lies beyond every record of its kind; an empty text if in none.

    Parameters
    ----------
    motions
        With `mw`, `tectonics`, and those of the survey's columns in `EXTREMES` that the motions have.
    usual
        For some of those columns, the least that the bound may be.
    """
    reasons: list[list[str]] = [[] for _ in range(len(motions))]
    kinds = np.where(motions["tectonics"].isin(SUBDUCTION), "subduction", "crustal")
    for kind, records in _table().groupby("kind"):
        row = np.searchsorted(records["mw"], motions["mw"] + MAGNITUDE_MARGIN + 1e-6, side="right") - 1
        for column, (name, reason) in EXTREMES.items():
            if name in motions:
                bound = np.maximum(records[column].to_numpy()[np.maximum(row, 0)], (usual or {}).get(name, -np.inf))
                beyond = motions[name].to_numpy() > bound
                for place in np.flatnonzero(beyond & (kinds == kind)):
                    reasons[place].append(reason)
    return pd.Series([", ".join(each) for each in reasons], motions.index, dtype=object)


@cache
def _table() -> pd.DataFrame:
    return pd.read_csv(Path(__file__).with_name("record_extremes.csv"))
