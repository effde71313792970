"""The events that one waveform branch is given, chunk by chunk."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from gmgm.hazard.curves.prediction import Prediction
from gmgm.hazard.job.tree import Predictor
from gmgm.hazard.sampling.branch import SampledBranch
from gmgm.hazard.sampling.importance import ImportanceSampler
from gmgm.hazard.sampling.plain import PlainSampler
from gmgm.hazard.sampling.streams import WAVEFORMS, apart
from gmgm.hazard.sampling.waveforms import with_seeds


@dataclass(frozen=True)
class Draws:
    """The events of one waveform branch at one site: on one path, or with no `path` a bank for them all.

    `pilot` counts the waveforms that planned them. `controls` has the prediction behind each control variate.
    """

    key: str
    branch: SampledBranch
    path: int | None
    sampler: PlainSampler | ImportanceSampler
    pilot: int = 0
    controls: Mapping[str, Prediction] = field(default_factory=dict)

    @property
    def predictor(self) -> Predictor:
        return self.branch.predictor

    def files(self, folder: Path, cycles: int) -> list[Path]:
        """A file for each chunk, named by the cycle at which it ends."""
        step = self.sampler.chunk_cycles
        return [folder / f"{self.key}-{min(start + step, cycles)}.parquet" for start in range(0, cycles, step)]

    def events(self, chunk: int, cycles: int) -> pd.DataFrame:
        """All that the chain is given for a chunk."""
        branch = self.branch
        events = branch.described(self.sampler.events(chunk, cycles))
        if self.controls:
            events = branch.with_controls(events, self.controls)
        place = apart(self.path or 0, self.predictor.branch_set, self.sampler.stratum)
        return with_seeds(events, [branch.tree.job.seed, WAVEFORMS, chunk, branch.site, *place])


def key_of(branch: SampledBranch, path: int | None = None) -> str:
    """The name of a branch's catalogue and of its chunks."""
    return catalogue_key(branch.tree.predictors.index(branch.predictor), branch.site, path, len(branch.tree.paths))


def catalogue_key(predictor: int, site: int, path: int | None, paths: int) -> str:
    number = predictor if path is None else predictor * paths + path
    return f"site{site + 1}-branch{number + 1}"
