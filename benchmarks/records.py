"""The time and the memory that building a dataset takes, as it grows."""

import sys
import tempfile
from collections.abc import Iterator
from itertools import product
from pathlib import Path

from jobs import ROOT, launch

sys.path.append(str(ROOT / "tests/datasets"))

STATIONS = 50  # for each earthquake


def write_archives(folder: Path, records: int) -> None:
    """K-NET archives, one for each earthquake, of three 60 s files to a record."""
    from synthetic import knet, shaking, tar

    events = ["event,time,mw"]
    for event in range(records // STATIONS):
        year = 1800 + event
        events.append(f"quake{event},{year}-03-04 10:51:00,6.2")
        files = {}
        for station, (k, direction) in product(range(STATIONS), enumerate(("N-S", "E-W", "U-D"))):
            text = knet(shaking((event, station, k), seconds=60), direction, f"TST{station:03}")
            files[f"TST{station:03}{event:04}.{direction.replace('-', '')}"] = text.replace("2020/", f"{year}/")
        (folder / f"downloads/{event}.tar").write_bytes(tar(files, "w"))
    (folder / "events.csv").write_text("\n".join(events))
    (folder / "stations.csv").write_text("\n".join(["station,vs30", *(f"TST{k:03},400" for k in range(STATIONS))]))


def build() -> Iterator[str]:
    for records in 2_500, 10_000:
        with tempfile.TemporaryDirectory() as scratch:
            Path(scratch, "downloads").mkdir()
            write_archives(Path(scratch), records)
            options = "data build downloads --events events.csv --stations stations.csv --out data"
            seconds, gigabytes = launch(options.split(), Path(scratch))
            stored = len(Path(scratch, "data/metadata.csv").read_text().splitlines()) - 1
        yield f"A dataset of {stored:,} records: {seconds:.0f} s of processor time, {1000 * gigabytes:.0f} MB"
