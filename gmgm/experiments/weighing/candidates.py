"""A model that is being weighed: what it predicts, what it has seen, and its branch in a job."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from gmgm.errors import InputError
from gmgm.experiments import seen
from gmgm.experiments.evaluation.entrants import Entrant, Trained
from gmgm.experiments.weighing import predictions
from gmgm.experiments.weighing.observed import Observed
from gmgm.files.settings import toml_lines
from gmgm.gmm import GMMS, Gmm
from gmgm.gmm.nga_west2 import ASK14, BSSA14, CB14, CY14
from gmgm.models.card import Card
from gmgm.motions import ValidRange
from gmgm.motions.tectonics import SUBDUCTION

_LEAST_WEIGHT = 0.005  # of a branch that is written
_DIGITS = 3


@dataclass(frozen=True)
class Candidate:
    """`predict` takes records and measures. `branch` has the keys of its branch in a job, but for the weight."""

    name: str
    predict: Callable[[pd.DataFrame, Sequence[str]], predictions.Prediction]
    branch: dict[str, str]
    valid_range: ValidRange | None
    tectonics: str | None = None
    card: Card | None = None
    gmm: Gmm | None = None

    @classmethod
    def of_gmm(cls, name: str, gmm: Gmm, network: str) -> "Candidate":
        """Its branch makes waveforms with the model `network`."""
        built_in = type(gmm) in GMMS.values()
        branch = {"name": name, "model": network, "amplitudes": gmm.name if built_in else name}
        if len(gmm.regions) > 1:
            branch["region"] = gmm.region
        if gmm.tectonics in SUBDUCTION:
            branch["tectonics"] = gmm.tectonics
        return cls(name, partial(predictions.of_gmm, gmm), branch, gmm.valid_range, gmm.tectonics, gmm=gmm)

    @classmethod
    def of_waveform_model(cls, entrant: Entrant, reference: str, seed: int) -> "Candidate":
        """`reference` is what a job calls it. A model with a regression is judged by that, with no waveforms."""
        if not entrant.paired:
            raise InputError(f"{entrant.name} cannot be asked for a scenario, so it predicts no record. Leave it out.")
        amplitudes = entrant.model._chain().amplitudes if isinstance(entrant, Trained) else None
        predict = partial(predictions.of_waveforms, entrant, seed=seed)
        if amplitudes is not None:
            predict = partial(predictions.of_regression, amplitudes.regression)
        tectonics = entrant.card.tectonics if entrant.card else None
        branch = {"name": entrant.name, "model": reference}
        return cls(entrant.name, predict, branch, entrant.valid_range, tectonics, entrant.card)

    @property
    def conditions(self) -> list[str]:
        """What a record must state beside Mw, Rrup and Vs30."""
        return list(self.card.training.get("conditions", ())) if self.card else []

    def has_seen(self, observed: Observed) -> np.ndarray | None:
        """True for each record of an earthquake that it was fitted to. None if that is not known."""
        if self.card is not None:
            return seen.seen_by(self.card, observed.table, observed.checksum)
        if isinstance(self.gmm, ASK14 | BSSA14 | CB14 | CY14):
            return seen.in_nga_west2(observed.table)
        return None


def branches_of(candidates: Sequence[Candidate], weights: np.ndarray) -> list[dict[str, str | float]]:
    """The branches of a job, heaviest first, with rounded weights that add up to 1. The lightest are left out."""
    kept = np.where(weights >= min(_LEAST_WEIGHT, weights.max()), weights, 0)
    rounded = (kept / kept.sum()).round(_DIGITS)
    rounded[rounded.argmax()] += 1 - rounded.sum()
    order = [k for k in np.argsort(-rounded, kind="stable") if rounded[k] > 0]
    return [{**candidates[k].branch, "weight": round(float(rounded[k]), _DIGITS)} for k in order]


def as_toml(branches: list[dict[str, str | float]], comments: Sequence[str]) -> str:
    """Text to paste at the end of a job file."""
    lines = [f"# {' '.join(comment.split())}" for comment in comments]
    for branch in branches:
        lines += ["", "[[branches]]", *toml_lines(branch)]
    return "\n".join([*lines, ""])
