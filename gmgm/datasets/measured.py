"""Intensity measures of record files, at their own time steps: of each trace, or of a component of each record."""

import tempfile
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from gmgm.datasets.building.grouping import Entries, recordings
from gmgm.datasets.building.inputs import Given, Sidecars, items, omit
from gmgm.datasets.building.journal import Journal, open_journal
from gmgm.datasets.building.pairing import pair
from gmgm.datasets.readers.channels import Channel, Omission, Sidecar
from gmgm.datasets.readers.screens import GAP
from gmgm.errors import InputError
from gmgm.motions.components import parse_component
from gmgm.motions.measures import measure, parse_measure
from gmgm.motions.motions import Motions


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
    left_out: list[Omission] = []
    # StationXML may come after its traces, and a record's partner anywhere, so samples wait on disk.
    with tempfile.TemporaryDirectory() as scratch, open_journal(Path(scratch), np.float64) as journal:
        entries, sidecars = _read([Given(path, unit, dt) for path in paths], journal, left_out)

        def usable(entries: Entries) -> Iterator[Channel]:
            for number, channel in entries:
                try:
                    yield _screened(sidecars.complete(journal.load(number, channel)), keep_flagged)
                except InputError as error:
                    left_out.append(omit(channel, error))

        if needs == {None}:
            columns = ["file", "component"]
            rows = [_row(each.file, each.component, each.samples[None], each.dt, measures) for each in usable(entries)]
        else:
            columns, rows = ["record", "files"], []
            left_out += [omit(each, each.unwanted, routine=True) for _, each in entries if each.unwanted]
            entries = [entry for entry in entries if not entry[1].unwanted]
            for name, group in recordings(entries, left_out, lone_verticals=needs == {"V"}).items():
                try:
                    files, traces, step = _components(name, list(usable(group)), needs, left_out)
                    rows += [_row(name, files, traces, step, measures, component)] if files else []
                except InputError as error:
                    left_out.append(Omission(name, str(error)))
    return pd.DataFrame(rows, columns=[*columns, "dt", "npts", *measures]), left_out


def _read(sources: list[Given], journal: Journal, left_out: list[Omission]) -> tuple[Entries, Sidecars]:
    entries: Entries = []
    sidecars: list[Sidecar] = []
    for index, item in enumerate(items(sources)):
        found = item.read()
        sidecars += [each for each in found if isinstance(each, Sidecar)]
        left_out += [each for each in found if isinstance(each, Omission)]
        journal.add(str(index), [each for each in found if isinstance(each, Channel)])
        entries += journal.find(str(index))
    return entries, Sidecars(sidecars)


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
        raise InputError("has components at different time steps. Resample them to one.")
    verticals = [each for each in channels if each.vertical]
    if needs == {"V"} and len(verticals) == 1:
        return verticals[0].file, np.outer([0, 0, 1], verticals[0].samples), verticals[0].dt
    record, omissions = pair(name, channels, whole=False)
    left_out += omissions
    if record is None:
        return "", np.empty(0), 0
    if len(record.channels) < 2 and (lacking := needs - {"H1", "V"}):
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
