"""Optuna studies, each in a journal file of its own beside the MLflow store."""

import hashlib
import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import optuna
from filelock import FileLock
from optuna.storages.journal import JournalFileBackend, JournalStorage
from optuna.trial import TrialState

from gmgm.files.atomic import staged_file
from gmgm.registry import store
from gmgm.registry.runs import Run


class _Held:
    """In place of the journal's own lock file, which a killed process would leave behind."""

    def acquire(self) -> bool:
        return True

    def release(self) -> None:
        return None


@contextmanager
def open_study(question: Any, **options: Any) -> Iterator[optuna.Study]:
    """The study of `question` (anything JSON can hold), continued if it was begun before.

    A trial that a kill cut short is forgotten, so that its partial scores cannot sway the pruning of others.
    """
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    name = hashlib.sha256(json.dumps(question, sort_keys=True).encode()).hexdigest()[:16]
    journal = store.work_folder() / "studies" / f"{name}.log"
    with FileLock(journal.with_suffix(".lock")):
        if journal.exists():  # drop a line that a kill or a full disk cut short
            with journal.open("rb+") as stream:
                stream.truncate(stream.read().rfind(b"\n") + 1)
        study = _load(journal, name, options)
        finished = study.get_trials(states=[TrialState.COMPLETE, TrialState.PRUNED])
        if len(finished) < len(study.trials):
            with staged_file(journal) as draft:
                clean = _load(draft, name, options)
                clean.add_trials(finished)
                for key, value in study.user_attrs.items():
                    clean.set_user_attr(key, value)
            study = _load(journal, name, options)
        yield study


def run_of(study: optuna.Study, experiment: str, name: str) -> Run:
    """The MLflow run that logs a study; a new one if it has none, or if the user has deleted it."""
    if "run" not in study.user_attrs or not Run(study.user_attrs["run"]).exists:
        study.set_user_attr("run", Run.start(experiment, name).id)
    return Run(study.user_attrs["run"])


def _load(journal: Path, name: str, options: dict[str, Any]) -> optuna.Study:
    held: Any = _Held()
    storage = JournalStorage(JournalFileBackend(str(journal), held))
    return optuna.create_study(study_name=name, storage=storage, load_if_exists=True, **options)
