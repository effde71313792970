"""From the paths that a user gives to the channels in them, whatever the format."""

import hashlib
import re
import warnings
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import takewhile
from pathlib import Path, PurePath
from typing import Any, NamedTuple

from gmgm.datasets import readers
from gmgm.datasets.readers import archives
from gmgm.datasets.readers.channels import Channel, File, Found, Omission, Sidecar, check_amplitude, check_samples
from gmgm.datasets.readers.screens import find_flaw
from gmgm.datasets.readers.units import check_unit
from gmgm.datasets.store.reading import is_dataset, open_dataset
from gmgm.errors import InputError
from gmgm.files.tables import Row
from gmgm.progress import track

# Plots, notes and other products that providers pack beside accelerograms, and what operating systems leave behind.
_BYSTANDER = re.compile(
    r"\.(ps|eps|pdf|png|jpe?g|gif|svg|kmz|kml|html?|md|toml|docx?|xlsx|vt2|dt2)(\.gz)?$"
    r"|(^|/)(\.[^./][^/]*|~\$[^/]*|thumbs\.db|desktop\.ini|readme[^/]*)$|(^|/)__MACOSX/",
    re.IGNORECASE,
)
# What a file needs from its own folder when it is given alone.
_NEEDS = {r"\.at2$": "_SearchResults*.csv", r"\.(mseed|miniseed|ms|sac)$": "*.xml", r"\.npy$": "*.csv"}
_LISTS = {"PEER search results": ".at2", "labels of .npy files": ".npy"}


class Given(NamedTuple):
    """A path, with the unit and the time step (s) of those of its files that state none."""

    path: Path
    unit: str | None = None
    dt: float | None = None


@dataclass(frozen=True)
class Item:
    """A file, a member of an archive or a record of a dataset. Its `key` changes whenever its content may have."""

    key: str
    name: str
    load: Callable[[], list[Found]]

    def read(self, screens: bool = True) -> list[Found]:
        """What it holds, screened, with each channel that fails its checks turned into an omission."""
        try:
            found = self.load()
        except InputError as error:
            return [Omission(self.name, str(error))]
        for index, channel in enumerate(found):
            if isinstance(channel, Channel):
                try:
                    check_samples(channel)
                except InputError as error:
                    found[index] = omit(channel, error)
                    continue
                if screens and channel.flaw is None:
                    found[index] = replace(channel, flaw=find_flaw(channel.samples, channel.dt))
        return found


def omit(channel: Channel, reason: object, routine: bool = False) -> Omission:
    """Name a channel by its file, and by its component unless that is the file's suffix."""
    suffix = "" if channel.file.endswith(f".{channel.component}") else f", {channel.component}"
    return Omission(channel.file + suffix, str(reason), routine)


def check_exist(paths: Iterable[Path]) -> None:
    for path in paths:
        if not path.exists():
            raise InputError(f"{path} does not exist. Check the path.")


def items(sources: Sequence[Given], ignore: Collection[Path] = ()) -> Iterator[Item]:
    """Everything under each source, in a fixed order. An item must be read before the next is drawn."""
    check_exist(source.path for source in sources)
    seen = {path.resolve() for path in ignore}
    listed = []
    for source in sources:
        unit, dt = check_unit(source.unit) if source.unit else None, source.dt
        if dt is not None and not 1e-4 <= dt <= 0.1:
            raise InputError(f"dt is {dt:g}. Give the time step in seconds, from 0.0001 to 0.1.")
        listed += [(Given(path, unit, dt), False) for path in _paths(source.path, seen)]
    paths = [source.path for source in sources]
    lone = {(path.parent, glob) for path in paths for kind, glob in _NEEDS.items() if re.search(kind, path.name, re.I)}
    for folder, glob in sorted(lone):
        listed += [(Given(path), True) for path in sorted(folder.glob(glob)) if path.resolve() not in seen]
    with track("Reading files", len(listed)) as advance:
        for given, unasked in listed:
            done = 0.0
            for item, share in _dataset_items(given.path, given.unit) if given.path.is_dir() else _file_items(*given):
                yield replace(item, key="", load=partial(_sidecars_only, item)) if unasked else item
                advance(share - done)
                done = share
            advance(1 - done)


class Sidecars:
    """The sidecars found so far, by key."""

    def __init__(self, sidecars: Iterable[Sidecar] = ()) -> None:
        self._by_key: dict[str, list[Sidecar]] = {}
        for sidecar in sidecars:
            self._by_key.setdefault(sidecar.key, []).append(sidecar)

    def complete(self, channel: Channel) -> Channel:
        """The channel in cm/s^2, with whatever its sidecar adds."""
        when = channel.start or 0
        fitting = [each for each in self._by_key.get(channel.sidecar, []) if each.period[0] <= when < each.period[1]]
        closest = max((_shared_parts(each.path, channel.file) for each in fitting), default=0)
        fitting = [each for each in fitting if _shared_parts(each.path, channel.file) == closest]
        if fitting:
            sidecar = fitting[0]
            for other in fitting[1:]:
                if (other.scale, other.header.cells) != (sidecar.scale, sidecar.header.cells):
                    raise InputError(f"differs between {sidecar.header.origin} and {other.header.origin}. Remove one.")
            if sidecar.refusal:
                raise InputError(sidecar.refusal)
            header = Row(channel.header.cells | sidecar.header.cells, sidecar.header.origin, sidecar.header.marks)
            # A sensitivity that is not used needs no warning.
            changes: dict[str, Any] = sidecar.changes | ({} if channel.unscaled else {"warning": channel.warning})
            channel = replace(channel, header=header, **changes)
            if channel.unscaled:
                if sidecar.scale is None:
                    raise InputError(sidecar.problem or channel.unscaled)
                channel = replace(channel, samples=channel.samples * sidecar.scale, unscaled="")
        if channel.unscaled:
            raise InputError(channel.unscaled + self._near_miss(channel.sidecar))
        check_amplitude(channel)
        if channel.warning:
            warnings.warn(f"{omit(channel, '').name} {channel.warning}", stacklevel=2)
        return channel

    def _near_miss(self, key: str) -> str:
        """A hint at StationXML that is there, but for other dates or another location code."""
        if key in self._by_key:
            return f" {self._by_key[key][0].header.origin} has that channel, for other dates."
        code = key.split(".")
        for other, sidecars in self._by_key.items():
            parts = other.split(".")
            if len(code) == len(parts) == 4 and [*parts[:2], code[2], parts[3]] == code:
                return f" {sidecars[0].header.origin} has {other}, whose location code differs."
        return ""


def _paths(source: Path, seen: set[Path]) -> Iterator[Path]:
    """Files and datasets, each once however many sources or links lead to it."""
    if source.is_file() and source.suffix in (".hdf5", ".csv") and is_dataset(source.parent):
        source = source.parent if source.name.startswith(("waveforms", "metadata")) else source
    real = source.resolve()
    if real in seen:
        return
    seen.add(real)
    if source.is_dir() and not is_dataset(source):
        for child in sorted(source.iterdir()):
            if not _BYSTANDER.search(child.name) and child.name != "__MACOSX":
                yield from _paths(child, seen)
        return
    yield source
    if source.suffix.lower() == ".csv" and source.is_file() and source.parent.resolve() not in seen:
        with source.open("rb") as stream:
            table = File(str(source), stream.read(16384))
        for suffix in (suffix for name, suffix in _LISTS.items() if readers.FORMATS[name].detect(table)):
            for path in sorted(source.parent.rglob("*")):
                yield from _paths(path, seen) if path.suffix.lower() == suffix else ()


def _file_items(path: Path, unit: str | None, dt: float | None) -> Iterator[tuple[Item, float]]:
    """Each item, and the share of the file that has been read with it."""
    try:
        if not path.is_file():
            raise OSError(0, "it is a broken link or a device")
        stream, size, stamp = path.open("rb"), path.stat().st_size, _stamp(path, unit, dt)
    except OSError as error:
        problem = InputError(f"cannot be opened ({error.strerror}). Check the file and its permissions.")
        yield Item("", str(path), partial(_read, str(path), problem, unit, dt)), 1
        return
    with stream:
        inside = archives.members(str(path), stream, size, lambda name: not _BYSTANDER.search(name))
        for index, (name, content) in enumerate(inside):
            yield Item(f"{stamp}|{index}", name, partial(_read, name, content, unit, dt)), stream.tell() / max(size, 1)


def _dataset_items(folder: Path, unit: str | None) -> Iterator[tuple[Item, float]]:
    dataset = open_dataset(folder)
    stamp, total = "|".join(_stamp(file, unit) for file in dataset.files), len(dataset)
    stamp = hashlib.sha256(stamp.encode(errors="replace")).hexdigest()
    for index, (name, load) in enumerate(dataset.records(unit), 1):
        yield Item(f"{stamp}|{index}", name, load), index / total


def _read(path: str, content: bytes | InputError, unit: str | None, dt: float | None) -> list[Found]:
    if isinstance(content, InputError):
        raise content
    return readers.read(File(path.encode(errors="replace").decode(), content, unit, dt))


def _sidecars_only(item: Item) -> list[Found]:
    return [replace(found, path="") for found in item.read() if isinstance(found, Sidecar)]


def _stamp(path: Path, *given: object) -> str:
    status = path.stat()
    return ascii((str(path), str(path.resolve()), status.st_size, status.st_mtime_ns, status.st_ctime_ns, *given))


def _shared_parts(listed: str, found: str) -> int:
    """How many parts, counted from the end, two paths have in common."""
    pairs = zip(PurePath(listed.lower()).parts[::-1], PurePath(found.lower()).parts[::-1], strict=False)
    return len(list(takewhile(lambda pair: pair[0] == pair[1], pairs)))
