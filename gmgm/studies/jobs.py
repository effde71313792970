"""A study's hazard job: run for the versions of each architecture, and written out as the logic tree of them all."""

import json
import re
import shutil
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gmgm.errors import InputError
from gmgm.files.settings import lower_keys
from gmgm.hazard import run as running
from gmgm.hazard.job.habits import read_job
from gmgm.hazard.job.settings import MEAN, parse_job
from gmgm.hazard.sampling.workers import Map

REPEATS = (1, 2)  # each version's hazard is estimated with the job's seed, and with the next
COLUMNS = ["site", "measure", "unit", "poe", "level", "cov"]
# What the network decides even where a regression or a ground-motion model sets the spectrum.
_NETWORK_MEASURES = ("D5-95", "CAV")
# The five storeys of Matsumoto et al. (2025), for a job that has no building of its own.
_BUILDING = {
    "mass_t": [56.8, 56.5, 56.4, 56.4, 67.3],
    "stiffness_kn_m": [37000, 36000, 35000, 34500, 32000],
    "height_m": [4.6, 3.95, 3.95, 3.95, 3.95],
}
_ANY_MODEL = "simulator"  # stands in for the versions while the job is checked
_REFERENCE = re.compile(r"runs:/\w+/\d+(?:(?:, | and )runs:/\w+/\d+)*")


@dataclass(frozen=True)
class StudyJob:
    """A job's tables without its branches, and the `branches` that each version takes, without their model."""

    content: dict[str, Any]
    branches: list[dict[str, Any]]
    origin: str
    seed: int
    identity: dict[str, Any]  # all that decides its levels

    @classmethod
    def read(cls, job: str | Path | Mapping[str, Any], one_component: bool) -> "StudyJob":
        """Check a job and its sources before anything is trained, and add the measures that a study always has.

        Parameters
        ----------
        job
            A TOML file, or a dictionary with the same keys.
        one_component
            Whether any of the study's architectures makes only one component. All are then measured by one.
        """
        if isinstance(job, Mapping):
            content, origin, beside = lower_keys(job), "the job", Path()
        else:
            content, origin, beside = lower_keys(read_job(Path(job))), str(job), Path(job).parent
        content.setdefault("branches", [{"model": _ANY_MODEL}])
        given = parse_job(content, origin)
        branches = _branches_of([branch.model_dump(mode="json", exclude_none=True) for branch in given.branches])
        del content["branches"]
        if not given.probabilities:
            raise InputError(f"{origin}: a study compares design levels, and there is none. Give poes.")
        if one_component and given.component not in (None, "H1"):
            raise InputError(
                f"{origin}: component is {given.component}, and one of the study's architectures makes a single "
                "horizontal. Remove component."
            )

        added = {name: [] for name in _NETWORK_MEASURES if name not in given.listed}  # type: ignore[var-annotated]
        content["measures"] = dict(content.get("measures", dict.fromkeys(given.measures, ()))) | added
        if given.building is None and given.component != "V":
            content["building"] = _BUILDING
        if one_component:
            content["component"] = "H1"
        if given.rupture_table:
            content["rupture_table"] = _absolute(given.rupture_table, beside)
        if given.source_model:
            source_model = lower_keys(content["source_model"])
            content["source_model"] = source_model | {"file": _absolute(given.source_model.file, beside)}

        checked = parse_job(content | {"branches": [{"model": _ANY_MODEL} | each for each in branches]}, origin)
        sources = running.plan_tree(checked, origin, None).sources.checksum
        # Without its defaults, and without the places of its files, a job stays the same job when those change.
        deciding = checked.model_dump(mode="json", exclude_defaults=True, exclude={"title", "rupture_table"})
        deciding.get("source_model", {}).pop("file", None)
        return cls(content, branches, origin, checked.seed, {"job": deciding, "sources": sources})

    @property
    def follows_gmm(self) -> bool:
        return "amplitudes" in self.branches[0]

    def plan(self, references: Sequence[str], repeat: int) -> tuple[Any, running.Inputs]:
        """The hazard run of some versions. If the job `follows_gmm` there is one, and otherwise each is a branch."""
        branches = [{"model": reference} | branch for reference in references for branch in self.branches]
        content = self.content | {"branches": branches, "compare": []}
        job = parse_job(content, self.origin, seed=(self.seed + repeat - 1) % 2**63)
        return running.plan(job, self.origin, None, {})

    def logic_tree(self, versions: Mapping[str, str]) -> str:
        """The job as a TOML file, with equal weights on the `versions`, which map names to references."""
        branches = []
        for name, reference in versions.items():
            for number, branch in enumerate(self.branches, start=1):
                label = name if len(self.branches) == 1 else f"{name}, {number}: {branch['amplitudes']}"
                branches.append(branch | {"name": label, "model": reference})
                if "weight" in branch:
                    branches[-1]["weight"] = branch["weight"] / len(versions)
        lines = ["# The versions of a study, with equal weights. Run this job where the study's MLflow store is."]
        tables = []
        for key, value in (self.content | {"branches": branches}).items():
            if isinstance(value, Mapping):
                tables += ["", f"[{key}]", *_pairs(value)]
            elif isinstance(value, list | tuple) and value and all(isinstance(each, Mapping) for each in value):
                tables += [line for each in value for line in ("", f"[[{key}]]", *_pairs(each))]
            else:
                lines += _pairs({key: value})
        return "\n".join(lines + tables) + "\n"


def design_levels(
    planned: tuple[Any, running.Inputs], references: Sequence[str], scratch: Path, workers: Map
) -> tuple[dict[str, list[Any]], list[str]]:
    """Carry out a hazard run, or resume it. Return each version's rows of `COLUMNS`, and the run's warnings.

    Parameters
    ----------
    planned
        What `StudyJob.plan` gave.
    references
        The versions that it was given.
    scratch
        A folder for the run, which is removed afterwards.
    workers
        Make and measure the waveforms.
    """
    stored = running.execute(*planned, scratch, {}, workers, False)
    levels, rows = stored.table("levels"), {}
    for reference in references:
        own = levels.loc[levels["branch"] == (reference if len(references) > 1 else MEAN), COLUMNS]
        rows[reference] = json.loads(own.to_json(orient="values", double_precision=15))
    found = [_REFERENCE.sub("a version", warning) for warning in stored.run["warnings"]]
    shutil.rmtree(scratch)
    return rows, found


def _branches_of(given: Sequence[dict[str, Any]]) -> list[dict[str, Any]]:
    """Branches that all take a GMM's amplitudes keep them, as under `gmgm hazard --model`. Any others become one."""
    if all("amplitudes" in branch for branch in given):
        return [{key: value for key, value in branch.items() if key != "model"} for branch in given]
    return [next(({"tolerance": branch["tolerance"]} for branch in given if "tolerance" in branch), {})]


def _absolute(file: str, beside: Path) -> str:
    return (beside / file.replace("\\", "/")).resolve().as_posix()


def _pairs(table: Mapping[str, Any]) -> list[str]:
    return [
        f"{key if key.isidentifier() and key.isascii() else _value(key)} = {_value(value)}"
        for key, value in table.items()
        if value is not None
    ]


def _value(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(_pairs(value)) + " }"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_value, value)) + "]"
    if hasattr(value, "tolist"):  # of NumPy
        return _value(value.tolist())
    return json.dumps(value, ensure_ascii=False, default=str)
