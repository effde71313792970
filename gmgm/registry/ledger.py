"""Which checkpoints a training run keeps, and where among its artifacts."""

from typing import Any

from gmgm.errors import InputError
from gmgm.registry.runs import Run

TAG = "gmgm.checkpoints"
_VERSION = 2  # version 1 judged `best` by another score, which cannot be compared with today's


def ledger_of(run: Run) -> dict[str, Any]:
    """The `iterations` that are kept, the `best` of them with its score, and the checksum of the training `state`.

    The state belongs to the last of `iterations`.
    """
    ledger = run.json_tag(TAG) or {"format_version": _VERSION, "iterations": [], "best": None, "state": None}
    if ledger["format_version"] > _VERSION:
        raise InputError(f"Run {run.id} was trained by a later release. Upgrade gmgm.")
    if ledger["format_version"] < _VERSION:
        return ledger | {"format_version": _VERSION, "best": None}
    return dict(ledger)


def kept_iteration(run: Run, iteration: int | None) -> int:
    """Refuse an iteration whose checkpoint is not kept.

    Parameters
    ----------
    run
        A training run.
    iteration
        The iteration that is wanted. None means the run's last.
    """
    kept = ledger_of(run)["iterations"]
    if not kept:
        raise InputError(f"Run {run.id} has no checkpoint yet. Train it further.")
    if iteration is None:
        return int(max(kept))
    if iteration not in kept:
        nearest = min(kept, key=lambda each: abs(each - iteration))
        raise InputError(f"Run {run.id} has no checkpoint at iteration {iteration}. The nearest is {nearest}.")
    return int(iteration)


def model_path(iteration: int) -> str:
    return f"checkpoints/{iteration:07d}"


def state_path(iteration: int) -> str:
    return f"state/{iteration:07d}"
