"""The paper's twelve indices, and the Sinkhorn divergence between two sets of them."""

import numpy as np
import torch
from geomloss import SamplesLoss

from gmgm.datasets import Prepared
from gmgm.motions import Motions
from gmgm.motions.filters import PostProcessing
from gmgm.motions.layout import DT
from gmgm.motions.lengths import by_length
from gmgm.motions.measures import TWELVE_INDICES, measure

_WORST = 50.0  # standard deviations: where an index that is missing or absurd is put


def post_processed(traces: np.ndarray) -> Motions:
    """Traces (traces, samples) after the paper's post-processing."""
    return Motions(PostProcessing().apply(traces, DT)[:, None], DT)


def traces_of(data: Prepared, rows: np.ndarray) -> np.ndarray:
    """Prepared traces at their own amplitude."""
    return np.asarray(data.waveforms[rows] * data.table["pga"].to_numpy(np.float32)[rows, None])


def recorded(data: Prepared, rows: np.ndarray) -> Motions:
    """Prepared traces, post-processed as generated ones are."""
    return post_processed(traces_of(data, rows))


def twelve_indices(traces: np.ndarray) -> np.ndarray:
    """Of traces (traces, samples), in the form of the paper's Table 1.

    All get the paper's post-processing first, even those that their model has given it: stored waveforms do not say.
    """
    values = np.empty((len(traces), len(TWELVE_INDICES)))
    for rows, alike in by_length(Motions(traces[:, None], DT)):
        values[rows] = measure(post_processed(alike.acceleration[:, 0]), list(TWELVE_INDICES), upsample=1).to_numpy()
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(list(TWELVE_INDICES.values()), np.log10(values), values)


def sinkhorn(a: np.ndarray, b: np.ndarray, blur: float) -> float:
    """The debiased divergence with the distance as its cost."""
    x, y = (torch.tensor(np.nan_to_num(side, nan=_WORST).clip(-_WORST, _WORST), dtype=torch.float32) for side in (a, b))
    points = torch.cat([x, y])
    diameter = max(float((points.amax(0) - points.amin(0)).norm()), 2 * blur)  # GeomLoss fails on a collapsed set
    loss = SamplesLoss("sinkhorn", p=1, blur=blur, scaling=0.9, debias=True, diameter=diameter, backend="tensorized")
    with torch.autocast("cpu", enabled=False):
        return float(loss(x, y))
