"""Plain sampling of earthquakes: Algorithm 1 of Matsumoto et al. (2025), up to where the generator is called.

The loop over cycles is cut into chunks, each with its own random streams.
"""

from dataclasses import dataclass
from itertools import count

import numpy as np
import pandas as pd

from gmgm.hazard.job.settings import MOST_CYCLES
from gmgm.hazard.job.tree import Tree
from gmgm.hazard.sampling.streams import CHUNK_EVENTS, EARTHQUAKES, apart

MOST_PER_CYCLE = 1_000_000


def events_per_cycle(tree: Tree, site: int, path: int, branch_set: int | None = None) -> float:
    """The mean number of events that a branch set serves, or of all."""
    processes = tree.at(site).processes(path)
    served = slice(None) if branch_set is None else tree.serving(site, branch_set)[processes.source]
    return float(processes.expected[served].sum())


def cycles_per_chunk(with_waveforms: float, simulated: float) -> int:
    """From a cycle's mean number of events that get a waveform, and of those that are simulated."""
    cycles = min(CHUNK_EVENTS / max(with_waveforms, 1e-300), MOST_PER_CYCLE / max(simulated, 1e-300))
    return int(np.clip(cycles, 1, MOST_CYCLES))


@dataclass(frozen=True)
class PlainSampler:
    """The events that one branch set serves, on one path through the sources."""

    tree: Tree
    site: int
    path: int
    branch_set: int
    chunk_cycles: int
    by_ruptures: bool = False  # whether each event must name its `rupture`
    stratum: int = 0  # all models share their events

    def events(self, chunk: int, cycles: int) -> pd.DataFrame:
        """The chunk's events in the first `cycles` cycles: `cycle`, `source` (an index), `mw`, `rrup_km`, `weight`."""
        job, typed = self.tree.job, self.tree.paths[self.path].typed
        whole = job.source_model is None and job.min_mw is None and job.max_distance_km is None
        by_quantiles = whole and not self.by_ruptures and all(source.by_quantiles for source in typed)
        table = self._by_quantiles(chunk) if by_quantiles else self._by_ruptures(chunk)
        table = table.assign(cycle=table["cycle"] + chunk * self.chunk_cycles, weight=1.0)
        kept = (table["cycle"] < cycles) & self.tree.serving(self.site, self.branch_set)[table["source"]]
        return table[kept].sort_values("cycle", kind="stable", ignore_index=True)

    def cycles_for(self, waveforms: int, most: int = MOST_CYCLES) -> int:
        """The loop "while c < N_w": the cycles up to and including the one in which the count is reached."""
        for chunk in count():
            if chunk * self.chunk_cycles >= most:
                return most
            cycle = self.events(chunk, most)["cycle"]
            if waveforms <= len(cycle):
                return int(cycle.iloc[waveforms - 1]) + 1
            waveforms -= len(cycle)
        raise AssertionError

    def _by_quantiles(self, chunk: int) -> pd.DataFrame:
        """For the paper's kinds of source, whose magnitudes and distances have known distributions."""
        job, tables = self.tree.job, []
        for index, source in enumerate(self.tree.paths[self.path].typed):  # "for i = 1 to N_s"
            rng = np.random.default_rng([job.seed, EARTHQUAKES, chunk, index, *apart(self.path, 0)])
            assert source.occurrence is not None  # or the source is not `by_quantiles`
            # "Sample the event counter s_i for source i", for every cycle of the chunk at once
            cycle = source.occurrence.cycles_of_events(job.years, self.chunk_cycles, rng)
            # "Sample m ~ p(m | s)" and "Sample r ~ p(r | m, s)", for each event
            mw, rrup = source.events(rng.random((len(cycle), 2)), job.sites[self.site])
            tables.append((cycle, np.full(len(cycle), index), mw, rrup))
        cycle, indices, mw, rrup = map(np.concatenate, zip(*tables, strict=True))
        return pd.DataFrame({"cycle": cycle, "source": indices, "mw": mw, "rrup_km": rrup})

    def _by_ruptures(self, chunk: int) -> pd.DataFrame:
        """The same steps over a table of ruptures: count each source's events, and draw a rupture for each."""
        at = self.tree.at(self.site)
        rng = np.random.default_rng([self.tree.job.seed, EARTHQUAKES, chunk, 0, *apart(self.path, 0)])
        cycle, row = at.simulate(self.path, self.chunk_cycles, rng)
        mw, rrup = at.ruptures.draw(row, rng)
        source, process = at.ruptures.source[row], at.ruptures.process[row]
        columns = {"cycle": cycle, "source": source, "mw": mw, "rrup_km": rrup, "process": process, "rupture": row}
        return pd.DataFrame(columns)
