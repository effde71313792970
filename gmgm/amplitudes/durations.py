"""A flatfile's durations, on the scale of those that are measured on a dataset's waveforms."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import logit

from gmgm.amplitudes.medians import FEWEST
from gmgm.amplitudes.observations import Observations
from gmgm.amplitudes.traits import DURATION, EARLY_SHARE
from gmgm.motions.tectonics import SUBDUCTION, stated_settings


def with_published_durations(seen: Observations, measured: np.ndarray, flatfile: pd.DataFrame) -> Observations:
    """The observations with the durations of the flatfile's shallow earthquakes, which hold the longest ones.

    Providers define durations in their own ways, so theirs are moved by the median difference between the two on the
    records that have both. With too few such records, they are not used.

    Parameters
    ----------
    seen
        Its first rows are those of the `flatfile`.
    measured
        The traits of the dataset's records.
    flatfile
        The table, with D5-75 and D5-95 in s if it has them.
    """
    early, whole = flatfile.reindex(columns=["D5-75", "D5-95"]).to_numpy(float).T
    shallow = ~np.isin(stated_settings(flatfile), SUBDUCTION)
    whole = np.where(shallow & (whole > 0), whole, np.nan)
    in_both = seen.of_dataset < len(flatfile)
    values = seen.values.copy()
    for trait, published in (DURATION, np.log(whole)), (EARLY_SHARE, logit((early / whole).clip(0.01, 0.99))):
        differences = published[seen.of_dataset[in_both]] - measured[in_both, trait]
        if np.isfinite(differences).sum() >= FEWEST:
            rows = np.flatnonzero(np.isfinite(published))
            values[rows, trait] = published[rows] - np.nanmedian(differences)
    return replace(seen, values=values)
