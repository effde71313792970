"""`run.json`: what a result says of itself, and how that of an earlier format is read."""

from pathlib import Path
from typing import Any, NotRequired

from pydantic import ConfigDict, TypeAdapter, ValidationError, with_config
from typing_extensions import TypedDict

from gmgm.errors import InputError
from gmgm.files.atomic import read_json
from gmgm.hazard.job.models import Identity

FORMAT_VERSION = 4  # each version from 2 on adds to the one before, and changes nothing of it
TABLE_READER = 2
RUN, UNFINISHED = "run.json", "unfinished"
_MANY_SOURCES = 20  # from here, the curves that version 1 took by importance sampling may read 2% low or more


class StoredFile(TypedDict):
    file: str
    sha256: str
    events: int  # its rows


class Catalogue(StoredFile):
    site: str
    branch: str  # its label
    model: str  # the label of the branch or member that made its waveforms
    path: int | None  # through the source branches; None for a bank that serves them all
    rates: str | None  # of a bank: the key of its weights
    simulation: int  # catalogues of one site and simulation share their cycles
    cycles: int
    pilot: int  # waveforms
    margins: NotRequired[StoredFile]  # of a bank with control variates: their distributions in each cell


class RateTable(StoredFile):
    cells: int
    sources: list[str]  # which its rows give by number


class SourceCopy(TypedDict):
    file: str  # the entry file, within the copy's folder
    checksum: str  # of it and all that it names


class Plan(TypedDict):
    """What is known before any work."""

    format_version: int
    job: dict[str, Any]
    job_checksum: str
    seed: int
    models: dict[str, Identity]
    source_model: SourceCopy | None  # or the rupture table
    amplitudes: NotRequired[dict[str, str]]  # a checksum of each GMM that was a Python object
    stages: NotRequired[dict[str, list[dict[str, Any]]]]  # by branch: those that the job adds, with all their fields
    table_reader: NotRequired[int]  # of a rupture table; a run without it took its rows as release 3 read them
    libraries: dict[str, str]


@with_config(ConfigDict(extra="allow"))
class RunRecord(Plan):
    catalogues: dict[str, Catalogue]
    rates: dict[str, RateTable]
    matching: NotRequired[dict[str, int]]  # by branch: the version of the stage that holds it to its amplitudes
    cycles: int  # the most of any catalogue
    waveforms: int  # pilots included
    shortfalls: list[str]  # the stored key of the warnings that only the sampling could give
    warnings: list[str]
    warning_codes: NotRequired[list[dict[str, Any]]]
    keeps_rock_run: NotRequired[bool]  # whether its soil was added later, and the run on rock is in a folder within
    finished: NotRequired[str]
    mlflow_run: NotRequired[str]


def read_run(folder: Path) -> RunRecord:
    content = read_json(folder / RUN, "hazard result", FORMAT_VERSION)
    try:
        return TypeAdapter(RunRecord).validate_python(
            _from_version_1(content) if content["format_version"] < 2 else content
        )
    except ValidationError as error:
        problem = ".".join(map(str, error.errors()[0]["loc"]))
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        problem = str(error)
    raise InputError(f"{folder / RUN} is damaged (at {problem}). Restore it from a copy.")


def file_name(key: str, checksum: str) -> str:
    """With its checksum in its name, a new table never replaces the one that run.json still names."""
    return f"{key}-{checksum[:8]}.parquet"


def source_copy(out: Path, source_model: SourceCopy) -> Path:
    """Where a run keeps its source model, so that its folder stands alone."""
    return out / "models" / f"sources-{source_model['checksum'][:12]}"


def _from_version_1(run: dict[str, Any]) -> dict[str, Any]:
    """Version 1 has a catalogue for each model on each path, numbered in that order, and all share their cycles."""
    job, catalogues = run["job"], {}
    paths, plain = len(job["source_branches"]) or 1, job["sampling"]["method"] == "plain"
    for key, entry in run["catalogues"].items():
        model, path = divmod(int(key.rpartition("branch")[2]) - 1, paths)
        label = job["branches"][model].get("name") or job["branches"][model]["model"]
        catalogues[key] = entry | {
            "model": label,
            "path": path,
            "rates": None,
            "simulation": 0,
            "cycles": run["cycles"],
        }
    of_sampling, warnings = list(run["shortfalls"]), list(run["warnings"])
    if catalogues and plain and paths > 1:
        of_sampling.append(
            "The source branches of this result share random numbers, so the COV of their mean may be up to half of "
            "what it should be. Run the job again, with --overwrite."
        )
        warnings.append(of_sampling[-1])
    if catalogues and not plain and len(job["sources"]) >= _MANY_SOURCES:
        warnings.append(
            "These tables come from an estimator that reads low with many sources. `gmgm extend` with any measure "
            "writes them anew, from the same waveforms."
        )
    added: dict[str, Any] = {"format_version": 2, "source_model": None, "rates": {}}
    return run | added | {"catalogues": catalogues, "shortfalls": of_sampling, "warnings": warnings}
