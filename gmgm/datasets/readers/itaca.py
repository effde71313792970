"""The older text files of Italy's ITACA: one component to a file. Its newer ones are ESM's."""

import re

from gmgm.datasets.readers.channels import NO_ACCELEROGRAM, File, Found, Omission, scaled
from gmgm.datasets.readers.fields import after, channel, check_peak, find, free_numbers, number, usable_above, utc
from gmgm.datasets.readers.units import scale_of


def detect(file: File) -> bool:
    return bool(re.search(r"^Station Code / Name *:", file.head, re.I | re.M))


def read(file: File) -> list[Found]:
    if re.search(r"^(Velocity|Displacement) time series|^.*spectr(um|a)\b", file.head, re.I | re.M):
        return [Omission(file.path, NO_ACCELEROGRAM, routine=True)]
    head = file.head
    data = find(r"^Accel[ae]ration time series in (\S+).*", file.text, "the unit")
    values = free_numbers(file.text[data.end() :], number(after("Number of Data", head), "the number of data"))
    acceleration = scaled(values, scale_of(data[1], None))
    peak = find(r"^PGA \((.+)\) *: *(\S+)", head, "the PGA")
    check_peak(acceleration, number(peak[2], "the PGA") * scale_of(peak[1], None), 0.001)
    station = after("Station Code / Name", head).partition("/")[0].strip()
    origin = utc(after("Event Date & Time", head), "%Y-%m-%d %H:%M:%S")
    event = origin and f"{origin:%Y%m%d_%H%M%S}"
    corner = re.search(r"^Filter Cut-off Frequency \(Hz\) *: *([\d.,]+)", head, re.I | re.M)
    lowest = usable_above(corner and corner[1])
    header = file.header(
        event=event, time=origin, station=station, lowest_usable_hz=lowest, provider="ITACA (INGV and DPC)"
    )
    dt, record = number(after(r"Time Increment \(s\)", head), "the time step"), f"{event or file.name.stem}_{station}"
    return [channel(file, record, after("Orientation", head), acceleration, dt, header, uncorrected=not lowest)]
