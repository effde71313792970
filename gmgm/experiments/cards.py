"""The card that a run's checkpoints carry: what its records say of where the model holds."""

from typing import Any

import numpy as np
import pandas as pd

from gmgm.amplitudes.observations import own_rows
from gmgm.datasets import SCENARIO, Flatfile, Prepared
from gmgm.experiments import seen
from gmgm.experiments.config import Config
from gmgm.experiments.parents import Start
from gmgm.models.architectures import architecture
from gmgm.models.card import Card, NetworkRange, TrainingData
from gmgm.models.card_warnings import cut_records
from gmgm.motions import ValidRange
from gmgm.motions.layout import DT
from gmgm.motions.tectonics import SUBDUCTION, TECTONICS, stated_settings, tectonics_of

_BEYOND_MW = 0.1  # past the largest subduction earthquake, which is within the error of its magnitude
_FEWEST_DURATIONS = 30  # records of a subduction setting, for the network to serve it

NOTABLE_LOSS = 0.05  # of a record's Arias intensity


def card_of(run: str, config: Config, data: Prepared, flatfile: Flatfile | None, parent: Start | None) -> Card:
    """The card of a run, given by its id, that learns from these records and starts from the `parent`'s weights."""
    chosen, records = architecture(config.model), data.records[data.records["split"] == "train"]
    counts = len(records), int(records["event"].nunique())
    own = records[own_rows(tectonics_of(records))] if config.model.preset == "triaxial" else records
    settings = set(stated_settings(own)) - {""}
    training: dict[str, Any] = {"run": run, "seed": config.seed, "recipe": config.training.model_dump()}
    training["earthquakes"] = seen.of_training(data, flatfile)
    if parent is not None and "earthquakes" in parent.card.training:
        training["earthquakes"] += " " + parent.card.training["earthquakes"]
    cut = cut_short(records, chosen.samples)
    if cut:
        training["cut"] = cut
    card = Card(
        network=config.model.model_dump(),
        post_processing=chosen.post_processing,
        valid_range=_range_of(own),
        tectonics=config.card.tectonics or (settings.pop() if len(settings) == 1 else None),
        data=TrainingData(data.name, data.checksum, config.card.credit or data.credit, data.simulated, *counts),
        lineage=parent.lineage if parent else (),
        training=training,
    )
    weaknesses = (*chosen.weaknesses, *config.card.weaknesses, *filter(None, [cut_records(card)]))
    ranges = (
        _subduction_ranges(records, flatfile) if config.model.time_axis == "scaled" and len(own) < len(records) else {}
    )
    return card.model_copy(update={"weaknesses": tuple(map(str, weaknesses)), "network_ranges": ranges})


def cut_short(records: pd.DataFrame, samples: int) -> dict[str, float] | None:
    """How many records lose over a twentieth of their Arias intensity at this length, if that is over 2% of them."""
    lost = records["lost_share"][records["lost_share"] > NOTABLE_LOSS]
    if len(lost) <= 0.02 * len(records):
        return None
    return {"records": len(lost), "of": len(records), "seconds": samples * DT, "lost": round(float(lost.mean()), 3)}


def own_records(data: Prepared, card: Card) -> Prepared:
    """Without the subduction records beside a crustal model's own, for which its amplitudes do not stand."""
    others = ~own_rows(tectonics_of(data.records))
    if card.network.get("preset") != "triaxial" or card.tectonics in SUBDUCTION or not others.any():
        return data
    return data.without(others, "the model's own amplitudes are not of its tectonic setting")


def _range_of(records: pd.DataFrame) -> ValidRange:
    return ValidRange(*((float(records[name].min()), float(records[name].max())) for name in SCENARIO))


def _subduction_ranges(records: pd.DataFrame, flatfile: Flatfile | None) -> dict[str, NetworkRange]:
    """Waveforms of all settings teach the envelopes, and the records of each setting teach its durations."""
    ranges = {}
    for setting in SUBDUCTION:
        waveforms = records[tectonics_of(records) == TECTONICS.index(setting)]
        rows = pd.DataFrame(columns=["event", *SCENARIO])
        if flatfile is not None and "D5-95" in flatfile.table:
            rows = flatfile.table[(stated_settings(flatfile.table) == setting) & flatfile.table["D5-95"].notna()]
        if len(waveforms) + len(rows) < _FEWEST_DURATIONS:
            continue
        limits = _range_of(pd.concat([each[SCENARIO] for each in (waveforms, rows) if len(each)]))
        limits = ValidRange((limits.mw[0], float(np.round(limits.mw[1] + _BEYOND_MW, 2))), limits.rrup, limits.vs30)
        note = "Its envelopes are learnt from the waveforms of all settings"
        if len(waveforms) >= _FEWEST_DURATIONS and waveforms["event"].nunique() > 1:
            note += f", and those of this one cover {_range_of(waveforms)}"
        if len(rows):
            note += (
                f". Its durations rest on {len(rows):,} rows of the flatfile, of {rows['event'].nunique()} earthquakes"
            )
        ranges[setting] = NetworkRange(limits, len(waveforms), int(waveforms["event"].nunique()), note + ".")
    return ranges
