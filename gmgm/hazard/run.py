"""Run a job into an output folder, resume it, or add measures to it.

While a run is under way its plan and finished chunks are in `unfinished/`. `run.json` is written last.
"""

import hashlib
import json
import platform
import shutil
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import UTC, datetime
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from filelock import FileLock, Timeout

from gmgm import __version__, progress
from gmgm.errors import GmgmError, InputError
from gmgm.files.atomic import read_json, sha256, staged_file, staged_folder, write_json
from gmgm.hazard import sampling, tree
from gmgm.hazard.job import Job, parse_job
from gmgm.hazard.stored import FORMAT_VERSION, RUN, TABLES, UNFINISHED, Stored, catalogue_name, check_same
from gmgm.hazard.summary import summarise
from gmgm.hazard.waveforms import Measurer
from gmgm.hazard.workers import Map
from gmgm.models.card import CARD, WEIGHTS
from gmgm.motions import WaveformModel

REPORT = "report.html"
_PLAN, _LOCK = f"{UNFINISHED}/plan.json", ".lock"
_LIBRARIES = ("torch", "numpy", "scipy", "numba", "pandas", "pygmm", "mlflow")
_ROW_GROUP = 65_536


def plan(
    job: Job, origin: object, beside: Path | None, own: Mapping[str, WaveformModel]
) -> tuple[dict[str, Any], dict[str, Path]]:
    """Check the job and resolve its models, before any work. Returns the start of `run.json`, and the model folders."""
    tree.check_gmms(job, origin)
    sampling.check_sampling(job, tree.leaves(job), origin)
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


@contextmanager
def holding(folder: Path) -> Iterator[None]:
    """Keep other commands out of an output folder."""
    if folder.is_file():
        raise InputError(f"{folder} is a file. Give a folder for the results.")
    try:
        held = FileLock(folder / _LOCK).acquire(timeout=0)
    except Timeout:
        raise GmgmError(f"Another command is writing to {folder}. Wait for it, or choose another folder.") from None
    with held:
        yield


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
        _clear(out)
    if (out / RUN).exists():
        stored = Stored.open(out, own)
        _require_same(stored.run, run, f"{out} already holds a result")
        progress.note(f"{out} already holds this run. Pass --overwrite to do it again.")
        shutil.rmtree(out / UNFINISHED, ignore_errors=True)
        return stored
    if (out / _PLAN).exists():
        earlier = read_json(out / _PLAN, "unfinished run", FORMAT_VERSION)
        _require_same(earlier, run, f"{out} holds an unfinished run")
        if earlier["libraries"]["gmgm"] != __version__:
            raise InputError(f"{out} was begun by gmgm {earlier['libraries']['gmgm']}. Use that, or pass --overwrite.")
        progress.note(f"Resuming the run in {out}.")
    else:
        for path in _outputs(out):
            if path.exists() and path.name != UNFINISHED:
                raise InputError(f"{path} is in the way, and is not from a gmgm run. Move it, or choose another --out.")
        write_json(out / _PLAN, run)
    for reference, source in folders.items():
        if not (copy := tree.model_copy(out, run["models"][reference])).exists():
            with staged_folder(copy) as draft:
                for file in (CARD, WEIGHTS):
                    shutil.copyfile(source / file, draft / file)

    stored = Stored(out, run, own)
    job, leaves = stored.job, stored.leaves
    models = {leaf.branch.label: stored.measurer(0, leaf).model for leaf in leaves if leaf.gmm is None}
    streams, cycles, shortfalls = sampling.sample(job, leaves, models, out / UNFINISHED, workers)
    run["catalogues"] = {}
    for stream in streams:
        chunks = _numbered(stream.files(out / UNFINISHED, cycles), [source.name for source in job.sources], cycles)
        about = {"site": job.sites[stream.site].name, "branch": stream.leaf.label, "pilot": stream.pilot}
        run["catalogues"][stream.key] = about | _write_catalogue(chunks, out, stream.key)
    run["cycles"], run["shortfalls"] = cycles, shortfalls
    run["waveforms"] = sum(entry["events"] + entry["pilot"] for entry in run["catalogues"].values())
    _finish(stored)
    shutil.rmtree(out / UNFINISHED)
    return stored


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
    added = (
        parse_job(content | {"measures": measures, "disaggregation": {}, "sampling": {}}, origin).listed
        if measures
        else {}
    )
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
        run["catalogues"][key] = run["catalogues"][key] | _write_catalogue(chunks, stored.folder, key)
    run.pop("mlflow_run", None)  # the extended result is logged as a run of its own
    extended = Stored(stored.folder, run, stored.own)
    _finish(extended)
    return extended


def _remeasured(stored: Stored, site: int, leaf: tree.Leaf, measurer: Measurer, workers: Map) -> Iterator[pd.DataFrame]:
    seeds = stored.read(site, leaf, ["seed"])["seed"].to_numpy()
    starts = np.r_[0, np.flatnonzero(np.diff(seeds)) + 1]  # of the blocks
    bounds = [*starts[:: _ROW_GROUP // 512], len(seeds)]
    with progress.track(f"Measuring {leaf.label}", len(seeds)) as advance:
        for first, end in zip(bounds, bounds[1:], strict=False):  # noqa: RUF007
            table = stored.read(site, leaf, filters=[("event", ">=", first), ("event", "<", end)])
            blocks = table.drop(columns=list(stored.job.levels)).groupby("seed", sort=False)
            parts = []
            for _, part in workers(measurer, blocks):
                parts.append(part)
                advance(len(part))
            again = pd.concat(parts).sort_values("event", ignore_index=True) if parts else measurer(table.iloc[:, :7])
            check, *new = measurer.measures
            check_same(leaf.label, again[check].to_numpy(), table[check].to_numpy())
            yield pd.concat([table, again[new]], axis=1)


def _finish(stored: Stored) -> None:
    run = stored.run
    run["warnings"] = run["shortfalls"] + summarise(stored)
    run["finished"] = datetime.now(UTC).isoformat(timespec="seconds")
    (stored.folder / REPORT).unlink(missing_ok=True)
    write_json(stored.folder / RUN, run)
    current = {catalogue_name(key, entry["sha256"]) for key, entry in run["catalogues"].items()}
    for file in (stored.folder / "catalogues").glob("*.parquet"):
        if file.name not in current:
            file.unlink()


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


def _write_catalogue(tables: Iterable[pd.DataFrame], out: Path, key: str) -> dict[str, Any]:
    parts = (pa.Table.from_pandas(table, preserve_index=False) for table in tables)
    first, file = next(parts), out / "catalogues" / f"{key}.parquet"
    with staged_file(file) as draft, pq.ParquetWriter(draft, first.schema, use_dictionary=["source", "seed"]) as writer:
        writer.write_table(first, _ROW_GROUP)
        for part in parts:
            writer.write_table(part, _ROW_GROUP)
    checksum, events = sha256(file), pq.read_metadata(file).num_rows
    file.replace(file.with_name(catalogue_name(key, checksum)))
    return {"file": f"catalogues/{catalogue_name(key, checksum)}", "events": events, "sha256": checksum}


def _require_same(earlier: Mapping[str, Any], now: Mapping[str, Any], situation: str) -> None:
    remedy = "Choose another --out, or pass --overwrite to replace it."
    if earlier["job_checksum"] != now["job_checksum"]:
        changed = [key for key in earlier["job"] | now["job"] if earlier["job"].get(key) != now["job"].get(key)]
        raise InputError(f"{situation} of another job (changed: {', '.join(changed)}). {remedy}")
    for reference, model in now["models"].items():
        if any(earlier["models"][reference].get(key) != model.get(key) for key in ("kind", "class", "checksum")):
            raise InputError(f"{situation} in which '{reference}' was another model. {remedy}")


def _outputs(out: Path) -> list[Path]:
    """All that a run writes, `run.json` first."""
    return [out / name for name in (RUN, REPORT, *(f"{t}.csv" for t in TABLES), "catalogues", "models", UNFINISHED)]


def _clear(out: Path) -> None:
    """Remove an earlier run's files, and nothing else."""
    if (out / RUN).exists():
        read_json(out / RUN, "hazard result", FORMAT_VERSION)  # refuses another program's run.json
    elif not (out / _PLAN).exists():
        return
    write_json(out / _PLAN, {})  # marks the folder as a run's until all is gone, should this be killed
    for path in _outputs(out):
        shutil.rmtree(path) if path.is_dir() else path.unlink(missing_ok=True)
