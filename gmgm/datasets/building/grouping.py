"""Which channels make one recording, and what it is called."""

from collections import Counter
from datetime import UTC, datetime
from pathlib import PurePath

from gmgm.datasets import store
from gmgm.datasets.building.inputs import omit
from gmgm.datasets.building.pairing import LONE_VERTICAL
from gmgm.datasets.readers.channels import Channel, Omission

_SAME_TRIGGER_S = 30
Entries = list[tuple[int, Channel]]  # each with its number in the journal


def recordings(entries: Entries, left_out: list[Omission], lone_verticals: bool = False) -> dict[str, Entries]:
    """The channels of each recording, under a name that is its alone."""
    triggers: dict[tuple[str, str], list[Entries]] = {}
    for entry in sorted(entries, key=lambda entry: entry[1].start or 0):
        channel = entry[1]
        groups = triggers.setdefault((channel.record, channel.place), [])
        if not groups or (channel.start or 0) - (groups[-1][0][1].start or 0) > _SAME_TRIGGER_S:
            groups.append([])
        groups[-1].append(entry)
    for groups in () if lone_verticals else triggers.values():
        for group in [group for group in groups if all(channel.vertical for _, channel in group)]:
            left_out += [omit(channel, LONE_VERTICAL, routine=True) for _, channel in group]
        groups[:] = [group for group in groups if not all(channel.vertical for _, channel in group)]
    places = Counter(record for (record, _), groups in triggers.items() if groups)
    named: dict[str, Entries] = {}
    for (record, place), groups in sorted(triggers.items()):
        for group in groups:
            first = next((channel for _, channel in group if not channel.vertical), group[0][1])
            name = f"{PurePath(place).name}_{record}" if places[record] > 1 and place else record
            # A SEED channel's name is the same in every earthquake.
            if first.start is not None and (len(groups) > 1 or not first.counted):
                name += f"_{datetime.fromtimestamp(first.start, UTC):%Y%m%dT%H%M%S}"
            unique = name = store.trace_name(name)
            while unique in named:
                unique = f"{name}#{len(named)}" if unique == name else f"{unique}#"
            named[unique] = group
    return named
