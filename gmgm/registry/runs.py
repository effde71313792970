"""An MLflow run, handled through an explicit client so that a user's own active run is left alone."""

import json
import tempfile
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mlflow.entities import Metric, Param
from mlflow.store.artifact.artifact_repository_registry import get_artifact_repository

from gmgm import __version__
from gmgm.errors import InputError, suggest
from gmgm.registry import store

TRAINING, SELECTION, HAZARD, IMPORTS = "gmgm-training", "gmgm-selection", "gmgm-hazard", "gmgm-imports"


@dataclass(frozen=True)
class Run:
    id: str

    @classmethod
    def start(cls, experiment: str, name: str, parent: "Run | None" = None) -> "Run":
        tags = {"gmgm.version": __version__} | ({"mlflow.parentRunId": parent.id} if parent else {})
        return cls(store.client().create_run(store.experiment(experiment), tags=tags, run_name=name).info.run_id)

    @contextmanager
    def active(self) -> Iterator["Run"]:
        """Mark the run as running, then as finished, failed or killed."""
        store.client().update_run(self.id, "RUNNING")
        try:
            yield self
        except BaseException as error:
            with suppress(Exception):  # the store may be what failed; the first error is the one to report
                self.end("FAILED" if isinstance(error, Exception) else "KILLED")
            raise
        self.end("FINISHED")

    def end(self, status: str) -> None:
        store.client().set_terminated(self.id, status)

    def log_params(self, params: Mapping[str, Any]) -> None:
        """Nested tables become dotted names."""
        store.client().log_batch(self.id, params=[Param(key, str(value)[:6000]) for key, value in _flat(params)])

    def log_metrics(self, metrics: Mapping[str, float], step: int = 0) -> None:
        now = int(1000 * time.time())
        store.client().log_batch(self.id, [Metric(key, float(value), now, step) for key, value in metrics.items()])

    def set_tag(self, key: str, value: Any) -> None:
        store.client().set_tag(self.id, key, value if isinstance(value, str) else json.dumps(value))

    def json_tag(self, key: str) -> Any:
        return json.loads(store.client().get_run(self.id).data.tags.get(key, "null"))

    def upload(self, path: Path, to: str | None = None) -> None:
        """Store a file in the artifact folder `to`, or a folder's contents there."""
        if path.is_dir():
            self._artifacts().log_artifacts(str(path), to)
        else:
            self._artifacts().log_artifact(str(path), to)

    def delete(self, artifact: str) -> None:
        self._artifacts().delete_artifacts(artifact)

    @contextmanager
    def download(self, artifact: str) -> Iterator[Path]:
        """A local copy, for the length of the block."""
        with tempfile.TemporaryDirectory(prefix="gmgm-") as folder:
            yield Path(self._artifacts().download_artifacts(artifact, folder))

    @property
    def artifact_uri(self) -> str:
        return str(store.client().get_run(self.id).info.artifact_uri)

    def _artifacts(self) -> Any:
        # The client's own cache would keep the paths of a store that has since moved.
        return get_artifact_repository(self.artifact_uri, tracking_uri=store.tracking_uri())


def search(experiment: str, condition: str = "") -> Iterator[Any]:
    """MLflow's records of the runs of an experiment, newest first."""
    experiment_id, token = store.experiment(experiment), None
    while True:
        page = store.client().search_runs([experiment_id], condition, page_token=token)
        yield from page
        if not (token := page.token):
            return


def find_training_run(reference: str) -> Run:
    """The run with this id, the newest with this name, or `latest`."""
    choices = []
    for run in search(TRAINING, "tags.`gmgm.configuration` != ''"):
        if reference in (run.info.run_id, run.info.run_name, "latest"):
            return Run(run.info.run_id)
        choices += [run.info.run_name, run.info.run_id]
    raise InputError(f"There is no training run '{reference}' in {store.shown_uri()}. {suggest(reference, choices)}")


def _flat(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        if isinstance(value, Mapping):
            yield from _flat(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value
