"""An MLflow run, handled through an explicit client so that a user's own active run is left alone."""

import hashlib
import json
import re
import tempfile
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Any

from mlflow.entities import Dataset, DatasetInput, InputTag, Metric, Param
from mlflow.exceptions import MlflowException
from mlflow.store.artifact.artifact_repository_registry import get_artifact_repository

from gmgm import __version__
from gmgm.errors import GmgmError, InputError, suggest
from gmgm.registry import store
from gmgm.registry.origin import origin

TRAINING, SELECTION, HAZARD, IMPORTS = "gmgm-training", "gmgm-selection", "gmgm-hazard", "gmgm-imports"
EVALUATION, ADAPTATION = "gmgm-evaluation", "gmgm-adaptation"
_LONGEST_TAG = 5000  # characters, which every MLflow server keeps
_LONGEST_NAME = 240  # characters of a metric's name, of the 250 that MLflow takes
_IN_FILE = "gmgm.in_file"


class StoppedError(GmgmError):
    """The work was told to stop, and can be resumed."""


@dataclass(frozen=True)
class Run:
    id: str

    @classmethod
    def start(cls, experiment: str, name: str, parent: "Run | None" = None) -> "Run":
        tags = {"gmgm.version": __version__} | origin() | ({"mlflow.parentRunId": parent.id} if parent else {})
        return cls(store.client().create_run(store.experiment(experiment), tags=tags, run_name=name).info.run_id)

    @property
    def exists(self) -> bool:
        """False once it has been deleted in MLflow, which then takes nothing more for it."""
        try:
            return bool(store.client().get_run(self.id).info.lifecycle_stage == "active")
        except MlflowException as error:
            if error.error_code != "RESOURCE_DOES_NOT_EXIST":
                raise
            return False

    @contextmanager
    def active(self) -> Iterator["Run"]:
        """Mark the run as running, then as finished, failed or killed."""
        store.client().update_run(self.id, "RUNNING")
        try:
            yield self
        except BaseException as error:
            with suppress(Exception):  # the store may be what failed; the first error is the one to report
                self.end("FAILED" if isinstance(error, Exception) and not isinstance(error, StoppedError) else "KILLED")
            raise
        self.end("FINISHED")

    def end(self, status: str) -> None:
        store.client().set_terminated(self.id, status)

    def log_params(self, params: Mapping[str, Any]) -> None:
        """Nested tables become dotted names."""
        store.client().log_batch(self.id, params=[Param(key, str(value)[:6000]) for key, value in _flat(params)])

    def log_metrics(self, metrics: Mapping[str, float], step: int = 0, when: float | None = None) -> None:
        """Under their `metric_names`. `when` is in seconds of Unix time."""
        now, names = int(1000 * (when or time.time())), metric_names(metrics)
        logged = [Metric(names[name], float(value), now, step) for name, value in metrics.items()]
        store.client().log_batch(self.id, logged)

    def logged_steps(self) -> set[tuple[str, int]]:
        """Each metric's name, with each step at which it has a value."""
        client = store.client()
        names = client.get_run(self.id).data.metrics
        return {(name, value.step) for name in names for value in client.get_metric_history(self.id, name)}

    def log_dataset(self, name: str, checksum: str, use: str, path: Path | None = None) -> None:
        """Show a dataset or a flatfile among the run's inputs."""
        source = json.dumps({"uri": name if path is None else str(path.resolve())})
        dataset = Dataset(name[:500], checksum[:32], "local", source)
        store.client().log_inputs(self.id, [DatasetInput(dataset, [InputTag("mlflow.data.context", use)])])

    def set_tag(self, key: str, value: Any) -> None:
        """Text is for people, and may be cut. Anything else is kept whole, for `json_tag`.

        MLflow cuts a long tag, so a long value goes into a file that the tag names.
        """
        text = value[:_LONGEST_TAG] if isinstance(value, str) else json.dumps(value)
        if len(text) <= _LONGEST_TAG:
            store.client().set_tag(self.id, key, text)
            return
        before = _whole_members(self._tags().get(key, "{}"))
        file = f"tags/{key}-{hashlib.sha256(text.encode()).hexdigest()[:16]}.json"
        if before.get(_IN_FILE) != file:
            with tempfile.TemporaryDirectory(prefix="gmgm-") as scratch:
                Path(scratch, Path(file).name).write_text(text, encoding="ascii")
                self.upload(Path(scratch), "tags")
            store.client().set_tag(self.id, key, json.dumps({_IN_FILE: file}))
            if _IN_FILE in before:
                self.delete(before[_IN_FILE])

    def json_tag(self, key: str) -> Any:
        value = _whole_members(self._tags().get(key, "null"))
        if isinstance(value, dict) and _IN_FILE in value:
            with self.download(value[_IN_FILE]) as file:
                return json.loads(file.read_text(encoding="ascii"))
        return value

    def _tags(self) -> dict[str, str]:
        return dict(store.client().get_run(self.id).data.tags)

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
        token = page.token
        if not token:
            return


def find_training_run(reference: str) -> Run:
    """The run with this id, the newest with this name, or `latest`."""
    choices = []
    for run in search(TRAINING, "tags.`gmgm.configuration` != ''"):
        if reference in (run.info.run_id, run.info.run_name, "latest"):
            return Run(run.info.run_id)
        choices += [run.info.run_name, run.info.run_id]
    raise InputError(f"There is no training run '{reference}' in {store.shown_uri()}. {suggest(reference, choices)}")


def training_page() -> str:
    """Where MLflow's interface lists the training runs. Without the query it opens on its GenAI view."""
    return f"/#/experiments/{store.experiment(TRAINING)}/runs?workflowType=machine_learning"


def metric_names(names: Iterable[str]) -> dict[str, str]:
    """For each name, one that MLflow takes: "KL (nats)" becomes "KL nats". Names that differ stay different."""
    cleaned: dict[str, str] = {}
    for name in sorted(names, key=lambda name: _clean(name) != name):  # one that needs no change keeps its name
        taken = _clean(name) in cleaned.values()
        cleaned[name] = f"{_clean(name)} {hashlib.sha256(name.encode()).hexdigest()[:6]}" if taken else _clean(name)
    return cleaned


def _clean(name: str) -> str:
    """MLflow takes few signs, and no name that would be an odd path. It takes a colon only on some systems."""
    parts = (" ".join(re.sub(r"[^\w.\- ]", " ", part).split()) for part in str(name)[:_LONGEST_NAME].split("/"))
    return "/".join(part for part in parts if part.strip(".")).lstrip(".") or "metric"


def _whole_members(text: str) -> Any:
    """JSON, or what is left of an object that MLflow cut short: release 1 let that happen to a long `[card]`."""
    ends = (f"{text[: comma.start()]}}}" for comma in reversed(list(re.finditer(', "', text))))
    for candidate in chain([text], ends):
        with suppress(json.JSONDecodeError):
            return json.loads(candidate)
    raise InputError(f"A tag of a run in {store.shown_uri()} was edited, and now begins {text[:40]!r}. Restore it.")


def _flat(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        if isinstance(value, Mapping):
            yield from _flat(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value
