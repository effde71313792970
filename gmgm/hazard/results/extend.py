"""Add measures or a building to a finished run."""

import copy
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from gmgm import progress
from gmgm.errors import InputError
from gmgm.hazard.job.models import check_components
from gmgm.hazard.job.settings import parse_job
from gmgm.hazard.results.folder import ROW_GROUP, finish, write_table
from gmgm.hazard.results.replay import explaining_refusal
from gmgm.hazard.results.stored import Stored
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
    check_components(job, stored.run["models"], origin)
    new = [name for name in job.levels if name not in stored.job.levels]
    unknown = [name for name in new if not any(stored.tree.gives(p, name) for p in stored.tree.predictors)]
    if unknown:
        raise InputError(f"No branch of {stored.folder} gives {', '.join(unknown)}. Run a waveform model.")

    run = copy.deepcopy(stored.run)
    run["job"] = job.model_dump(mode="json", exclude_none=True)
    for key, entry in run["catalogues"].items() if new else ():
        measurer = stored.measurer(stored.site_number(entry["site"]), stored.predictor(key))
        measurer = replace(measurer, measures=tuple(job.levels), building=job.building)
        with explaining_refusal(stored, key):
            written = write_table(measured_again(stored, key, measurer, workers), stored.folder, key)
        entry["file"], entry["sha256"] = written["file"], written["sha256"]
    run.pop("mlflow_run", None)  # the extended result is logged as a run of its own
    extended = Stored(stored.folder, run, stored.own)
    finish(extended)
    return extended


def measured_again(
    stored: Stored, key: str, measurer: Measurer, workers: Map, dropped: Sequence[str] = ()
) -> Iterator[pd.DataFrame]:
    """A catalogue, a part at a time, less the `dropped` columns and with those that the `measurer` adds."""
    entry = stored.run["catalogues"][key]
    seeds = stored.read(key, ["seed"])["seed"].to_numpy()
    starts = np.r_[0, np.flatnonzero(np.diff(seeds)) + 1]  # of the blocks
    bounds = [*starts[:: ROW_GROUP // BLOCK], len(seeds)]
    with progress.track(f"Measuring {entry['branch']}", len(seeds)) as advance:
        for first, end in pairwise(bounds):
            events = stored.read(key, filters=[("event", ">=", first), ("event", "<", end)])
            events = events.drop(columns=list(dropped), errors="ignore")
            parts = []
            for _, part in workers((seed, measurer, block) for seed, block in events.groupby("seed", sort=False)):
                parts.append(part)
                advance(len(part))
            yield pd.concat(parts).sort_values("event", ignore_index=True) if parts else measurer(events)
