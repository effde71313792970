"""Faults of a selected checkpoint that its score would not show."""

import numpy as np
from scipy.linalg import eigvalsh

from gmgm.datasets import SCENARIO, Prepared
from gmgm.errors import option
from gmgm.experiments.evaluation.replay import REPLAY_LIMIT, SUSPECTS, nearest_correlation
from gmgm.models.model import Model, follows_scenarios, free_draws, like_records

_LEAST_SPREAD = 0.5  # of a joint model's scenarios, over the records'


def replaying(model: Model, data: Prepared) -> str:
    """A warning, if the model copies its records, which a score on the training earthquakes would reward."""
    trained = np.flatnonzero(data.table["split"] == "train")
    scenarios = data.records.iloc[
        data.table["motion"].to_numpy()[np.random.default_rng(0).permutation(trained)[:SUSPECTS]]
    ]
    highest = nearest_correlation(like_records(model, scenarios, 0).acceleration[:, 0], data.waveforms, trained).max()
    if highest <= REPLAY_LIMIT:
        return ""
    return f" It replays training records, with a correlation of {highest:.2f}. Try {option('split', 'validation')}."


def narrow_scenarios(model: Model, data: Prepared) -> str:
    """A warning, if a joint model draws few kinds of scenario. The score of its waveforms alone would not show it."""
    if follows_scenarios(model):
        return ""
    recorded = data.table.loc[data.table["split"] == "train", SCENARIO].to_numpy()
    drawn = free_draws(model, 256, np.random.default_rng(0))[0]
    made, real = (np.cov(np.c_[each[:, 0], np.log(each[:, 1:] + 1)].T) for each in (drawn, recorded))
    floor = 1e-4 * np.eye(3)  # records may all share a label
    spread = np.sqrt(eigvalsh(made + floor, real + floor)[0])
    if spread >= _LEAST_SPREAD:
        return ""
    return (
        f" In some direction its scenarios have only {spread:.0%} of the records' spread, so a hazard job may not "
        "reach its own. Train longer, or set training.label_match."
    )
