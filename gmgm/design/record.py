"""What a design's folder keeps so that a motion can be replaced: the request, the motions, and what was measured."""

from collections.abc import Sequence
from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd
from pydantic import BaseModel, ConfigDict

from gmgm.design.request import DesignRequest
from gmgm.design.suite import Design, make_design
from gmgm.errors import InputError, option
from gmgm.files.atomic import read_json, sha256, write_json
from gmgm.files.settings import parse_settings
from gmgm.hazard.exports.population import Population

FORMAT_VERSION = 1
RECORD, CANDIDATES = "design.json", "candidates.parquet"


class ChosenMotion(BaseModel):
    """A motion's number in the design, its name in the run, and enough to tell it from another run's."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    motion: int
    branch: str
    event: int
    mw: float
    rrup_km: float
    measures: dict[str, float]


class DesignRecord(BaseModel):
    """The content of design.json. `suites` has the motions of each suite."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    format_version: int = FORMAT_VERSION
    request: DesignRequest
    suites: tuple[tuple[ChosenMotion, ...], ...]
    rejected: tuple[ChosenMotion, ...]
    candidates_sha256: str

    @classmethod
    def open(cls, folder: Path) -> Self:
        if not (folder / RECORD).is_file():
            raise InputError(
                f"{folder} holds no design suite whose motions can be rejected. Export one first, without "
                f"{option('reject')}."
            )
        return parse_settings(cls, read_json(folder / RECORD, "design suite", FORMAT_VERSION), folder / RECORD)

    def replacing(self, numbers: Sequence[int], events: Population, folder: Path) -> tuple[Design, list[ChosenMotion]]:
        """The design in `folder` with others in place of the motions `numbers`, and all that are rejected by now.

        A new motion gets a new number, so that no analysis of the old one can pass for its own.
        """
        present = {motion.motion: motion for suite in self.suites for motion in suite}
        for number in numbers:
            if number not in present:
                listed = ", ".join(map(str, present))
                raise InputError(f"The suite in {folder} has no motion {number}. Its motions are {listed}.")
        rejected = [*self.rejected, *(present[number] for number in dict.fromkeys(numbers))]
        kept = [
            {motion.motion: _row(motion, events, folder) for motion in suite if motion.motion not in numbers}
            for suite in self.suites
        ]
        barred = [_row(motion, events, folder) for motion in rejected]
        # The measured candidates only save time, so a file that is gone or changed is no obstacle.
        file = folder / CANDIDATES
        measured = pd.read_parquet(file) if file.is_file() and sha256(file) == self.candidates_sha256 else None
        first_number = 1 + max(motion.motion for motion in (*present.values(), *rejected))
        design = make_design(
            self.request, events, kept=kept, barred=barred, first_number=first_number, measured=measured
        )
        return design, rejected


def write_record(design: Design, rejected: Sequence[ChosenMotion], folder: Path) -> None:
    """Write what `DesignRecord.open` reads, for a `design` from which the motions `rejected` were removed."""
    design.survey.to_keep().to_parquet(folder / CANDIDATES)
    names = list(design.events.stored.job.levels)[:3]
    fields = ("motion", "branch", "event", "mw", "rrup_km")
    suites = tuple(
        tuple(
            ChosenMotion(**{key: about[key] for key in fields}, measures={n: about[n] for n in names if n in about})
            for about, _ in suite.motions
        )
        for suite in design.suites
    )
    checksum = sha256(folder / CANDIDATES)
    record = DesignRecord(request=design.request, suites=suites, rejected=tuple(rejected), candidates_sha256=checksum)
    write_json(folder / RECORD, record.model_dump(mode="json"))


def _row(motion: ChosenMotion, events: Population, folder: Path) -> int:
    table, stored = events.table, {"mw": motion.mw, "rrup_km": motion.rrup_km} | motion.measures
    rows = np.flatnonzero((table["branch"] == motion.branch) & (table["event"] == motion.event))
    if len(rows) != 1 or not np.allclose(table.reindex(columns=list(stored)).iloc[rows[0]], list(stored.values())):
        raise InputError(
            f"The suite in {folder} is from another run than {events.stored.folder}. Give the result that it was "
            "exported from."
        )
    return int(rows[0])
