"""What a reader must know before believing a study's shares."""

import numpy as np
import pandas as pd

from gmgm.errors import option
from gmgm.studies.design import ALL_EARTHQUAKES
from gmgm.studies.variance import LEVEL

_WELL_TRAINED = 2.0  # a score above this is far from the records' 1, and from the shipped models'
_SAME = 1e-3  # a range of ln level that no design would notice


def study_warnings(versions: pd.DataFrame, levels: pd.DataFrame) -> list[str]:
    """The warnings of a study, from its tables of versions and of levels."""
    whole = versions[versions["earthquakes"] == ALL_EARTHQUAKES]
    return [
        *_failures(versions),
        *_undertrained(whole),
        *_gaps(versions, levels),
        *_frozen(levels),
        *_unknown(versions),
    ]


def _failures(versions: pd.DataFrame) -> list[str]:
    return [
        f"No hazard came from {len(failed)} of the versions of {architecture}. Their runs are left out, so the spread "
        f"is understated. {failed['failure'].iloc[0]}"
        for architecture, failed in versions[versions["failure"] != ""].groupby("architecture", sort=False)
    ]


def _undertrained(whole: pd.DataFrame) -> list[str]:
    scores = whole.groupby("architecture", sort=False)["score"].median()
    poor = scores[scores > _WELL_TRAINED]
    if poor.empty:
        return []
    listing = ", ".join(f"{score:.1f} for {architecture}" for architecture, score in poor.items())
    return [
        f"The motions are still far from the records: the median score is {listing}, where records score 1. The shares "
        "then describe unfinished training, and not the architectures. Train for longer."
    ]


def _gaps(versions: pd.DataFrame, levels: pd.DataFrame) -> list[str]:
    estimated = levels[levels["model"].isin(versions.loc[versions["failure"] == "", "model"])]
    lacking = estimated.loc[~(estimated["level"] > 0), "measure"].unique()
    if not len(lacking):
        return []
    return [
        f"Some versions have no design level of {', '.join(lacking)}, and their runs are left out of those rows. Give "
        "the job more waveforms, or importance sampling."
    ]


def _frozen(levels: pd.DataFrame) -> list[str]:
    found = []
    usable = levels[(levels["earthquakes"] == ALL_EARTHQUAKES) & (levels["level"] > 0)]
    for architecture, rows in usable.groupby("architecture", sort=False):
        ln_levels = rows.assign(level=np.log(rows["level"])).groupby([*LEVEL, "repeat"], sort=False)["level"]
        ranges = (ln_levels.max() - ln_levels.min())[ln_levels.count() > 1].groupby("measure", sort=False).max()
        frozen = ranges.index[ranges < _SAME]
        if len(frozen):
            found.append(
                f"All versions of {architecture} give the same {', '.join(frozen)}, because its network does not set "
                "that. A logic tree over its seeds and checkpoints says nothing of the uncertainty there."
            )
    return found


def _unknown(versions: pd.DataFrame) -> list[str]:
    runs = versions.groupby(["architecture", "earthquakes", "seed"]).size()
    seeds = runs.xs(ALL_EARTHQUAKES, level="earthquakes").groupby("architecture").size().max()
    found = []
    if seeds == 1:
        found.append(
            f"With one seed, its effect counts as the architecture's, and that of the training earthquakes cannot be "
            f"told from it. Raise {option('seeds')}."
        )
    if runs.max() == 1:
        found.append(f"With one checkpoint, the epoch's effect counts as the seed's. Raise {option('checkpoints')}.")
    if (versions["earthquakes"] == ALL_EARTHQUAKES).all():
        found.append(
            "All versions learnt from the same earthquakes, so the shares leave out what other earthquakes would "
            f"change. {option('halves', 1)} measures that."
        )
    return found
