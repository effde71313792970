"""Mexico's standard acceleration file (ASA 2.0), as UNAM issues it: a column for each channel, uncorrected."""

import re

from gmgm.datasets.readers.channels import File, Found, scaled
from gmgm.datasets.readers.fields import CUT, after, channel, check_count, check_peak, find, number, position, utc
from gmgm.datasets.readers.rows import read_rows
from gmgm.datasets.readers.units import scale_of
from gmgm.errors import InputError

_SPARE_LINES = 5  # whole files have a line or two more than they state


def detect(file: File) -> bool:
    return "ARCHIVO ESTANDAR DE ACELERACION" in file.head.upper()


def read(file: File) -> list[Found]:
    head = file.head
    names, steps, counts, peaks = (
        [
            cell.strip()
            for line in re.findall(rf"^{label}[^:\n]*C\d-C\d+[^:\n]*:(.*)", head, re.M)
            for cell in line.split("/")
            if cell.strip()
        ]
        for label in ("ORIENTACION", "INTERVALO DE MUESTREO", r"NUM\. TOTAL DE MUESTRAS", r"ACEL\. MAX\. ?\(")
    )
    if not 0 < len(names) == len(steps) == len(counts) == len(peaks):
        raise InputError(f"does not give each channel's direction, step, count and peak, {CUT}")
    data = find(r"^DATOS DE ACELERACION:.*\n-+\+.*\n.*\n.*\n-+\+.*", file.text, "its channels")
    table = read_rows(file.text, data.end()).table(len(names))
    station, scale = after("CLAVE DE LA ESTACION", head), scale_of(after("UNIDADES DE LOS DATOS", head), None)
    when = re.search(r"^FECHA DEL SISMO.*?: *([\d/]+).*\nHORA EPICENTRO.*?: *(\d+:\d+:\d+)", head, re.M)
    origin = when and utc(f"{when[1]} {when[2]}", "%Y/%m/%d %H:%M:%S")
    event = origin and f"{origin:%Y%m%d_%H%M%S}"
    sizes = dict(re.findall(r"(M\w*)=(\d\.\d+)", find(r"^MAGNITUD.*", head, "the magnitude")[0]))
    kind = next((kind for kind in sizes if kind.lower() == "mw"), next(iter(sizes), None))
    depth = re.search(r"^PROFUNDIDAD FOCAL.*?: *([\d.]+)", head, re.M)
    header = file.header(
        **position("", find(r"^COORDENADAS DEL EPICENTRO.*\n.*", head, "the epicentre")[0]),
        **position("station_", find(r"^COORDENADAS DE LA ESTACION.*\n.*", head, "the station's position")[0]),
        depth_km=depth and depth[1],
        magnitude=sizes.get(kind),
        magnitude_type=kind,
        event=event,
        time=origin,
        station=station,
        provider="Instituto de Ingenieria, UNAM",
    )
    channels: list[Found] = []
    for name, dt, count, peak, values in zip(names, steps, counts, peaks, table.T, strict=True):
        stated = number(count, "the number of samples")
        if not 0 <= len(values) - stated <= _SPARE_LINES:
            check_count(len(values), stated)
        samples = scaled(values[: int(stated)], scale)
        check_peak(samples, number(peak, "the peak"), 0.01)
        name = re.sub(r"^([NS]\d\d)O$", r"\1W", name.lstrip("+"))  # oeste
        record = f"{event or file.name.stem}_{station}"
        channels.append(channel(file, record, name, samples, number(dt, "the time step"), header, uncorrected=True))
    return channels
