"""The events that one waveform model is given, chunk by chunk."""

from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from gmgm.hazard.job.tree import Predictor
from gmgm.hazard.sampling.asked import Asked
from gmgm.hazard.sampling.importance import ImportanceSampler
from gmgm.hazard.sampling.plain import PlainSampler
from gmgm.hazard.sampling.streams import WAVEFORMS, apart
from gmgm.hazard.sampling.waveforms import with_seeds


@dataclass(frozen=True)
class Draws:
    """The events of one waveform model at one site: on one path, or with no `path` a bank for them all.

    `margins` are those of its cells, if it has control variates.
    """

    key: str
    asked: Asked
    path: int | None
    sampler: PlainSampler | ImportanceSampler
    pilot: int = 0
    margins: pd.DataFrame | None = None

    @property
    def predictor(self) -> Predictor:
        return self.asked.predictor

    def files(self, folder: Path, cycles: int) -> list[Path]:
        """A file for each chunk, named by the cycle at which it ends."""
        step = self.sampler.chunk_cycles
        return [folder / f"{self.key}-{min(start + step, cycles)}.parquet" for start in range(0, cycles, step)]

    def events(self, chunk: int, cycles: int) -> pd.DataFrame:
        """All that the model is given for a chunk."""
        asked, stratum = self.asked, getattr(self.sampler, "stratum", 0)
        events = asked.described(self.sampler.events(chunk, cycles))
        if self.margins is not None:
            events = asked.with_controls(events, self.margins)
        place = apart(self.path or 0, self.predictor.branch_set, stratum)
        return with_seeds(events, [asked.tree.job.seed, WAVEFORMS, chunk, asked.site, *place])


def key_of(asked: Asked, path: int | None = None) -> str:
    number = asked.tree.predictors.index(asked.predictor)
    return f"site{asked.site + 1}-branch{(number if path is None else number * len(asked.tree.paths) + path) + 1}"
