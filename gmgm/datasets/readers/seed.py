"""miniSEED, SAC and the StationXML that turns their counts to acceleration, through ObsPy."""

import io
import math
import re
import sys
import warnings
from collections import Counter
from typing import Any

import numpy as np

from gmgm.datasets.readers.channels import (
    BOREHOLE,
    DEEPEST_SURFACE_M,
    DOWN,
    NO_ACCELEROGRAM,
    UP,
    Channel,
    File,
    Found,
    Omission,
    Sidecar,
    scaled,
)
from gmgm.datasets.readers.fields import CUT, azimuth_of, vertical_of, without_offset
from gmgm.datasets.readers.units import COUNTS, scale_of
from gmgm.errors import InputError
from gmgm.motions.units import ACCELERATIONS, unit_name

_TILTED = "is neither horizontal nor vertical"
_SAC_VERSION = slice(304, 308)
_SAC_DISPLACEMENT, _SAC_VELOCITY, _SAC_ACCELERATION, _SAC_VOLTS, _SAC_MW = 6, 7, 8, 50, 55


def detect_mseed(file: File) -> bool:
    return bool(re.match(rb"[\d \0]{6}[DRQM][ \0]", file.content)) and b"\0" in file.content[:128]


def read_mseed(file: File) -> list[Found]:
    stream = _stream(file, "MSEED")
    if len(file.content) % min(trace.stats.mseed.record_length for trace in stream):
        raise InputError(f"ends inside a miniSEED record, {CUT}")
    pieces = Counter(trace.id for trace in stream)
    found: list[Found] = [
        Omission(f"{file.path}, {name}", f"has a gap or an overlap: it is in {count} pieces. Fetch a complete copy.")
        for name, count in pieces.items()
        if count > 1
    ]
    return found + [_channel(file, trace, {}) for trace in stream if pieces[trace.id] == 1]


def detect_sac(file: File) -> bool:
    return file.content[_SAC_VERSION] in (b"\6\0\0\0", b"\0\0\0\6", b"\7\0\0\0", b"\0\0\0\7")


def read_sac(file: File) -> list[Found]:
    """SAC's own unit of acceleration is nm/s^2, but few files keep to it, so the user is asked."""
    trace = _stream(file, "SAC")[0]
    if trace.stats.sac.get("idep") in (_SAC_DISPLACEMENT, _SAC_VELOCITY):
        return [Omission(file.path, NO_ACCELEROGRAM, routine=True)]
    if trace.stats.sac.get("idep") == _SAC_VOLTS:
        raise InputError("is in volts. Convert it to acceleration.")
    return [_channel(file, trace, trace.stats.sac)]


def detect_stationxml(file: File) -> bool:
    return "FDSNStationXML" in file.head


def read_stationxml(file: File) -> list[Found]:
    import obspy

    if re.search(r"<!(DOCTYPE|ENTITY)", file.text):
        raise InputError("declares XML entities, which StationXML never needs. Fetch it again from a data centre.")
    try:
        with warnings.catch_warnings(action="ignore"):
            inventory = obspy.read_inventory(io.BytesIO(file.content), format="STATIONXML")
    except Exception as error:  # ObsPy raises whatever its parsing meets
        raise InputError(f"cannot be read as StationXML ({str(error)[:80]}), {CUT}") from None
    return [
        _calibration(file, _name(network.code, station.code, channel.location_code, channel.code), channel)
        for network in inventory
        for station in network
        for channel in station
    ]


def _calibration(file: File, name: str, channel: Any) -> Sidecar:
    """An accelerometer is flat over the band of interest, so its sensitivity is all of the response that is needed."""
    sensitivity = channel.response.instrument_sensitivity if channel.response else None
    scale, problem, refusal = None, "", ""
    changes: dict[str, Any] = {} if channel.azimuth is None else {"azimuth": float(channel.azimuth)}
    if not sensitivity or not sensitivity.value:
        problem = f"has no sensitivity in {file.path}. Fetch the StationXML at the level 'response'."
    elif unit := unit_name((sensitivity.input_units or "").partition(" - ")[0]):
        scale = ACCELERATIONS[unit] / sensitivity.value
        changes["warning"] = _disagreement(file, channel.response, unit)
    elif sensitivity.input_units:
        refusal = f"records {sensitivity.input_units} by {file.path}, not acceleration. Give accelerometer channels."
    else:
        problem = f"has a sensitivity with no unit in {file.path}. Fetch the StationXML at the level 'response'."
    if abs(channel.dip or 0) > 5:
        changes["vertical"] = UP if channel.dip < 0 else DOWN  # SEED's dip is downwards
        if abs(channel.dip) < 85:
            changes["unwanted"] = _TILTED
    if (channel.depth or 0) > DEEPEST_SURFACE_M:
        changes["unwanted"] = BOREHOLE
    start, end = channel.start_date, channel.end_date
    period = (start.timestamp if start else -1e18, end.timestamp if end else 1e18)
    position = file.header(station_latitude=channel.latitude, station_longitude=channel.longitude)
    return Sidecar(name, position, scale, changes, period, problem=problem, refusal=refusal)


def _disagreement(file: File, response: Any, unit: str) -> str:
    """Nothing shows which of the two is right, and some sound files have stages that are mere placeholders."""
    stages, total = response.response_stages, abs(response.instrument_sensitivity.value)
    gains = [abs(stage.stage_gain) for stage in stages if stage.stage_gain]
    if len(gains) < len(stages) or all(gain == 1 for gain in gains):
        return ""
    product = math.prod(gains) * ACCELERATIONS[unit] / ACCELERATIONS[unit_name(stages[0].input_units or "") or unit]
    if abs(product / total - 1) < 0.05:
        return ""
    return (
        f"has a sensitivity of {total:.7g} in {file.path}, but its stages' gains multiply to {product:.7g}. The first "
        f"is used; by the stages its values would be {total / product:.3g} times these. Ask the network which is true."
    )


def _name(network: str, station: str, location: str, channel: str) -> str:
    """An empty location is also written as dashes or spaces."""
    return f"{network}.{station}.{location.strip('-_ ')}.{channel}"


def _stream(file: File, form: str) -> Any:
    import obspy
    from obspy.io.mseed import InternalMSEEDWarning

    # ObsPy drops libmseed's report of damage if the record's codes are not text, and only this hook hears of it.
    dropped: list[object] = []
    hook, sys.unraisablehook = sys.unraisablehook, dropped.append
    try:
        with warnings.catch_warnings(action="ignore"):
            warnings.simplefilter("error", InternalMSEEDWarning)  # ObsPy would skip the damaged part
            stream = obspy.read(io.BytesIO(file.content), format=form).merge(-1)
    except Exception as error:  # ObsPy raises whatever its parsing meets
        raise InputError(f"cannot be read as {form} ({' '.join(str(error).split())[:80]}), {CUT}") from None
    finally:
        sys.unraisablehook = hook
    if dropped:
        raise InputError(f"has a broken {form} record, {CUT}")
    if not stream:
        raise InputError(f"holds no samples, {CUT}")
    return stream


def _channel(file: File, trace: Any, sac: Any) -> Found:
    stats = trace.stats
    if trace.data.dtype.kind not in "if" or not stats.npts:
        return Omission(f"{file.path}, {trace.id}", NO_ACCELEROGRAM, routine=True)
    in_counts = file.unit == COUNTS or np.array_equal(trace.data, np.round(trace.data))
    samples = scaled(trace.data, 1.0 if in_counts else scale_of(None, file.unit))
    # Some programs write SEED's dip, 0 for a horizontal, as SAC's inclination: the channel's name has the last word.
    upright = abs(sac.get("cmpinc", 90) - 90) > 5 and azimuth_of(stats.channel) is None
    vertical = DOWN if upright and sac["cmpinc"] > 175 else UP if upright else vertical_of(stats.channel)
    tilted = upright and not vertical_of(stats.channel) and 5 < abs(sac["cmpinc"]) % 90 < 85
    labels = file.header(
        station=f"{stats.network}.{stats.station}".strip("."),
        station_latitude=sac.get("stla"),
        station_longitude=sac.get("stlo"),
        # The depth is not taken: SAC files give it in m or in km, and do not say which.
        latitude=sac.get("evla"),
        longitude=sac.get("evlo"),
        magnitude=sac.get("mag"),
        magnitude_type="Mw" if sac.get("imagtyp") == _SAC_MW else None,
        provider=stats.network and f"FDSN network {stats.network}",
    )
    name = _name(stats.network, stats.station, stats.location, stats.channel)
    # SEED's second letter is H or P for a velocity sensor, and N or G for an accelerometer. L is used for both.
    seismometer = re.fullmatch(r"[A-Z][HP]\w", stats.channel) and not in_counts and sac.get("idep") != _SAC_ACCELERATION
    return Channel(
        file.path,
        name[:-1] if stats.station else file.name.stem,
        stats.channel,
        without_offset(samples),
        stats.delta,
        labels,
        float(sac["cmpaz"]) if "cmpaz" in sac else azimuth_of(stats.channel),
        stats.starttime.timestamp,
        BOREHOLE if sac.get("stdp", 0) > DEEPEST_SURFACE_M else _TILTED if tilted else "",
        vertical=vertical,
        counted=False,
        sidecar=name,
        uncorrected=in_counts,
        warning="has the code of a velocity sensor. Check that it was turned to acceleration." if seismometer else "",
        unscaled=f"is in counts. Add the StationXML of {name} for its date to the sources." if in_counts else "",
    )
