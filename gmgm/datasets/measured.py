"""Intensity measures of record files, each trace at its own time step."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from gmgm.datasets.building.inputs import Sidecars, items, omit
from gmgm.datasets.readers.channels import Channel, Omission, Sidecar
from gmgm.errors import InputError
from gmgm.motions.measures import measure, parse_measure
from gmgm.motions.motions import Motions


def measure_files(
    paths: Sequence[Path], measures: Sequence[str], unit: str | None = None
) -> tuple[pd.DataFrame, list[Omission]]:
    """A row for each trace, verticals and boreholes included, and the files that could not be measured."""
    for name in measures:
        parse_measure(name)
    results: list[list[object] | Channel | Omission] = []
    sidecars = []

    def measured(channel: Channel, known: Sidecars) -> list[object] | Omission:
        try:
            motions = Motions(known.complete(channel).samples[None, None], channel.dt)
        except InputError as error:
            return omit(channel, error)
        return [channel.file, channel.component, channel.dt, len(channel.samples), *measure(motions, measures).iloc[0]]

    for item in items([(path, unit) for path in paths]):
        for found in item.read():
            if isinstance(found, Sidecar):
                sidecars.append(found)
            elif isinstance(found, Channel) and not found.unscaled:
                results.append(measured(found, Sidecars()))
            else:  # a channel in counts waits for its StationXML, which may come last
                results.append(found)
    known = Sidecars(sidecars)
    results = [measured(each, known) if isinstance(each, Channel) else each for each in results]
    rows = [each for each in results if isinstance(each, list)]
    table = pd.DataFrame(rows, columns=["file", "component", "dt", "npts", *measures])
    return table, [each for each in results if isinstance(each, Omission)]
