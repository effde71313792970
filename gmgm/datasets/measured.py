"""Record files at their own time steps, as `Motions` or as intensity measures, with no labels and no filtering."""

import tempfile
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from fractions import Fraction
from pathlib import Path

import numpy as np
import pandas as pd

from gmgm.datasets.building.grouping import Entries, recordings
from gmgm.datasets.building.inputs import Given, Sidecars, items, omit
from gmgm.datasets.building.journal import Journal, open_journal
from gmgm.datasets.building.pairing import pair
from gmgm.datasets.readers.channels import BOREHOLE, Channel, Omission, Sidecar
from gmgm.datasets.readers.screens import GAP
from gmgm.errors import InputError
from gmgm.files.text import some
from gmgm.motions.components import TRACES, parse_component
from gmgm.motions.measures import measure, parse_measure
from gmgm.motions.motions import Motions

MAX_BATCH_SAMPLES = 500_000_000  # 4 GB
_DOWN_THE_HOLE = {BOREHOLE: "", "": "is from the surface"}  # what is unwanted of a record that has both
_SEVERAL_STEPS = "has components at different time steps. Resample them to one."


@dataclass(frozen=True, eq=False)
class NamedMotions(Motions):
    """`Motions` that were read from files. `names` has each record's name."""

    names: tuple[str, ...] = ()


def measure_files(
    paths: Sequence[Path],
    measures: Sequence[str],
    unit: str | None = None,
    *,
    dt: float | None = None,
    component: str | None = None,
    keep_flagged: bool = False,
) -> tuple[pd.DataFrame, list[Omission]]:
    """The measures, and what could not be measured. There is a row for each trace, verticals and boreholes included;
    with a `component`, or a measure that names its own, a row for each record at the surface.

    A spike or clipping gives a warning. A trace with a filled gap is left out, unless `keep_flagged`.
    """
    component = component and parse_component(component)
    needs = {parse_measure(name).component or component for name in measures}
    if None in needs and len(needs) > 1:
        raise InputError("Some measures name a component and some do not. Name it in each, or pass --component.")
    with _opened(paths, unit, dt, keep_flagged) as files:
        if needs == {None}:
            columns = ["file", "component"]
            traces = files.usable(files.entries)
            rows = [_row(each.file, each.component, each.samples[None], each.dt, measures) for each in traces]
        else:
            columns, rows = ["record", "files"], []
            for name, channels in files.records(lone_verticals=needs == {"V"}):
                try:
                    names, samples, step = _components(name, channels, needs, files.left_out)
                    rows += [_row(name, names, samples, step, measures, component)] if names else []
                except InputError as error:
                    files.left_out.append(Omission(name, str(error)))
    return pd.DataFrame(rows, columns=[*columns, "dt", "npts", *measures]), files.left_out


def read_files(
    paths: Sequence[Path],
    unit: str | None = None,
    *,
    dt: float | None = None,
    keep_flagged: bool = False,
    borehole: bool = False,
) -> tuple[dict[str, Motions], list[Omission]]:
    """Each record by its name, as one motion at its own time step, and what could not be read.

    A motion has H1, H2 and V, as far as its record has them in that order. The parameters are those of
    `gmgm.read_records`.
    """
    motions = {}
    with _opened(paths, unit, dt, keep_flagged) as files:
        for name, channels in files.records(borehole=borehole):
            if borehole and any(each.unwanted == BOREHOLE for each in channels):
                channels = [
                    replace(each, unwanted=_DOWN_THE_HOLE.get(each.unwanted, each.unwanted)) for each in channels
                ]
            files.left_out.extend(omit(each, each.unwanted, routine=True) for each in channels if each.unwanted)
            wanted = [each for each in channels if not each.unwanted]
            if len({each.dt for each in wanted}) > 1:
                files.left_out.append(Omission(name, _SEVERAL_STEPS))
                continue
            record, omissions = pair(name, wanted, whole=False)
            files.left_out.extend(omissions)
            if record is not None:
                traces = record.horizontals
                if record.vertical is not None and len(traces) == 2:
                    traces = np.vstack([traces, record.vertical])
                motions[name] = Motions(traces[None], record.channels[0].dt)
    return motions, files.left_out


def as_one_batch(records: dict[str, Motions]) -> NamedMotions:
    """Single motions as one batch: at the finest of their time steps, and with the components that they all have."""
    from scipy.signal import resample_poly

    step = min(each.dt for each in records.values())
    count = min(each.acceleration.shape[1] for each in records.values())
    fewest = [name for name, each in records.items() if each.acceleration.shape[1] == count]
    if len(fewest) < len(records):
        kept = " and ".join(TRACES[:count])
        warnings.warn(
            f"Every record is cut down to {kept}, which is all that there is of {some(fewest)}.", stacklevel=3
        )
    ratios = [Fraction(each.dt / step).limit_denominator(2000) for each in records.values()]
    longest = max(each.lengths[0] * ratio for each, ratio in zip(records.values(), ratios, strict=True))
    if len(records) * count * longest > MAX_BATCH_SAMPLES:
        raise InputError(f"The records exceed the limit of {MAX_BATCH_SAMPLES:,} samples. Read fewer at a time.")
    traces = [each.acceleration[0, :count] for each in records.values()]
    for k, ratio in enumerate(ratios):
        if ratio != 1:
            traces[k] = resample_poly(traces[k], ratio.numerator, ratio.denominator, axis=1, window=("kaiser", 8.0))
    lengths = np.array([each.shape[1] for each in traces])
    acceleration = np.zeros((len(traces), count, lengths.max()))
    for motion, each in zip(acceleration, traces, strict=True):
        motion[:, : each.shape[1]] = each
    return NamedMotions(acceleration, step, lengths, names=tuple(records))


@dataclass(frozen=True)
class _Files:
    """The channels of some files, whose samples wait on disk, and what has been left out so far."""

    journal: Journal
    entries: Entries
    sidecars: Sidecars
    keep_flagged: bool
    left_out: list[Omission]

    def usable(self, entries: Entries) -> Iterator[Channel]:
        for number, channel in entries:
            try:
                yield _screened(self.sidecars.complete(self.journal.load(number, channel)), self.keep_flagged)
            except InputError as error:
                self.left_out.append(omit(channel, error))

    def records(self, lone_verticals: bool = False, borehole: bool = False) -> Iterator[tuple[str, list[Channel]]]:
        allowed = ("", BOREHOLE) if borehole else ("",)
        others = [channel for _, channel in self.entries if channel.unwanted not in allowed]
        self.left_out.extend(omit(each, each.unwanted, routine=True) for each in others)
        wanted = [entry for entry in self.entries if entry[1].unwanted in allowed]
        for name, group in recordings(wanted, self.left_out, lone_verticals=lone_verticals).items():
            yield name, list(self.usable(group))


@contextmanager
def _opened(paths: Sequence[Path], unit: str | None, dt: float | None, keep_flagged: bool) -> Iterator[_Files]:
    """StationXML may come after its traces, and a record's partner anywhere, so every file is read first."""
    entries: Entries = []
    sidecars: list[Sidecar] = []
    left_out: list[Omission] = []
    with tempfile.TemporaryDirectory() as scratch, open_journal(Path(scratch), np.float64) as journal:
        for index, item in enumerate(items([Given(path, unit, dt) for path in paths])):
            found = item.read()
            sidecars += [each for each in found if isinstance(each, Sidecar)]
            left_out += [each for each in found if isinstance(each, Omission)]
            journal.add(str(index), [each for each in found if isinstance(each, Channel)])
            entries += journal.find(str(index))
        yield _Files(journal, entries, Sidecars(sidecars), keep_flagged, left_out)


def _screened(channel: Channel, keep_flagged: bool) -> Channel:
    if channel.flaw and GAP in channel.flaw and not keep_flagged:
        raise InputError(f"has {channel.flaw}. Fetch a complete copy, or pass --keep-flagged to measure it as it is.")
    if channel.flaw:
        warnings.warn(f"{omit(channel, '').name} has {channel.flaw}, so its measures may be wrong.", stacklevel=2)
    return channel


def _components(
    name: str, channels: list[Channel], needs: set[str | None], left_out: list[Omission]
) -> tuple[str, np.ndarray, float]:
    """A record's files (none if all are bad), its H1, H2 and V with zeros for any not needed, and its step."""
    left_out += [omit(each, each.unwanted, routine=True) for each in channels if each.unwanted]
    channels = [each for each in channels if not each.unwanted and ("V" in needs or not each.vertical)]
    if len({each.dt for each in channels}) > 1:
        raise InputError(_SEVERAL_STEPS)
    verticals = [each for each in channels if each.vertical]
    if needs == {"V"} and len(verticals) == 1:
        return verticals[0].file, np.outer([0, 0, 1], verticals[0].samples), verticals[0].dt
    record, omissions = pair(name, channels, whole=False)
    left_out += omissions
    if record is None:
        return "", np.empty(0), 0
    lacking = needs - {"H1", "V"}
    if len(record.channels) < 2 and lacking:
        raise InputError(f"has one horizontal, and {lacking.pop()} needs two. Give its partner, or ask for H1.")
    if record.vertical is None and "V" in needs:
        raise InputError("has no vertical. Give its file too, or ask for a horizontal component.")
    traces = np.zeros((3, record.horizontals.shape[1]))
    traces[: len(record.channels)], traces[2] = record.horizontals, 0 if record.vertical is None else record.vertical
    return " ".join(dict.fromkeys(each.file for each in record.lettered.values())), traces, record.channels[0].dt


def _row(
    first: str, second: str, traces: np.ndarray, dt: float, measures: Sequence[str], component: str | None = None
) -> list[object]:
    values = measure(Motions(traces[None], dt), measures, component=component).iloc[0]
    return [first, second, dt, traces.shape[1], *values]
