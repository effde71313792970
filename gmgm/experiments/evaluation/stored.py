"""Waveforms that another program made: a SeisBench folder, or the HDF5 files that tqdne's generator writes."""

import tempfile
from collections.abc import Iterator
from itertools import groupby
from operator import itemgetter
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from gmgm import progress
from gmgm.datasets import SCENARIO, Prepared
from gmgm.datasets.readers.channels import MAX_SAMPLES, Channel, Omission
from gmgm.datasets.store.reading import is_dataset, local_member, open_dataset
from gmgm.errors import InputError
from gmgm.experiments.evaluation.band import band_values
from gmgm.experiments.evaluation.entrants import Entrant, aligned, samples_at_100_hz
from gmgm.experiments.evaluation.evaluator import chosen_records, draws_for
from gmgm.files.rows import DiskRows, write_rows
from gmgm.files.tables import Row
from gmgm.motions import Motions
from gmgm.motions.layout import SAMPLES

# The columns that may hold each label, in order of preference. Those after SeisBench's own are tqdne's.
_COLUMNS = {
    "mw": ("source_magnitude", "mw", "magnitude"),
    "rrup": ("path_rup_distance_km", "rrup", "path_hyp_distance_km", "hypocentral_distance_km", "hypocentral_distance"),
    "vs30": ("station_vs30_mps", "vs30", "station_vs30", "vs30s"),
}
_LIMITS = {"mw": (0, 10), "rrup": (0, 2e4), "vs30": (10, 1e4)}
_TOLERANCE = np.array([0.051, 0.02, 0.01])  # of a match, in Mw, ln(Rrup + 5 km) and ln Vs30: enough for rounding
_TQDNE_DT, _TQDNE_UNIT = 0.01, 100.0  # s, and cm/s^2 in its m/s^2
_TQDNE_DEPTH_KM, _TQDNE_GAP_DEGREES = 10.0, 130.0  # a crustal depth, and the mean gap of its training set
_HYPOCENTRAL = "is labelled by hypocentral distance, which is taken for Rrup. Near a large earthquake it is longer."

_Found = tuple[list[float], str, np.ndarray, float]  # scenario, the distance's column, (components, samples), dt


def scenario_list(data: Prepared, split: str) -> pd.DataFrame:
    """A row for each waveform that an evaluation wants, with the same again under the names that tqdne reads."""
    records = chosen_records(data, split)
    if records.empty:
        raise InputError(f"The {split} split of {data.name} has no records. Choose another.")
    table = pd.concat([records[SCENARIO]] * draws_for(len(records)), ignore_index=True)
    return table.assign(
        magnitude=table["mw"],
        hypocentral_distance=table["rrup"],
        hypocentre_depth=table["rrup"].clip(upper=_TQDNE_DEPTH_KM),
        azimuthal_gap=_TQDNE_GAP_DEGREES,
        num_samples=1,
    )


def holds_waveforms(path: Path) -> bool:
    return is_dataset(path) or bool(_hdf5_files(path))


class Stored(Entrant):
    """Each waveform stands beside a record that has its labels. Their order and their names do not matter."""

    def __init__(self, name: str, path: Path) -> None:
        self.name, self.title, self.components = name, "Stored waveforms", 3
        scenarios, checks, seconds = [], [], 0.0
        # Ten thousand motions would take a gigabyte of memory. The open file outlives its folder.
        with tempfile.TemporaryDirectory(prefix="gmgm-", ignore_cleanup_errors=True) as scratch:
            with write_rows(Path(scratch, "motions.f32"), (3, SAMPLES)) as writer:
                for scenario, distance, motion, dt in _seisbench(path) if is_dataset(path) else _tqdne(path):
                    scored = aligned(motion, dt, samples_at_100_hz(motion.shape[1] * dt))
                    writer.append(np.pad(scored, [(0, 3 - len(motion)), (0, 0)]))
                    scenarios.append(scenario)
                    checks.append(band_values(Motions(motion[None], dt), scored[None])[0])
                    seconds, self.components = max(seconds, motion.shape[1] * dt), min(self.components, len(motion))
                    self.warning = _HYPOCENTRAL if "hyp" in distance else self.warning
            if not scenarios:
                raise InputError(f"{path} holds no waveforms. Generate them for the list that --scenarios FILE gives.")
            self._motions = DiskRows(Path(scratch, "motions.f32"))
        self.samples, self._places = samples_at_100_hz(seconds), _places(np.array(scenarios))
        self._checks = np.array(checks)
        self._rows: dict[str, list[int]] = {}

    def draws(self, records: pd.DataFrame, wanted: int) -> np.ndarray:
        places = _places(records[SCENARIO].to_numpy())
        nearby = KDTree(self._places).query_ball_point(places, 1, p=np.inf, return_sorted=True)
        pairs = [
            (round(float(distance), 3), record, row)
            for record, rows in enumerate(nearby)
            for row, distance in zip(rows, abs(self._places[rows] - places[record]).max(axis=1, initial=0), strict=True)
        ]
        # The closest pairs first, and records that are equally close to a waveform take turns.
        matched: list[list[int]] = [[] for _ in places]
        free = np.ones(len(self._places), bool)
        for (_, row), rivals in groupby(sorted(pairs, key=itemgetter(0, 2)), key=itemgetter(0, 2)):
            record = min((pair[1] for pair in rivals), key=lambda k: len(matched[k]))
            if free[row] and len(matched[record]) < wanted:
                matched[record].append(row)
                free[row] = False
        self._rows = dict(zip(records["record"], matched, strict=True))
        return np.array([len(rows) for rows in matched])

    def motions(self, records: pd.DataFrame, draw: int, seed: int) -> np.ndarray:
        return self.checked_motions(records, draw, seed)[0]

    def checked_motions(self, records: pd.DataFrame, draw: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
        rows = np.array([self._rows[record][draw] for record in records["record"]])
        return self._motions[rows, : self.components, : self.samples], self._checks[rows]


def _places(scenarios: np.ndarray) -> np.ndarray:
    """Scenarios in units of the tolerance."""
    mw, rrup, vs30 = scenarios.T
    return np.asarray(np.column_stack([mw, np.log(rrup + 5), np.log(vs30)]) / _TOLERANCE)


def _seisbench(folder: Path) -> Iterator[_Found]:
    dataset = open_dataset(folder)
    rows = (row for rows in dataset.chunks.values() for row in rows)
    with progress.track(f"Reading {folder}", len(dataset)) as advance:
        for row, (name, read) in zip(rows, dataset.records(), strict=True):
            try:
                found = read()
                faults = [each.reason for each in found if isinstance(each, Omission)]
                if faults:
                    raise InputError(faults[0])
            except InputError as error:
                remedy = "State it in a column trace_unit, such as m/s2."
                reason = f"does not state its unit. {remedy}" if "--unit" in str(error) else error
                raise InputError(f"{row.origin}: the waveform {name} {reason}") from None
            channels = [each for each in found if isinstance(each, Channel)]
            # SeisBench fills a missing component with zeros. A vertical is of no use without both horizontals.
            horizontals = [each.samples for each in channels if not each.vertical and each.samples.any()][:2]
            verticals = [each.samples for each in channels if each.vertical and len(horizontals) == 2]
            motion = _checked(np.array(horizontals + verticals[:1]), f"{row.origin}: the waveform {name}")
            yield *_labels(row), motion, channels[0].dt
            advance(1)


def _tqdne(path: Path) -> Iterator[_Found]:
    for file in _hdf5_files(path):
        try:
            with h5py.File(file, "r", locking=False) as content:
                waveforms = local_member(content, "waveforms")
                if len(waveforms.shape) != 3 or waveforms.shape[1] > 3 or waveforms.shape[2] > MAX_SAMPLES:
                    raise ValueError(f"its waveforms have the shape {waveforms.shape}")
                names = [name for spellings in _COLUMNS.values() for name in spellings if name in content]
                labels = {name: np.reshape(local_member(content, name)[()], len(waveforms)) for name in names}
                for k in range(len(waveforms)):
                    row = Row({name: str(values[k]) for name, values in labels.items()}, f"{file}, waveform {k}", ".")
                    yield *_labels(row), _checked(_TQDNE_UNIT * waveforms[k], row.origin), _TQDNE_DT
        except InputError:
            raise
        except (OSError, ValueError, TypeError, AttributeError) as error:
            raise InputError(
                f"{file} cannot be read as tqdne's output ({error}). It needs waveforms of the shape (motions, 3, "
                "samples), and a magnitude, hypocentral_distance and vs30s for each."
            ) from None


def _hdf5_files(path: Path) -> list[Path]:
    files = sorted(path.iterdir()) if path.is_dir() else [path]
    return [file for file in files if file.suffix.lower() in (".h5", ".hdf5") and file.is_file()]


def _labels(row: Row) -> tuple[list[float], str]:
    columns = {label: next((name for name in names if name in row.cells), None) for label, names in _COLUMNS.items()}
    missing = [label for label, column in columns.items() if column is None]
    if missing:
        raise InputError(f"{row.origin} has no {missing[0]}. Give it as {' or '.join(_COLUMNS[missing[0]][:2])}.")
    return [row.number(str(column), *_LIMITS[label]) or 0.0 for label, column in columns.items()], str(columns["rrup"])


def _checked(motion: np.ndarray, origin: str) -> np.ndarray:
    if not (motion.size and np.isfinite(motion).all() and motion.any(axis=1).all()):
        raise InputError(f"{origin} has a trace that is all zeros, or not finite. Generate it again, or remove it.")
    return motion
