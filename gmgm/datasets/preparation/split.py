"""Training, validation and test sets that share no earthquake."""

import hashlib

import numpy as np
import pandas as pd

from gmgm.datasets.building.stated_split import SPLITS, stated_split

_HELD_OUT_SHARE = 0.1
_STRATA = 4
FEWEST_TO_TRAIN = 30  # records; below this a regression's scatter means nothing
FEWEST_TO_SCORE = 4
_MOST_HELD_OUT_SHARE = 0.25  # in one set


def assign_splits(table: pd.DataFrame, origin: object) -> pd.Series:
    """The split of each row of (`record`, `event`, `mw`, `split`): the user's own, if any is stated."""
    if table["split"].notna().any():
        return stated_split(table, origin)
    records = table.drop_duplicates("record").set_index("record")
    return table["record"].map(split_by_event(records))


def split_by_event(records: pd.DataFrame) -> pd.Series:
    """The split of each row of (`event`, `mw`): about 80, 10 and 10% of the rows in each quarter of the magnitudes.

    An earthquake is held out only if it would make up a fifth of its set at most, and is not at an end of the range
    of magnitudes. A set left empty takes the earthquake with the fewest records, as long as one remains to train on.
    If the split is then too small to train on or to validate with, `_mend` moves further earthquakes.
    """
    events = records.groupby("event").agg(mw=("mw", "median"), size=("mw", "size"))
    # A lottery that favours well-recorded earthquakes, lest the many with one record all be lost to training.
    draws = [(int(hashlib.sha256(str(name).encode()).hexdigest()[:12], 16) + 1) / 16**12 for name in events.index]
    events["lot"] = -np.log(draws) / np.sqrt(events["size"])
    events = events.sort_values(["mw", "lot"])
    events["stratum"] = (events["size"].cumsum() - events["size"] / 2) * _STRATA // len(records)
    events["split"] = "train"
    share = _HELD_OUT_SHARE * len(records)
    held = dict.fromkeys(SPLITS[1:], 0)
    extremes = events.index[[0, -1]]
    due = 0.0
    for _, stratum in events.groupby("stratum"):
        due += _HELD_OUT_SHARE * stratum["size"].sum()
        for event, size in stratum.sort_values("lot")["size"].items():
            behind = min(held, key=held.__getitem__)
            if size <= share / 5 and event not in extremes and held[behind] + size / 2 <= due:
                events.loc[event, "split"] = behind
                held[behind] += size
    for name, count in held.items():
        training = events[events["split"] == "train"]
        if not count and len(training) > 1:
            events.loc[training.sort_values(["size", "lot"]).index[0], "split"] = name
    # A split that could be trained on is never changed: stored runs and models rely on it.
    if _count(events, "train") < FEWEST_TO_TRAIN or _count(events, "validation") < FEWEST_TO_SCORE:
        _mend(events, extremes)
    return records["event"].map(events["split"])


def _mend(events: pd.DataFrame, extremes: pd.Index) -> None:
    """Give training its fewest records first. Then fill the validation and test sets as far as training can spare."""
    total = events["size"].sum()
    if total < FEWEST_TO_TRAIN:
        return
    for name in ("test", "validation"):
        if _count(events, "train") < FEWEST_TO_TRAIN:
            events.loc[events["split"] == name, "split"] = "train"
    for name in ("validation", "test"):
        missing = FEWEST_TO_SCORE - _count(events, name)
        room = min(_count(events, "train") - FEWEST_TO_TRAIN, _MOST_HELD_OUT_SHARE * total - _count(events, name))
        spare = events[events["split"] == "train"].drop(extremes, errors="ignore").sort_values(["size", "lot"])["size"]
        together = spare[spare.cumsum() - spare < missing]  # the smallest, until they are enough
        alone = spare[spare >= missing].iloc[:1]
        choices = [choice for choice in (together, alone) if missing <= choice.sum() <= room]
        if missing > 0 and choices:
            events.loc[min(choices, key=pd.Series.sum).index, "split"] = name


def _count(events: pd.DataFrame, split: str) -> int:
    return int(events.loc[events["split"] == split, "size"].sum())
