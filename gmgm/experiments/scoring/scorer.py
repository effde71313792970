"""A model's score: its Sinkhorn divergence from the records over the floor, plus its engineering misfit. 1 is perfect.

Two samples of one distribution are far apart in twelve dimensions, by an amount that depends on their size. So a
divergence is taken in blocks of one size, and stands beside its floor. A block draws two sets of different records, A
and B, with one rotation of each. The floor is S(A, B), and the divergence is S(A, waveforms for B's scenarios).

That is lowest for a model with too little scatter: a narrow cloud lies nearer to a finite sample than a second sample
does. So the score uses the adjusted divergence, which adds half of what the model's own floor falls short of the
records'. It equals the floor for a perfect model, and rises for a narrow or a wide one (it is the mini-batch energy
distance of Salimans et al. 2018, halved and added to the floor).
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial.distance import pdist

from gmgm.datasets import Prepared
from gmgm.errors import InputError
from gmgm.experiments.scoring.engineering import MEASURES, answerable, ln_measures
from gmgm.experiments.scoring.indices import sinkhorn, traces_of, twelve_indices
from gmgm.experiments.scoring.misfit import Baseline
from gmgm.models.model import Model, follows_scenarios, like_records
from gmgm.motions.measures import TWELVE_INDICES

_STANDARD = 1000  # training records that set the scale of every measure


class Score(NamedTuple):
    divergence: float
    floor: float
    adjusted: float
    misfit: float = 0.0  # summed over the groups of measures

    @property
    def total(self) -> float:
        return self.adjusted / self.floor + self.misfit


class Reference:
    """A dataset's records, each measured when it is first needed."""

    def __init__(self, data: Prepared) -> None:
        self.data = data
        azimuths = np.random.default_rng(0).uniform(0, 2 * np.pi, len(data.records))
        self.records: pd.DataFrame = data.records.reset_index(drop=True).assign(azimuth=azimuths)
        self.motion_of = data.table["motion"].to_numpy()  # for each trace, its row of `records`
        self._indices = np.full((len(data.table), len(TWELVE_INDICES)), np.nan)
        self._ln_measures = np.full((len(self.records), len(MEASURES)), np.nan)

    def indices(self, traces: np.ndarray) -> np.ndarray:
        new = traces[np.isnan(self._indices[traces, 0])]
        if len(new):
            self._indices[new] = twelve_indices(traces_of(self.data, new))
        return self._indices[traces]

    def ln_measures(self, rows: np.ndarray) -> np.ndarray:
        new = rows[np.isnan(self._ln_measures[rows, 0])]
        if len(new):
            self._ln_measures[new] = ln_measures(self.data.motions[new], self.records.iloc[new])
        return self._ln_measures[rows]

    def divergence(self, a: np.ndarray, b: np.ndarray) -> float:
        mean, sd, blur = self._scale
        return sinkhorn((a - mean) / sd, (b - mean) / sd, blur)

    def misfits(self, rows: np.ndarray, ln_draws: np.ndarray, components: int) -> dict[str, float]:
        """By group of measures, of motions (draws, rows, MEASURES) that were made for these records."""
        records = self.records.iloc[rows]
        return self._baseline.misfits(self.ln_measures(rows), ln_draws, answerable(records, components), records)

    def residuals(self, rows: np.ndarray, ln_values: np.ndarray) -> np.ndarray:
        """ln MEASURES (..., rows, MEASURES) less the training records' ln median for each scenario."""
        return self._baseline.residuals(ln_values, self.records.iloc[rows])

    @cached_property
    def _scale(self) -> tuple[np.ndarray, np.ndarray, float]:
        """The training records' spread of each index, and a blur of 5% of the median distance between them."""
        values = self.indices(_some_training_rows(self.data.table))
        mean, sd = values.mean(axis=0), np.maximum(values.std(axis=0), 1e-6)
        return mean, sd, max(0.05 * float(np.median(pdist(values / sd))), 1e-3)

    @cached_property
    def _baseline(self) -> Baseline:
        rows = _some_training_rows(self.records)
        return Baseline.fit(self.ln_measures(rows), self.records.iloc[rows])


def _some_training_rows(table: pd.DataFrame) -> np.ndarray:
    return np.random.default_rng(0).permutation(np.flatnonzero(table["split"] == "train"))[:_STANDARD]


class Scorer:
    """Scores models against one split of a dataset, or `all` of it. Every model meets the same blocks and seeds.

    `only` keeps to those rows of `Prepared.records`.
    """

    def __init__(self, data: Prepared | Reference, split: str, size: int = 250, only: np.ndarray | None = None) -> None:
        self.reference = data if isinstance(data, Reference) else Reference(data)
        self.data = self.reference.data
        table = self.data.table
        kept = ((table["split"] == split) | (split == "all")) & (only is None or table["motion"].isin(only))
        inside = np.flatnonzero(kept)
        self.rotations = [inside[rows] for rows in table.iloc[inside].groupby("record").indices.values()]
        self.size = min(size, len(self.rotations) // 2)
        if self.size < 2:
            raise InputError(
                f"The {split} split of {self.data.name} has {len(self.rotations)} records, and a score needs 4. "
                "Add records of more earthquakes."
            )
        self._floors: dict[tuple[int, int], float] = {}

    def score(self, model: Model, block: int, seed: int = 0) -> Score:
        """A model that cannot be asked for a scenario has no record to stand beside, and so no misfit."""
        a, b, waveform_seed = self.block(block, seed)
        rows = self.reference.motion_of[np.r_[a, b]]
        records = self.reference.records.iloc[rows]
        motions = like_records(model, records, waveform_seed)
        score = self.divergences(twelve_indices(motions.acceleration[:, 0]), block, seed)
        if not follows_scenarios(model):
            return score
        misfits = self.reference.misfits(rows, ln_measures(motions.acceleration, records)[None], model.components)
        return score._replace(misfit=sum(misfits.values()))

    def mean_score(self, model: Model, blocks: int, seed: int = 0) -> Score:
        return Score(*np.mean([self.score(model, block, seed) for block in range(blocks)], axis=0).tolist())

    def divergences(self, indices: np.ndarray, block: int, seed: int = 0) -> Score:
        """Of the twelve indices of waveforms made for the block's A and then its B."""
        a, _, _ = self.block(block, seed)
        like_a, like_b = np.split(indices, 2)
        divergence, floor = self.reference.divergence(self.reference.indices(a), like_b), self.floor(block, seed)
        return Score(divergence, floor, divergence + (floor - self.reference.divergence(like_a, like_b)) / 2)

    def floor(self, block: int, seed: int = 0) -> float:
        if (block, seed) not in self._floors:
            a, b, _ = self.block(block, seed)
            self._floors[block, seed] = self.reference.divergence(self.reference.indices(a), self.reference.indices(b))
        return self._floors[block, seed]

    def block(self, block: int, seed: int) -> tuple[np.ndarray, np.ndarray, int]:
        """The traces of A and of B, and a seed for the waveforms that stand beside them."""
        rng = np.random.default_rng([seed, block])
        records = rng.choice(len(self.rotations), 2 * self.size, replace=False)
        rows = np.array([rng.choice(self.rotations[record]) for record in records])
        return rows[: self.size], rows[self.size :], int(rng.integers(2**63))
