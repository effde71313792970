"""Registered models: register, alias, resolve, export and import."""

import hashlib
import re
import shutil
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import urlsplit
from urllib.request import url2pathname

from mlflow.exceptions import MlflowException
from mlflow.store.artifact.artifact_repository_registry import get_artifact_repository

from gmgm.errors import InputError, suggest
from gmgm.files.atomic import refuse_replacing, staged_folder
from gmgm.models.card import CARD, WEIGHTS, Card, read_card
from gmgm.models.card_text import card_text
from gmgm.registry import runs, store
from gmgm.registry.pyfunc import write_mlmodel

if TYPE_CHECKING:
    from gmgm.models.model import Model

SHIPPED_FOLDER = Path(__file__).parent / "shipped"
SHIPPED = tuple(sorted(card.parent.name for card in SHIPPED_FOLDER.glob(f"*/{CARD}")))
_NAME, _ALIAS = r"\w[\w.-]{0,99}", r"[A-Za-z0-9_-]{1,100}"
_REFERENCE = re.compile(rf"(?:models:/)?({_NAME})(?:@({_ALIAS})|/(\d{{1,9}}))?")


class UnknownModelError(InputError):
    """A reference names nothing."""


@dataclass(frozen=True)
class Resolved:
    """What a reference meant when it was resolved. An exported folder has no name or version."""

    folder: Path
    card: Card
    name: str | None = None
    version: int | None = None

    def __str__(self) -> str:
        return f"{self.name}/{self.version}" if self.name else str(self.folder)


def load_model(reference: str | Path, *, device: str | None = None) -> "Model":
    """Load `name@alias`, `name/3` (either may follow `models:/`) or an exported folder.

    `device` is a torch device; by default a GPU is used if there is one.
    """
    from gmgm.models.model import open_model

    found = resolve(reference)
    return open_model(found.folder, str(found), device)


def resolve(reference: str | Path) -> Resolved:
    path, match = Path(reference).expanduser(), _REFERENCE.fullmatch(str(reference).strip())
    if (path / CARD).is_file() or (path.is_dir() and not match) or isinstance(reference, Path):
        return Resolved(path.resolve(), read_card(path))
    if not match:
        raise UnknownModelError(
            f"'{reference}' is not a model. Write name@alias, name/3, or the path of an exported folder. "
            + suggest(str(reference), references())
        )
    name, alias, number = match.groups()
    _ensure_shipped(name)
    known = versions(name)
    if alias == "latest":
        found = known[-1:]
    else:
        found = [v for v in known if alias in v.aliases or (number and int(number) == int(v.version))]
    if not found:
        raise UnknownModelError(
            f"There is no model '{reference}' in {store.shown_uri()}. {suggest(match[0], references())}"
        )
    folder = _local_folder(store.client().get_model_version_download_uri(name, found[0].version))
    card = read_card(folder)
    if (registered := found[0].tags.get("gmgm.checksum", card.checksum)) != card.checksum:
        raise InputError(
            f"{folder} has the checksum {card.checksum[:12]}, but '{reference}' was registered with "
            f"{registered[:12]}. Restore the folder from a copy."
        )
    return Resolved(folder, card, name, int(found[0].version))


def versions(name: str) -> list[Any]:
    """MLflow's records of a model's versions, oldest first, each with its aliases."""
    try:
        aliases = store.client().get_registered_model(name).aliases
    except MlflowException as error:
        if error.error_code != "RESOURCE_DOES_NOT_EXIST":
            raise
        return []
    found = sorted(store.client().search_model_versions(f"name = '{name}'"), key=lambda v: int(v.version))
    for version in found:
        version.aliases = sorted(alias for alias, number in aliases.items() if int(number) == int(version.version))
    return found


def all_versions() -> Iterator[Any]:
    for name in SHIPPED:
        _ensure_shipped(name)
    for model in store.client().search_registered_models(max_results=1000):
        if re.fullmatch(_NAME, model.name):
            yield from versions(model.name)


def references() -> list[str]:
    """Every way to name a registered model."""
    return [f"{v.name}{tail}" for v in all_versions() for tail in (*(f"@{a}" for a in v.aliases), f"/{v.version}")]


def check_names(name: str, alias: str | None = None) -> None:
    if not re.fullmatch(_NAME, name):
        raise InputError(f"'{name}' cannot name a model. Use up to 100 letters, digits, '-', '_' and '.'.")
    if alias is not None and (not re.fullmatch(_ALIAS, alias) or re.fullmatch(r"latest|v\d+", alias.lower())):
        raise InputError(f"'{alias}' cannot be an alias. Use letters, digits, '-' and '_', but not 'latest' or 'v1'.")


def register(folder: Path, name: str, alias: str | None = None, run: runs.Run | None = None) -> Resolved:
    """Store a model folder as a version of `name`, under `run`. A model that is already one keeps its number."""
    check_names(name, alias)
    _ensure_shipped(name)
    return resolve(f"{name}/{_add_version(folder, name, alias, run)}")


def set_alias(reference: str, alias: str) -> Resolved:
    found = resolve(reference)
    if found.name is None:
        raise InputError(f"{reference} is a folder, and only a registered model has aliases. Import it first.")
    check_names(found.name, alias)
    store.client().set_registered_model_alias(found.name, alias, str(found.version))
    return found


def export_model(reference: str, out: Path, overwrite: bool = False) -> Resolved:
    found = resolve(reference)
    refuse_replacing(out, overwrite, CARD, "an exported model")
    with staged_folder(out) as draft:
        _package(found.folder, draft)
    return found


def _add_version(folder: Path, name: str, alias: str | None, run: runs.Run | None) -> int:
    card, client = read_card(folder), store.client()
    with store.lock():
        same = [v for v in versions(name) if v.tags.get("gmgm.checksum") == card.checksum]
        if same:
            version = same[0]
        else:
            artifact = f"models/{card.checksum[:12]}"
            with tempfile.TemporaryDirectory(prefix="gmgm-") as scratch:
                _package(folder, Path(scratch))
                if run is None:
                    with runs.Run.start(runs.IMPORTS, name).active() as run:
                        run.upload(Path(scratch), artifact)
                else:
                    run.upload(Path(scratch), artifact)
            try:
                client.create_registered_model(name)
            except MlflowException as error:
                if error.error_code != "RESOURCE_ALREADY_EXISTS":
                    raise
            tags = {"gmgm.checksum": card.checksum, "gmgm.title": card.title, "gmgm.dataset": card.data.name}
            source = f"{run.artifact_uri}/{artifact}"
            version = client.create_model_version(name, source, run.id, tags, description=card_text(card)[:5000])
        if alias is not None:
            client.set_registered_model_alias(name, alias, version.version)
    return int(version.version)


def _package(folder: Path, out: Path) -> None:
    """A model's own files, with its card as text and the file that lets `mlflow.pyfunc` load it."""
    for file in (CARD, WEIGHTS):
        shutil.copyfile(folder / file, out / file)
    (out / "README.md").write_text(card_text(read_card(out)), encoding="utf-8")
    write_mlmodel(out)


def _ensure_shipped(name: str) -> None:
    """A shipped model enters the registry on first use. Its alias is never moved afterwards."""
    if name in SHIPPED and not any("pretrained" in version.aliases for version in versions(name)):
        _add_version(SHIPPED_FOLDER / name, name, "pretrained", None)


def _local_folder(uri: str) -> Path:
    if urlsplit(uri).scheme in ("", "file"):
        return Path(url2pathname(urlsplit(uri).path))
    folder = store.work_folder() / "cache" / hashlib.sha256((store.shown_uri() + uri).encode()).hexdigest()[:16]
    with store.lock():
        try:
            read_card(folder)
        except InputError:  # not fetched yet, or damaged since
            with staged_folder(folder) as draft:
                repository = get_artifact_repository(uri, tracking_uri=store.tracking_uri())
                for file in (CARD, WEIGHTS):
                    repository.download_artifacts(file, str(draft))
    return folder
