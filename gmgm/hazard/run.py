"""Run a job into an output folder, or resume it there."""

import hashlib
import json
import platform
import shutil
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path
from typing import Any, cast

import numpy as np
import pandas as pd

from gmgm import __version__, progress
from gmgm.amplitudes.request import Request
from gmgm.errors import InputError
from gmgm.files.atomic import read_json, staged_folder, write_json
from gmgm.hazard.curves.prediction import as_table
from gmgm.hazard.curves.rates import Rates
from gmgm.hazard.job import models
from gmgm.hazard.job.conditions import check_conditions
from gmgm.hazard.job.gmms import check_gmms
from gmgm.hazard.job.settings import Job, parse_job
from gmgm.hazard.job.stages import stages_of
from gmgm.hazard.job.tree import Tree, own_gmm_checksums
from gmgm.hazard.results.folder import PLAN, clear, finish, outputs, write_table
from gmgm.hazard.results.record import FORMAT_VERSION, RUN, TABLE_READER, UNFINISHED, Plan, RunRecord, source_copy
from gmgm.hazard.results.stored import Stored
from gmgm.hazard.sampling import loop
from gmgm.hazard.sampling.chunks import CHUNK_FILES, read_chunks
from gmgm.hazard.sampling.draws import catalogue_key
from gmgm.hazard.sampling.importance import ImportanceSampler
from gmgm.hazard.sampling.limits import check_sampling
from gmgm.hazard.sampling.simulations import Simulation
from gmgm.hazard.sampling.waveforms import BLOCK, OtherWaveformsError
from gmgm.hazard.sampling.workers import Map
from gmgm.models.card import CARD, WEIGHTS
from gmgm.models.wrapping import chain_of
from gmgm.motions import WaveformModel

_LIBRARIES = ("torch", "numpy", "scipy", "numba", "pandas", "pygmm", "mlflow")
_REMEDY = "Choose another --out, or pass --overwrite to replace it."


@dataclass(frozen=True)
class Inputs:
    """What a plan rests on."""

    tree: Tree
    folders: Mapping[str, Path]  # of the saved models


def plan(job: Job, origin: object, beside: Path | None, own: Mapping[str, WaveformModel]) -> tuple[Plan, Inputs]:
    """Check the job, read its sources and resolve its models, before any work. Files are looked for `beside` it."""
    check_gmms(job, origin, own)
    tree = plan_tree(job, origin, beside, own)
    identities, folders = models.resolve_models(job, own, origin, beside)
    check_sampling(tree, origin)
    _check_conditions(tree, identities, origin)
    content, checksum = job.model_dump(mode="json", exclude_none=True), tree.sources.checksum
    return {
        "format_version": FORMAT_VERSION,
        "job": content,
        "job_checksum": hashlib.sha256((json.dumps(content, sort_keys=True) + (checksum or "")).encode()).hexdigest(),
        "seed": job.seed,
        "models": identities,
        "source_model": {"file": next(iter(tree.sources.files)), "checksum": checksum} if checksum else None,
        "table_reader": TABLE_READER,
        "amplitudes": own_gmm_checksums(tree, own),
        "stages": stages_of(tree),
        "libraries": {"gmgm": __version__, "python": platform.python_version()}
        | {name: metadata.version(name) for name in _LIBRARIES},
    }, Inputs(tree, folders)


def plan_tree(job: Job, origin: object, beside: Path | None, own: Mapping[str, Any] | None = None) -> Tree:
    try:
        return Tree(job, beside or Path(), own)
    except InputError as error:
        raise InputError(f"{origin}: {error}") from None


def execute(
    planned: Plan, inputs: Inputs, out: Path, own: Mapping[str, WaveformModel], workers: Map, overwrite: bool
) -> Stored:
    """Carry out a plan, or go on with it. If `out` already holds its finished result, that is returned untouched."""
    if overwrite:
        if (out / RUN).exists():
            _try_own_models(planned, own)
        clear(out)
    if (out / RUN).exists():
        stored = Stored.open(out, own)
        _require_same(stored.run, planned, f"{out} already holds a result")
        _require_same_objects(stored, f"{out} already holds a result")
        progress.note(f"{out} already holds this run. Pass --overwrite to do it again.")
        shutil.rmtree(out / UNFINISHED, ignore_errors=True)
        return stored
    _begin(planned, out)
    _copy_inputs(planned, inputs, out)
    run: RunRecord = {
        **planned,
        "catalogues": {},
        "rates": {},
        "cycles": 0,
        "waveforms": 0,
        "shortfalls": [],
        "warnings": [],
    }
    sampling, worst = Stored(out, run, own, inputs.tree), 0.0
    chains = {p.branch.label: sampling.chain(p) for p in inputs.tree.predictors if p.gmm is None and not p.member}
    run["matching"] = {label: chain.matching_version for label, chain in chains.items() if chain.matching_version}
    _require_same_objects(sampling, f"{out} holds an unfinished run")
    for site in range(len(sampling.job.sites)):
        banks: list[Rates] = []
        for stage, cov in loop.simulate(inputs.tree, site, sampling.measurer, out / UNFINISHED, workers):
            for simulation in stage:
                _store(simulation, site, inputs.tree, banks, run, out)
            worst = max(worst, cov)
    if worst > (sampling.job.sampling.target_cov or np.inf):
        reached = f"is {worst:.2g}" if np.isfinite(worst) else "cannot yet be estimated"
        run["shortfalls"].append(f"target_cov was not reached: the COV {reached}. Allow more waveforms.")
    finish(sampling)
    shutil.rmtree(out / UNFINISHED)
    return sampling


def _try_own_models(planned: Plan, own: Mapping[str, WaveformModel]) -> None:
    """Ask each of the user's waveform models for a motion, so that one which fails cannot cost a finished result."""
    for reference, identity in planned["models"].items():
        if identity["kind"] == "python" and not identity.get("conditions"):
            chain = chain_of(own[reference], reference)
            scenario = chain.abilities.valid_range.nearest(np.array([[6.0, 40.0, 400.0]]))
            with warnings.catch_warnings(action="ignore"):
                chain.make(Request(scenario, seed=0))


def _check_conditions(tree: Tree, identities: Mapping[str, models.Identity], origin: object) -> None:
    for predictor in tree.predictors:
        reference = predictor.branch.model
        names = [] if predictor.gmm else identities[reference].get("conditions", [])
        for number, site in enumerate(tree.job.sites if names else ()):
            served = tree.serving(number, predictor.branch_set)
            check_conditions(tree.at(number), site, served, names, f"{origin}: the model {reference}")


def _begin(planned: Plan, out: Path) -> None:
    """Write the plan. Finished chunks are kept only beside a plan that shows them to be this job's and this gmgm's."""
    if (out / PLAN).exists():
        earlier = cast(Plan, read_json(out / PLAN, "unfinished run", FORMAT_VERSION))
        _require_same(earlier, planned, f"{out} holds an unfinished run")
        if (earlier["libraries"]["gmgm"], earlier["format_version"]) == (__version__, FORMAT_VERSION):
            progress.note(f"Resuming the run in {out}.")
            return
        progress.note(f"{out} was begun by gmgm {earlier['libraries']['gmgm']}, so its waveforms are drawn anew.")
    else:
        for path in outputs(out):
            if path.exists() and path.name != UNFINISHED:
                raise InputError(f"{path} is in the way, and is not from a gmgm run. Move it, or choose another --out.")
    for chunk in (out / UNFINISHED).glob(CHUNK_FILES):
        chunk.unlink()
    write_json(out / PLAN, planned)


def _copy_inputs(planned: Plan, inputs: Inputs, out: Path) -> None:
    copies = {
        models.model_copy(out, planned["models"][reference]): {name: folder / name for name in (CARD, WEIGHTS)}
        for reference, folder in inputs.folders.items()
    }
    if planned["source_model"]:
        copies[source_copy(out, planned["source_model"])] = inputs.tree.sources.files
    for copy, files in copies.items():
        if not copy.exists():
            with staged_folder(copy) as draft:
                for name, file in files.items():
                    (draft / name).parent.mkdir(parents=True, exist_ok=True)
                    shutil.copyfile(file, draft / name)


def _store(simulation: Simulation, site: int, tree: Tree, banks: list[Rates], run: RunRecord, out: Path) -> None:
    """Join a simulation's chunks into catalogues, and enter them in the run. `banks` has the site's rates so far."""
    cycles = simulation.cycles
    sources = [source.name for source in tree.at(site).sources]
    for draws in simulation.draws:
        rates = None
        if isinstance(draws.sampler, ImportanceSampler):
            bank = draws.sampler.cells.rates
            banks += [] if bank in banks else [bank]
            rates = f"site{site + 1}-rates{banks.index(bank) + 1}"
            if rates not in run["rates"]:
                table = bank.table.assign(source=bank.table["source"].cat.codes)
                run["rates"][rates] = {**write_table([table], out, rates), "cells": bank.cells, "sources": sources}
        file = write_table(_numbered(draws.files(out / UNFINISHED, cycles), sources, cycles), out, draws.key)
        run["catalogues"][draws.key] = {
            "site": tree.job.sites[site].name,
            "branch": tree.label((draws.predictor,), 0 if len(tree.paths) == 1 else draws.path),
            "model": draws.predictor.label,
            "path": draws.path,
            "rates": rates,
            "simulation": simulation.number,
            "cycles": cycles,
            "pilot": draws.pilot,
            **file,
        }
        if draws.controls:
            run["catalogues"][draws.key]["margins"] = write_table(
                [as_table(draws.controls)], out, f"{draws.key}-margins"
            )
        run["waveforms"] += file["events"] + draws.pilot
    run["cycles"] = max(run["cycles"], cycles)


def _numbered(files: Sequence[Path], sources: Sequence[str], cycles: int) -> Iterator[pd.DataFrame]:
    """Chunks joined into tables of a useful size, with event numbers, source names and final weights."""
    first = 0
    for start in range(0, len(files), 32):
        table = read_chunks(files[start : start + 32], cycles)
        table.insert(0, "event", first + np.arange(len(table)))
        first += len(table)
        yield table.assign(source=pd.Categorical.from_codes(table["source"], sources))


def _require_same(earlier: Plan, now: Plan, situation: str) -> None:
    # Parsed again, since an earlier release filled in fewer defaults.
    before, after = (
        parse_job(each["job"], situation).model_dump(exclude={"format_version"}) for each in (earlier, now)
    )
    changed = [key for key in after if before[key] != after[key]]
    if changed:
        raise InputError(f"{situation} of another job (changed: {', '.join(changed)}). {_REMEDY}")
    if earlier["source_model"] != now["source_model"]:
        raise InputError(f"{situation} whose source model has changed since. {_REMEDY}")
    if any(now["amplitudes"].get(label) != checksum for label, checksum in earlier.get("amplitudes", {}).items()):
        raise InputError(f"{situation} in which your own GMM gave other amplitudes. {_REMEDY}")
    for reference, model in now["models"].items():
        if any(earlier["models"][reference].get(key) != model.get(key) for key in ("kind", "class", "checksum")):
            raise InputError(f"{situation} in which '{reference}' was another model. {_REMEDY}")


def _require_same_objects(stored: Stored, situation: str) -> None:
    """A Python object has no checksum. So it must make again some of the waveforms that the folder has of it."""
    tree = stored.tree
    for number, predictor in enumerate(tree.predictors):
        reference = predictor.branch.model
        if predictor.gmm or stored.run["models"][reference]["kind"] != "python":
            continue
        for site, events in _some_measured_events(stored, number):
            block = events[events["seed"] == events["seed"].iloc[0]]
            try:
                stored.measurer(site, predictor).again(block, np.arange(min(len(block), 8)))
            except OtherWaveformsError as error:
                raise InputError(f"{situation} in which '{reference}' gave other motions: {error}. {_REMEDY}") from None
            break


def _some_measured_events(stored: Stored, predictor: int) -> Iterator[tuple[int, pd.DataFrame]]:
    """Whole blocks of a predictor's catalogues or finished chunks, each with the number of its site."""
    paths = len(stored.tree.paths)
    for site in range(len(stored.job.sites)):
        for path in [None] if stored.job.sampling.method == "importance" else range(paths):
            key = catalogue_key(predictor, site, path, paths)
            if key in stored.run["catalogues"]:
                tables = iter([stored.read(key, filters=[("event", "<", BLOCK)])])
            else:
                tables = (read_chunks([file]) for file in sorted((stored.folder / UNFINISHED).glob(f"{key}-*.parquet")))
            yield from ((site, table) for table in tables if len(table))
