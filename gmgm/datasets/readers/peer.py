"""PEER's AT2 files in all their header forms, and the `_SearchResults.csv` that labels them."""

import re

from gmgm.datasets.readers.channels import DOWN, NO_ACCELEROGRAM, UP, Channel, File, Found, Omission, Sidecar, scaled
from gmgm.datasets.readers.fields import azimuth_of, free_numbers, number, usable_above, vertical_of
from gmgm.datasets.readers.headings import other_quantity, stated_unit
from gmgm.datasets.readers.units import scale_of
from gmgm.files.tables import Row, parse_table

_DT = r"(\d*[.,]?\d+(?:E[+-]?\d+)?)"
_COUNT = re.compile(
    rf"^[ \t]*(?:NPTS *= *(\d{{1,9}})[ ,;]*DT *= *{_DT}|(\d{{1,9}})[ \t]+{_DT}[ \t]+NPTS[ ,]+DT).*\n?", re.I | re.M
)
_LABELS = {
    "event": ["Earthquake Name"],
    "station": ["Station Name"],
    "mw": ["Magnitude"],  # NGA-West2 lists moment magnitudes
    "rrup": ["Rrup (km)"],
    "vs30": ["Vs30 (m/sec)"],
    "lowest_usable_hz": ["Lowest Useable Frequency (Hz)", "Lowest Usable Frequency (Hz)"],
}
_FILES = {
    "first": ["Horizontal-1 Acc. Filename"],
    "second": ["Horizontal-2 Acc. Filename"],
    "vertical": ["Vertical Acc. Filename"],
}


def detect(file: File) -> bool:
    return bool(_COUNT.search(file.head))


def read(file: File) -> list[Found]:
    above, count, dt, old_count, old_dt, body = _COUNT.split(file.text, maxsplit=1)
    *_, title, quantity = ["", "", *(line.strip() for line in above.split("\n") if line.strip())]
    # PEER's title names an earthquake and a station, in which anything may stand.
    described = [quantity] if re.search("TIME (SERIES|HISTORY)", quantity, re.I) else above.split("\n")
    if other_quantity([line.partition(".")[0] for line in described]):
        return [Omission(file.path, NO_ACCELEROGRAM, routine=True)]
    unit = stated_unit([re.sub(r"(?<=[a-z])[.,] .*|FILTER.*", "", line, flags=re.I) for line in described])
    acceleration = scaled(free_numbers(body, int(count or old_count)), scale_of(unit, file.unit))
    component = re.sub(r"\(.*", "", title.rpartition(",")[2]).strip() if "," in title else ""
    named = re.fullmatch(r"(.+), *\d+/\d+/\d{4} *,(.+),[^,]*", title)
    corner = re.search(r"\bHP *= *([\d.]+) *Hz", above, re.I)
    labels = file.header(
        event=named and named[1].strip(),
        station=named and named[2].strip(),
        lowest_usable_hz=usable_above(corner and corner[1]),
    )
    stem = file.name.stem
    sequence = re.match(r"RSN\d+(?=_)", stem, re.I)
    if sequence:
        record, place = sequence[0].upper(), ""
    else:
        tail = rf"[-_.]*(0{{0,2}}{re.escape(component.lstrip('0'))}|UP|DWN)$" if component else "$"
        record, place = re.sub(tail, "", stem, flags=re.I) or stem, str(file.name.parent)
    ending = re.search(r"[-_.](UP|V|[BEH][GHLN]Z(?:[._]\w\w)?)$|(DWN)$", stem, re.I)
    channel = Channel(
        file.path,
        record,
        component if 0 < len(component) <= 8 else stem,
        acceleration,
        number(dt or old_dt, "DT"),
        labels,
        azimuth_of(component),
        vertical=vertical_of(component) or (vertical_of(ending[1] or ending[2]) if ending else 0),
        place=place,
        sidecar=file.name.name.lower(),
    )
    return [channel]


def detect_results(file: File) -> bool:
    named = file.name.name.lower().startswith("_searchresults")
    return named or "horizontal-1 acc. filename" in file.head.lower()


def read_results(file: File) -> list[Found]:
    """The labels of each file listed. Its scale factor belongs to the search, and is not applied."""
    sidecars: list[Found] = []
    for row in parse_table(file.content, file.path, _LABELS | _FILES, "first", until="--"):
        cells = {name: row.cells[name] for name in _LABELS if name in row.cells}
        labels = Row(cells | {"provider": "PEER NGA-West2 (Ancheta et al., 2014)"}, row.origin, row.marks)
        for column in (column for column in _FILES if column in row.cells):
            name = re.split(r"[/\\]", row.cells[column])[-1].lower()
            way = DOWN if re.search(r"(dwn|down)\.\w+$", name) else UP
            sidecars.append(Sidecar(name, labels, changes={"vertical": way if column == "vertical" else 0}))
    return sidecars
