"""Read any SeisBench folder: chunks, buckets, either dimension order. HDF5 that points at other files is refused."""

import hashlib
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from gmgm.datasets.readers.channels import MAX_SAMPLES, UP, Channel, Found, Omission, check_flat, check_size, scaled
from gmgm.datasets.readers.units import scale_of
from gmgm.datasets.store.writing import Manifest, read_manifest
from gmgm.errors import InputError
from gmgm.files.atomic import sha256
from gmgm.files.tables import Row, read_table
from gmgm.models.conditions import CONDITIONS

# SeisBench's names for the labels.
COLUMNS = {
    "event": "source_id",
    "time": "source_origin_time",
    "magnitude": "source_magnitude",
    "magnitude_type": "source_magnitude_type",
    "latitude": "source_latitude_deg",
    "longitude": "source_longitude_deg",
    "depth_km": "source_depth_km",
    "source_type": "source_type",
    "rrup": "path_rup_distance_km",
    "rrup_from": "path_rup_distance_from",
    "station": "station_code",
    "station_latitude": "station_latitude_deg",
    "station_longitude": "station_longitude_deg",
    "vs30": "station_vs30_mps",
    "lowest_usable_hz": "trace_lowest_usable_hz",
    "keep_flagged": "trace_keep_flagged",
    "provider": "trace_provider",
    "split": "split",
}
# Where a record came from, which outlasts a rebuild.
PROVENANCE = ("trace_start_time", "trace_original_dt_s", "trace_files")
_CONDITIONS = tuple(each.column for each in CONDITIONS.values())
_TRACE = ("name", "sampling_rate_hz", "dt_s", "component_order", "unit", "p_arrival_sample", "end_sample", "simulated")
_HEADINGS = dict.fromkeys([*COLUMNS.values(), *(f"trace_{name}" for name in _TRACE)], ())
_PLACES = dict.fromkeys("E2T", 1) | dict.fromkeys("ZU", 2)  # north first, and the vertical last
_HDF5_ERRORS = (OSError, KeyError, ValueError, TypeError, RuntimeError, IndexError, OverflowError)


@dataclass(frozen=True)
class Dataset:
    """A SeisBench folder whose checksums, if it has any, are right. `chunks` maps each HDF5 file to its rows."""

    folder: Path
    manifest: Manifest
    files: list[Path]
    chunks: dict[Path, list[Row]]

    def __len__(self) -> int:
        return sum(map(len, self.chunks.values()))

    @property
    def name(self) -> str:
        return self.folder.resolve().name

    @property
    def credit(self) -> str:
        return self.manifest.credit or "; ".join(self._values("trace_provider"))

    @property
    def simulated(self) -> bool:
        return self.manifest.simulated or "true" in map(str.lower, self._values("trace_simulated"))

    def _values(self, column: str) -> dict[str, None]:
        return dict.fromkeys(row.cells[column] for rows in self.chunks.values() for row in rows if column in row.cells)

    def checksum(self) -> str:
        return hashlib.sha256("".join(map(sha256, self.files)).encode()).hexdigest()

    def name_of(self, path: Path, row: Row) -> str:
        """The name of a row's record. Buckets are numbered afresh in each chunk, so the chunk is part of it."""
        chunk = f"{path.stem.removeprefix('waveforms')}/" if len(self.chunks) > 1 else ""
        return chunk + row.cells.get("trace_name", row.origin)

    def records(self, unit: str | None = None) -> Iterator[tuple[str, Callable[[], list[Found]]]]:
        """Each record's name, and a function that reads it until the next is drawn."""
        for path, rows in self.chunks.items():
            try:
                file = _open(path)
                group = local_member(file, "data_format") if file.get("data_format", getlink=True) else {}
                form = {name: _text(local_member(group, name)) for name in group}
            except _HDF5_ERRORS as error:
                raise InputError(f"{path} cannot be read as SeisBench's HDF5 ({error}). Restore it.") from None
            with file:
                for row in rows:
                    name = self.name_of(path, row)
                    yield name, partial(self._read, name, file, form, row, unit)

    def _read(self, name: str, file: h5py.File, form: dict[str, str], row: Row, unit: str | None) -> list[Found]:
        if "trace_name" not in row.cells:
            raise InputError("has no trace_name. Fill it in.")
        if not form.get("measurement", "acc").lower().startswith("acc"):
            raise InputError(f"records {form['measurement']}, not acceleration. Give accelerograms.")
        scale = scale_of(row.cells.get("trace_unit") or form.get("unit"), unit)
        rates = Row({"sampling_rate": form.get("sampling_rate", "0")}, file.filename, ".")
        rate = row.number("trace_sampling_rate_hz") or (
            0 if "trace_dt_s" in row.cells else rates.number("sampling_rate")
        )
        dt = 1 / rate if rate else row.number("trace_dt_s")
        if not dt:
            raise InputError("has no sampling rate. Fill in trace_sampling_rate_hz.")
        traces = np.atleast_2d(_array(file, row.cells["trace_name"]))
        traces = traces.T if form.get("dimension_order") == "WC" and traces.shape[0] > 1 else traces
        order = (row.cells.get("trace_component_order") or form.get("component_order", "")).upper()
        components = re.findall(r"EW|NS|UD|\w", order) if len(order) > len(traces) else list(order)
        if traces.ndim != 2 or len(components) != len(traces):
            raise InputError(f"has the shape {traces.shape} for the components '{order}'. Correct component_order.")
        check_size(traces.shape[1], dt)
        cells = {label: row.cells[column] for label, column in COLUMNS.items() if column in row.cells}
        cells |= {column: row.cells[column] for column in (*PROVENANCE, *_CONDITIONS) if column in row.cells}
        for label, column in (("onset_s", "trace_p_arrival_sample"), ("end_s", "trace_end_sample")):
            sample = row.number(column, 0, traces.shape[1])
            if sample is not None:
                cells[label] = f"{sample * dt:.6f}".replace(".", row.marks[:1] or ".")
        if self.manifest.simulated or row.cells.get("trace_simulated", "").lower() == "true":
            cells["simulated"] = "true"
        if self.manifest.credit:
            cells["credit"] = self.manifest.credit
        header = Row(cells, row.origin, row.marks)
        uncorrected = row.cells.get("trace_uncorrected", "").lower() == "true"
        screened = "simulated" in cells or row.cells.get("trace_screened", "").lower() == "true"
        found: list[Found] = []
        for component, trace in sorted(
            zip(components, traces, strict=True), key=lambda pair: _PLACES.get(pair[0][0], 0)
        ):
            vertical = UP if component in ("Z", "U", "UD") else 0
            if vertical and not trace.any():  # as SeisBench fills a missing component
                continue
            try:
                samples = scaled(trace, scale)
                # Runs that were started on such a dataset rely on its giving the same traces as it did then.
                if not screened and np.isfinite(samples).all():
                    check_flat(samples, dt, spare_coarse=False)
            except InputError as error:
                found.append(Omission(f"{name}, {component}", str(error)))
                continue
            azimuth = row.number(f"trace_{component}_azimuth_deg", -360, 360)
            # A build screens at the original time step, where more can be seen.
            flaw = row.cells.get(f"trace_{component}_flaw", "" if screened else None)
            found.append(
                Channel(
                    name,
                    name,
                    component,
                    samples,
                    dt,
                    header,
                    azimuth,
                    place=str(self.folder),
                    vertical=vertical,
                    flaw=flaw,
                    uncorrected=uncorrected,
                )
            )
        return found


def is_dataset(folder: Path) -> bool:
    return any(folder.glob("waveforms*.hdf5")) and any(folder.glob("metadata*.csv"))


def open_dataset(folder: Path) -> Dataset:
    manifest = read_manifest(folder)
    if not is_dataset(folder):
        raise InputError(
            f"{folder} is not a dataset: it needs metadata.csv and waveforms.hdf5. "
            "Check the path, or make one with `gmgm data build`."
        )
    files, chunks = [], {}
    for waveforms in sorted(folder.glob("waveforms*.hdf5")):
        metadata = folder / f"metadata{waveforms.stem.removeprefix('waveforms')}.csv"
        files += [metadata, waveforms]
        chunks[waveforms] = read_table(metadata, _HEADINGS, "trace_name")
    return Dataset(folder, manifest, files, chunks)


def _open(path: Path) -> h5py.File:
    """Without a lock, which network disks may refuse, unless this process has the file open with one already."""
    try:
        return h5py.File(path, "r", locking=False)
    except OSError:
        return h5py.File(path, "r")


def _array(file: h5py.File, name: str) -> np.ndarray:
    """The samples of a trace named `name`, or `bucket$index,:channels,:samples`."""
    key, _, location = name.partition("$")
    try:
        stored = local_member(file, f"data/{key}")
        parts = [[int(end) if end.strip() else None for end in part.split(":")] for part in location.split(",")]
        index: tuple[Any, ...] = (
            tuple(part[0] if len(part) == 1 else slice(*part) for part in parts) if location else ()
        )
        if stored.dtype.kind not in "iuf":
            raise ValueError("it does not hold numbers")
        if np.broadcast_to(0, stored.shape)[index].size > 3 * MAX_SAMPLES:
            raise ValueError(f"it is longer than the limit of {MAX_SAMPLES:,} samples")
        return np.asarray(stored[index])
    except (*_HDF5_ERRORS, AttributeError) as error:
        raise InputError(f"cannot be read from the HDF5 file ({error}). Restore the file, or drop the row.") from None


def local_member(group: Any, path: str) -> Any:
    """A member whose content lies in this file: links and virtual or external storage can name any file on disk."""
    for name in path.split("/"):
        link = group.get(name, getlink=True)
        if not isinstance(link, h5py.HardLink):
            raise ValueError(f"'{name}' is {'missing' if link is None else 'a link, which is not followed'}")
        group = group[name]
    if isinstance(group, h5py.Dataset) and (group.is_virtual or group.external):
        raise ValueError(f"'{path}' is stored in another file, which is not followed")
    return group


def _text(stored: Any) -> str:
    if not isinstance(stored, h5py.Dataset) or (stored.size or 0) > 100:
        return ""
    return "".join(part.decode() if isinstance(part, bytes) else str(part) for part in np.ravel(stored[()]))
