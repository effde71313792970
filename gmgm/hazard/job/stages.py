"""The stages that a job adds to the end of each branch's chain.

A run stores every field of its stages in run.json, and replays from those. So a stage's constants can change in a later
release without changing a stored result.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from pydantic import TypeAdapter

from gmgm.errors import InputError
from gmgm.hazard.job.settings import Job
from gmgm.hazard.job.tree import Predictor, Tree
from gmgm.stages import Stage
from gmgm.stages.orientation import FaultOrientation
from gmgm.stages.soil import SoilStage

StageRecord = dict[str, Any]  # a stage's "kind", and its fields


@dataclass(frozen=True)
class StageKind:
    """How a job gets one kind of stage.

    Attributes
    ----------
    dataclass
        The stage's class, whose fields can be written as JSON.
    of_predictor
        Gives the stage of one of a job's waveform models, or None if the job does not ask for one.
    keeps_amplitudes
        Whether it leaves the RotD50 peaks and spectrum as they were, as a rotation does.
    """

    dataclass: type[Stage]
    of_predictor: Callable[[Job, Predictor], Stage | None]
    keeps_amplitudes: bool = False


def _soil(job: Job, predictor: Predictor) -> Stage | None:
    if job.soil is None:
        return None
    return next(SoilStage(column) for name, _, column in job.soil.alternatives() if name == predictor.profile)


def _orientation(job: Job, predictor: Predictor) -> Stage | None:
    return FaultOrientation() if job.orientation == "fault" else None


# In the order in which they are applied.
STAGES = {
    "soil": StageKind(SoilStage, _soil),
    "orientation": StageKind(FaultOrientation, _orientation, keeps_amplitudes=True),
}


def stages_of(tree: Tree) -> dict[str, list[StageRecord]]:
    """The stages of each waveform branch that has any, by its label, as a run stores them."""
    sampled = [predictor for predictor in tree.predictors if predictor.gmm is None and not predictor.member]
    records = {predictor.branch.label: _records(tree.job, predictor) for predictor in sampled}
    return {label: own for label, own in records.items() if own}


def _records(job: Job, predictor: Predictor) -> list[StageRecord]:
    records = []
    for name, kind in STAGES.items():
        stage = kind.of_predictor(job, predictor)
        if stage is not None:
            records.append({"kind": name, **TypeAdapter(kind.dataclass).dump_python(stage, mode="json")})
    return records


def stages_from(records: Sequence[Mapping[str, Any]]) -> tuple[Stage, ...]:
    """The stages of one branch, from a run's records of them."""
    stages = []
    for record in records:
        fields = {name: value for name, value in record.items() if name != "kind"}
        stages.append(TypeAdapter(_kind(record).dataclass).validate_python(fields))
    return tuple(stages)


def changes_amplitudes(records: Sequence[Mapping[str, Any]]) -> bool:
    """Whether the motions that leave these stages may be stronger or weaker than those that enter them."""
    return not all(_kind(record).keeps_amplitudes for record in records)


def turning(records: Sequence[Mapping[str, Any]]) -> tuple[Stage, ...]:
    """Those of a branch's stages that keep the amplitudes."""
    return stages_from([record for record in records if _kind(record).keeps_amplitudes])


def _kind(record: Mapping[str, Any]) -> StageKind:
    if record["kind"] not in STAGES:
        raise InputError(f"This result has a stage '{record['kind']}', which this gmgm does not know. Upgrade gmgm.")
    return STAGES[record["kind"]]
