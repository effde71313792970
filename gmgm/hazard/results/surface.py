"""Add a soil column to a finished run on rock: the same events and weights, measured at the surface."""

import copy
import shutil
from pathlib import Path

import numpy as np

from gmgm.errors import InputError
from gmgm.files.atomic import staged_folder
from gmgm.hazard.curves.prediction import CONTROL
from gmgm.hazard.job.settings import parse_job
from gmgm.hazard.job.stages import stages_of
from gmgm.hazard.results.extend import measured_again
from gmgm.hazard.results.folder import ROCK_RUN, finish, outputs, write_table
from gmgm.hazard.results.record import RUN
from gmgm.hazard.results.replay import replay
from gmgm.hazard.results.stored import Stored
from gmgm.hazard.sampling.draws import catalogue_key
from gmgm.hazard.sampling.workers import Map
from gmgm.soil import Soil

_CHECKED = 8  # rock motions of each catalogue that must come again before any work


def add_soil(rock: Stored, soil: Soil, workers: Map) -> Stored:
    """Make the result that of the column's surface. The result on rock is kept whole, in the folder `rock/` within."""
    if rock.job.soil is not None:
        raise InputError(
            f"{rock.folder} already has a soil column. Add another to its run on rock, or to a copy of it."
        )
    run = copy.deepcopy(rock.run)
    job = parse_job({**run["job"], "soil": soil.model_dump(mode="json")}, f"adding soil to {rock.folder}")
    run["job"] = job.model_dump(mode="json", exclude_none=True)
    run["catalogues"], run["keeps_rock_run"] = {}, True
    run.pop("mlflow_run", None)  # the result at the surface is logged as a run of its own
    surface = Stored(rock.folder, run, rock.own)
    tree = surface.tree
    run["stages"] = stages_of(tree)
    for key, entry in rock.run["catalogues"].items():
        list(replay(rock, key, np.arange(min(entry["events"], _CHECKED))))

    _keep_copy(rock.folder)
    for rock_key, entry in rock.run["catalogues"].items():
        site, path = rock.site_number(entry["site"]), entry["path"]
        for number, predictor in enumerate(tree.predictors):
            if predictor.label_on_rock != entry["model"]:
                continue
            key = catalogue_key(number, site, path, len(tree.paths))
            tables = measured_again(rock, rock_key, surface.measurer(site, predictor), workers, _unmeasured(rock))
            label = tree.label((predictor,), 0 if len(tree.paths) == 1 else path)
            # The controls were those of the rock's measures, and would not help at the surface.
            own = copy.copy(entry)
            own.pop("margins", None)
            run["catalogues"][key] = {**own, **write_table(tables, rock.folder, key)}
            run["catalogues"][key]["model"], run["catalogues"][key]["branch"] = predictor.label, label
    run["waveforms"] = sum(entry["events"] + entry["pilot"] for entry in run["catalogues"].values())
    if job.sampling.target_cov:
        run["shortfalls"].append("target_cov was that of the run on rock. levels.csv gives the COV at the surface.")
    finish(surface)
    return surface


def _unmeasured(rock: Stored) -> list[str]:
    """The columns of a catalogue that describe the motion on rock."""
    return [*rock.job.levels, *(CONTROL + name for name in rock.job.levels), "fingerprint"]


def _keep_copy(folder: Path) -> None:
    kept = folder / ROCK_RUN
    if kept.exists() and not _same_run(kept, folder):
        raise InputError(f"{kept} is in the way of the copy of the run on rock. Move it.")
    if kept.exists():
        return
    with staged_folder(kept) as draft:
        for path in outputs(folder):
            if path.is_dir():
                shutil.copytree(path, draft / path.name)
            elif path.exists():
                shutil.copy2(path, draft / path.name)


def _same_run(one: Path, other: Path) -> bool:
    """Whether `one` is the copy that an earlier, interrupted attempt made."""
    return (one / RUN).is_file() and (one / RUN).read_bytes() == (other / RUN).read_bytes()
