"""NIED's K-NET and KiK-net ASCII files, through ObsPy."""

import io
import re

from gmgm.datasets.readers.channels import BOREHOLE, Channel, File, Found, scaled
from gmgm.datasets.readers.fields import CUT, azimuth_of, check_peak, vertical_of
from gmgm.errors import InputError

_JST_S = 9 * 3600


def detect(file: File) -> bool:
    return bool(re.search(r"^Origin Time +\d", file.head, re.MULTILINE))


def read(file: File) -> list[Found]:
    import obspy

    text = file.text[file.text.index("Origin Time") :].replace("\n\n", "\n")
    try:
        trace = obspy.read(io.BytesIO(text.encode()), format="KNET")[0]
        stats, header = trace.stats, trace.stats.knet
        # NIED names an earthquake by its origin in Japanese time.
        event = (header.evot + _JST_S).strftime("%Y%m%d%H%M%S")
    except Exception as error:  # ObsPy raises whatever its parsing meets
        raise InputError(f"cannot be read as K-NET ({str(error)[:80].strip()}), {CUT}") from None
    # A duration is stated in whole seconds, and so is every record that NIED issues.
    if not abs(stats.npts - header.duration * stats.sampling_rate) < 0.5 or not stats.npts:
        raise InputError(f"holds {stats.npts * stats.delta:g} s where its header says {header.duration:g} s, {CUT}")
    acceleration = scaled(trace.data, 100 * stats.calib)
    acceleration -= acceleration.mean()
    check_peak(acceleration, header.accmax, 0.002)
    labels = file.header(
        event=event,
        time=header.evot,
        magnitude=header.mag,
        magnitude_type="Mj",
        latitude=header.evla,
        longitude=header.evlo,
        depth_km=header.evdp,
        station=stats.station,
        station_latitude=header.stla,
        station_longitude=header.stlo,
        provider="NIED K-NET and KiK-net (doi:10.17598/NIED.0004)",
    )
    component = stats.channel
    unwanted = BOREHOLE if component.endswith("1") else ""
    record, azimuth = f"{stats.station}{event[2:12]}", azimuth_of(component[:2])
    dt, start, vertical = stats.delta, stats.starttime.timestamp, vertical_of(component)
    return [
        Channel(
            file.path,
            record,
            component,
            acceleration,
            dt,
            labels,
            azimuth,
            start,
            unwanted,
            vertical=vertical,
            uncorrected=True,
        )
    ]
