"""Add measures or a building to a finished run."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from gmgm import progress
from gmgm.errors import InputError
from gmgm.hazard.job.settings import parse_job
from gmgm.hazard.job.tree import Leaf
from gmgm.hazard.results.folder import ROW_GROUP, finish, write_catalogue
from gmgm.hazard.results.stored import Stored, check_same
from gmgm.hazard.sampling.waveforms import BLOCK, Measurer
from gmgm.hazard.sampling.workers import Map


def add_measures(
    stored: Stored, measures: Mapping[str, Sequence[float]], building: Mapping[str, Any] | None, workers: Map
) -> Stored:
    """Generate the run's waveforms again, measure what is new, and rewrite its tables."""
    content = dict(stored.run["job"])
    if building is not None:
        if stored.job.building is not None:
            raise InputError(f"{stored.folder} already has a building. Run the job again for another.")
        content["building"] = building
    origin = f"adding to {stored.folder}"
    alone = content | {"measures": measures, "disaggregation": {}, "sampling": {}}
    added = parse_job(alone, origin).listed if measures else {}  # checked, and under their standard names
    content["measures"] = stored.job.listed | {k: v or stored.job.listed.get(k, ()) for k, v in added.items()}
    job = parse_job(content, origin)
    new = [name for name in job.levels if name not in stored.job.levels]
    if unknown := [name for name in new if not any(leaf.gives(name) for leaf in stored.leaves)]:
        raise InputError(f"No branch of {stored.folder} gives {', '.join(unknown)}. Run a waveform model.")
    run = stored.run | {
        "job": job.model_dump(mode="json", exclude_none=True),
        "catalogues": dict(stored.run["catalogues"]),
    }
    for site, leaf in [(s, leaf) for s in range(len(job.sites)) for leaf in stored.leaves if leaf.gmm is None and new]:
        old, key = stored.measurer(site, leaf), stored.key(site, leaf)
        measurer = Measurer(old.model, old.vs30, (old.measures[0], *new), job.building)
        chunks = _remeasured(stored, site, leaf, measurer, workers)
        run["catalogues"][key] = run["catalogues"][key] | write_catalogue(chunks, stored.folder, key)
    run.pop("mlflow_run", None)  # the extended result is logged as a run of its own
    extended = Stored(stored.folder, run, stored.own)
    finish(extended)
    return extended


def _remeasured(stored: Stored, site: int, leaf: Leaf, measurer: Measurer, workers: Map) -> Iterator[pd.DataFrame]:
    seeds = stored.read(site, leaf, ["seed"])["seed"].to_numpy()
    starts = np.r_[0, np.flatnonzero(np.diff(seeds)) + 1]  # of the blocks
    bounds = [*starts[:: ROW_GROUP // BLOCK], len(seeds)]
    with progress.track(f"Measuring {leaf.label}", len(seeds)) as advance:
        for first, end in pairwise(bounds):
            table = stored.read(site, leaf, filters=[("event", ">=", first), ("event", "<", end)])
            events = table.drop(columns=list(stored.job.levels))
            parts = []
            for _, part in workers(measurer, events.groupby("seed", sort=False)):
                parts.append(part)
                advance(len(part))
            again = pd.concat(parts).sort_values("event", ignore_index=True) if parts else measurer(events)
            check, *new = measurer.measures
            check_same(leaf.label, again[check].to_numpy(), table[check].to_numpy())
            yield pd.concat([table, again[new]], axis=1)
