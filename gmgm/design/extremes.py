"""The most that recorded motions have done. A generated motion beyond that is passed over.

`record_extremes.csv` is written by `benchmarks/record_extremes.py`. A row holds the largest values among the records
of earthquakes up to its magnitude: those of PEER's NGA-West2 and NGA-Sub, GeoNet, ESM, AFAD and the networks of
Chile, Ecuador, Mexico, Japan and Taiwan. Peaks are RotD50 or vertical, in cm and s.
"""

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


def beyond_records(motions: pd.DataFrame) -> pd.Series:
    """For each motion, the ways in which it lies beyond every record of its kind; an empty text if in none.

    Parameters
    ----------
    motions
        With `mw`, `tectonics`, and those of the survey's columns in `EXTREMES` that the motions have.
    """
    reasons: list[list[str]] = [[] for _ in range(len(motions))]
    kinds = np.where(motions["tectonics"].isin(SUBDUCTION), "subduction", "crustal")
    for kind, records in _table().groupby("kind"):
        row = np.searchsorted(records["mw"], motions["mw"] + MAGNITUDE_MARGIN + 1e-6, side="right") - 1
        for column, (name, reason) in EXTREMES.items():
            if name in motions:
                beyond = motions[name].to_numpy() > records[column].to_numpy()[np.maximum(row, 0)]
                for place in np.flatnonzero(beyond & (kinds == kind)):
                    reasons[place].append(reason)
    return pd.Series([", ".join(each) for each in reasons], motions.index, dtype=object)


@cache
def _table() -> pd.DataFrame:
    return pd.read_csv(Path(__file__).with_name("record_extremes.csv"))
