"""The automatic split of small regional datasets."""

import hashlib

import numpy as np
import pandas as pd

from gmgm.datasets.preparation.split import split_by_event


def regional(seed):
    """Five to fifteen earthquakes, of which a few have most of the records."""
    rng = np.random.default_rng(seed)
    sizes = np.ceil(rng.lognormal(2.2, 1.2, rng.integers(5, 16))).astype(int)
    events = np.repeat(np.arange(len(sizes)), sizes)
    return pd.DataFrame({"event": [f"{seed}-{k}" for k in events], "mw": rng.uniform(5, 7.5, len(sizes))[events]})


def test_small_datasets_get_a_split_that_can_be_trained_on_and_validated():
    validated = []
    for records in map(regional, range(60)):
        split = split_by_event(records)
        assert (split.groupby(records["event"]).nunique() == 1).all()
        assert (split == "train").sum() >= 30 or len(records) < 30
        validated.append((split == "validation").sum() >= 4)
    assert np.mean(validated) > 0.9


def test_holding_out_never_leaves_too_few_records_to_train_on():
    records = pd.DataFrame({"event": np.repeat(list("abc"), 16), "mw": np.repeat([5.0, 6.0, 7.0], 16)})
    assert split_by_event(records).value_counts().to_dict() == {"train": 32, "validation": 16}


def test_the_splits_that_release_2_could_train_on_are_unchanged():
    seeds = [2, 3, 8, 10, 11, 16, 18, 22, 25, 26, 33, 36, 39, 41, 53]
    splits = "".join("".join(split_by_event(regional(seed))) for seed in seeds)
    assert hashlib.sha256(splits.encode()).hexdigest()[:16] == "46290f3f7a75af9b"
