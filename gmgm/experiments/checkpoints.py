"""A training run's checkpoints, and the state from which it resumes.

A checkpoint is a saved model. The state is safetensors too, so nothing here is a pickle. Files are stored first and
named in the run's ledger afterwards, so one that was cut short is never used.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch

from gmgm.errors import InputError
from gmgm.files.atomic import sha256, verify
from gmgm.models.model import Model, open_model, save_model
from gmgm.models.tensors import load_tensors, save_tensors
from gmgm.registry import models
from gmgm.registry.runs import Run

_LEDGER, _MODEL, _STATE = "gmgm.checkpoints", "model", "state.safetensors"
_VERSION = 2  # version 1 judged `best` by another score, which cannot be compared with today's


@dataclass(frozen=True)
class CheckpointStore:
    run: Run

    def ledger(self) -> dict[str, Any]:
        """`iterations` kept, the `best` of them with its score, and the checksum of the last one's `state`."""
        ledger = self.run.json_tag(_LEDGER) or {
            "format_version": _VERSION,
            "iterations": [],
            "best": None,
            "state": None,
        }
        if ledger["format_version"] > _VERSION:
            raise InputError(f"Run {self.run.id} was trained by a later release. Upgrade gmgm.")
        return ledger if ledger["format_version"] == _VERSION else ledger | {"format_version": _VERSION, "best": None}

    def load(self, iteration: int) -> Model:
        with self.run.download(_model_path(iteration)) as folder:
            return open_model(folder, f"checkpoint {iteration}")

    def kept(self, iteration: int | None) -> int:
        """This iteration, if its checkpoint is kept; the last, if none is named."""
        if not (kept := self.ledger()["iterations"]):
            raise InputError(f"Run {self.run.id} has no checkpoint yet. Train it further.")
        nearest = kept[-1] if iteration is None else min(kept, key=lambda k: abs(k - iteration))
        if iteration not in (None, nearest):
            raise InputError(f"Run {self.run.id} has no checkpoint at iteration {iteration}. The nearest is {nearest}.")
        return int(nearest)

    def register(self, iteration: int | None, name: str, alias: str | None = None) -> models.Resolved:
        """Register a checkpoint as it is; the last, if none is named."""
        with self.run.download(_model_path(self.kept(iteration))) as folder:
            return models.register(folder, name, alias, self.run)

    def add(self, iteration: int, folder: Path, score: float | None, keep: int) -> None:
        """Store what `write_checkpoint` put in `folder`. To do so twice does no harm."""
        before = self.ledger()
        if iteration in before["iterations"]:
            return
        self.run.upload(folder / _MODEL, _model_path(iteration))
        self.run.upload(folder / _STATE, _state_path(iteration))
        best = before["best"]
        if score is not None and (best is None or score < best[1]):
            best = [iteration, score]
        kept = thinned([*before["iterations"], iteration], keep, int(best[0]) if best else 0)
        self.run.set_tag(_LEDGER, before | {"iterations": kept, "best": best, "state": sha256(folder / _STATE)})
        for old in set(before["iterations"]) - set(kept):
            self.run.delete(_model_path(old))
        for old in before["iterations"][-1:]:
            self.run.delete(_state_path(old))

    def state(self) -> dict[str, torch.Tensor]:
        """Weights and optimiser moments at the last checkpoint."""
        ledger = self.ledger()
        with self.run.download(f"{_state_path(ledger['iterations'][-1])}/{_STATE}") as file:
            verify(file, ledger["state"], f"Run {self.run.id} cannot be resumed, but its checkpoints can be selected.")
            return load_tensors(file)


def write_checkpoint(model: Model, state: dict[str, torch.Tensor], folder: Path) -> None:
    (folder / _MODEL).mkdir()
    save_model(model, folder / _MODEL)
    save_tensors(state, folder / _STATE)


def thinned(iterations: Sequence[int], keep: int, best: int) -> list[int]:
    """Drop those that leave the smallest gap for their age, so older ones thin first. The last and the best stay."""
    kept = list(iterations)
    while len(kept) > keep:
        edges = [0, *kept]
        costs = {
            k: (edges[k + 2] - edges[k]) / (2 * kept[-1] - kept[k]) for k in range(len(kept) - 1) if kept[k] != best
        }
        del kept[min(costs, key=costs.__getitem__)]
    return kept


def _model_path(iteration: int) -> str:
    return f"checkpoints/{iteration:07d}"


def _state_path(iteration: int) -> str:
    return f"state/{iteration:07d}"
