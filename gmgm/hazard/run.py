"""Run a job into an output folder, or resume it there."""

import hashlib
import json
import platform
import shutil
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path
from typing import Any, cast

import numpy as np
import pandas as pd

from gmgm import __version__, progress
from gmgm.amplitudes.margins import margins_of
from gmgm.errors import InputError
from gmgm.files.atomic import read_json, staged_folder, write_json
from gmgm.hazard.curves.rates import Rates
from gmgm.hazard.job import models
from gmgm.hazard.job.conditions import check_conditions, conditions_of
from gmgm.hazard.job.gmms import check_gmms
from gmgm.hazard.job.settings import Job, parse_job
from gmgm.hazard.job.tree import Tree
from gmgm.hazard.results.folder import PLAN, clear, finish, outputs, write_table
from gmgm.hazard.results.record import FORMAT_VERSION, RUN, UNFINISHED, Plan, Run, source_copy
from gmgm.hazard.results.stored import Stored
from gmgm.hazard.sampling import loop
from gmgm.hazard.sampling.chunks import CHUNK_FILES, read_chunks
from gmgm.hazard.sampling.importance import ImportanceSampler
from gmgm.hazard.sampling.limits import check_sampling
from gmgm.hazard.sampling.simulations import Simulation
from gmgm.hazard.sampling.workers import Map
from gmgm.models.card import CARD, WEIGHTS
from gmgm.motions import WaveformModel

_LIBRARIES = ("torch", "numpy", "scipy", "numba", "pandas", "pygmm", "mlflow")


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
    _check_conditions(tree, identities, own, origin)
    content, checksum = job.model_dump(mode="json", exclude_none=True), tree.sources.checksum
    return {
        "format_version": FORMAT_VERSION,
        "job": content,
        "job_checksum": hashlib.sha256((json.dumps(content, sort_keys=True) + (checksum or "")).encode()).hexdigest(),
        "seed": job.seed,
        "models": identities,
        "source_model": {"file": next(iter(tree.sources.files)), "checksum": checksum} if checksum else None,
        "amplitudes": _own_amplitudes(tree, own),
        "libraries": {"gmgm": __version__, "python": platform.python_version()}
        | {name: metadata.version(name) for name in _LIBRARIES},
    }, Inputs(tree, folders)


def _own_amplitudes(tree: Tree, own: Mapping[str, Any]) -> dict[str, str]:
    """A checksum of what each of the user's own GMMs predicts for some of the ruptures."""
    found = {}
    for predictor in tree.predictors:
        if predictor.branch.amplitudes in own and (gmm := tree.amplitudes(predictor, 0)):
            ruptures = tree.at(0).ruptures
            rows = np.flatnonzero(tree.serving(0, predictor.branch_set)[ruptures.source])
            margins = margins_of(gmm, ruptures.scenarios(tree.job.sites[0], rows[:: len(rows) // 50 + 1]))
            found[predictor.label] = hashlib.sha256(
                np.round([margins.ln_median, margins.sigma], 3).tobytes()
            ).hexdigest()
    return found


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
        clear(out)
    if (out / RUN).exists():
        stored = Stored.open(out, own)
        _require_same(stored.run, planned, f"{out} already holds a result")
        progress.note(f"{out} already holds this run. Pass --overwrite to do it again.")
        shutil.rmtree(out / UNFINISHED, ignore_errors=True)
        return stored
    _begin(planned, out)
    _copy_inputs(planned, inputs, out)
    run: Run = {**planned, "catalogues": {}, "rates": {}, "cycles": 0, "waveforms": 0, "shortfalls": [], "warnings": []}
    sampling, worst = Stored(out, run, own, inputs.tree), 0.0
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


def _check_conditions(
    tree: Tree, identities: Mapping[str, models.Identity], own: Mapping[str, Any], origin: object
) -> None:
    for predictor in tree.predictors:
        reference = predictor.branch.model
        names = conditions_of(own.get(reference)) or (
            identities[reference].get("conditions", []) if predictor.gmm is None else []
        )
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


def _store(simulation: Simulation, site: int, tree: Tree, banks: list[Rates], run: Run, out: Path) -> None:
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
        if draws.margins is not None:
            run["catalogues"][draws.key]["margins"] = write_table([draws.margins], out, f"{draws.key}-margins")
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
    remedy = "Choose another --out, or pass --overwrite to replace it."
    # Parsed again, since an earlier release filled in fewer defaults.
    before, after = (
        parse_job(each["job"], situation).model_dump(exclude={"format_version"}) for each in (earlier, now)
    )
    if changed := [key for key in after if before[key] != after[key]]:
        raise InputError(f"{situation} of another job (changed: {', '.join(changed)}). {remedy}")
    if earlier["source_model"] != now["source_model"]:
        raise InputError(f"{situation} whose source model has changed since. {remedy}")
    if earlier.get("amplitudes", {}) != now.get("amplitudes", {}):
        raise InputError(f"{situation} in which your own GMM gave other amplitudes. {remedy}")
    for reference, model in now["models"].items():
        if any(earlier["models"][reference].get(key) != model.get(key) for key in ("kind", "class", "checksum")):
            raise InputError(f"{situation} in which '{reference}' was another model. {remedy}")
