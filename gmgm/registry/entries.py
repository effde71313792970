"""Model versions as MLflow keeps them."""

import hashlib
import shutil
import tempfile
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit
from urllib.request import url2pathname

from mlflow.exceptions import MlflowException
from mlflow.store.artifact.artifact_repository_registry import get_artifact_repository

from gmgm.errors import InputError
from gmgm.files.atomic import staged_file, staged_folder
from gmgm.models.card import CARD, WEIGHTS, read_card
from gmgm.models.card_text import card_text
from gmgm.registry import runs, store
from gmgm.registry.catalogue import CHECKSUM_TAG, Version, shipped_versions, with_shipped
from gmgm.registry.pyfunc import write_mlmodel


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


def names() -> list[str]:
    return [model.name for model in store.client().search_registered_models(max_results=1000)]


def with_shipped_added(name: str) -> list[Version]:
    """The versions of `name`, once the store has gained the shipped ones and their aliases that it lacks."""
    if shipped_versions(name):
        with store.lock():
            stored = _stored(name)
            placed = {(version.checksum, alias) for version in stored for alias in version.aliases}
            for version in with_shipped(name, stored, 0):
                free = [alias for alias in version.aliases if (version.checksum, alias) not in placed]
                if version.folder and (free or all(version.checksum != known.checksum for known in stored)):
                    number = add_version(version.folder, name, None, None)
                    for alias in free:
                        set_alias(name, alias, number)
    return with_shipped(name, _stored(name), 0)


def set_alias(name: str, alias: str, number: int) -> None:
    store.client().set_registered_model_alias(name, alias, str(number))


def folder_of(name: str, number: int) -> Path:
    """Where a version's files are on this machine. Those on a server are fetched once."""
    return local_folder(store.client().get_model_version_download_uri(name, str(number)))


def add_version(folder: Path, name: str, alias: str | None, run: runs.Run | None) -> int:
    card, client = read_card(folder), store.client()
    with store.lock():
        same = [v for v in versions(name) if v.tags.get(CHECKSUM_TAG) == card.checksum]
        if same:
            version = same[0]
            known = read_card(folder_of(name, int(version.version)))
            selected = run is not None and card.training.get("selection") != known.training.get("selection")
            if card.scores and (selected or not known.scores):
                _add_scores(folder, name, version)
        else:
            artifact = f"models/{card.checksum[:12]}"
            with tempfile.TemporaryDirectory(prefix="gmgm-") as scratch:
                package(folder, Path(scratch))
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
            tags = {CHECKSUM_TAG: card.checksum, "gmgm.title": card.title, "gmgm.dataset": card.data.name}
            if card.lineage:
                parent = card.lineage[-1]
                tags |= {"gmgm.parent": parent.reference, "gmgm.relation": parent.relation}
                tags |= {"gmgm.parent_checksum": parent.checksum}
            if card.adaptation:
                tags["gmgm.adapted_to"] = card.adaptation["data"]["name"]
            source = f"{run.artifact_uri}/{artifact}"
            version = client.create_model_version(name, source, run.id, tags, description=card_text(card)[:5000])
        if alias is not None:
            set_alias(name, alias, int(version.version))
    return int(version.version)


def _add_scores(folder: Path, name: str, version: Any) -> None:
    """Replace the card of a version that had no scores, or was selected again. Its weights and checksum stay."""
    source = store.client().get_model_version_download_uri(name, version.version)
    with tempfile.TemporaryDirectory(prefix="gmgm-") as scratch:
        package(folder, Path(scratch))
        for file in (CARD, "README.md"):
            get_artifact_repository(source, tracking_uri=store.tracking_uri()).log_artifact(str(Path(scratch, file)))
        with staged_file(local_folder(source) / CARD) as draft:  # a copy that was fetched earlier
            shutil.copyfile(folder / CARD, draft)
    store.client().update_model_version(name, version.version, card_text(read_card(folder))[:5000])


def package(folder: Path, out: Path) -> None:
    """A model's own files, with its card as text and the file that lets `mlflow.pyfunc` load it."""
    for file in (CARD, WEIGHTS):
        shutil.copyfile(folder / file, out / file)
    (out / "README.md").write_text(card_text(read_card(out)), encoding="utf-8")
    write_mlmodel(out, read_card(out))


def _stored(name: str) -> list[Version]:
    return [Version(int(v.version), v.tags.get(CHECKSUM_TAG), tuple(v.aliases)) for v in versions(name)]


def local_folder(uri: str) -> Path:
    """Where the model at an artifact address is on this machine. One on a server is fetched once."""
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
