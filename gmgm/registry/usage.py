"""Hazard runs in MLflow, linked to the model versions that they used."""

from collections.abc import Iterable, Mapping
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from gmgm.registry import runs


def record_hazard_run(
    folder: Path,
    models: Mapping[str, str],
    params: Mapping[str, Any],
    metrics: Mapping[str, float],
    files: Iterable[Path],
) -> str:
    """Log a finished run and return its id. `models` maps each `name/version` to its checksum."""
    with runs.Run.start(runs.HAZARD, folder.resolve().name).active() as run:
        run.set_tag("gmgm.folder", str(folder.resolve()))
        for version, checksum in models.items():
            run.set_tag(f"gmgm.model.{version}", checksum)
        run.log_params(params)
        run.log_metrics(metrics)
        for file in files:
            run.upload(file)
    return run.id


def hazard_runs_using(name: str, version: int) -> list[tuple[str, datetime, str]]:
    """The id, time and output folder of each, newest first."""
    return [
        (run.info.run_id, datetime.fromtimestamp(run.info.start_time / 1000, UTC), run.data.tags["gmgm.folder"])
        for run in runs.search(runs.HAZARD, f"tags.`gmgm.model.{name}/{version}` != ''")
    ]
