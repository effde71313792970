"""From a labelled dataset to the traces that a model trains on, prepared as by Matsumoto et al. (2025)."""

import hashlib
import tempfile
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd

from gmgm.datasets.building.inputs import Item, Sidecars
from gmgm.datasets.building.labels import Labeller, Labels
from gmgm.datasets.building.pairing import OVERRULE, Record, flaws, pair, resample
from gmgm.datasets.preparation.correction import ASSUMED_USABLE_HZ, corrected
from gmgm.datasets.preparation.onsets import pick_end, pick_onset
from gmgm.datasets.preparation.split import assign_splits
from gmgm.datasets.readers.channels import Channel, Omission
from gmgm.datasets.store.columns import cells_of
from gmgm.datasets.store.conditions import conditions_of
from gmgm.datasets.store.reading import Dataset, open_dataset
from gmgm.errors import InputError
from gmgm.files.rows import DiskRows, Rows, RowWriter, take, write_rows
from gmgm.motions.layout import PAD, SAMPLES
from gmgm.progress import track

SCENARIO = ["mw", "rrup", "vs30"]  # columns of `Prepared.table`
_TRACE_COLUMNS = ["record", "event", "angle", "split", *SCENARIO, "pga", "length", "motion"]
_TAPER = 0.5 + 0.5 * np.cos(np.pi * np.arange(1, PAD + 1) / PAD)
_ANGLES = (0, 45, 90, 135)  # degrees from the first component; the other half turn only changes the sign


@dataclass(frozen=True, eq=False)
class Prepared:
    """Traces at 100 Hz with a peak of 1 and the P onset at sample 100, and what is known of them.

    `table` has a row per trace: record, event, angle (degrees), split, mw, rrup (km), vs30 (m/s), pga (cm/s^2) and
    length (the index at which padding begins), and motion, its row in `motions` and `records`.

    `motions` is (records, 3, samples) in cm/s^2: H1, H2 and the vertical, cut and tapered as the traces are, with zeros
    for a missing component. `records` has record, event, split, mw, rrup, vs30, length, horizontals (1 or 2), vertical
    (whether it has one) and lowest_usable_hz (NaN if unknown). `left_out` has the columns record and reason.

    `records` also has station and source_type ("" if unknown); lost_share, the share of the horizontals' Arias
    intensity that came after the samples kept; and a column for each further condition (zhyp, rake and so on), which is
    NaN where the dataset does not state it.

    The two arrays may be on disk, so take from them only the rows that are needed. If more than 8,192 samples are
    kept, they are only as long as the longest record needs, in whole multiples of that.
    """

    waveforms: Rows
    table: pd.DataFrame
    left_out: pd.DataFrame
    checksum: str
    credit: str
    simulated: bool
    name: str
    motions: Rows
    records: pd.DataFrame
    screened: bool = True
    cells: pd.DataFrame = field(default_factory=pd.DataFrame)  # the text of the metadata, by the records' names

    def without(self, unwanted: np.ndarray, reason: str) -> "Prepared":
        """Less the records that a mask marks, which join `left_out`. The others keep their splits."""
        kept = np.flatnonzero(~unwanted)
        traces = np.flatnonzero(self.table["motion"].isin(kept))
        table = self.table.iloc[traces].reset_index(drop=True)
        table["motion"] = np.searchsorted(kept, table["motion"])
        omitted = self.records.loc[unwanted, ["record"]].assign(reason=reason)
        return replace(
            self,
            waveforms=take(self.waveforms, traces),
            table=table,
            left_out=pd.concat([self.left_out, omitted], ignore_index=True),
            motions=take(self.motions, kept),
            records=self.records.iloc[kept].reset_index(drop=True),
        )


@dataclass(frozen=True, eq=False)
class Picked:
    """A record less its mean, with the samples at which its earthquake starts and ends."""

    record: Record
    labels: Labels
    onset: int
    end: int


def prepare(
    folder: Path | Sequence[Path], samples: int = SAMPLES, screens: bool = True, into: Path | None = None
) -> Prepared:
    """Align, cut, rotate, taper, pad and normalise every usable record of a labelled SeisBench folder, or of several.

    The `screens` leave out a record with a flagged horizontal, and a flagged vertical alone. They never move an
    earthquake to another split. A run that was started without them must go on without them.

    Each of several datasets keeps the split that it has alone, but an earthquake that two of them hold has the split
    of the first. The arrays stay on disk in the folder `into`, if one is given.
    """
    if samples < 4 * PAD:
        raise InputError(f"samples is {samples}. Give {4 * PAD} or more: the padding and the taper take {3 * PAD}.")
    if into is None:
        with tempfile.TemporaryDirectory(prefix="gmgm-", ignore_cleanup_errors=True) as scratch:
            data = prepare(folder, samples, screens, Path(scratch))
            return replace(data, waveforms=np.asarray(data.waveforms), motions=np.asarray(data.motions))
    datasets = [open_dataset(each) for each in listed(folder)]
    files, least = (into / "waveforms.f32", into / "motions.f32"), min(samples, SAMPLES)
    with write_rows(files[0], (least,)) as waveforms, write_rows(files[1], (3, least)) as motions:
        parts = [_cut(dataset, samples, screens, waveforms, motions) for dataset in datasets]
    traces, records, omitted = (pd.concat(tables, ignore_index=True) for tables in zip(*parts, strict=True))
    if len(datasets) > 1:
        records["split"] = records.groupby("event")["split"].transform("first")
    table = traces.join(records, on="motion")[_TRACE_COLUMNS]
    data = Prepared(DiskRows(files[0]), table, omitted, *_about(datasets), DiskRows(files[1]), records, screens)
    repeated = records["record"][records["record"].duplicated()]
    if repeated.size:
        raise InputError(
            f"{data.name}: two of these datasets have a record named {repeated.iloc[0]}, and {repeated.size - 1} more "
            "names are shared. Give each record once, or merge the datasets with `gmgm data build`."
        )
    return replace(data, cells=cells_of(datasets))


def listed(folder: str | Path | Sequence[str | Path]) -> list[Path]:
    """The folders of one dataset or of several."""
    if isinstance(folder, pd.DataFrame):
        raise InputError("Records are read from files. Save the table with `to_csv`, and give the file's path.")
    folders = [folder] if isinstance(folder, str | Path) else list(folder)
    if not folders:
        raise InputError("No dataset is given. Give the folder of one.")
    return [Path(each).expanduser() for each in folders]


def _about(datasets: list[Dataset]) -> tuple[str, str, bool, str]:
    """The checksum, the credit, whether any record is simulated, and the name."""
    checksums = [dataset.checksum() for dataset in datasets]
    checksum = checksums[0] if len(datasets) == 1 else hashlib.sha256(" ".join(checksums).encode()).hexdigest()
    credit = " ".join(dict.fromkeys(dataset.credit for dataset in datasets if dataset.credit))
    name = " + ".join(dataset.name for dataset in datasets)
    return checksum, credit, any(dataset.simulated for dataset in datasets), name


def _cut(
    dataset: Dataset, samples: int, screens: bool, waveforms: RowWriter, motions: RowWriter
) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """Write the traces and the motions. Return each trace's motion, angle and PGA, the records, and those left out."""
    traces: list[tuple[int, int, float]] = []
    rows: list[dict[str, object]] = []
    left_out: list[Omission] = []
    flagged, late = [], []
    for each in picked(dataset, left_out, screens):
        if screens and not each.labels.keep_flagged:
            left_out += [Omission(found.name, f"{found.reason} {OVERRULE}") for found in flaws(each.record)]
            if any(channel.flaw for channel in each.record.channels):
                flagged.append(_row(each, 0))
                continue
            if each.record.vertical_channel and each.record.vertical_channel.flaw:
                each = replace(each, record=replace(each.record, vertical=None))
        record, before = each.record, len(traces)
        kept = slice(each.onset, min(each.end, each.onset + samples - 2 * PAD))
        horizontals, length = record.horizontals[:, kept], PAD + kept.stop - kept.start
        whole = record.horizontals[:, each.onset : each.end]
        padding = PAD, min(samples, -(-(length + PAD) // SAMPLES) * SAMPLES) - length
        if np.abs(horizontals).max() < np.abs(whole).max():
            late.append(record.name)
        for angle, trace in _rotations(horizontals):
            trace[-PAD:] *= _TAPER
            pga = np.abs(trace).max()
            if pga <= 1e-6 * np.abs(record.horizontals).max():
                left_out.append(Omission(record.name, f"has no motion at {angle} degrees between its onset and end."))
                continue
            waveforms.append(np.pad(trace / pga, padding))
            traces.append((len(motions), angle, pga))
        if len(traces) > before:
            motion = np.zeros((3, length - PAD), np.float32)
            motion[: len(horizontals)] = horizontals
            if record.vertical is not None:
                motion[2] = record.vertical[kept]
            motion[:, -PAD:] *= _TAPER
            motions.append(np.pad(motion, [(0, 0), padding]))
            energy = np.square(whole, dtype=np.float64).sum(axis=0)
            rows.append(_row(each, length) | {"lost_share": energy[length - PAD :].sum() / energy.sum()})
    check_any(dataset, len(rows), left_out)
    if late:
        message = f"Records that peak after the {samples} samples kept, and so lose their PGA: {len(late)}"
        warnings.warn(f"{message}, first {late[0]}.", stacklevel=2)
    records = pd.DataFrame(rows).join(conditions_of(dataset), on="record")
    records["split"] = assign_splits(pd.DataFrame([*rows, *flagged]), dataset.folder)
    omitted = pd.DataFrame([(each.name, each.reason) for each in left_out], columns=["record", "reason"])
    return pd.DataFrame(traces, columns=["motion", "angle", "pga"]), records, omitted


def _row(each: Picked, length: int) -> dict[str, object]:
    return {
        "record": each.record.name,
        **{name: getattr(each.labels, name) for name in ("event", "split", *SCENARIO)},
        "length": length,
        "horizontals": len(each.record.horizontals),
        "vertical": each.record.vertical is not None,
        "lowest_usable_hz": each.labels.lowest_usable_hz or np.nan,
        "station": each.labels.station or "",
        "source_type": each.labels.source_type or "",
    }


def picked(dataset: Dataset, left_out: list[Omission], screens: bool = True) -> Iterator[Picked]:
    """Each usable record with its picks. The others are added to `left_out`."""
    labeller, sidecars, names = Labeller(), Sidecars(), set()
    with track("Preparing records", len(dataset)) as advance:
        for name, load in dataset.records():
            advance(1)
            try:
                if name in names:
                    raise InputError("is a duplicate: an earlier row has the same trace_name. Remove one.")
                names.add(name)
                found = Item("", name, load).read(screens)
                channels = [
                    sidecars.complete(each) for each in found if isinstance(each, Channel) and not each.unwanted
                ]
                faults = [each for each in found if isinstance(each, Omission)]
                if all(channel.vertical for channel in channels) and not faults:
                    raise InputError("has no horizontal component.")
                record, omissions = pair(name, [resample(channel) for channel in channels])
                left_out += faults + [each for each in omissions if not each.routine]
                if record:
                    yield _pick(record, labeller.label(record))
            except InputError as error:
                left_out.append(Omission(name, str(error)))


def check_any(dataset: Dataset, usable: int, left_out: list[Omission]) -> None:
    if not usable:
        reason = f"{left_out[0].name} {left_out[0].reason}" if left_out else "its metadata has no rows."
        raise InputError(f"{dataset.folder} has no usable record: {reason} `gmgm data build` can add a unit or labels.")


def _pick(record: Record, labels: Labels) -> Picked:
    if record.channels[0].uncorrected:
        lowest_hz = labels.lowest_usable_hz or ASSUMED_USABLE_HZ
        record, labels = corrected(record, lowest_hz), replace(labels, lowest_usable_hz=lowest_hz)
    horizontals = record.horizontals - record.horizontals.mean(axis=1, keepdims=True)
    onset = pick_onset(horizontals[:, : labels.end], labels.mw, labels.rrup) if labels.onset is None else labels.onset
    end = pick_end(horizontals, onset, labels.mw, labels.rrup) if labels.end is None else labels.end
    if end - onset < 2 * PAD:
        raise InputError("ends within 2 s of its onset, so it is cut short. Fetch the whole of it, or give onset_s.")
    vertical = None if record.vertical is None else record.vertical - record.vertical.mean()
    return Picked(replace(record, horizontals=horizontals, vertical=vertical), labels, onset, end)


def _rotations(horizontals: np.ndarray) -> list[tuple[int, np.ndarray]]:
    if len(horizontals) == 1:
        return [(0, horizontals[0].copy())]
    return [(a, np.cos(np.radians(a)) * horizontals[0] + np.sin(np.radians(a)) * horizontals[1]) for a in _ANGLES]
