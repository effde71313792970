"""From channels to records: two horizontals at 100 Hz over the span that they share, and their vertical."""

from dataclasses import dataclass, replace
from fractions import Fraction
from functools import lru_cache

import numpy as np

from gmgm.datasets.building.inputs import omit
from gmgm.datasets.readers.channels import Channel, Omission
from gmgm.errors import InputError
from gmgm.motions.layout import DT, RATE

LONE_VERTICAL = "is a vertical with no usable horizontal"
OVERRULE = "If it is sound, build again with keep_flagged in the records table, or with --keep-flagged."
_LEAST_SECONDS = 3


@dataclass(frozen=True, eq=False)
class Record:
    """One or two horizontals in cm/s^2, of shape (components, samples), and the channels they came from.

    The `vertical` is up positive, and as long as they are.
    """

    name: str
    horizontals: np.ndarray
    channels: list[Channel]
    start: float | None  # s since 1970
    vertical: np.ndarray | None = None
    vertical_channel: Channel | None = None

    @property
    def lettered(self) -> dict[str, Channel]:
        """Its channels, by their letters in a dataset."""
        vertical = {"Z": self.vertical_channel} if self.vertical_channel else {}
        return dict(zip("NE", self.channels, strict=False)) | vertical


def resample(channel: Channel) -> Channel:
    """The channel at 100 Hz. A faster one is kept whole up to 42 Hz, and what is above 50 Hz is removed."""
    ratio = Fraction(channel.dt * RATE).limit_denominator(2000)
    if ratio != 1:
        from scipy.signal import resample_poly

        up, down = ratio.as_integer_ratio()
        samples = resample_poly(channel.samples, up, down, window=_low_pass(up, down), padtype="mean")
        channel = replace(channel, samples=samples)
    return replace(channel, dt=DT)


def pair(name: str, channels: list[Channel], whole: bool = True) -> tuple[Record | None, list[Omission]]:
    """Join the channels of one recording, which share a time step. A bad vertical never costs it its horizontals.

    With `whole`, a horizontal that seems to be cut short is left out.
    """
    raw = [] if all(each.uncorrected for each in channels) else [each for each in channels if each.uncorrected]
    channels = [each for each in channels if each not in raw]
    record, left_out = _pair_horizontals(name, [channel for channel in channels if not channel.vertical], whole)
    left_out += [omit(channel, "is the uncorrected copy of a corrected record", routine=True) for channel in raw]
    for channel in (channel for channel in channels if channel.vertical):
        if record is None:
            left_out.append(omit(channel, LONE_VERTICAL, routine=True))
            continue
        try:
            record = _with_vertical(record, channel)
        except InputError as error:
            left_out.append(omit(channel, error))
    return record, left_out


def flaws(record: Record) -> list[Omission]:
    """What the screens found in a record."""
    return [
        Omission(
            record.name,
            f"has {each.flaw} in {'its vertical' if each.vertical else f'the horizontal {each.component}'}.",
        )
        for each in record.lettered.values()
        if each.flaw
    ]


def _pair_horizontals(name: str, channels: list[Channel], whole: bool) -> tuple[Record | None, list[Omission]]:
    """One whose partner is lost makes a record alone."""
    kept: dict[str, Channel] = {}
    left_out = []
    for channel in channels:
        first = kept.get(channel.component)
        if first is not None:
            same = "" if np.array_equal(first.samples, channel.samples) else ", though its samples differ"
            left_out.append(omit(channel, f"is a duplicate of {first.file}{same}. Remove one."))
            continue
        problem = _incomplete(channel) if whole else ""
        if problem:
            left_out.append(omit(channel, problem))
        else:
            kept[channel.component] = channel
    loudest = max((channel.samples.std() for channel in kept.values()), default=0)
    horizontals = []
    for channel in kept.values():
        if channel.samples.std() < loudest / 30:
            left_out.append(omit(channel, "is a dead channel: it is over 30 times weaker than the other horizontal."))
        else:
            horizontals.append(channel)
    if not horizontals:
        return None, left_out
    try:
        return _join(name, horizontals), left_out
    except InputError as error:
        return None, [*left_out, Omission(name, str(error))]


def _incomplete(channel: Channel) -> str:
    samples = channel.samples
    if len(samples) < _LEAST_SECONDS * RATE:
        return f"lasts {len(samples) / RATE:g} s, and a record needs {_LEAST_SECONDS} s. Fetch the whole of it."
    if not channel.counted:
        # Where no header gives the length, the only sign of a cut is that the shaking has not died down.
        levels = samples[len(samples) % RATE :].reshape(-1, RATE).std(axis=1)
        if levels[-1] > 0.4 * levels.max():
            return "ends in strong shaking, so it is cut short or holds only noise. Fetch the whole of it."
    return ""


def _join(name: str, channels: list[Channel]) -> Record:
    files = ", ".join(dict.fromkeys(channel.file for channel in channels))
    if len(channels) > 2:
        components = ", ".join(channel.component for channel in channels)
        unnamed = "Name them in a line above the samples, such as 'time,NS,EW,UD'."
        remedy = unnamed if "column" in components else "Keep the two of one sensor."
        raise InputError(f"has the horizontals {components} ({files}). {remedy}")
    azimuths = [channel.azimuth for channel in channels if channel.azimuth is not None]
    if len(azimuths) == 2:
        if not abs((azimuths[0] - azimuths[1]) % 180 - 90) <= 5:
            raise InputError(f"has horizontals at {azimuths[0]:g} and {azimuths[1]:g} degrees, not at right angles.")
        north = [round(abs(np.cos(np.radians(azimuth))), 6) for azimuth in azimuths]
        channels = channels[::-1] if north[1] > north[0] else channels
    starts = [channel.start for channel in channels if channel.start is not None]
    start = max(starts) if len(starts) == len(channels) else None
    skips = [0] * len(channels) if start is None else [round((start - each) / channels[0].dt) for each in starts]
    length = max(min(len(channel.samples) - skip for channel, skip in zip(channels, skips, strict=True)), 0)
    traces = [channel.samples[skip : skip + length] for channel, skip in zip(channels, skips, strict=True)]
    for channel, trace in zip(channels, traces, strict=True):
        if np.square(trace).sum() < 0.98 * np.square(channel.samples).sum():
            raise InputError(f"has horizontals that cover different times ({files}), so one is cut. Fetch it again.")
    if len(traces) == 2 and np.array_equal(traces[0], traces[1]):
        raise InputError(f"has the same samples in both horizontals ({files}), so one is a duplicate. Remove it.")
    return Record(name, np.array(traces), channels, start)


def _with_vertical(record: Record, channel: Channel) -> Record:
    if record.vertical_channel:
        raise InputError(f"is a second vertical, beside that of {record.vertical_channel.file}. Remove one.")
    samples = record.horizontals.shape[1]
    late = 0 if record.start is None or channel.start is None else round((channel.start - record.start) / channel.dt)
    first, last = np.clip([late, late + len(channel.samples)], 0, samples)
    power = record.horizontals - record.horizontals.mean(axis=1, keepdims=True)
    power = np.square(power).sum(axis=0)
    if power[first:last].sum() < 0.98 * power.sum():
        raise InputError("covers less of the shaking than the horizontals do, so it is cut. Fetch it again.")
    kept = channel.samples[first - late : last - late]
    vertical = channel.vertical * np.pad(kept, (first, samples - last), "mean")
    ratio = vertical.std() / record.horizontals.std(axis=1).max()
    if not 1 / 30 < ratio < 30:
        raise InputError(f"is {ratio:.2g} times as strong as the horizontals, so it is dead or in another unit.")
    if any(np.array_equal(channel.samples, other.samples) for other in record.channels):
        raise InputError("has the same samples as a horizontal, so it is a duplicate. Remove it.")
    return replace(record, vertical=vertical, vertical_channel=channel)


@lru_cache(maxsize=16)
def _low_pass(up: int, down: int) -> np.ndarray:
    from scipy.signal import firwin

    factor = max(up, down)
    return np.asarray(firwin(64 * factor + 1, (0.92 if down > up else 1.0) / factor, window=("kaiser", 8.0)))
