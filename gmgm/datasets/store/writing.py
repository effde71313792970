"""Write a dataset in the SeisBench layout, with a manifest that holds its version, credit and checksums."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import pandas as pd

from gmgm import __version__
from gmgm.errors import InputError
from gmgm.files.atomic import read_json, refuse_existing, sha256, staged_folder, verify, write_json
from gmgm.files.tables import write_csv

# Version 1 had no verticals, usable frequencies or screens. Each is optional, so it is read as it stands.
FORMAT_VERSION = 2
MANIFEST, METADATA, WAVEFORMS, LEFT_OUT = "dataset.json", "metadata.csv", "waveforms.hdf5", "left_out.csv"


@dataclass(frozen=True)
class Manifest:
    """What a dataset says of itself."""

    credit: str = ""
    simulated: bool = False


class DatasetWriter:
    """Adds one record at a time, so that only the metadata stays in memory."""

    def __init__(self, file: h5py.File, credit: str, simulated: bool) -> None:
        self.credit, self.simulated = credit, simulated
        self._traces = file.create_group("data")
        self.rows: dict[str, dict[str, Any]] = {}
        self.left_out: list[tuple[str, str]] = []

    def add(
        self, name: str, acceleration: np.ndarray, dt: float, vertical: np.ndarray | None = None, **columns: Any
    ) -> None:
        """Store one or two horizontals, of shape (samples,) or (components, samples), in cm/s^2.

        A vertical, up positive, comes as `vertical` or as a third component.
        """
        traces = np.atleast_2d(acceleration).astype(np.float32)
        name = trace_name(name)
        if traces.ndim != 2 or len(traces) > 2 + (vertical is None):
            raise InputError(f"{name} has the shape {traces.shape}. Give two horizontals and a vertical at most.")
        order = "NEZ"[: len(traces)]
        if vertical is not None:
            traces, order = np.vstack([traces, vertical], dtype=np.float32), f"{order}Z"
        if name in self.rows:
            raise InputError(f"Two records are named {name}. Give each its own name.")
        self._traces.create_dataset(name, data=traces, track_times=False)
        self.rows[name] = {
            "trace_name": name,
            **columns,
            # SeisBench gives zeros for any components but Z, N and E, unless it is asked for them by name.
            "trace_component_order": order,
            "trace_sampling_rate_hz": 1 / dt,
            "trace_npts": traces.shape[1],
        }


@contextmanager
def write_dataset(
    folder: Path, *, credit: str = "", simulated: bool = False, overwrite: bool = False
) -> Iterator[DatasetWriter]:
    """Yield a writer. The dataset appears at `folder`, whole, only if the block succeeds."""
    check_replaceable(folder, overwrite)
    with staged_folder(folder) as draft, fill(draft, credit, simulated) as writer:
        yield writer


@contextmanager
def fill(folder: Path, credit: str = "", simulated: bool = False) -> Iterator[DatasetWriter]:
    """Yield a writer for an empty folder. The manifest is written last."""
    # Through a Python file, a full disk is an OSError; HDF5's own driver can crash on closing after one.
    with (folder / WAVEFORMS).open("w+b") as stream:
        file = h5py.File(stream, "w")
        try:
            writer = DatasetWriter(file, credit, simulated)
            yield writer
            letters = {letter for row in writer.rows.values() for letter in row["trace_component_order"]}
            file.create_group("data_format").update(
                component_order="".join(letter for letter in "NEZ" if letter in letters) or "N",
                dimension_order="CW",
                measurement="acceleration",
                unit="cmps2",
                instrument_response="restituted",
            )
            file.flush()
        finally:
            with suppress(OSError, RuntimeError):  # the error that led here is the one to report
                file.close()
        stream.flush()
        os.fsync(stream.fileno())
    manifest = Manifest(writer.credit, writer.simulated)
    metadata = pd.DataFrame(list(writer.rows.values()) or {"trace_name": []})
    write_csv(folder / METADATA, metadata.assign(trace_simulated=True) if manifest.simulated else metadata)
    # A reason may quote a damaged file, control characters and all.
    left_out = [[re.sub(r"[\0-\x1f]", " ", text) for text in row] for row in writer.left_out]
    write_csv(folder / LEFT_OUT, pd.DataFrame(left_out, columns=["record", "reason"]))
    checksums = {name: sha256(folder / name) for name in (METADATA, WAVEFORMS)}
    content = {"format_version": FORMAT_VERSION, "gmgm_version": __version__, **vars(manifest), "sha256": checksums}
    write_json(folder / MANIFEST, content)


def read_manifest(folder: Path) -> Manifest:
    """A dataset's manifest, once its files are found undamaged. One made by another program has none."""
    if not (folder / MANIFEST).exists():
        return Manifest()
    content = read_json(folder / MANIFEST, "dataset", FORMAT_VERSION)
    checksums = content.get("sha256")
    for name in (METADATA, WAVEFORMS):
        if not isinstance(checksums, dict) or not isinstance(checksums.get(name), str):
            raise InputError(f"{folder / MANIFEST} has no checksum for {name}. Restore it from a copy.")
        remedy = f"Restore it or build the dataset again. If you edited it on purpose, delete {MANIFEST}."
        verify(folder / name, checksums[name], remedy)
    return Manifest(str(content.get("credit", "")), bool(content.get("simulated")))


def check_replaceable(folder: Path, overwrite: bool) -> None:
    """Refuse to replace a dataset unasked, and ever to replace anything else."""
    refuse_existing(folder, overwrite)
    if folder.is_file():
        raise InputError(f"{folder} is a file, and a dataset is a folder. Choose another place.")
    own = (MANIFEST, METADATA, WAVEFORMS, LEFT_OUT)
    others = sorted(file.name for file in folder.glob("*") if file.name not in own and file.name != ".DS_Store")
    if others:
        raise InputError(
            f"{folder} holds {others[0]}, which is no part of a dataset. Move it, or choose another place."
        )


def trace_name(name: str) -> str:
    """A name that HDF5, SeisBench and a spreadsheet all take as plain text."""
    safe = re.sub(r"[^\w.#-]+", "_", name)
    is_text = re.match(r"\w", safe) and not re.fullmatch(r"[\d.eE-]+|nan|na|null|none|inf|true|false", safe, re.I)
    return safe if is_text else f"_{safe}"
