"""Hazard runs from Python. A run here is the whole of `gmgm hazard`: the results, their report and the MLflow run."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gmgm.amplitudes.protocol import AmplitudeModel
from gmgm.errors import InputError
from gmgm.files.atomic import write_json
from gmgm.files.settings import lower_keys
from gmgm.gmm import GMMS
from gmgm.hazard import run as running
from gmgm.hazard.job.habits import read_job
from gmgm.hazard.job.settings import MEAN, parse_job
from gmgm.hazard.results import extend, surface
from gmgm.hazard.results.folder import FILES, REPORT, holding
from gmgm.hazard.results.record import RUN
from gmgm.hazard.results.replay import replay
from gmgm.hazard.results.stored import Stored
from gmgm.hazard.sampling.workers import open_workers
from gmgm.models.matched import MatchedModel
from gmgm.motions import Motions, WaveformModel
from gmgm.motions.lengths import concatenated
from gmgm.registry.location import database
from gmgm.soil import read_soil


class HazardResult:
    """A finished run. `branch` and `site` may be left out where the run has only one."""

    def __init__(self, folder: str | Path, models: Mapping[str, WaveformModel | AmplitudeModel] | None = None) -> None:
        """Open an output folder.

        Parameters
        ----------
        folder
            The folder that `run_hazard` or `gmgm hazard` wrote.
        models
            Any Python objects of your own that the run was given, under the same names.
        """
        self._stored = Stored.open(Path(folder), cast(Any, models))

    @property
    def folder(self) -> Path:
        return self._stored.folder

    @property
    def run(self) -> dict[str, Any]:
        """The contents of `run.json`."""
        return cast(dict[str, Any], self._stored.run)

    def table(self, name: str = "curves") -> pd.DataFrame:
        """One of the result's CSV files.

        Parameters
        ----------
        name
            "curves", "levels", "uhs", "disaggregation", "scenarios", "epsilons", "amplitudes", "fractiles", "spread" or
            "convergence". A run with a soil column also has "amplification", "depth_levels", "depth_curves" and
            "depth_magnitudes".
        """
        return self._stored.table(name)

    def catalogue(self, branch: str | None = None, site: str | None = None) -> pd.DataFrame:
        """A row for each waveform: its event, cycle, source, Mw, Rrup, weight and measures.

        A weight is the mean number of events in the job's years that the waveform stands for.

        Parameters
        ----------
        branch, site
            Their names, as in the tables.
        """
        return self._stored.catalogue(*self._stored.find(branch, site))

    def waveforms(
        self, events: ArrayLike, branch: str | None = None, site: str | None = None, *, depth_m: float = 0.0
    ) -> Motions:
        """The waveforms of these events of the catalogue, exactly as the run measured them, in cm/s^2.

        If they differ in length, the shorter ones are padded with zeros.

        Parameters
        ----------
        events
            Numbers from the catalogue's column `event`.
        branch, site
            Their names, as in the tables.
        depth_m
            In a run with a soil column, the depth below its surface at which the motions are wanted.
        """
        stored, wanted = self._stored, np.atleast_1d(events)
        blocks = list(replay(stored, stored.find(branch, site)[0], wanted, depth_m))
        if not blocks:
            raise InputError("No events are given. Take their numbers from the catalogue.")
        order = np.argsort(np.concatenate([places for places, _ in blocks]))
        return concatenated([motions for _, motions in blocks]).take(order)

    def add_measures(
        self,
        measures: Sequence[str] | Mapping[str, Sequence[float]] = (),
        *,
        building: Mapping[str, Any] | None = None,
        scheduler: str | None = None,
        threads: int | None = None,
    ) -> None:
        """Measure the same waveforms again for more, and rewrite the tables and the report.

        Parameters
        ----------
        measures
            Names of intensity measures, or a dictionary of names and their levels in cm and s.
        building
            The keys of a job's [building] table.
        scheduler
            The address of a Dask scheduler, to work on a cluster.
        threads
            How many threads to work on; by default one for each core.
        """
        names = [measures] if isinstance(measures, str) else measures
        levels = {name: list(measures[name]) if isinstance(measures, Mapping) else [] for name in names}
        with holding(self.folder), open_workers(scheduler, threads) as workers:
            current = Stored.open(self.folder, self._stored.own)
            self._stored = extend.add_measures(current, levels, building, workers)
            _publish(self._stored)

    def add_soil(
        self, soil: Mapping[str, Any] | str | Path, *, scheduler: str | None = None, threads: int | None = None
    ) -> None:
        """Take the same rock motions through a soil column, and make this the result at its surface.

        The result on rock stays whole, in the folder `rock` within this one.

        Parameters
        ----------
        soil
            The keys of a job's [soil] table, or a TOML file that holds one.
        scheduler, threads
            As in `add_measures`.
        """
        column = read_soil(soil)
        with holding(self.folder), open_workers(scheduler, threads) as workers:
            self._stored = surface.add_soil(Stored.open(self.folder, self._stored.own), column, workers)
            _publish(self._stored)


def run_hazard(
    job: str | Path | Mapping[str, Any],
    out: str | Path,
    *,
    model: str | None = None,
    seed: int | None = None,
    models: Mapping[str, WaveformModel | AmplitudeModel] | None = None,
    scheduler: str | None = None,
    threads: int | None = None,
    overwrite: bool = False,
) -> HazardResult:
    """Run a hazard job into a folder, or resume it there.

    Parameters
    ----------
    job
        A TOML file, or a dictionary with the same keys.
    out
        The folder for the tables, the catalogues and report.html.
    model
        A model that replaces the job's branches. Branches that all take a GMM's amplitudes keep those.
    seed
        A seed that replaces the job's.
    models
        Waveform models and GMMs of your own, under the names by which the branches call them. Waveform models are
        called from several threads at once unless `threads` is 1.
    scheduler
        The address of a Dask scheduler, to work on a cluster.
    threads
        How many threads to work on; by default one for each core.
    overwrite
        Replace a result that is already in the folder.
    """
    out, own = Path(out), cast(Mapping[str, Any], models or {})
    file = None if isinstance(job, Mapping) else Path(job)
    content, origin = (job, "the job") if isinstance(job, Mapping) else (read_job(Path(job)), str(job))
    if isinstance(own.get(model or ""), MatchedModel):
        content, model = {**content, "branches": [{"model": model}]}, None
    content, own = _with_objects_named(lower_keys(content), own)
    beside = file.parent if file else None
    plan, inputs = running.plan(parse_job(content, origin, model, seed, beside), origin, beside, own)
    if database() is None:  # a server that cannot be reached should stop the run before its work, not after
        from gmgm.registry import store

        store.client()
    with open_workers(scheduler, threads) as workers, holding(out):
        _publish(running.execute(plan, inputs, out, own, workers, overwrite))
    return HazardResult(out, own)


def _with_objects_named(
    content: Mapping[str, Any], own: Mapping[str, Any]
) -> tuple[Mapping[str, Any], Mapping[str, Any]]:
    """The job with a name in place of each GMM that is an object, since a job must be stored; and all the objects."""
    branches = content.get("branches")
    if not isinstance(branches, list):
        return content, own
    own, named = dict(own), []
    for branch in branches:
        if isinstance(branch, Mapping):
            branch = _with_its_gmm(lower_keys(branch), own)
        named.append(branch)
    return {**content, "branches": named}, own


def _with_its_gmm(branch: dict[str, Any], own: dict[str, Any]) -> dict[str, Any]:
    """A branch whose `amplitudes` name its GMM. A GMM that is an object goes among `own`."""
    reference, amplitudes = branch.get("model"), branch.get("amplitudes")
    model = own.get(reference) if isinstance(reference, str) else None
    if isinstance(model, MatchedModel):
        if amplitudes is not None:
            raise InputError(f"'{reference}' already has the amplitudes of {model.gmm.label}. Remove `amplitudes`.")
        # Its GMM is then given each rupture's geometry, as that of any other branch is.
        truncation = {"truncation": model.truncation} if model.truncation else {}
        return {"name": reference, **truncation, **branch, "amplitudes": reference}
    if amplitudes is None or isinstance(amplitudes, str) or not hasattr(amplitudes, "predict"):
        return branch
    name = str(getattr(amplitudes, "name", type(amplitudes).__name__))
    if own.setdefault(name, amplitudes) is not amplitudes or name.upper() in GMMS:
        raise InputError(f"Two GMMs are called '{name}'. Give yours another `name`.")
    return branch | {"amplitudes": name}


def _publish(stored: Stored) -> None:
    """Write the report and log the run to MLflow, if that is still to do."""
    from gmgm.registry.usage import record_hazard_run
    from gmgm.reports.hazard import write_report

    run, job, folder = stored.run, stored.job, stored.folder
    if not (folder / REPORT).exists():
        write_report(stored, folder / REPORT)
    if "mlflow_run" not in run:
        versions = {f"{m['name']}/{m['version']}": str(m["checksum"]) for m in run["models"].values() if m.get("name")}
        params = {"title": job.title, "years": job.years, "seed": job.seed, "sampling": run["job"]["sampling"]}
        params |= {"branches": str(stored.weights)[:5000], "job_checksum": run["job_checksum"]}
        metrics: dict[str, float] = {"waveforms": run["waveforms"], "cycles": run["cycles"]}
        levels = stored.table("levels").dropna(subset="level")
        for row in levels[(levels["branch"] == MEAN) & (levels["site"] == job.sites[0].name)].itertuples():
            name = f"{row.measure} in {str(row.unit).replace('/', ' per ').replace('^', '')} at {row.poe:.12g}"
            metrics[" ".join(re.sub(r"[^\w.-]", " ", name).split())] = row.level  # MLflow refuses brackets and commas
        run["mlflow_run"] = record_hazard_run(
            folder, versions, params, metrics, [folder / name for name in FILES if (folder / name).exists()]
        )
        write_json(folder / RUN, run)
