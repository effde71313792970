"""Plain sampling of earthquakes: Algorithm 1 of Matsumoto et al. (2025), up to where the generator is called.

The loop over cycles is cut into chunks. Each has its own random streams, so chunks can be done anywhere, in any order.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import count

import numpy as np
import pandas as pd

from gmgm.hazard.job.settings import MOST_CYCLES
from gmgm.hazard.sources import Site, Source

CHUNK_EVENTS = 2048
EARTHQUAKES, WAVEFORMS, PILOT, IMPORTANCE = range(4)  # the families of random streams


def cycles_per_chunk(events_per_cycle: float) -> int:
    return int(np.clip(CHUNK_EVENTS / max(events_per_cycle, 1e-300), 1, MOST_CYCLES))


@dataclass(frozen=True)
class PlainSampler:
    sources: Sequence[Source]
    site: Site
    years: float
    seed: int
    chunk_cycles: int

    def events(self, chunk: int, cycles: int) -> pd.DataFrame:
        """The chunk's events in the first `cycles` cycles: `cycle`, `source` (an index), `mw`, `rrup_km`, `weight`."""
        tables = []
        for index, source in enumerate(self.sources):  # "for i = 1 to N_s"
            rng = np.random.default_rng([self.seed, EARTHQUAKES, chunk, index])
            # "Sample the event counter s_i for source i", for every cycle of the chunk at once
            cycle = source.occurrence.cycles_of_events(self.years, self.chunk_cycles, rng)
            # "Sample m ~ p(m | s)" and "Sample r ~ p(r | m, s)", for each event
            mw, rrup = source.events(rng.random((len(cycle), 2)), self.site)
            tables.append((cycle + chunk * self.chunk_cycles, np.full(len(cycle), index), mw, rrup))
        cycle, indices, mw, rrup = map(np.concatenate, zip(*tables, strict=True))
        table = pd.DataFrame({"cycle": cycle, "source": indices, "mw": mw, "rrup_km": rrup, "weight": 1.0})
        return table[table["cycle"] < cycles].sort_values("cycle", kind="stable", ignore_index=True)

    def cycles_for(self, waveforms: int) -> int:
        """The loop "while c < N_w": the cycles up to and including the one in which the count is reached."""
        for chunk in count():
            cycle = self.events(chunk, (chunk + 1) * self.chunk_cycles)["cycle"]
            if waveforms <= len(cycle):
                return int(cycle.iloc[waveforms - 1]) + 1
            waveforms -= len(cycle)
        raise AssertionError
