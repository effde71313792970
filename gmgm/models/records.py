"""The traces that a GAN of one component trains on, which may be too many for memory."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from gmgm.files.rows import DiskRows, measure_rows

MOST_IN_MEMORY = 12_000  # traces, of 32 kB each
_TYPICAL = 2048  # traces of a larger dataset that set the scale of what the networks see


@dataclass(frozen=True)
class Records:
    """Training traces: `waveforms` (traces, samples) with a peak of 1, and for each its scenario, its PGA in cm/s^2,
    the index of its earthquake, and the sample at which its recording ends."""

    waveforms: Tensor | DiskRows
    scenarios: Tensor
    pga: Tensor
    events: np.ndarray
    lengths: Tensor

    @property
    def fit_in_memory(self) -> bool:
        return len(self.waveforms) <= MOST_IN_MEMORY

    def read(self, rows: np.ndarray) -> Tensor:
        return torch.as_tensor(self.waveforms[rows])

    def typical(self) -> Tensor:
        """All the waveforms if they fit in memory, and otherwise a fixed random sample of them."""
        count = len(self.waveforms)
        if self.fit_in_memory:
            return self.read(np.arange(count))
        return self.read(np.sort(np.random.default_rng(0).permutation(count)[:_TYPICAL]))

    def measured(self, measure: Callable[[Tensor], Tensor], name: str) -> Tensor:
        """A row of values for every waveform. `name` stands for `measure` in the cache."""
        waveforms = self.waveforms.numpy() if isinstance(self.waveforms, Tensor) else self.waveforms
        return torch.from_numpy(measure_rows(waveforms, lambda part, _: measure(torch.from_numpy(part)).numpy(), name))
