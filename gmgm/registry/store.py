"""Finding, creating and opening the store."""

import logging
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from functools import cache
from pathlib import Path

import requests
from filelock import FileLock
from mlflow import MlflowClient
from mlflow.exceptions import MlflowException

from gmgm.errors import GmgmError
from gmgm.files.atomic import staged_file
from gmgm.registry.location import SQLITE, database, shown_uri, tracking_uri, work_folder

__all__ = ["client", "database", "experiment", "lock", "shown_uri", "tracking_uri", "work_folder"]

_ROOT_TAG = "gmgm.artifact_root"
_KIND = {"mlflow.experimentKind": "custom_model_development"}  # else the interface takes it for a GenAI one
_CONNECT_TIMEOUT_S = 4
# Every column in which MLflow keeps an absolute artifact path.
_PATH_COLUMNS = (
    ("experiments", "artifact_location"),
    ("runs", "artifact_uri"),
    ("model_versions", "source"),
    ("model_versions", "storage_location"),
    ("experiment_tags", "value"),
)


@contextmanager
def lock() -> Iterator[None]:
    """Let one command at a time create what several may need."""
    with FileLock(work_folder() / ".lock", is_singleton=True):
        yield


def client() -> MlflowClient:
    return _open(tracking_uri())


def experiment(name: str) -> str:
    """The id of an experiment, created if need be."""
    store = client()
    with lock():
        found = store.get_experiment_by_name(name)
        if found is not None:
            if found.lifecycle_stage == "deleted":
                store.restore_experiment(found.experiment_id)
            return str(found.experiment_id)
        if database() is not None:
            root = _artifact_root()
            return store.create_experiment(name, f"{root}{name}", _KIND | {_ROOT_TAG: root})
        try:
            return store.create_experiment(name, tags=_KIND)
        except MlflowException:  # a colleague on another machine may just have made it
            found = store.get_experiment_by_name(name)
            if found is None:
                raise
            return str(found.experiment_id)


@cache
def _open(uri: str) -> MlflowClient:
    if uri.startswith(("http://", "https://")):
        _require_server(uri)
    logging.getLogger("alembic").setLevel(logging.WARNING)
    file = database()
    if file is None:
        return MlflowClient(uri, uri)
    with lock():
        if not file.exists():
            # MLflow builds its tables in many steps, and cannot open a database that was killed halfway.
            with staged_file(file) as draft:
                _build_tables(SQLITE + draft.as_posix())
        _follow_move(file)
        store = MlflowClient(uri, uri)
        store.search_registered_models(max_results=1)
    return store


def _build_tables(uri: str) -> None:
    from mlflow.store.db.utils import _initialize_tables
    from sqlalchemy import create_engine

    engine = create_engine(uri)
    _initialize_tables(engine)
    engine.dispose()


def _require_server(uri: str) -> None:
    try:
        requests.get(f"{uri.rstrip('/')}/health", timeout=_CONNECT_TIMEOUT_S)
    except requests.exceptions.SSLError:
        return  # it answers, and MLflow has certificate settings of its own
    except requests.RequestException:
        raise GmgmError(
            f"The MLflow server at {shown_uri()} does not answer. Start it, correct MLFLOW_TRACKING_URI, "
            "or unset that to use the local store in mlruns/."
        ) from None


def _artifact_root() -> str:
    return (work_folder() / "artifacts").as_uri() + "/"


def _follow_move(file: Path) -> None:
    """Point the absolute artifact paths of a moved or copied store at its own folder."""
    new = _artifact_root()
    with closing(sqlite3.connect(file, timeout=60)) as connection, connection:
        if not (file.parent / "artifacts").is_dir():
            return
        query = "SELECT DISTINCT value FROM experiment_tags WHERE key = ? AND value != ?"
        for (old,) in connection.execute(query, (_ROOT_TAG, new)).fetchall():
            for table, column in _PATH_COLUMNS:
                connection.execute(
                    f"UPDATE {table} SET {column} = :new || substr({column}, length(:old) + 1) "
                    f"WHERE substr({column}, 1, length(:old)) = :old",
                    {"old": old, "new": new},
                )
