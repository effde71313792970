"""`gmgm export analyses`: choose a batch of motions, and write them with their manifest and plan."""

import hashlib
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from gmgm import __version__, progress
from gmgm.errors import InputError, suggest
from gmgm.files.atomic import exclusively, sha256, staged_folder
from gmgm.files.tables import write_csv
from gmgm.hazard.demands import choice
from gmgm.hazard.demands.plan import PLAN, TABLES, About, Conversion, Plan
from gmgm.hazard.exports.folder import NOTE, export_folder
from gmgm.hazard.exports.intensity import ln, ln_mean_sa, number_reaching, spectral_columns
from gmgm.hazard.exports.population import Population
from gmgm.hazard.exports.waveform_files import FORMATS, MANIFEST, Described, write_motions
from gmgm.hazard.job.quantities import is_logarithmic, is_response
from gmgm.motions.components import default_component
from gmgm.motions.measures import measure

FEWEST, MOST = 10, 9999  # motions in a folder; a motion's number ends in four digits of its own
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
    """The first batch, in a new folder."""
    if form not in FORMATS:
        raise InputError(f"'{form}' is not a format. {suggest(form, FORMATS)}")
    if overwrite and (out / PLAN).is_file():
        _refuse_losing(out)
    plan = _empty_plan(events, branch, _checked(periods), form)
    with export_folder(out, overwrite, **events.about) as folder:
        _save(_with_batch(plan, events, count, seed, folder, ""), folder)


def add_analyses(
    events: Population, out: Path, periods: Sequence[float], count: int, seed: int, form: str | None
) -> None:
    """A further batch, in a folder of its own within `out`. Every motion's weight is made anew."""
    with exclusively(out / _LOCK, f"Another command is adding to {out}. Wait for it to end."):
        plan = Plan.open(out)
        about = plan.about
        if about.events_checksum != _checksum(events.table):
            raise InputError(
                f"{out} was drawn from other events: those of '{about.title}', branch {about.branch}, at {about.site}. "
                "Give the result, --branch and --site of its first batch."
            )
        if (periods and _checked(periods) != about.periods) or form not in (None, about.format):
            raise InputError(
                f"{out} holds {about.format} files for {about.intensity}. Leave out --period and --format to add to it."
            )
        name = f"batch-{len(about.seeds) + 1}"
        with staged_folder(out / name) as folder:
            grown = _with_batch(plan, events, count, seed, folder, name)
        if (manifest := out / MANIFEST).is_file() and (found := sha256(manifest)) != about.sha256.get("manifest"):
            progress.note(
                f"You changed {manifest}. Yours is kept as {manifest.replace(out / f'manifest-{found[:8]}.csv')}"
            )
        _save(grown, out)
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
    plan = Plan.open(out)
    ours = {PLAN, NOTE, MANIFEST, _LOCK, *plan.motions.filter(like="file").to_numpy().ravel()}
    dataset = ("dataset.json", "metadata.csv", "waveforms.hdf5", "left_out.csv")
    for file in sorted(file.relative_to(out) for file in out.rglob("*") if file.is_file()):
        if file.as_posix() not in ours and file.parts[0] != TABLES and file.name not in (*dataset, ".DS_Store"):
            raise InputError(f"{out} holds {file}, which is no part of the export. Move it, or choose another folder.")
    if (out / MANIFEST).is_file() and sha256(out / MANIFEST) != plan.about.sha256.get("manifest"):
        raise InputError(f"You changed {out / MANIFEST}. Move it, or choose another folder.")


def _empty_plan(events: Population, branch: str, periods: list[float], form: str) -> Plan:
    stored, table = events.stored, events.table
    job, weights = stored.job, table["weight"].to_numpy(np.float64)
    # The built-in building's responses are left out: the user's structure is another.
    features = [name for name in job.levels if name in table and not is_response(name)]
    catalogue = table[["source", "mw", "rrup_km", "weight"]].astype({"source": str, "weight": np.float64})
    for name in features:
        catalogue[name] = (table[name] if is_logarithmic(name) else ln(table[name])).astype(np.float32)
    indices, cautions = _indices(table, catalogue, features, periods)
    conversion = _conversion(events, indices[0][1])
    wanted = [min(conversion.number(poe), weights.sum()) for poe in job.probabilities or (0.1, 0.02)]
    size = choice.sizes(weights, indices, rare=0.4 * min(wanted), common=5 * max(wanted))
    for caution in cautions:
        progress.note(caution)
    about = About(
        gmgm=__version__,
        title=job.title,
        site=job.sites[events.events.site].name,
        branch=branch,
        years=job.years,
        poes=list(job.probabilities),
        periods=periods,
        component=None,
        format=form,
        seeds=[],
        features=features,
        conversion=conversion,
        warnings=[*cautions, *(f"The hazard run warned: {warning}" for warning in stored.run["warnings"])],
        job_checksum=stored.run["job_checksum"],
        models=stored.run["models"],
        events_checksum=_checksum(table),
    )
    return Plan(
        about, catalogue.assign(index=indices[0][1], size=size, chance=0.0), pd.DataFrame({"row": []}, dtype=int)
    )


def _indices(
    table: pd.DataFrame, logarithms: pd.DataFrame, features: list[str], periods: list[float]
) -> tuple[list[tuple[float, np.ndarray]], list[str]]:
    """ln intensities with their shares: at the structure's periods, at its higher modes, and once it has softened."""
    known, short, long = list(spectral_columns(features)), periods[0], periods[-1]
    remedy = (
        f'The answers stay unbiased, but their intervals are wider than after `gmgm extend --measures "SA({long:g})"`.'
    )
    if not set(known) - {0.01}:
        name = next((name for name in ("PGV", "PGA")[:: 1 if long > 0.3 else -1] if name in features), None)
        index = logarithms[name] if name else logarithms["mw"] - np.log(logarithms["rrup_km"] + 8)
        caution = f"The run has no spectra, so the motions are chosen by {name or 'Mw and Rrup'}. {remedy}"
        return [(1.0, index.to_numpy(np.float64))], [caution]
    spans = (0.5, _spread(periods)), (0.25, (short / 5, short / 3)), (0.25, (1.5 * long, 2 * long))
    far = max(abs(np.log(np.array(known) / period)).min() for period in periods) > np.log(1.5)
    cautions = [f"The run has no SA within a factor of 1.5 of the structure's period. {remedy}"] if far else []
    return [(share, ln_mean_sa(table, span)) for share, span in spans], cautions


def _spread(periods: list[float]) -> np.ndarray:
    return np.geomspace(periods[0], periods[-1], 10) if len(periods) > 1 else np.array(periods)


def _conversion(events: Population, index: np.ndarray) -> Conversion:
    """Sources and branches turn a mean number of exceedances into a probability much as they do for the index."""
    weights = events.table["weight"].to_numpy(np.float64)
    cycle, cycles = pd.factorize(events.table["cycle"])[0], events.stored.run["cycles"]
    reaching = number_reaching(index, weights)
    ordered = np.sort(reaching)
    wanted = np.geomspace(ordered[min(30, len(ordered) - 1)], ordered[-1], 24) * (1 - 1e-9)
    points = []
    for number in np.unique(ordered[np.searchsorted(ordered, wanted)]):
        above = reaching <= number
        # Cycles are independent; the branches of a tree share theirs.
        variance = (np.bincount(cycle, weights * above) ** 2).sum() - number**2 / cycles
        poe = min(events.events.poe(above.astype(np.float64)), 1 - 1e-15)
        points.append((float(number), poe, max(variance, 0) / (weights[above] ** 2).sum()))
    numbers, poes, inflation = zip(*points, strict=True)
    return Conversion(numbers=list(numbers), poes=list(poes), inflation=list(inflation))


def _checksum(table: pd.DataFrame) -> str:
    """Of the events alone, so that it holds after `gmgm extend`."""
    events = table[["event", "mw", "rrup_km"]].assign(weight=table["weight"].map("{:.4e}".format).astype(float))
    return hashlib.sha256(np.ascontiguousarray(events.to_numpy(np.float64)).tobytes()).hexdigest()


def _with_batch(plan: Plan, events: Population, count: int, seed: int, folder: Path, name: str) -> Plan:
    """Draw `count` more motions and write their files into `folder`, which the manifest calls `name`."""
    about, catalogue, before = plan.about, plan.catalogue, len(plan.motions)
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"--seed is {seed!r}. Give a whole number, 0 or more.")
    fewest, most = max(FEWEST - before, 1), min(len(catalogue), MOST) - before
    if not isinstance(count, int | np.integer) or not fewest <= count <= most:
        remedy = f"Give a whole number from {fewest} to {most}" if fewest <= most else "Sample more waveforms"
        raise InputError(
            f"--count is {count!r}, and the result has {len(catalogue) - before:,} motions left. {remedy}."
        )
    batch = len(about.seeds) + 1
    size, index, earlier = (catalogue[column].to_numpy() for column in ("size", "index", "chance"))
    taken = np.isin(np.arange(len(catalogue)), plan.motions["row"])
    rows, chance = choice.add_batch(size, index, earlier, taken, count, np.random.default_rng([seed, batch]))
    # Five digits that belong to this batch, by which a table of responses to other motions is known.
    identity = hashlib.sha256(f"{about.job_checksum} {about.models} {about.events_checksum} {rows.tolist()}".encode())
    first = (10_000 + int(identity.hexdigest(), 16) % 90_000) * 10_000 + before + 1
    chosen = events.table.iloc[rows].assign(motion=first + np.arange(count), batch=batch)
    chosen["weight"] /= chance[rows]
    intensity: dict[int, float] = {}
    components: set[str | None] = set()

    def measured() -> Iterator[Described]:
        names = [f"SA({period})" for period in _spread(about.periods)]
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
    return Plan(about, catalogue.assign(chance=chance), motions)


def _save(plan: Plan, folder: Path) -> None:
    write_csv(folder / MANIFEST, plan.manifest)
    plan.save(folder, folder / MANIFEST)
