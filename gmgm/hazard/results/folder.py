"""Writing an output folder.

While a run is under way its plan and finished chunks are in `unfinished/`. `run.json` is written last.
"""

import shutil
from collections.abc import Iterable
from contextlib import AbstractContextManager
from datetime import UTC, datetime
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from gmgm.errors import InputError
from gmgm.files.atomic import exclusively, read_json, sha256, staged_file, write_json
from gmgm.hazard.results.record import FORMAT_VERSION, RUN, UNFINISHED, StoredFile, file_name
from gmgm.hazard.results.stored import SOIL_TABLES, TABLES, Stored
from gmgm.hazard.results.summary import summarise
from gmgm.warnings import CodedWarning, as_fields

REPORT, PLAN = "report.html", f"{UNFINISHED}/plan.json"
FILES = (RUN, REPORT, *(f"{table}.csv" for table in TABLES + SOIL_TABLES))  # but for catalogues and models
ROCK_RUN = "rock"  # the folder in which a result keeps the run to which a soil column was added
ROW_GROUP = 65_536  # events of a catalogue that are read together


def holding(out: Path) -> AbstractContextManager[None]:
    """Keep other commands out of an output folder."""
    if out.is_file():
        raise InputError(f"{out} is a file. Give a folder for the results.")
    return exclusively(out / ".lock", f"Another command is writing to {out}. Wait for it, or choose another folder.")


def write_table(tables: Iterable[pd.DataFrame], out: Path, key: str) -> StoredFile:
    """Store a catalogue, or the rates of a bank, and return its entry in `run.json`."""
    parts = (pa.Table.from_pandas(table, preserve_index=False) for table in tables)
    first, file = next(parts), out / "catalogues" / f"{key}.parquet"
    with staged_file(file) as draft, pq.ParquetWriter(draft, first.schema, use_dictionary=["source", "seed"]) as writer:
        writer.write_table(first, ROW_GROUP)
        for part in parts:
            writer.write_table(part, ROW_GROUP)
    checksum, events = sha256(file), pq.read_metadata(file).num_rows
    file.replace(file.with_name(file_name(key, checksum)))
    return {"file": f"catalogues/{file_name(key, checksum)}", "events": events, "sha256": checksum}


def finish(stored: Stored) -> None:
    """Write the tables and `run.json`, and drop what they outdate."""
    run = stored.run
    fields = as_fields([*(CodedWarning("sampling", text) for text in run["shortfalls"]), *summarise(stored)])
    run["warnings"], run["warning_codes"] = fields["warnings"], fields["warning_codes"]
    run["format_version"] = FORMAT_VERSION
    run["finished"] = datetime.now(UTC).isoformat(timespec="seconds")
    (stored.folder / REPORT).unlink(missing_ok=True)
    write_json(stored.folder / RUN, run)
    entries: dict[str, StoredFile] = {**run["catalogues"], **run["rates"]}
    entries |= {f"{key}-margins": entry["margins"] for key, entry in run["catalogues"].items() if "margins" in entry}
    current = {file_name(key, entry["sha256"]) for key, entry in entries.items()}
    for file in (stored.folder / "catalogues").glob("*.parquet"):
        if file.name not in current:
            file.unlink()


def outputs(out: Path) -> list[Path]:
    """All that a run writes, `run.json` first."""
    return [out / name for name in (*FILES, "catalogues", "models", UNFINISHED)]


def clear(out: Path) -> None:
    """Remove an earlier run's files, and nothing else."""
    if (out / RUN).exists():
        run = read_json(out / RUN, "hazard result", FORMAT_VERSION)  # refuses another program's run.json
        if run.get("keeps_rock_run") and (out / ROCK_RUN).is_dir():
            clear(out / ROCK_RUN)
            (out / ROCK_RUN / ".lock").unlink(missing_ok=True)
            if not any((out / ROCK_RUN).iterdir()):
                (out / ROCK_RUN).rmdir()
    elif not (out / PLAN).exists():
        return
    write_json(out / PLAN, {})  # marks the folder as a run's until all is gone, should this be killed
    for path in outputs(out):
        shutil.rmtree(path) if path.is_dir() else path.unlink(missing_ok=True)
