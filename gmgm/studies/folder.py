"""A study's output folder. `study.json` says what is asked, and holds each result as soon as it is known."""

import json
import shutil
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gmgm import __version__, progress
from gmgm.errors import InputError, option
from gmgm.files.atomic import read_json, write_json

FORMAT_VERSION = 1
RECORD, LEVELS, VARIANCE, TREE, REPORT = "study.json", "levels.csv", "variance.csv", "logic-tree.toml", "report.html"
PICTURE, SCRATCH = "study.png", "unfinished-hazard"
RESULTS = (LEVELS, VARIANCE, TREE, PICTURE, REPORT)
_OF_THE_JOB = {"job", "sources"}  # the keys of a question on which no training depends


@dataclass(frozen=True)
class StudyFolder:
    """`record` has the `question`, the study's `mlflow_run`, its training `runs`, and the `hazard` of each version."""

    path: Path
    record: dict[str, Any]

    @classmethod
    def open(cls, path: Path, question: dict[str, Any], overwrite: bool) -> "StudyFolder":
        """Begin a study, or go on with the one that is there. No file is touched that a study did not write.

        Parameters
        ----------
        path
            The folder, which the caller has locked.
        question
            All that decides a version's levels. A study goes on only if this is the same, but for new keys.
        overwrite
            Begin anew, even if a study is there. If only its job has changed, its training runs are kept.
        """
        question, trained = json.loads(json.dumps(question)), {}
        if (path / RECORD).exists():
            record = read_json(path / RECORD, "study", FORMAT_VERSION)
            if not {"question", "runs", "hazard"} <= record.keys():
                raise InputError(f"{path / RECORD} is not from a gmgm study. Move it, or choose another folder.")
            if not overwrite:
                _require_same(record["question"], question, path)
                return cls(path, record | {"question": record["question"] | question})
            changed = _changed(record["question"], question)
            if changed and set(changed) <= _OF_THE_JOB:
                progress.note("Only the job has changed, so the training runs are kept.")
                question = record["question"] | question
                trained = {key: record[key] for key in ("mlflow_run", "runs") if key in record}
            shutil.rmtree(path / SCRATCH, ignore_errors=True)
            for name in RESULTS:
                (path / name).unlink(missing_ok=True)
        for name in (*RESULTS, SCRATCH):
            if (path / name).exists():
                raise InputError(f"{path / name} is in the way, and is not from a study. Choose another folder.")
        stamps = {"format_version": FORMAT_VERSION, "gmgm": __version__}
        folder = cls(path, stamps | {"question": question, "runs": {}, "hazard": {}} | trained)
        folder.save()
        return folder

    def save(self) -> None:
        write_json(self.path / RECORD, self.record)


def _changed(before: dict[str, Any], now: dict[str, Any]) -> list[str]:
    return [key for key in now if key in before and before[key] != now[key]]


def _require_same(before: dict[str, Any], now: dict[str, Any], path: Path) -> None:
    changed = _changed(before, now)
    if changed:
        raise InputError(
            f"{path} holds another study (changed: {', '.join(changed)}). Choose another folder, or replace it with "
            f"{option('overwrite')}."
        )
