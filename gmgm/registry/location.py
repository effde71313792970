"""Where the store is. This needs no MLflow, which takes seconds to import."""

import os
from pathlib import Path
from urllib.parse import urlsplit

from gmgm.errors import InputError

SQLITE = "sqlite:///"


def tracking_uri() -> str:
    """`MLFLOW_TRACKING_URI`, or else SQLite in `mlruns/` of the working folder."""
    uri = os.environ.get("MLFLOW_TRACKING_URI", "").strip() or f"{SQLITE}mlruns/mlflow.db"
    if uri.startswith(SQLITE):
        return SQLITE + Path(uri.removeprefix(SQLITE)).resolve().as_posix()
    if urlsplit(uri).scheme in ("", "file") and uri != "databricks":
        raise InputError(
            f"MLFLOW_TRACKING_URI is the folder '{uri}', a kind of store that MLflow has retired. "
            "Set it to sqlite:///FOLDER/mlflow.db or to a server's address, or unset it."
        )
    return uri


def shown_uri() -> str:
    """The store's address without any password, for messages and results."""
    parts = urlsplit(tracking_uri())
    return parts._replace(netloc=parts.netloc.rpartition("@")[2]).geturl() if "@" in parts.netloc else tracking_uri()


def database() -> Path | None:
    """The store's file, if it is a local one."""
    uri = tracking_uri()
    return Path(uri.removeprefix(SQLITE)) if uri.startswith(SQLITE) else None


def work_folder() -> Path:
    """Where locks, caches and Optuna studies are kept: beside a local store, or else in `mlruns/`."""
    folder = (database() or Path("mlruns/mlflow.db").resolve()).parent
    folder.mkdir(parents=True, exist_ok=True)
    return folder


def cache_folder() -> Path:
    """Where prepared datasets are kept: `GMGM_CACHE`, or else in the work folder."""
    return Path(os.environ.get("GMGM_CACHE", "").strip() or work_folder() / "prepared").expanduser().resolve()
