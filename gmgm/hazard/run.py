"""Run a job into an output folder, or resume it there."""

import hashlib
import json
import platform
import shutil
from collections.abc import Iterator, Mapping, Sequence
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from gmgm import __version__, progress
from gmgm.errors import InputError
from gmgm.files.atomic import read_json, staged_folder, write_json
from gmgm.hazard.job import tree
from gmgm.hazard.job.settings import Job
from gmgm.hazard.results.folder import PLAN, clear, finish, outputs, write_catalogue
from gmgm.hazard.results.stored import FORMAT_VERSION, RUN, UNFINISHED, Stored
from gmgm.hazard.sampling import loop
from gmgm.hazard.sampling.workers import Map
from gmgm.models.card import CARD, WEIGHTS
from gmgm.motions import WaveformModel

_LIBRARIES = ("torch", "numpy", "scipy", "numba", "pandas", "pygmm", "mlflow")


def plan(
    job: Job, origin: object, beside: Path | None, own: Mapping[str, WaveformModel]
) -> tuple[dict[str, Any], dict[str, Path]]:
    """Check the job and resolve its models, before any work. Returns the start of `run.json`, and the model folders."""
    tree.check_gmms(job, origin)
    loop.check_sampling(job, tree.leaves(job), origin)
    models, folders = tree.resolve_models(job, own, origin, beside)
    content = job.model_dump(mode="json", exclude_none=True)
    return {
        "format_version": FORMAT_VERSION,
        "job": content,
        "job_checksum": hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest(),
        "seed": job.seed,
        "models": models,
        "libraries": {"gmgm": __version__, "python": platform.python_version()}
        | {name: metadata.version(name) for name in _LIBRARIES},
    }, folders


def execute(
    run: dict[str, Any],
    folders: Mapping[str, Path],
    out: Path,
    own: Mapping[str, WaveformModel],
    workers: Map,
    overwrite: bool,
) -> Stored:
    """Carry out a plan, or go on with it. If `out` already holds its finished result, that is returned untouched."""
    if overwrite:
        clear(out)
    if (out / RUN).exists():
        stored = Stored.open(out, own)
        _require_same(stored.run, run, f"{out} already holds a result")
        progress.note(f"{out} already holds this run. Pass --overwrite to do it again.")
        shutil.rmtree(out / UNFINISHED, ignore_errors=True)
        return stored
    if (out / PLAN).exists():
        earlier = read_json(out / PLAN, "unfinished run", FORMAT_VERSION)
        _require_same(earlier, run, f"{out} holds an unfinished run")
        if earlier["libraries"]["gmgm"] != __version__:
            raise InputError(f"{out} was begun by gmgm {earlier['libraries']['gmgm']}. Use that, or pass --overwrite.")
        progress.note(f"Resuming the run in {out}.")
    else:
        for path in outputs(out):
            if path.exists() and path.name != UNFINISHED:
                raise InputError(f"{path} is in the way, and is not from a gmgm run. Move it, or choose another --out.")
        write_json(out / PLAN, run)
    for reference, source in folders.items():
        if not (copy := tree.model_copy(out, run["models"][reference])).exists():
            with staged_folder(copy) as draft:
                for file in (CARD, WEIGHTS):
                    shutil.copyfile(source / file, draft / file)

    stored = Stored(out, run, own)
    job, leaves = stored.job, stored.leaves
    models = {leaf.branch.label: stored.measurer(0, leaf).model for leaf in leaves if leaf.gmm is None}
    streams, cycles, shortfalls = loop.sample(job, leaves, models, out / UNFINISHED, workers)
    run["catalogues"] = {}
    for stream in streams:
        chunks = _numbered(stream.files(out / UNFINISHED, cycles), [source.name for source in job.sources], cycles)
        about = {"site": job.sites[stream.site].name, "branch": stream.leaf.label, "pilot": stream.pilot}
        run["catalogues"][stream.key] = about | write_catalogue(chunks, out, stream.key)
    run["cycles"], run["shortfalls"] = cycles, shortfalls
    run["waveforms"] = sum(entry["events"] + entry["pilot"] for entry in run["catalogues"].values())
    finish(stored)
    shutil.rmtree(out / UNFINISHED)
    return stored


def _numbered(files: Sequence[Path], sources: Sequence[str], cycles: int) -> Iterator[pd.DataFrame]:
    """Chunks joined into tables of a useful size, with event numbers, source names and final weights."""
    first = 0
    for start in range(0, len(files), 32):
        table = pd.concat([_read_chunk(file) for file in files[start : start + 32]], ignore_index=True)
        table.insert(0, "event", first + np.arange(len(table)))
        first += len(table)
        yield table.assign(source=pd.Categorical.from_codes(table["source"], sources), weight=table["weight"] / cycles)


def _read_chunk(file: Path) -> pd.DataFrame:
    try:
        return pd.read_parquet(file, page_checksum_verification=True)
    except (OSError, pa.ArrowException):
        raise InputError(f"{file} is damaged. Delete it and run the command again, which makes it anew.") from None


def _require_same(earlier: Mapping[str, Any], now: Mapping[str, Any], situation: str) -> None:
    remedy = "Choose another --out, or pass --overwrite to replace it."
    if earlier["job_checksum"] != now["job_checksum"]:
        changed = [key for key in earlier["job"] | now["job"] if earlier["job"].get(key) != now["job"].get(key)]
        raise InputError(f"{situation} of another job (changed: {', '.join(changed)}). {remedy}")
    for reference, model in now["models"].items():
        if any(earlier["models"][reference].get(key) != model.get(key) for key in ("kind", "class", "checksum")):
            raise InputError(f"{situation} in which '{reference}' was another model. {remedy}")
