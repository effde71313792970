"""A training run's checkpoints, and the state from which it resumes.

A checkpoint is a saved model. The state is safetensors too, so nothing here is a pickle. Files are stored first and
named in the run's ledger afterwards, so one that was cut short is never used.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch

from gmgm.files.atomic import sha256, verify
from gmgm.models.model import Model, open_model, save_model
from gmgm.models.tensors import load_tensors, save_tensors
from gmgm.registry import ledger, models
from gmgm.registry.ledger import model_path, state_path
from gmgm.registry.runs import Run

MODEL, _STATE = "model", "state.safetensors"
_PINNED = "gmgm.pinned_checkpoints"


@dataclass(frozen=True)
class CheckpointStore:
    run: Run

    def ledger(self) -> dict[str, Any]:
        return ledger.ledger_of(self.run)

    def load(self, iteration: int) -> Model:
        with self.run.download(model_path(iteration)) as folder:
            return open_model(folder, f"checkpoint {iteration}")

    def kept(self, iteration: int | None) -> int:
        """This iteration, if its checkpoint is kept; the last, if none is named."""
        return ledger.kept_iteration(self.run, iteration)

    def reached(self) -> int:
        """The furthest iteration that has a checkpoint, or 0."""
        return int(max(self.ledger()["iterations"], default=0))

    def resumes_from(self) -> int:
        """The iteration of the stored training state, or 0. Release 3 could leave it behind the furthest checkpoint."""
        iterations = self.ledger()["iterations"]
        return int(iterations[-1]) if iterations else 0

    def pin(self, iterations: Sequence[int]) -> None:
        """Have checkpoints made at these iterations too, and never thinned."""
        self.run.set_tag(_PINNED, list(iterations))

    def pinned(self) -> list[int]:
        return list(self.run.json_tag(_PINNED) or [])

    def register(self, iteration: int | None, name: str, alias: str | None = None) -> models.Resolved:
        """Register a checkpoint as it is; the last, if none is named."""
        with self.run.download(model_path(self.kept(iteration))) as folder:
            return models.register(folder, name, alias, self.run)

    def add(self, iteration: int, folder: Path, score: float | None, keep: int) -> None:
        """Store what `write_checkpoint` put in a folder, unless the run has already got as far.

        Parameters
        ----------
        iteration
            The checkpoint's iteration.
        folder
            Holds its model and its training state.
        score
            Its score, if it has one. The checkpoint with the lowest is never thinned.
        keep
            How many checkpoints the run keeps.
        """
        before = self.ledger()
        if iteration <= max(before["iterations"], default=0):
            return
        self.run.upload(folder / MODEL, model_path(iteration))
        self.run.upload(folder / _STATE, state_path(iteration))
        best = before["best"]
        if score is not None and (best is None or score < best[1]):
            best = [iteration, score]
        kept = thinned(sorted([*before["iterations"], iteration]), keep, int(best[0]) if best else 0, self.pinned())
        self.run.set_tag(ledger.TAG, before | {"iterations": kept, "best": best, "state": sha256(folder / _STATE)})
        for old in set(before["iterations"]) - set(kept):
            self.run.delete(model_path(old))
        for old in before["iterations"][-1:]:
            self.run.delete(state_path(old))

    def state(self) -> dict[str, torch.Tensor]:
        """The weights and the optimisers' moments at the iteration that the run `resumes_from`."""
        found = self.ledger()
        with self.run.download(f"{state_path(found['iterations'][-1])}/{_STATE}") as file:
            verify(file, found["state"], f"Run {self.run.id} cannot be resumed, but its checkpoints can be selected.")
            return load_tensors(file)


def write_checkpoint(model: Model, state: dict[str, torch.Tensor], folder: Path) -> None:
    (folder / MODEL).mkdir()
    save_model(model, folder / MODEL)
    save_tensors(state, folder / _STATE)


def thinned(iterations: Sequence[int], keep: int, best: int, pinned: Collection[int] = ()) -> list[int]:
    """Drop those that leave the smallest gap for their age, so older ones thin first.

    The last, the `best` and the `pinned` ones stay.
    """
    kept = list(iterations)
    while len(kept) > keep:
        edges = [0, *kept]
        costs = {
            place: (edges[place + 2] - edges[place]) / (2 * kept[-1] - iteration)
            for place, iteration in enumerate(kept[:-1])
            if iteration != best and iteration not in pinned
        }
        if not costs:
            break
        del kept[min(costs, key=costs.__getitem__)]
    return kept
