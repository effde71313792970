"""Models by name: load, resolve, register, alias and export.

MLflow takes seconds to import, so `entries`, which holds all that needs it, is imported only where it is used. A folder
never needs it, and nor does a shipped model unless the store is a server.
"""

import re
import tempfile
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gmgm.errors import InputError, suggest
from gmgm.files.atomic import read_json, refuse_replacing, staged_folder
from gmgm.models.card import CARD, FORMAT_VERSION, Card, read_card
from gmgm.registry import catalogue
from gmgm.registry.catalogue import SHIPPED as SHIPPED
from gmgm.registry.catalogue import SHIPPED_FOLDER as SHIPPED_FOLDER
from gmgm.registry.location import shown_uri

if TYPE_CHECKING:
    from gmgm.models.model import Model
    from gmgm.registry.runs import Run

_NAME, _ALIAS = r"\w[\w.-]{0,99}", r"[A-Za-z0-9_-]{1,100}"
_REFERENCE = re.compile(rf"(?:models:/)?({_NAME})(?:@({_ALIAS})|/(\d{{1,9}}))?")
_CHECKPOINT = re.compile(r"runs:/+(?P<run>.+?)(?:(?:/checkpoints)?/(?P<iteration>\d{1,12}))?/?", re.IGNORECASE)


class UnknownModelError(InputError):
    """A reference names nothing."""


@dataclass(frozen=True)
class Resolved:
    """What a reference meant when it was resolved. A folder or a run's checkpoint has no name or version."""

    folder: Path
    card: Card
    name: str | None = None
    version: int | None = None
    checkpoint: str | None = None  # as "runs:/ID/400"

    def __str__(self) -> str:
        if self.name:
            return f"{self.name}/{self.version}"
        return self.checkpoint or str(self.folder)


def load_model(reference: str | Path, *, device: str | None = None) -> "Model":
    """Load a ground-motion generative model.

    Parameters
    ----------
    reference
        `name@alias` or `name/3` (either may follow `models:/`), the folder of an exported model, or a checkpoint as
        `runs:/RUN/400`, where RUN is a training run's id or name and 400 an iteration. Start with
        `cs-gmgm-3c@recommended`. A later release may move `recommended`, but never `release-4`, `release-3` or
        `pretrained`.
    device
        A torch device, such as "cpu". By default a GPU is used if there is one.
    """
    from gmgm.models.model import open_model

    found = resolve(reference)
    return open_model(found.folder, str(found), device)


def checkpoint_reference(run: str, iteration: int) -> str:
    """How a job names the checkpoint of a run, given by its id, at an iteration."""
    return f"runs:/{run}/{iteration}"


def resolve(reference: str | Path) -> Resolved:
    """Find a model's files on this machine, and check them.

    Parameters
    ----------
    reference
        As for `load_model`.
    """
    checkpoint = _CHECKPOINT.fullmatch(str(reference).strip())
    if checkpoint:
        return _resolve_checkpoint(checkpoint["run"], int(checkpoint["iteration"]) if checkpoint["iteration"] else None)
    path, match = Path(reference).expanduser(), _REFERENCE.fullmatch(str(reference).strip())
    if (path / CARD).is_file() or (path.is_dir() and not match) or isinstance(reference, Path):
        return Resolved(path.resolve(), read_card(path))
    if not match:
        raise UnknownModelError(
            f"'{reference}' is not a model. Write name@alias, name/3, runs:/RUN/ITERATION, or an exported folder. "
            + suggest(str(reference), references())
        )
    name, alias, number = match[1], match[2], int(match[3]) if match[3] else None
    found = catalogue.choose(catalogue.local_versions(name) or [], alias, number) if name in SHIPPED else None
    if found is not None and found.folder is not None:
        return Resolved(found.folder, read_card(found.folder), name, found.number)

    from gmgm.registry import entries

    found = catalogue.choose(entries.with_shipped_added(name), alias, number)
    if found is None:
        raise UnknownModelError(f"There is no model '{reference}' in {shown_uri()}. {suggest(match[0], references())}")
    folder = found.folder or entries.folder_of(name, found.number)
    card = read_card(folder)
    if found.checksum not in (None, card.checksum):
        raise InputError(
            f"{folder} has the checksum {card.checksum[:12]}, but '{reference}' was registered with "
            f"{str(found.checksum)[:12]}. Restore the folder from a copy."
        )
    return Resolved(folder, card, name, found.number)


def _resolve_checkpoint(name: str, iteration: int | None) -> Resolved:
    from gmgm.registry import entries, ledger, runs

    run = runs.find_training_run(name)
    iteration = ledger.kept_iteration(run, iteration)
    folder = entries.local_folder(f"{run.artifact_uri}/{ledger.model_path(iteration)}")
    return Resolved(folder, read_card(folder), checkpoint=checkpoint_reference(run.id, iteration))


def versions(name: str) -> list[Any]:
    """MLflow's records of a model's versions, oldest first, each with its aliases."""
    from gmgm.registry import entries

    return entries.versions(name)


def all_versions() -> Iterator[Any]:
    from gmgm.registry import entries

    for name in SHIPPED:
        entries.with_shipped_added(name)
    for name in entries.names():
        if re.fullmatch(_NAME, name):
            yield from entries.versions(name)


def references() -> list[str]:
    """Every way to name a registered model."""
    return [f"{v.name}{tail}" for v in all_versions() for tail in (*(f"@{a}" for a in v.aliases), f"/{v.version}")]


def check_names(name: str, alias: str | None = None) -> None:
    if not re.fullmatch(_NAME, name):
        raise InputError(f"'{name}' cannot name a model. Use up to 100 letters, digits, '-', '_' and '.'.")
    if alias is not None and (not re.fullmatch(_ALIAS, alias) or re.fullmatch(r"latest|v\d+", alias.lower())):
        raise InputError(f"'{alias}' cannot be an alias. Use letters, digits, '-' and '_', but not 'latest' or 'v1'.")
    if name in SHIPPED and alias in catalogue.FIXED_ALIASES:
        raise InputError(f"{name}@{alias} always means the model that gmgm shipped. Choose another alias.")


def register(folder: Path, name: str, alias: str | None = None, run: "Run | None" = None) -> Resolved:
    """Store a model folder as a version of `name`, under `run`. A model that is already one keeps its number."""
    from gmgm.registry import entries

    check_names(name, alias)
    entries.with_shipped_added(name)
    return resolve(f"{name}/{entries.add_version(folder, name, alias, run)}")


def set_alias(reference: str, alias: str) -> Resolved:
    from gmgm.registry import entries

    found = resolve(reference)
    if found.name is None or found.version is None:
        raise InputError(f"{reference} is not a registered model, so it has no aliases. Register it first.")
    check_names(found.name, alias)
    entries.with_shipped_added(found.name)
    entries.set_alias(found.name, alias, found.version)
    return found


def export_model(reference: str | Path, out: Path, overwrite: bool = False) -> Resolved:
    """Write a model's files into the folder `out`. With `overwrite` they replace another model's, and no other file."""
    from gmgm.registry import entries

    found = resolve(reference)
    refuse_replacing(out, overwrite, CARD, "an exported model")
    if found.name is not None:
        entries.with_shipped_added(found.name)
    if not (out / CARD).is_file():
        with staged_folder(out) as draft:
            entries.package(found.folder, draft)
        return found
    read_json(out / CARD, "saved model", FORMAT_VERSION)  # refuses another program's file of that name
    with tempfile.TemporaryDirectory(prefix=".gmgm-", dir=out) as scratch:
        entries.package(found.folder, Path(scratch))
        for file in list(Path(scratch).iterdir()):
            if _is_ours(out / file.name):
                file.replace(out / file.name)
            else:
                warnings.warn(f"{out / file.name} is not gmgm's, so it was left as it is.", stacklevel=2)
    return found


def _is_ours(file: Path) -> bool:
    """A user may have put a README or requirements of their own beside a model."""
    signs = {"README.md": b"## Data and credit", "requirements.txt": b"gmgm-psha=="}
    return not file.exists() or file.name not in signs or signs[file.name] in file.read_bytes()
