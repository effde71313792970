"""Who is training a run on a server. A lock file keeps out only those who share a folder, so the run itself says."""

import os
import socket
import time
import uuid
from typing import Any

import psutil

from gmgm.errors import GmgmError
from gmgm.registry.origin import launch, origin
from gmgm.registry.runs import Run

RENEW_S = 20.0
_LAPSE_S = 120.0
_SETTLE_S = 1.0  # in which the later of two claims overwrites the earlier
_TAG = "gmgm.lease"


class LeaseLostError(GmgmError):
    """Another command is training the run."""


class Lease:
    def __init__(self, run: Run) -> None:
        self.run, user = run, origin().get("mlflow.user", "another user")
        self.holder = {"id": uuid.uuid4().hex, "user": user, "host": socket.gethostname(), "process": os.getpid()}
        self.job, self.restarts = launch() or ("", 0)

    def take(self) -> None:
        self.renew()
        time.sleep(_SETTLE_S)
        self.renew()

    def renew(self) -> None:
        held = self.run.json_tag(_TAG)
        if held and held["id"] != self.holder["id"] and self._stands(held):
            raise LeaseLostError(
                f"Run {self.run.id} is being trained by {held['user']} on {held['host']}. Wait for it, or stop it. "
                f"If that machine has gone, try again in {_LAPSE_S / 60:.0f} minutes."
            )
        self.run.set_tag(_TAG, self.holder | {"job": self.job, "restarts": self.restarts, "time": time.time()})

    def release(self) -> None:
        if (self.run.json_tag(_TAG) or {}).get("id") == self.holder["id"]:
            self.run.set_tag(_TAG, {})

    def _stands(self, held: dict[str, Any]) -> bool:
        gone = held["host"] == self.holder["host"] and not psutil.pid_exists(held["process"])
        requeued = held.get("job") == self.job and held["restarts"] < self.restarts
        return not gone and not requeued and time.time() - held["time"] < _LAPSE_S
