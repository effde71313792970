"""From a labelled dataset to the traces that a model trains on, as in Matsumoto et al. (2025), section 3.1."""

import hashlib
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np
import pandas as pd

from gmgm.datasets.onsets import pick_end, pick_onset
from gmgm.datasets.split import split_by_event
from gmgm.files.atomic import sha256
from gmgm.progress import track

PAD = 100  # zeros at each end, and the length of the taper


@dataclass(frozen=True, eq=False)
class Prepared:
    """Traces at 100 Hz with a peak of 1 and the P onset at sample 100, and what is known of them."""

    waveforms: np.ndarray
    table: pd.DataFrame
    left_out: pd.DataFrame
    checksum: str
    credit: str
    simulated: bool
    name: str


def prepare(folder: Path, samples: int = 8192) -> Prepared:
    """Align, cut, rotate, taper, pad and normalise every usable record of a labelled SeisBench folder."""
    folder = Path(folder)
    metadata = pd.read_csv(folder / "metadata.csv")
    waveforms = np.zeros((4 * len(metadata), samples), np.float32)
    rows = []
    with h5py.File(folder / "waveforms.hdf5") as file, track("Preparing records", len(metadata)) as advance:
        for row in metadata.itertuples():
            horizontals = file["data"][row.trace_name][()].astype(np.float64)
            horizontals -= horizontals.mean(axis=1, keepdims=True)
            mw, rrup = row.source_magnitude, row.path_rup_distance_km
            onset = pick_onset(horizontals, mw, rrup)
            end = min(pick_end(horizontals, onset, mw, rrup), onset + samples - 2 * PAD)
            for angle, trace in _rotations(horizontals[:, onset:end]):
                trace[-PAD:] *= 0.5 + 0.5 * np.cos(np.pi * np.arange(1, PAD + 1) / PAD)
                pga = np.abs(trace).max()
                waveforms[len(rows), PAD : PAD + len(trace)] = trace / pga
                rows.append(
                    (row.trace_name, row.source_id, angle, mw, rrup, row.station_vs30_mps, pga, PAD + len(trace))
                )
            advance(1)
    table = pd.DataFrame(rows, columns=["record", "event", "angle", "mw", "rrup", "vs30", "pga", "length"])
    records = table.drop_duplicates("record")
    table.insert(3, "split", table["record"].map(dict(zip(records["record"], split_by_event(records), strict=True))))
    checksum = hashlib.sha256("".join(sha256(folder / name) for name in ("metadata.csv", "waveforms.hdf5")).encode())
    credit = "; ".join(metadata["trace_provider"].unique())
    left_out = pd.DataFrame(columns=["record", "reason"])
    return Prepared(waveforms, table, left_out, checksum.hexdigest(), credit, False, folder.resolve().name)


def _rotations(horizontals: np.ndarray) -> list[tuple[int, np.ndarray]]:
    angles = (0, 45, 90, 135)
    return [(a, np.cos(np.radians(a)) * horizontals[0] + np.sin(np.radians(a)) * horizontals[1]) for a in angles]
