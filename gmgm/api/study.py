"""`gmgm.study`: how far the hazard moves with the architecture, the seed, the epoch and the training earthquakes."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from gmgm.api.training import Paths, Settings, configuration_of, name_of
from gmgm.datasets.preparation.prepare import listed
from gmgm.errors import InputError, option
from gmgm.experiments import amplitudes, training
from gmgm.experiments.config import Config
from gmgm.experiments.halves import half_of
from gmgm.files.atomic import exclusively, write_text
from gmgm.files.settings import lower_keys
from gmgm.files.tables import write_csv
from gmgm.hazard.sampling.workers import open_workers
from gmgm.models.architectures import OwnModule, architecture
from gmgm.registry import store
from gmgm.reports.samples import plot_samples
from gmgm.reports.study import write_study
from gmgm.studies import folder
from gmgm.studies.design import ALL_EARTHQUAKES, PlannedRun, plan_runs
from gmgm.studies.findings import study_warnings
from gmgm.studies.jobs import StudyJob
from gmgm.studies.running import Study
from gmgm.studies.variance import variance_table


@dataclass(frozen=True)
class StudyResult:
    """A finished study.

    `variance` has a row for each design level, with each cause's share of its variance. `levels` has every version's
    design levels. `logic_tree` is the job file that runs the versions together, and `run` the id of the study's MLflow
    run.
    """

    folder: Path
    variance: pd.DataFrame = field(repr=False)
    levels: pd.DataFrame = field(repr=False)
    logic_tree: Path
    run: str
    warnings: list[str]


def study(
    configs: Settings | Sequence[Settings] | Mapping[str, Settings],
    data: Paths,
    job: str | Path | Mapping[str, Any],
    out: str | Path,
    *,
    seeds: int = 3,
    checkpoints: int = 3,
    halves: int = 1,
    iterations: int | None = None,
    flatfile: Paths | None = None,
    threads: int | None = None,
    overwrite: bool = False,
) -> StudyResult:
    """Train several architectures with several seeds, and split the variance of their hazard among its causes.

    A second call resumes the first. It may ask for more seeds, halves or configurations.

    Parameters
    ----------
    configs
        A list of training configurations, as `train` takes them, or a dictionary of names and configurations.
    data
        The folder of a labelled dataset, or a list of several.
    job
        A hazard job: a TOML file, or a dictionary with the same keys. The versions take the place of its branches.
    out
        The folder for the tables, the logic tree and report.html.
    seeds
        How many runs of each configuration to train on all the earthquakes.
    checkpoints
        How many checkpoints to take from the second half of each run.
    halves
        How many times to split the training earthquakes in two, to measure their effect. Each split adds two runs of
        each configuration.
    iterations
        Train for this many iterations, in place of each configuration's own number.
    flatfile
        A table of peaks and spectra, or a list of several, for the configurations of the triaxial preset.
    threads
        How many threads the hazard runs work on; by default one for each core.
    overwrite
        Replace a study that is already in the folder.
    """
    out, datasets = Path(out), listed(data)
    if out.is_file():
        raise InputError(f"{out} is a file. Give a folder for the study.")
    settings = _configurations(configs, flatfile, iterations)
    planned = plan_runs(settings, seeds, checkpoints, halves)
    hazard = StudyJob.read(job, any(map(_has_one_component, settings.values())))
    store.client()
    question = {
        **{f"configuration {name}": _deciding(config) for name, config in settings.items()},
        "data": _checked_data(planned, datasets),
        "checkpoints": checkpoints,
        **hazard.identity,
    }
    with exclusively(out / ".lock", f"Another command is writing to {out}. Wait for it, or choose another folder."):
        running = Study(folder.StudyFolder.open(out, question, overwrite), planned, datasets, hazard)
        with running.parent_run().active() as parent, open_workers(None, threads) as workers:
            sizes = {"configurations": list(settings), "seeds": seeds, "checkpoints": checkpoints, "halves": halves}
            parent.set_tag("gmgm.study", {"folder": str(out.resolve())} | sizes)
            running.carry_out(workers, plot_samples)
            result = _published(running, parent.id)
            for name in folder.RESULTS:
                parent.upload(out / name)
    for warning in result.warnings:
        warnings.warn(warning, stacklevel=2)
    return result


def _published(running: Study, run: str) -> StudyResult:
    out, versions, levels = running.folder.path, running.versions(), running.levels()
    variance, found = variance_table(levels), study_warnings(versions, levels)
    in_tree = versions[(versions["earthquakes"] == ALL_EARTHQUAKES) & (versions["failure"] == "")]
    write_csv(out / folder.LEVELS, levels)
    write_csv(out / folder.VARIANCE, variance)
    write_text(out / folder.TREE, running.job.logic_tree(dict(zip(in_tree["name"], in_tree["model"], strict=True))))
    write_study(running, variance, found)
    return StudyResult(out, variance, levels, out / folder.TREE, run, found)


def _configurations(configs: Any, flatfile: Paths | None, iterations: int | None) -> dict[str, Config]:
    """Each configuration, under the name of its architecture."""
    if isinstance(configs, Mapping) and "model" not in lower_keys(configs):
        named = [(str(name), configuration_of(source)) for name, source in configs.items()]
    else:
        sources = configs if isinstance(configs, list | tuple) else [configs]
        read = [(source, configuration_of(source)) for source in sources]
        named = [(name_of(source, config), config) for source, config in read]
    if iterations is not None and (not isinstance(iterations, int) or iterations < 1):
        raise InputError(f"{option('iterations')} is {iterations!r}. Give a whole number of 1 or more.")
    if flatfile and not any(config.model.preset == "triaxial" for _, config in named):
        raise InputError(f"Only the triaxial preset takes a flatfile, and the study has none. Remove {flatfile}.")
    settings: dict[str, Config] = {}
    for name, config in named:
        if name in settings:
            raise InputError(
                f"Two of the study's configurations are called '{name}'. Give their files different names, or in "
                "Python give a dictionary of names and configurations."
            )
        if flatfile and config.model.preset == "triaxial":
            config = config.model_copy(update={"flatfile": tuple(str(file.resolve()) for file in listed(flatfile))})
        if iterations is not None:
            config = config.model_copy(
                update={"training": config.training.model_copy(update={"iterations": iterations})}
            )
        settings[name] = config
    return settings


def _deciding(config: Config) -> dict[str, Any]:
    deciding = training.deciding_settings(config) | {"iterations": config.training.iterations}
    return deciding | {"flatfile": config.flatfile and amplitudes.describe(config.flatfile)["checksum"]}


def _has_one_component(config: Config) -> bool:
    chosen = architecture(config.model)
    if isinstance(chosen, OwnModule):
        return chosen.plugin.components == 1
    return config.model.preset != "triaxial"


def _checked_data(planned: Sequence[PlannedRun], datasets: Sequence[Path]) -> str:
    """The dataset's checksum, once it is known that every run has records enough."""
    prepared = {}
    for run in planned:
        if run.architecture not in prepared:
            prepared[run.architecture] = training.load_data(run.config, datasets)
        if run.half is None:
            continue
        count = int((half_of(prepared[run.architecture], run.half).records["split"] == "train").sum())
        if count < training.FEWEST_RECORDS:
            raise InputError(
                f"Half of the training earthquakes have {count} records, and a run needs {training.FEWEST_RECORDS}. "
                f"Add records, or leave the earthquakes' effect out with {option('halves', 0)}."
            )
    return next(iter(prepared.values())).checksum
