"""What readers find in files, and the checks that every trace must pass."""

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import PurePath
from typing import Any

import numpy as np

from gmgm.errors import InputError
from gmgm.files.tables import Row
from gmgm.files.text import decode, plain
from gmgm.motions.motions import G

MAX_SECONDS, MAX_SAMPLES = 3600, 2_000_000
DEEPEST_SURFACE_M = 5.0  # a sensor in a vault is not in a borehole
BOREHOLE = "is from a borehole"
UP, DOWN = 1, -1
STRUCTURE = "is from a structure or a downhole array"
NO_ACCELEROGRAM = "is not an accelerogram"
_PLACEHOLDERS = (-999, -9999, -99999, -12345)


@dataclass(frozen=True)
class File:
    """A file on disk or in an archive. `unit` and `dt` (s) are what the user says of files that state none."""

    path: str
    content: bytes
    unit: str | None = None
    dt: float | None = None

    @property
    def name(self) -> PurePath:
        return PurePath(self.path)

    @cached_property
    def head(self) -> str:
        return plain(decode(self.content[:16384]))

    @cached_property
    def text(self) -> str:
        return plain(decode(self.content))

    def header(self, **labels: object) -> Row:
        """Labels that the file states, in the form of a row of a user's table."""
        cells = {name: str(value) for name, value in labels.items() if value is not None and value != ""}
        return Row(cells, self.path, ".")


@dataclass(frozen=True, eq=False)
class Channel:
    """One component of a record, in cm/s^2 unless it is `unscaled`."""

    file: str
    record: str
    component: str
    samples: np.ndarray
    dt: float  # s
    header: Row
    azimuth: float | None = None  # degrees east of north
    start: float | None = None  # s since 1970, UTC
    unwanted: str = ""  # why it is not of the ground's surface
    place: str = ""  # where a record's name comes from a file's, the folder within which that name is unique
    counted: bool = True  # whether the header vouches that no samples are missing
    sidecar: str = ""  # the key under which another file may say more
    unscaled: str = ""  # what to tell the user if no sidecar brings its scale
    vertical: int = 0  # of a vertical, the way in which it is positive: UP or DOWN
    uncorrected: bool = False  # whether no one has filtered it or corrected its baseline
    warning: str = ""  # about its values
    flaw: str | None = None  # what the screens found: "" if nothing, and None until they have run


@dataclass(frozen=True)
class Sidecar:
    """What one file says of a channel in another: StationXML, PEER's search results, the authors' CSV."""

    key: str
    header: Row
    scale: float | None = None  # to cm/s^2
    changes: dict[str, Any] = field(default_factory=dict)  # to the fields of the channel
    period: tuple[float, float] = (-1e18, 1e18)  # s since 1970
    path: str = ""  # of a file that it lists, and that ought to be there
    problem: str = ""  # why it cannot give the scale
    refusal: str = ""  # why the channel is of no use, whatever its unit


@dataclass(frozen=True)
class Omission:
    """Something left out. A `routine` one, such as a borehole's channel, is no fault of the file."""

    name: str
    reason: str
    routine: bool = False


Found = Channel | Sidecar | Omission


def check_size(samples: int, dt: float) -> None:
    if not 1e-4 <= dt <= 0.1:
        raise InputError(f"has a time step of {dt:g} s, outside 0.0001 to 0.1 s. Check that times are in seconds.")
    if samples > MAX_SAMPLES or samples * dt > MAX_SECONDS:
        limit = f"{MAX_SECONDS} s or {MAX_SAMPLES:,} samples"
        raise InputError(f"has {samples:,} samples, and a record may have {limit}. Cut out the earthquake.")
    if samples < 2:
        raise InputError("holds no samples, so it is cut short. Fetch it again.")


def scaled(values: np.ndarray, scale: float) -> np.ndarray:
    """A file's numbers times `scale`, once it is clear that none stands for a missing sample."""
    marked = np.isin(values, _PLACEHOLDERS)
    if marked.any():
        others = values[~marked]
        # Coarse numbers can reach -999 honestly, but then so do their neighbours.
        coarse = np.allclose(others * 10, np.round(others * 10), rtol=0, atol=1e-3)
        if not coarse or np.abs(others).max(initial=0) < np.abs(values[marked]).max() / 2:
            at = int(marked.argmax())
            raise InputError(f"has the placeholder {values[at]:g} at sample {at + 1}. Fetch a complete copy.")
    return np.asarray(values, np.float64) * scale


def check_samples(channel: Channel) -> None:
    """Refuse NaN, a dead channel, and a gap that was filled with a constant."""
    samples, dt = channel.samples, channel.dt
    check_size(len(samples), dt)
    finite = np.abs(samples) < 1e30
    if not finite.all():
        raise InputError(f"has NaN or infinity at {finite.argmin() * dt:g} s. Fetch a complete copy.")
    if not np.diff(samples).any():
        raise InputError("is a dead channel: all its samples are equal.")
    check_flat(samples, dt)


def check_flat(samples: np.ndarray, dt: float, spare_coarse: bool = True) -> None:
    """Refuse over 0.5 s of one value amid motion. With `spare_coarse`, that motion must not be full of repeats too."""
    steps = np.abs(np.diff(samples))
    changes = np.flatnonzero(steps)
    width = max(round(0.5 / dt), 10)
    flat = np.flatnonzero(np.diff(changes) > width)
    # Quiet stretches of a coarsely digitised record are flat too, but their edges move by a count or two.
    lively = max(0.005 * np.ptp(samples), 4 * steps[changes].min(initial=np.inf))
    for first, last in zip(changes[flat], changes[flat + 1], strict=True):
        sides = samples[max(first - width, 0) : first + 1], samples[last + 1 : last + 1 + width]
        if min(np.ptp(side) for side in sides) > lively:
            if spare_coarse and max((np.diff(side) == 0).mean() for side in sides) > 0.25:
                continue
            raise InputError(
                f"has a gap: it is flat from {first * dt:.2f} to {last * dt:.2f} s. Fetch a complete copy."
            )


def check_amplitude(channel: Channel) -> None:
    peak = np.abs(channel.samples).max()
    if peak > 10 * G:
        raise InputError(f"peaks at {peak / G:.3g} g, beyond any recorded ground motion. Check its unit.")
