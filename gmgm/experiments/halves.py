"""Two halves of the training earthquakes. Models of the two show how much a result owes to the earthquakes at hand."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from gmgm.amplitudes.observations import earthquakes_in
from gmgm.datasets import Flatfile, Prepared


class Half(NamedTuple):
    """`split` numbers a way of dividing the earthquakes in two, and `side` is 0 or 1."""

    split: int
    side: int


def half_of(data: Prepared, half: Half) -> Prepared:
    """The dataset with half of its training earthquakes. The validation and test earthquakes all stay."""
    return data.without(_left_out(data.records, half), "its earthquake is in the study's other half")


def half_of_flatfile(flatfile: Flatfile, data: Prepared, half: Half) -> Flatfile:
    """The flatfile with half of its earthquakes.

    Parameters
    ----------
    flatfile
        The whole flatfile.
    data
        The whole dataset. An earthquake that both hold goes to the side that it has there.
    half
        Which half to keep.
    """
    events = flatfile.table["event"].astype(str)

    def among(records: pd.DataFrame) -> pd.Series:
        return events.isin(set().union(*earthquakes_in(flatfile.table, records).values()))

    its_own = ~among(data.records)
    unwanted = among(data.records[_left_out(data.records, half)]) | events.isin(_other_side(events[its_own], half))
    return replace(flatfile, table=flatfile.table[~unwanted].reset_index(drop=True))


def _left_out(records: pd.DataFrame, half: Half) -> np.ndarray:
    events, trained_on = records["event"].astype(str), records["split"] == "train"
    return np.asarray(trained_on & events.isin(_other_side(events[trained_on], half)))


def _other_side(events: pd.Series, half: Half) -> list[str]:
    """Earthquakes are paired by their numbers of records, and a coin gives one of each pair to each side."""
    names = events.value_counts().sort_index().sort_values(ascending=False, kind="stable").index
    places = np.arange(len(names))
    coins = np.random.default_rng(half.split).integers(2, size=len(names))
    sides = (places + coins[places // 2]) % 2
    return list(names[sides != half.side])
