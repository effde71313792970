"""`gmgm export analyses`: choose a batch of motions, and write them with their manifest and plan."""

import hashlib
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from gmgm import progress
from gmgm.demands.plan import PLAN, TABLES, AnalysisPlan
from gmgm.demands.planning import draw_batch, empty_plan, is_drawn_from, spread
from gmgm.errors import InputError, option, suggest
from gmgm.files.atomic import exclusively, sha256, staged_folder
from gmgm.files.tables import write_csv
from gmgm.hazard.exports.folder import NOTE, export_folder
from gmgm.hazard.exports.intensity import ln
from gmgm.hazard.exports.population import Population
from gmgm.hazard.exports.waveform_files import FORMATS, MANIFEST, Described, write_motions
from gmgm.motions.components import default_component
from gmgm.motions.measures import measure

_LOCK = ".lock"


def export_analyses(
    events: Population,
    branch: str,
    out: Path,
    periods: Sequence[float],
    count: int,
    seed: int,
    form: str,
    overwrite: bool,
) -> None:
    """Write the first batch, in a new folder. `gmgm.export_analyses` describes the parameters."""
    if form not in FORMATS:
        raise InputError(f"'{form}' is not a format. {suggest(form, FORMATS)}")
    if overwrite and (out / PLAN).is_file():
        _refuse_losing(out)
    plan = empty_plan(events, branch, _checked(periods), form)
    with export_folder(out, overwrite, **events.about) as folder:
        _save(_with_batch(plan, events, count, seed, folder, ""), folder)


def add_analyses(
    events: Population, out: Path, periods: Sequence[float], count: int, seed: int, form: str | None
) -> None:
    """A further batch, in a folder of its own within `out`. Every motion's weight is made anew."""
    with exclusively(out / _LOCK, f"Another command is adding to {out}. Wait for it to end."):
        plan = AnalysisPlan.open(out)
        about = plan.about
        if not is_drawn_from(plan, events.table):
            raise InputError(
                f"{out} was drawn from other events: those of '{about.title}', branch {about.branch}, at {about.site}. "
                "Give the result, --branch and --site of its first batch."
            )
        if (periods and _checked(periods) != about.periods) or form not in (None, about.format):
            raise InputError(
                f"{out} holds {about.format} files for {about.intensity}. Leave out --period and --format to add to it."
            )
        if events.orientation != about.orientation:
            raise InputError(
                f"The motions in {out} have the orientation '{about.orientation}'. "
                f"Leave out {option('orientation')} to add to them."
            )
        name = f"batch-{len(about.seeds) + 1}"
        with staged_folder(out / name) as folder:
            grown = _with_batch(plan, events, count, seed, folder, name)
        manifest = out / MANIFEST
        if manifest.is_file() and sha256(manifest) != about.sha256.get("manifest"):
            kept = manifest.replace(out / f"manifest-{sha256(manifest)[:8]}.csv")
            progress.note(f"You changed {manifest}. Yours is kept as {kept}")
        _save(grown, out)
    for warning in events.about["warnings"]:
        progress.note(f"warning: {warning}")
    progress.note(f"Wrote {out / name}. {out / MANIFEST} now lists all {len(grown.motions)} motions, with new weights.")


def _checked(periods: Sequence[float]) -> list[float]:
    if not 1 <= len(periods) <= 2 or not all(0.01 <= period <= 20 for period in periods):
        raise InputError(
            "--period needs the structure's first period in s, from 0.01 to 20, or the two ends of a range, "
            "such as 0.9 or 0.6-1.2."
        )
    return sorted({float(period) for period in periods})


def _refuse_losing(out: Path) -> None:
    """Users keep their responses beside the motions, and those are dear."""
    plan = AnalysisPlan.open(out)
    ours = {PLAN, NOTE, MANIFEST, _LOCK, *plan.motions.filter(like="file").to_numpy().ravel()}
    dataset = ("dataset.json", "metadata.csv", "waveforms.hdf5", "left_out.csv")
    for file in sorted(file.relative_to(out) for file in out.rglob("*") if file.is_file()):
        if file.as_posix() not in ours and file.parts[0] != TABLES and file.name not in (*dataset, ".DS_Store"):
            raise InputError(f"{out} holds {file}, which is no part of the export. Move it, or choose another folder.")
    if (out / MANIFEST).is_file() and sha256(out / MANIFEST) != plan.about.sha256.get("manifest"):
        raise InputError(f"You changed {out / MANIFEST}. Move it, or choose another folder.")


def _with_batch(plan: AnalysisPlan, events: Population, count: int, seed: int, folder: Path, name: str) -> AnalysisPlan:
    """Draw `count` more motions and write their files into `folder`, which the manifest calls `name`."""
    about, catalogue, before = plan.about, plan.catalogue, len(plan.motions)
    batch = len(about.seeds) + 1
    rows, chance = draw_batch(plan, count, seed)
    # Five digits that belong to this batch, by which a table of responses to other motions is known.
    identity = hashlib.sha256(f"{about.job_checksum} {catalogue[about.features].iloc[rows].to_csv()}".encode())
    first = (10_000 + int(identity.hexdigest(), 16) % 90_000) * 10_000 + before + 1
    chosen = events.table.iloc[rows].assign(motion=first + np.arange(count), batch=batch)
    chosen["weight"] /= chance[rows]
    intensity: dict[int, float] = {}
    components: set[str | None] = set()

    def measured() -> Iterator[Described]:
        names = [f"SA({period})" for period in spread(about.periods)]
        for row, motion in events.waveforms(chosen):
            traces = motion.acceleration.shape[1]
            component = events.stored.component if traces > 1 else "H1"
            component = default_component(traces) if component in (None, "V") else component
            intensity[row["motion"]] = np.exp(ln(measure(motion, names, component=component)).mean())
            components.add(component if traces > 1 else None)
            yield row, motion

    motions = write_motions(measured(), about.format, folder)
    if len(components) > 1:
        raise InputError("This tree mixes models of one component and of several. Name a --branch.")
    motions = motions.assign(intensity=motions["motion"].map(intensity), row=rows)
    for column in motions.filter(like="file") if name else ():
        motions[column] = f"{name}/" + motions[column]
    motions = pd.concat([plan.motions, motions], ignore_index=True) if before else motions
    motions["weight"] = (catalogue["weight"].to_numpy() / chance)[motions["row"]]
    about = about.model_copy(update={"seeds": [*about.seeds, int(seed)], "component": components.pop()})
    return AnalysisPlan(about, catalogue.assign(chance=chance), motions)


def _save(plan: AnalysisPlan, folder: Path) -> None:
    write_csv(folder / MANIFEST, plan.manifest)
    plan.save(folder, folder / MANIFEST)
