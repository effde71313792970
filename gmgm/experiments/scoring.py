"""The Sinkhorn divergence between generated waveforms and records, on the paper's twelve indices.

Two samples of one distribution are far apart in twelve dimensions, by an amount that depends on their size. So a score
is taken in blocks of one size, and stands beside its floor. A block draws two sets of different records, A and B, with
one rotation of each. The floor is S(A, B), and the score is S(A, waveforms generated for B's scenarios).

That score is lowest for a model with too little scatter: a narrow cloud lies nearer to a finite sample than a second
sample does. So models are chosen by the adjusted score, which adds half of what the model's own floor falls short of
the records'. It equals the floor for a perfect model, and rises for a narrow or a wide one (it is the mini-batch energy
distance of Salimans et al. 2018, halved and added to the floor).
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import torch
from geomloss import SamplesLoss
from scipy.spatial.distance import pdist

from gmgm.datasets import SCENARIO, Prepared
from gmgm.errors import InputError
from gmgm.models.model import Model, like_records
from gmgm.motions import Motions
from gmgm.motions.filters import PostProcessing
from gmgm.motions.layout import DT
from gmgm.motions.measures import TWELVE_INDICES, measure

_WORST = 50.0  # standard deviations: where an index that is missing or absurd is put


def recorded(data: Prepared, rows: np.ndarray) -> Motions:
    """Prepared traces at their own amplitude, post-processed as generated ones are."""
    traces = data.waveforms[rows] * data.table["pga"].to_numpy(np.float32)[rows, None]
    return Motions(PostProcessing().apply(traces, DT)[:, None], DT)


def twelve_indices(motions: Motions) -> np.ndarray:
    """The indices in the form of the paper's Table 1."""
    values = measure(motions, list(TWELVE_INDICES)).to_numpy()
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


class Score(NamedTuple):
    divergence: float
    floor: float
    adjusted: float


class Scorer:
    """Scores models against one split of a dataset, or `all` of it. Every model meets the same blocks and seeds."""

    def __init__(self, data: Prepared, split: str, size: int = 250) -> None:
        self.data = data
        inside = np.flatnonzero((data.table["split"] == split) | (split == "all"))
        self.rotations = [inside[rows] for rows in data.table.iloc[inside].groupby("record").indices.values()]
        self.size = min(size, len(self.rotations) // 2)
        if self.size < 2:
            raise InputError(
                f"The {split} split of {data.name} has {len(self.rotations)} records, and a score needs 4. "
                "Add records of more earthquakes."
            )
        self._known = np.full((len(data.table), len(TWELVE_INDICES)), np.nan)
        self._floors: dict[tuple[int, int], float] = {}

    def score(self, model: Model, block: int, seed: int = 0) -> Score:
        a, b, waveform_seed = self._block(block, seed)
        scenarios = self.data.table[SCENARIO].to_numpy()[np.r_[a, b]]
        like_a, like_b = np.split(twelve_indices(like_records(model, scenarios, waveform_seed)), 2)
        divergence, floor = self._divergence(self._indices(a), like_b), self.floor(block, seed)
        return Score(divergence, floor, divergence + (floor - self._divergence(like_a, like_b)) / 2)

    def mean_score(self, model: Model, blocks: int, seed: int = 0) -> Score:
        return Score(*np.mean([self.score(model, block, seed) for block in range(blocks)], axis=0).tolist())

    def floor(self, block: int, seed: int = 0) -> float:
        if (block, seed) not in self._floors:
            a, b, _ = self._block(block, seed)
            self._floors[block, seed] = self._divergence(self._indices(a), self._indices(b))
        return self._floors[block, seed]

    def _block(self, block: int, seed: int) -> tuple[np.ndarray, np.ndarray, int]:
        rng = np.random.default_rng([seed, block])
        records = rng.choice(len(self.rotations), 2 * self.size, replace=False)
        rows = np.array([rng.choice(self.rotations[record]) for record in records])
        return rows[: self.size], rows[self.size :], int(rng.integers(2**63))

    def _indices(self, rows: np.ndarray) -> np.ndarray:
        new = rows[np.isnan(self._known[rows, 0])]
        if len(new):
            self._known[new] = twelve_indices(recorded(self.data, new))
        return self._known[rows]

    @cached_property
    def _scale(self) -> tuple[np.ndarray, np.ndarray, float]:
        """The training records' spread of each index, and a blur of 5% of the median distance between them."""
        rows = np.flatnonzero(self.data.table["split"] == "train")
        values = self._indices(np.random.default_rng(0).permutation(rows)[:1000])
        mean, sd = values.mean(axis=0), np.maximum(values.std(axis=0), 1e-6)
        return mean, sd, max(0.05 * float(np.median(pdist(values / sd))), 1e-3)

    def _divergence(self, a: np.ndarray, b: np.ndarray) -> float:
        mean, sd, blur = self._scale
        return sinkhorn((a - mean) / sd, (b - mean) / sd, blur)
