"""The last step of Algorithm 1: a waveform for each event, measured and then let go.

Events go to the model in blocks. A block's seed is stored with its events, so its waveforms can be had again.
"""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gmgm.errors import GmgmError, RangeWarning
from gmgm.hazard.job.quantities import measure_all
from gmgm.motions import Motions, WaveformModel
from gmgm.structures import ShearBuilding

BLOCK = 512


def with_seeds(events: pd.DataFrame, stream: Sequence[int]) -> pd.DataFrame:
    """Add the column `seed`. Branches share their seeds, which takes much sampling noise out of their differences."""
    seeds = np.random.default_rng(list(stream)).integers(2**63, size=-(-len(events) // BLOCK))
    return events.assign(seed=np.repeat(seeds, BLOCK)[: len(events)])


@dataclass(frozen=True)
class Measurer:
    """All that a worker needs to measure the events of one branch at one site."""

    model: WaveformModel
    vs30: float
    measures: tuple[str, ...]
    building: ShearBuilding | None

    def __call__(self, events: pd.DataFrame) -> pd.DataFrame:
        """`events` with a column for each measure."""
        values = np.empty((len(events), len(self.measures)), np.float32)
        for rows in events.groupby("seed").indices.values():
            values[rows] = measure_all(self.motions(events.iloc[rows]), self.measures, self.building)
        if not (finite := np.isfinite(values)).all():
            row, column = np.argwhere(~finite)[0]
            raise GmgmError(
                f"{self.measures[column]} is undefined for the waveform of Mw {events['mw'].iloc[row]:.2f} at "
                f"{events['rrup_km'].iloc[row]:.1f} km. Check that the model gives more than zeros there."
            )
        return pd.concat([events.reset_index(drop=True), pd.DataFrame(values, columns=self.measures)], axis=1)

    def motions(self, block: pd.DataFrame) -> Motions:
        """The step "Generate g <- G(z, y)", for a whole block. A joint model does its rejection inside."""
        # A worker may be another process. The run reports the share outside the valid range once, for all events.
        warnings.filterwarnings("ignore", category=RangeWarning, module=__name__)
        epsilon = block.filter(regex=r"^epsilon_\d+$").to_numpy(np.float64)
        steering: dict[str, Any] = {"epsilon": epsilon} if epsilon.size else {}
        scenarios = block["mw"].to_numpy(), block["rrup_km"].to_numpy(), np.full(len(block), self.vs30)
        motions = self.model.generate(*scenarios, n=1, seed=int(block["seed"].iloc[0]), **steering)
        if motions.acceleration.shape[:2] != (len(block), 1):
            raise GmgmError(
                f"The model gave an array of shape {motions.acceleration.shape} for {len(block)} events. "
                "Hazard needs one motion of one component for each."
            )
        return motions
