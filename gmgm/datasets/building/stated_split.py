"""The split into training, validation and test sets that a user states."""

import pandas as pd

from gmgm.errors import InputError, suggest

SPLITS = ("train", "validation", "test")
_SPELLINGS = {"training": "train", "dev": "validation", "val": "validation", "valid": "validation"}


def stated_split(records: pd.DataFrame, origin: object) -> pd.Series:
    """The user's own `split` column, checked. A blank follows the other records of its earthquake."""
    split = records["split"].fillna("").astype(str).str.strip().str.lower().replace(_SPELLINGS)
    unknown = sorted(set(split) - {"", *SPLITS})
    if unknown:
        raise InputError(f"{origin}: split is '{unknown[0]}'. {suggest(unknown[0], SPLITS)}")
    by_event = split[split != ""].groupby(records["event"]).unique()
    for event, names in by_event.items():
        if len(names) > 1:
            raise InputError(
                f"{origin}: split puts the earthquake '{event}' in {' and '.join(names)}, which would flatter the "
                "scores. Give each earthquake one split, or delete the column."
            )
    unplaced = sorted(set(records["event"]) - set(by_event.index))
    if unplaced:
        raise InputError(
            f"{origin}: split is blank for the earthquake '{unplaced[0]}'. Fill it in, or delete the column."
        )
    return records["event"].map(by_event.str[0])
