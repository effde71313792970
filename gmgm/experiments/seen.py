"""Which earthquakes a model has learnt from, so that nobody takes them for a fair test of it.

A card keeps fingerprints of its earthquakes, and not their names, which belong to the data. An earthquake is known by
its name with its magnitude, and by the scenarios of its nearest records, since another table may name it otherwise.
"""

import hashlib
import json
from functools import cache
from importlib import resources

import numpy as np
import pandas as pd

from gmgm.amplitudes.observations import without_earthquakes_of
from gmgm.datasets import Flatfile, Prepared
from gmgm.models.card import Card

_NEAREST = 2  # records of each earthquake whose scenarios are kept
NGA_WEST2 = "NGA-West2"  # the key of that project's earthquakes in seen.json


def fingerprints(table: pd.DataFrame) -> list[str]:
    """Short hashes by which the earthquakes of `table` can be recognised. It has event, mw, rrup and vs30."""
    nearest = table.sort_values("rrup", kind="stable").groupby("event").head(_NEAREST)
    return sorted({*_of_names(nearest), *_of_scenarios(nearest)})


def of_training(data: Prepared, flatfile: Flatfile | None) -> str:
    """What a card keeps under `training["earthquakes"]`.

    Parameters
    ----------
    data
        The dataset, whose training earthquakes count.
    flatfile
        The run's flatfile, if it has one. All of it counts but the dataset's validation and test earthquakes.
    """
    training = data.records["split"] == "train"
    found = set(fingerprints(data.records[training]))
    if flatfile is not None:
        found |= set(fingerprints(without_earthquakes_of(flatfile.table, data.records[~training])))
    return " ".join(sorted(found))


def seen_by(card: Card, records: pd.DataFrame, checksum: str) -> np.ndarray | None:
    """True for each record whose earthquake the model has learnt from. None if its card does not say.

    Parameters
    ----------
    card
        The model's card.
    records
        A table with event, mw, rrup and vs30. A dataset's also has split.
    checksum
        That of the dataset or the flatfile that the records come from.
    """
    if card.adaptation.get("data", {}).get("checksum") == checksum:
        return np.ones(len(records), bool)
    kept = card.training.get("earthquakes") or _of_shipped().get(training_key(card))
    if kept:
        return _among(records, f"{kept} {card.adaptation.get('seen', '')}")
    if card.data.checksum == checksum:
        return (records["split"] == "train").to_numpy()
    if card.amplitudes.get("flatfile", {}).get("checksum") == checksum:
        return np.ones(len(records), bool)
    return None


def in_nga_west2(records: pd.DataFrame) -> np.ndarray:
    """True for each record of an earthquake that is known to be in NGA-West2, to which four GMMs were fitted."""
    return _among(records, _of_shipped()[NGA_WEST2])


def training_key(card: Card) -> str:
    """Names the data of a shipped model whose card is older than the fingerprints."""
    return f"{card.data.checksum[:12]} {card.amplitudes.get('flatfile', {}).get('checksum', '')[:12]}".strip()


@cache
def _of_shipped() -> dict[str, str]:
    return dict(json.loads(resources.files("gmgm.experiments").joinpath("seen.json").read_text(encoding="utf-8")))


def _among(records: pd.DataFrame, kept: str) -> np.ndarray:
    known = set(kept.split())
    pairs = zip(_of_names(records), _of_scenarios(records), strict=True)
    recognised = [name in known or scenario in known for name, scenario in pairs]
    return records["event"].isin(records["event"][recognised]).to_numpy()


def _of_names(table: pd.DataFrame) -> list[str]:
    return [_hash(f"{event} {mw:.1f}") for event, mw in zip(table["event"], table["mw"], strict=True)]


def _of_scenarios(table: pd.DataFrame) -> list[str]:
    return [_hash(f"{mw:.2f} {rrup:.2f} {vs30:.0f}") for mw, rrup, vs30 in table[["mw", "rrup", "vs30"]].to_numpy()]


def _hash(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:10]
