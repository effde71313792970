"""What a model must beat to have been worth its training: looking up a record, and the model before it was trained."""

import copy
from dataclasses import replace

import numpy as np
import pandas as pd
import torch

from gmgm.datasets import SCENARIO, Prepared
from gmgm.errors import InputError
from gmgm.experiments.evaluation.entrants import Entrant, Trained
from gmgm.files.settings import parse_settings
from gmgm.models.architectures import Network, architecture
from gmgm.models.model import Model
from gmgm.motions.layout import SAMPLES

NEAREST_RECORD = "nearest training record"
_NEIGHBOURS = 8  # of which one is drawn, so that a scenario has some scatter
_SCALES = np.array([0.5, 0.35, 0.6])  # in Mw, ln(Rrup + 6 km) and ln Vs30: each moves a spectrum about as much
_UNFIT = 100.0  # the squared distance that is added for each thing that a training record lacks


class NearestRecord(Entrant):
    """One of the training records of other earthquakes whose scenarios are nearest, as it was recorded.

    It has the components of the record that it stands beside, and is usable to as long a period, if any is.
    """

    def __init__(self, data: Prepared, components: int, samples: int) -> None:
        self.name, self.title, self.baseline = NEAREST_RECORD, "Baseline", True
        self.components, self.samples = components, samples
        self._motions, self._rows = data.motions, np.flatnonzero(data.records["split"] == "train")
        self._training = data.records.iloc[self._rows]
        if self._training["event"].nunique() < 2:
            raise InputError(f"{data.name} has fewer than two training earthquakes. Leave the baselines out.")

    def motions(self, records: pd.DataFrame, draw: int, seed: int) -> np.ndarray:
        training, places, rng = self._training, _places(self._training), np.random.default_rng(seed)
        events, usable_hz = training["event"].to_numpy(), training["lowest_usable_hz"].to_numpy()
        components = (training["horizontals"] + training["vertical"]).to_numpy()
        chosen = []
        for record, place in zip(records.itertuples(), _places(records), strict=True):
            wanted = min(record.horizontals + record.vertical, self.components)
            lacks = 10.0 * (components < wanted) + (usable_hz > 1.5 * record.lowest_usable_hz)
            distances = np.square(places - place).sum(axis=1) + _UNFIT * lacks
            others = np.flatnonzero(events != record.event)
            chosen.append(rng.choice(others[np.argsort(distances[others])[:_NEIGHBOURS]]))
        samples = -(-training["length"].iloc[chosen].max() // SAMPLES) * SAMPLES
        return self._motions[self._rows[chosen], : self.components, : min(samples, self.samples)]


def untrained_name(name: str) -> str:
    return f"{name} before training"


def before_training(name: str, model: Model, seed: int) -> Trained:
    """The model with its network's weights drawn afresh.

    What is fitted to the records outside the network stays, such as the regression and the mean envelopes.
    """
    network = parse_settings(Network, model.card.network, name)
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(seed)
        fresh = dict(architecture(network).generator(network, model.card.post_processing).named_parameters())
    generator = copy.deepcopy(model._generator)
    with torch.no_grad():
        for key, weights in generator.named_parameters():
            weights.copy_(fresh[key])
    entrant = Trained(untrained_name(name), replace(model, _generator=generator, name=untrained_name(name)))
    entrant.title, entrant.baseline = "Baseline", True
    return entrant


def _places(records: pd.DataFrame) -> np.ndarray:
    mw, rrup, vs30 = records[SCENARIO].to_numpy(float).T
    return np.asarray(np.column_stack([mw, np.log(rrup + 6), np.log(vs30)]) / _SCALES)
