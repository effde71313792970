"""What a run owes to MLflow. Each item is written to disk first, so that a server's outage loses nothing.

A local store is sent each item at once. A server is sent them by a thread, in order, while training goes on.
"""

import json
import shutil
import threading
import time
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from mlflow.exceptions import MlflowException

from gmgm import progress
from gmgm.errors import GmgmError
from gmgm.experiments.checkpoints import CheckpointStore
from gmgm.files.atomic import staged_folder
from gmgm.registry import store
from gmgm.registry.lease import RENEW_S, Lease, LeaseLostError
from gmgm.registry.runs import Run, metric_names

SAMPLES = "samples"
_ITEM = "item.json"
_RETRY_S = 3.0
_PATIENCE_S = 600.0  # for a server that is down when training ends


class Outbox:
    def __init__(self, run: Run) -> None:
        self.run, self.folder = run, store.work_folder() / "outbox" / run.id
        self._lease = None if store.database() else Lease(run)
        self._wake, self._closed = threading.Event(), threading.Event()
        self._failure: Exception | None = None
        self._logged: set[tuple[str, int]] = set()
        self._count = 0

    @contextmanager
    def open(self) -> Iterator["Outbox"]:
        """Claim the run, and send what an earlier command left."""
        if self._lease:
            self._lease.take()
        sender = threading.Thread(target=self._keep_sending, daemon=True)
        try:
            self._logged = self.run.logged_steps()
            self._send()
            if self._lease:
                sender.start()
            yield self
        except BaseException:
            with suppress(GmgmError):  # the first error is the one to report, and `--resume` sends the rest
                self.wait(0 if self._failure or not sender.is_alive() else 15)
            raise
        finally:
            self._closed.set()
            self._wake.set()
            if self._lease and self._failure is None:
                with suppress(Exception):  # it lapses by itself
                    if sender.is_alive():
                        sender.join(10)
                    self._lease.release()

    def metrics(self, values: Mapping[str, float], step: int) -> None:
        """Those that the run does not have yet: a resumed run repeats the steps since its last checkpoint."""
        new = self._unlogged(values, step)
        if new:
            with self._item({"metrics": new, "step": step, "time": time.time()}):
                pass

    @contextmanager
    def checkpoint(self, iteration: int, score: float | None, keep: int) -> Iterator[Path]:
        """Yield a folder for `checkpoints.write_checkpoint`, and for pictures under `SAMPLES`."""
        with self._item({"checkpoint": iteration, "score": score, "keep": keep}) as folder:
            yield folder

    def wait(self, seconds: float = _PATIENCE_S) -> None:
        deadline = time.monotonic() + seconds
        while self._owed():
            if isinstance(self._failure, LeaseLostError):
                raise self._failure
            if time.monotonic() >= deadline:
                raise GmgmError(
                    f"The MLflow server at {store.shown_uri()} has not taken all of run {self.run.id} "
                    f"({self._failure}). The rest is kept in {self.folder}. Resume the run from this folder when the "
                    "server is back, and it will be sent."
                )
            time.sleep(0.1)

    @contextmanager
    def _item(self, content: dict[str, Any]) -> Iterator[Path]:
        if isinstance(self._failure, LeaseLostError):
            raise self._failure
        self._count += 1
        with staged_folder(self.folder / f"{self._count:09d}") as draft:
            (draft / _ITEM).write_text(json.dumps(content))
            yield draft
        if self._lease:
            self._wake.set()
        else:
            self._send()

    def _owed(self) -> list[Path]:
        return sorted(self.folder.glob("[0-9]*"))

    def _unlogged(self, values: Mapping[str, float], step: int) -> dict[str, float]:
        names = metric_names(values)
        return {names[name]: float(value) for name, value in values.items() if (names[name], step) not in self._logged}

    def _send(self) -> None:
        """Items of iterations that the run has passed are dropped: it has gone on from another folder meanwhile."""
        checkpoints, owed = CheckpointStore(self.run), self._owed()
        reached = checkpoints.reached() if owed else 0
        for folder in owed:
            item = json.loads((folder / _ITEM).read_text())
            if "metrics" in item and not 0 < item["step"] <= reached:
                self._send_metrics(item)
            elif "checkpoint" in item and item["checkpoint"] > reached:
                if (folder / SAMPLES).is_dir():
                    self.run.upload(folder / SAMPLES, SAMPLES)
                checkpoints.add(item["checkpoint"], folder, item["score"], item["keep"])
            shutil.rmtree(folder.rename(folder.with_name(f".sent-{folder.name}-{time.time_ns()}")))

    def _send_metrics(self, item: dict[str, Any]) -> None:
        step = item["step"]
        metrics = self._unlogged(item["metrics"], step)
        try:
            self.run.log_metrics(metrics, step, item["time"])  # by its time, MLflow knows one that is sent twice
        except MlflowException as error:
            if error.error_code != "INVALID_PARAMETER_VALUE" or not self.run.exists:
                raise
            # It would be refused again, and must not hold up the checkpoints behind it.
            warnings.warn(f"MLflow refused the metrics of iteration {step}, so they are lost. {error}", stacklevel=1)
        self._logged |= {(name, step) for name in metrics}

    def _keep_sending(self) -> None:
        assert self._lease is not None
        renewed = time.monotonic()
        while not self._closed.is_set():
            self._wake.clear()
            try:
                if self._failure or time.monotonic() - renewed >= RENEW_S:
                    self._lease.renew()
                    renewed = time.monotonic()
                self._send()
            except Exception as error:  # whatever the client raises of a server that is away
                if self._failure is None and not isinstance(error, LeaseLostError):
                    progress.note("The MLflow server does not answer. Training goes on, and will send what is owed.")
                self._failure = error
                if isinstance(error, LeaseLostError) or self._closed.wait(_RETRY_S):
                    return
                continue
            if self._failure:
                progress.note("The MLflow server is back, and has all that was owed.")
            self._failure = None
            self._wake.wait(RENEW_S)
