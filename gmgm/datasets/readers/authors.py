"""The layout of Matsumoto et al. (2025): normalised .npy files at 100 Hz, and a CSV of their labels."""

import io
import math
import re

import numpy as np

from gmgm.datasets.readers.channels import Channel, File, Found, Omission, Sidecar, check_size
from gmgm.datasets.readers.fields import CUT
from gmgm.datasets.readers.units import scale_of
from gmgm.errors import InputError
from gmgm.files.tables import Row, parse_table
from gmgm.motions.layout import DT, PAD

# The range of each column: PGA in any unit, Vs30 in m/s, and the natural logarithm of Rrup in km.
_RANGES = {"log10_pga": (-8, 12), "mw": (0, 10), "log10_v30": (1, 4), "log_fault_dist": (-10, 10)}
_COLUMNS = {"file_name": [], "event": ["event_id", "eq_id"], **{name: [] for name in _RANGES}}


def detect_array(file: File) -> bool:
    return file.content.startswith(b"\x93NUMPY")


def read_array(file: File) -> list[Found]:
    stream = io.BytesIO(file.content)
    try:
        old = np.lib.format.read_magic(stream) == (1, 0)
        shape, _, kind = (np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0)(stream)
    except Exception as error:  # NumPy passes on the errors of Python's tokeniser
        raise InputError(f"cannot be read as .npy ({str(error)[:80]}), {CUT}") from None
    if kind.kind != "f" or math.prod(shape) != max(shape, default=0):
        raise InputError(f"holds {kind} in the shape {shape}. Save one trace of floating-point numbers, never objects.")
    check_size(max(shape), DT)
    body = stream.read()
    if len(body) != max(shape) * kind.itemsize:
        raise InputError(f"does not hold the {max(shape):,} samples that its header says, {CUT}")
    samples = np.frombuffer(body, kind).astype(np.float64)
    peak = np.abs(samples).max()
    if peak > 1.001:
        raise InputError(f"peaks at {peak:.4g}. Divide it by its PGA, as this layout asks.")
    # Leading zeros show a trace that is already aligned and cut.
    aligned = samples.any() and not samples[:PAD].any()
    picks = {"onset_s": PAD * DT, "end_s": (np.flatnonzero(samples)[-1] + 1) * DT} if aligned else {}
    channel = Channel(
        file.path,
        file.name.stem,
        "H",
        samples * scale_of(None, file.unit),
        DT,
        file.header(**picks),
        place=str(file.name.parent),
        sidecar=file.name.name.lower(),
        unscaled="is in no table of file_name and log10_pga. Add its row, and the table to the sources.",
    )
    return [channel]


def detect_labels(file: File) -> bool:
    return bool(re.search(r"log10.?pga", file.head, re.I))


def read_labels(file: File) -> list[Found]:
    found: list[Found] = []
    for row in parse_table(file.content, file.path, _COLUMNS, "file_name"):
        path = row.cells.get("file_name", "").replace("\\", "/")
        if not path:
            found.append(Omission(row.origin, "has no file_name. Fill it in."))
            continue
        key = path.rpartition("/")[2].lower()
        try:
            log10_pga, mw, log10_vs30, ln_rrup = (_number(row, name) for name in _RANGES)
        except InputError as error:
            found.append(Sidecar(key, Row({}, row.origin, "."), path=path, problem=f"has a bad label: {error}"))
            continue
        # With no names, earthquakes of one magnitude count as one, so that none can cross between splits.
        event = row.cells.get("event", f"Mw {mw:g}")
        cells = {"event": event, "mw": str(mw), "vs30": str(10**log10_vs30), "rrup": str(math.exp(ln_rrup))}
        found.append(Sidecar(key, Row(cells, row.origin, "."), 10**log10_pga, path=path))
    return found


def _number(row: Row, name: str) -> float:
    value = row.number(name, *_RANGES[name])
    if value is None:
        raise InputError(f"{row.origin}: {name} is missing. Fill it in.")
    return value
