"""Build a dataset from a user's files: read, pair, label, write."""

import hashlib
import shutil
import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path, PurePath
from typing import Any

import numpy as np
import pandas as pd

from gmgm.datasets import store
from gmgm.datasets.building.grouping import Entries, recordings
from gmgm.datasets.building.inputs import Given, Sidecars, check_exist, items, omit
from gmgm.datasets.building.journal import Journal, open_journal
from gmgm.datasets.building.label_tables import LabelTable, fold
from gmgm.datasets.building.labels import HYPOCENTRE, POSITION, Labeller, Labels
from gmgm.datasets.building.pairing import Record, flaws, pair, resample
from gmgm.datasets.building.recipe import Recipe
from gmgm.datasets.building.stated_split import stated_split
from gmgm.datasets.building.suspects import dataset_warnings
from gmgm.datasets.readers.channels import Channel, Omission, Sidecar
from gmgm.datasets.store.reading import COLUMNS, PROVENANCE
from gmgm.errors import InputError
from gmgm.files.atomic import exclusively
from gmgm.motions.layout import DT
from gmgm.progress import note, track


@dataclass(frozen=True, eq=False)
class Built:
    """The new dataset's metadata, and all that was left out of it."""

    metadata: pd.DataFrame
    left_out: list[Omission]
    simulated: bool
    flagged: list[Omission]  # stored, but kept out of training


def build(recipe: Recipe, folder: Path, overwrite: bool = False) -> Built:
    """Build a dataset at `folder`. Files that an unfinished build there has read are not read again."""
    check_exist(source.path for source in recipe.sources)
    labeller = _labeller(recipe)
    left_out: list[Omission] = []
    flagged: list[Omission] = []
    with _workspace(folder, overwrite) as draft, open_journal(draft.parent) as journal:
        entries, sidecars = _read(recipe, folder, journal, left_out)
        with store.fill(draft, recipe.credit) as dataset:
            credits: dict[str | None, None] = {}
            records = _records(entries, journal, Sidecars(sidecars), left_out)
            for record, labels in _labelled(records, labeller, recipe, left_out):
                header = record.channels[0].header.cells
                credits[header.get("credit") or header.get("provider")] = None
                dataset.simulated |= "simulated" in header
                flagged += [] if labels.keep_flagged else flaws(record)
                dataset.add(record.name, record.horizontals, DT, record.vertical, **_columns(record, labels))
            if not dataset.rows:
                raise InputError("No record could be used.\n" + summarise(left_out))
            dataset.credit = recipe.credit or "; ".join(filter(None, credits))
            dataset.left_out = [(each.name, each.reason) for each in sorted(left_out, key=lambda each: each.routine)]
            metadata = pd.DataFrame(list(dataset.rows.values()))
            if "split" in metadata:
                stated_split(metadata.rename(columns={"source_id": "event"}), "The tables")
    unused = [rows[0] for key, rows in labeller.records.rows.items() if key not in labeller.records.used]
    if unused and not labeller.records.provided:
        where = f"'{unused[0].cells['record']}' in {unused[0].origin}"
        warnings.warn(f"Rows of the records table that match no record: {len(unused)}, first {where}.", stacklevel=2)
    profiles = labeller.profiles
    strays = [rows[0] for key, rows in profiles.rows.items() if len(rows) == 1 and key not in profiles.used]
    if strays:
        where = f"'{strays[0].cells['station']}' in {strays[0].origin}"
        warnings.warn(f"A lone layer matches no station: {where}. If mistyped, a Vs30 is wrong.", stacklevel=2)
    for warning in dataset_warnings(metadata):
        warnings.warn(warning, stacklevel=2)
    return Built(metadata, left_out, dataset.simulated, flagged)


def summarise(left_out: list[Omission], most: int = 10) -> str:
    """A count of each routine reason, and the first few faults in full."""
    faults = [each for each in left_out if not each.routine]
    lines = [f"  {count:,} x {reason}" for reason, count in Counter(e.reason for e in left_out if e.routine).items()]
    lines += [f"  {each.name} {each.reason}" for each in faults[:most]]
    return "\n".join(lines + [f"  and {len(faults) - most:,} more"] * (len(faults) > most))


def _labeller(recipe: Recipe) -> Labeller:
    tables = {kind: LabelTable(kind, path) for kind, path in recipe.tables.items()}
    # A provider's flatfile has each record's Rrup, which is far better than the distance to its hypocentre.
    if recipe.events and tables["events"].provided and not recipe.records:
        with suppress(InputError):  # it may be of the events alone
            tables["records"] = LabelTable("records", recipe.events)
    return Labeller(**tables)  # type: ignore[arg-type]


@contextmanager
def _workspace(folder: Path, overwrite: bool) -> Iterator[Path]:
    """Yield an empty draft that becomes `folder` on success. Its parent outlives a failure, for the next attempt."""
    target = folder.resolve()
    work = target.with_name(f".{target.name}.building")
    draft, replaced = work / "draft", work / "replaced"
    store.check_replaceable(folder, overwrite)
    work.mkdir(parents=True, exist_ok=True)
    with exclusively(work / "lock", f"Another build is writing {folder}. Wait for it, or choose another place."):
        if replaced.exists() and not target.exists():  # killed between the two renames below
            replaced.rename(target)
            store.check_replaceable(folder, overwrite)
        for leftover in (draft, replaced):
            shutil.rmtree(leftover, ignore_errors=True)
        draft.mkdir()
        try:
            yield draft
            store.check_replaceable(folder, overwrite)
            if target.exists():
                target.rename(replaced)
            draft.rename(target)
        finally:
            shutil.rmtree(draft, ignore_errors=True)
    shutil.rmtree(work, ignore_errors=True)


def _read(recipe: Recipe, folder: Path, journal: Journal, left_out: list[Omission]) -> tuple[Entries, list[Sidecar]]:
    """Put each channel in the journal at 100 Hz. Sidecars and faulty files are cheap, and read at every attempt."""
    sources = [Given(source.path, source.unit, source.dt) for source in recipe.sources]
    # A dataset is a source of its own rebuild only if it is named as one.
    own = [] if any(path.resolve() == folder.resolve() for path, *_ in sources) else [folder]
    entries: Entries = []
    sidecars: list[Sidecar] = []
    names, resumed = set(), 0
    for item in items(sources, ignore=[*recipe.tables.values(), *own]):
        names.add(PurePath(item.name).name.lower())
        stored = journal.find(item.key)
        resumed += bool(stored)
        if not stored:
            found = item.read()
            sidecars += [each for each in found if isinstance(each, Sidecar)]
            left_out += [each for each in found if isinstance(each, Omission)]
            channels = [_to_store(each) for each in found if isinstance(each, Channel)]
            key = item.key if len(channels) == len(found) else f"{item.key}|faulty"
            if channels:
                journal.add(key, channels)
                stored = journal.find(key)
        left_out += [omit(channel, channel.unwanted, routine=True) for _, channel in stored if channel.unwanted]
        entries += [(number, channel) for number, channel in stored if not channel.unwanted]
    if resumed:
        note(f"Resumed: {resumed:,} files had been read already.")
    for absent in (sidecar for sidecar in sidecars if sidecar.path and sidecar.key not in names):
        left_out.append(Omission(absent.path, f"is listed in {absent.header.origin} but is not among the sources."))
    return entries, sidecars


def _to_store(channel: Channel) -> Channel:
    if channel.unwanted:
        return replace(channel, samples=channel.samples[:0])
    cells = channel.header.cells | {"original_dt": repr(float(channel.dt))}
    return resample(replace(channel, header=replace(channel.header, cells=cells)))


def _records(
    entries: Entries, journal: Journal, sidecars: Sidecars, left_out: list[Omission]
) -> Iterator[tuple[Record, bool]]:
    """Each record, and whether the names of its files are its alone."""
    groups = recordings(entries, left_out)
    files = Counter(name for group in groups.values() for name in {PurePath(c.file).stem for _, c in group})
    with track("Writing records", len(groups)) as advance:
        for name, group in groups.items():
            channels = []
            for number, channel in group:
                try:
                    channel = sidecars.complete(journal.load(number, channel))
                except InputError as error:
                    left_out.append(omit(channel, error))
                    continue
                if channel.unwanted:
                    left_out.append(omit(channel, channel.unwanted, routine=True))
                else:
                    channels.append(channel)
            record, omissions = pair(name, channels)
            left_out += omissions
            if record:
                yield record, all(files[PurePath(channel.file).stem] == 1 for channel in record.channels)
            advance(1)


def _labelled(
    records: Iterator[tuple[Record, bool]], labeller: Labeller, recipe: Recipe, left_out: list[Omission]
) -> Iterator[tuple[Record, Labels]]:
    seen: dict[object, str] = {}
    for record, by_file in records:
        try:
            labels = labeller.label(record, by_file)
        except InputError as error:
            left_out.append(Omission(record.name, str(error)))
            continue
        if labels.mw < recipe.min_mw or labels.rrup > recipe.max_rrup_km:
            left_out.append(Omission(record.name, "is outside the recipe's limits on Mw and Rrup", routine=True))
            continue
        marks: dict[object, str] = {hashlib.sha256(c.samples.tobytes()).digest(): "samples" for c in record.channels}
        # One-component records of one station may be its rotations, and a dataset's station may be a placeholder.
        if labels.station and len(record.channels) == 2 and record.channels[0].file != record.channels[0].record:
            marks[labels.event, fold(labels.station)] = "event and station"
        shared = [mark for mark in marks if mark in seen]
        if shared:
            reason = f"is a duplicate of {seen[shared[0]]}: it has the same {marks[shared[0]]}. Remove one."
            left_out.append(Omission(record.name, reason))
            continue
        seen |= dict.fromkeys(marks, record.name)
        if recipe.keep_flagged and labels.keep_flagged is None:
            labels = replace(labels, keep_flagged=True)
        yield record, labels


def _columns(record: Record, labels: Labels) -> dict[str, Any]:
    header = record.channels[0].header.cells
    known = _stored_places(record) | vars(labels) | labels.places | {"magnitude": labels.mw, "magnitude_type": "Mw"}
    columns = {column: known.get(label) for label, column in COLUMNS.items()} | {
        "trace_provider": header.get("provider"),
        "trace_p_arrival_sample": labels.onset,
        "trace_end_sample": labels.end,
        "trace_start_time": record.start and datetime.fromtimestamp(record.start, UTC).isoformat(),
        "trace_original_dt_s": float(header["original_dt"]),
        "trace_pga_cmps2": float(f"{np.abs(record.horizontals).max():.6g}"),
        **{f"trace_{letter}_azimuth_deg": each.azimuth for letter, each in zip("NE", record.channels, strict=False)},
        "trace_files": " ".join(dict.fromkeys(PurePath(channel.file).name for channel in record.lettered.values())),
        "trace_uncorrected": record.channels[0].uncorrected or None,
        "trace_screened": True,
        **{f"trace_{letter}_flaw": each.flaw or None for letter, each in record.lettered.items()},
    }
    columns |= {column: value for column, value in labels.conditions.items() if columns.get(column) is None}
    columns |= {column: header[column] for column in PROVENANCE if column in header}
    return {column: value for column, value in columns.items() if value is not None}


def _stored_places(record: Record) -> dict[str, str]:
    """The coordinates that a record had in the dataset that it is taken from."""
    header = record.channels[0].header.cells
    return {name: header[name] for name in (*HYPOCENTRE, *POSITION) if name in header and "trace_files" in header}
