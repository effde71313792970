"""Optuna studies, each in a journal file of its own beside the MLflow store."""

import hashlib
import json
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import optuna
from filelock import BaseFileLock, FileLock, Timeout
from optuna.storages.journal import JournalFileBackend, JournalStorage
from optuna.trial import FrozenTrial, TrialState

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
    journal = _journal(question)
    name = journal.stem
    with FileLock(journal.with_suffix(".lock")):
        _mend(journal)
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


class SharedStudy:
    """A study that several workers fill. Each holds a lock file for its trial, which tells a live one from a killed."""

    def __init__(self, question: Any, **options: Any) -> None:
        self._journal = _journal(question)
        self.lock = FileLock(self._journal.with_suffix(".lock"))
        with self.lock:
            _mend(self._journal)
            self.study = _load(self._journal, self._journal.stem, options, _Mending(self.lock, self._journal))

    def killed(self) -> list[FrozenTrial]:
        """Fail the trials whose workers have gone, and return them."""
        found = []
        with self.lock:
            for trial in self.study.get_trials(states=[TrialState.RUNNING]):
                with suppress(Timeout), self.lock_of(trial.number).acquire(timeout=0):
                    self.study.tell(trial.number, state=TrialState.FAIL)
                    found.append(trial)
        return found

    def lock_of(self, number: int) -> BaseFileLock:
        return FileLock(self._journal.with_suffix(f".{number}.lock"))


@dataclass(frozen=True)
class _Mending:
    lock: BaseFileLock
    journal: Path

    def acquire(self) -> bool:
        self.lock.acquire()
        _mend(self.journal)
        return True

    def release(self) -> None:
        self.lock.release()


def run_of(study: optuna.Study, experiment: str, name: str) -> Run:
    """The MLflow run that logs a study; a new one if it has none, or if the user has deleted it."""
    if "run" not in study.user_attrs or not Run(study.user_attrs["run"]).exists:
        study.set_user_attr("run", Run.start(experiment, name).id)
    return Run(study.user_attrs["run"])


def _journal(question: Any) -> Path:
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    name = hashlib.sha256(json.dumps(question, sort_keys=True).encode()).hexdigest()[:16]
    return store.work_folder() / "studies" / f"{name}.log"


def _mend(journal: Path) -> None:
    """Drop a line that a kill or a full disk cut short."""
    if journal.exists():
        with journal.open("rb+") as stream:
            stream.truncate(stream.read().rfind(b"\n") + 1)


def _load(journal: Path, name: str, options: dict[str, Any], lock: Any = None) -> optuna.Study:
    held: Any = lock or _Held()
    storage = JournalStorage(JournalFileBackend(str(journal), held))
    return optuna.create_study(study_name=name, storage=storage, load_if_exists=True, **options)
