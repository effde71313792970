"""Prepared datasets on disk: each is prepared once, and its waveforms are read as they are needed."""

import json
import warnings
from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

import pandas as pd

from gmgm.datasets.preparation.prepare import Prepared, listed, prepare
from gmgm.datasets.store.reading import is_dataset, open_dataset
from gmgm.datasets.store.writing import MANIFEST
from gmgm.files.atomic import write_json
from gmgm.files.cache import cached, code_checksum, file_checksum
from gmgm.files.rows import DiskRows
from gmgm.motions.layout import SAMPLES
from gmgm.warnings import CodedWarning

_ABOUT = "prepared.json"


def prepare_once(root: Path, folder: Path | Sequence[Path], samples: int = SAMPLES, screens: bool = True) -> Prepared:
    """What `prepare` gives, with its arrays on disk in the cache `root`.

    The key is the content of the dataset's files, these arguments and the code that prepares it.
    """
    folders = listed(folder)
    datasets = [_fingerprint(root, each) for each in folders]
    key = ["prepared", datasets, samples, screens, code_checksum("datasets", "motions", "files")]

    def write(entry: Path) -> None:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            data = prepare(folders, samples, screens, into=entry)
        _store(data, [str(each.message) for each in caught if issubclass(each.category, UserWarning)], entry)

    return cached(root, key, write, _load)


def _fingerprint(root: Path, folder: Path) -> list[Any]:
    if not is_dataset(folder):
        open_dataset(folder)  # says what is missing
    files = sorted(file for name in (MANIFEST, "metadata*.csv", "waveforms*.hdf5") for file in folder.glob(name))
    return [folder.resolve().name, {file.name: file_checksum(root, file) for file in files}]


def _store(data: Prepared, warned: list[str], entry: Path) -> None:
    about: dict[str, Any] = {"warnings": warned, "arrays": {}, "tables": [], "values": {}}
    for name, value in ((each.name, getattr(data, each.name)) for each in fields(data)):
        if isinstance(value, DiskRows):
            about["arrays"][name] = value.path.name
        elif isinstance(value, pd.DataFrame):
            value.to_parquet(entry / f"{name}.parquet")
            about["tables"].append(name)
        else:
            about["values"][name] = _plain(value)
    write_json(entry / _ABOUT, about)


def _load(entry: Path) -> Prepared:
    about = json.loads((entry / _ABOUT).read_text(encoding="utf-8"), object_hook=_restored)
    arrays = {name: DiskRows(entry / file) for name, file in about["arrays"].items()}
    tables = {name: pd.read_parquet(entry / f"{name}.parquet") for name in about["tables"]}
    for message in about["warnings"]:
        warnings.warn(message, stacklevel=2)
    return Prepared(**(arrays | tables | about["values"]))


def _plain(value: Any) -> Any:
    if isinstance(value, CodedWarning):
        return {"coded warning": [value.code, str(value), value.factor]}
    if isinstance(value, tuple):
        return {"tuple": [_plain(each) for each in value]}
    return [_plain(each) for each in value] if isinstance(value, list) else value


def _restored(content: dict[str, Any]) -> Any:
    if "coded warning" in content:
        return CodedWarning(*content["coded warning"])
    return tuple(content["tuple"]) if "tuple" in content else content
