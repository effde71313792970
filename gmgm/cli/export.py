"""`gmgm export`: a finished run, for other programs."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gmgm.cli.options import Format, Out, Overwrite, ResultFolder, WaveformFormat
from gmgm.errors import GmgmError, InputError

if TYPE_CHECKING:
    from gmgm.hazard.exports.population import Population

app = typer.Typer(help="Export a run's curves, catalogue, waveforms, suites or demands.", no_args_is_help=True)
Branch = Annotated[str | None, typer.Option(help="One branch; by default the whole tree, by its weights.")]
Site = Annotated[str | None, typer.Option(help="Needed if the run has several.")]
Measure = Annotated[str | None, typer.Option(help="The measure of --poe or --level; by default the job's first.")]
Poe = Annotated[float | None, typer.Option(min=0, max=1, help="Only events above the level of this probability.")]
Level = Annotated[float | None, typer.Option(help="Only events above this level, in the measure's unit.")]
Seed = Annotated[int, typer.Option(min=0, help="Of the resampling.")]


class Target(StrEnum):
    uniform = "uniform"
    conditional = "conditional"


@app.command()
def openquake(result: ResultFolder, out: Out, branch: Branch = None, overwrite: Overwrite = False) -> None:
    """Curves and uniform hazard spectra in OpenQuake's CSV layout."""
    from gmgm.hazard.exports.folder import export_folder
    from gmgm.hazard.exports.openquake import write_openquake
    from gmgm.hazard.results.stored import Stored

    stored = Stored.open(result)
    with export_folder(out, overwrite, job_checksum=stored.run["job_checksum"], branch=branch or "mean") as folder:
        write_openquake(stored, branch or "mean", folder)


@app.command()
def catalogue(
    result: ResultFolder,
    out: Out,
    branch: Branch = None,
    site: Site = None,
    measure: Measure = None,
    poe: Poe = None,
    level: Level = None,
    overwrite: Overwrite = False,
) -> None:
    """Events with their weights and measures, as CSV."""
    from gmgm.files.tables import write_csv

    with _exporting(result, out, overwrite, branch, site, measure, poe, level) as (events, folder):
        write_csv(folder / "catalogue.csv", events.table)


@app.command()
def waveforms(
    result: ResultFolder,
    out: Out,
    form: Format = WaveformFormat.seisbench,
    events: Annotated[str | None, typer.Option(help="Event numbers of one branch, such as 12,407.")] = None,
    count: Annotated[int | None, typer.Option(min=1, help="Resample to so many motions of equal weight.")] = None,
    branch: Branch = None,
    site: Site = None,
    measure: Measure = None,
    poe: Poe = None,
    level: Level = None,
    seed: Seed = 1,
    overwrite: Overwrite = False,
) -> None:
    """Waveforms, generated again exactly, with a manifest of their weights. By default all of them."""
    if events is not None and count is not None:
        raise InputError("--events and --count are both given. Keep one.")
    with _exporting(result, out, overwrite, branch, site, measure, poe, level) as (chosen, folder):
        if events is not None:
            rows = chosen.numbered(events.split(","))
        else:
            rows = chosen.table if count is None else chosen.resampled(count, seed)
        chosen.write_waveforms(rows, form.value, folder)


@app.command()
def suite(
    result: ResultFolder,
    out: Out,
    measure: Measure = None,
    poe: Poe = None,
    level: Level = None,
    count: Annotated[int, typer.Option(min=2, max=1000)] = 40,
    form: Format = WaveformFormat.at2,
    branch: Branch = None,
    site: Site = None,
    overwrite: Overwrite = False,
) -> None:
    """A few weighted motions that stand for all above a hazard level, and a plot of how well they do."""
    from gmgm.hazard.exports.suite import choose_suite
    from gmgm.reports.suite import plot_suite

    if poe is None and level is None:
        raise InputError("A suite stands for a hazard level. Give --poe (such as 0.02) or --level.")
    with _exporting(result, out, overwrite, branch, site, measure, poe, level) as (events, folder):
        rows = choose_suite(events.table, list(events.stored.job.levels), count)
        events.write_waveforms(rows, form.value, folder)
        plot_suite(events, rows, folder / "suite.png")


@app.command()
def design(
    result: ResultFolder,
    out: Out,
    poe: Annotated[float, typer.Option(min=0, max=1, help="The target's probability, such as 0.02.")],
    period: Annotated[float, typer.Option(min=0.05, max=10, help="The structure's first period in s.")],
    target: Annotated[
        Target, typer.Option(case_sensitive=False, help="The uniform hazard spectrum, or the conditional mean one.")
    ] = Target.uniform,
    count: Annotated[int, typer.Option(min=1, max=200)] = 11,
    form: Format = WaveformFormat.at2,
    branch: Branch = None,
    site: Site = None,
    seed: Seed = 1,
    overwrite: Overwrite = False,
) -> None:
    """Unscaled pairs whose mean RotD100 is at least 90% of a target from 0.2 to 2 times the period."""
    from gmgm.files.tables import write_csv
    from gmgm.hazard.exports.design import design_suite
    from gmgm.reports.suite import plot_design

    with _exporting(result, out, overwrite, branch, site, None, None, None) as (events, folder):
        found = design_suite(events, branch or "mean", poe, period, target.value, count, seed)
        write_csv(folder / "spectra.csv", found.spectra)
        plot_design(found, folder / "suite.png")
        if not found.faults:
            events.write_waveforms(found.rows, form.value, folder)
    if found.faults:
        raise GmgmError(
            f"No suite of {count} unscaled pairs fits {found.description}. The best is in {out / 'suite.png'}: "
            f"{', and '.join(found.faults)}. Try --target conditional, fewer pairs, or a run with more waveforms."
        )
    typer.echo(
        f"{count} pairs for {found.description}. Their mean RotD100 is {found.spectra['ratio'].min():.0%} to "
        f"{found.spectra['ratio'].max():.0%} of it. {found.rows['pulse'].sum()} are pulses, as are "
        f"{found.pulse_share:.0%} in the hazard."
    )
    if found.component != "RotD100":
        like = found.spectra[f"mean_{found.component}"] / found.spectra["target"]
        typer.echo(
            f"Their mean {found.component} is {like.min():.0%} to {like.max():.0%} of it. "
            'For a target in the strongest direction, run the job with component = "RotD100".'
        )


@app.command()
def analyses(
    result: ResultFolder,
    out: Out,
    period: Annotated[
        list[str] | None, typer.Option(help="The structure's first period in s, or a range such as 0.6-1.2.")
    ] = None,
    count: Annotated[int, typer.Option(help="How many analyses you can afford.")] = 200,
    seed: Seed = 1,
    form: Annotated[
        WaveformFormat | None, typer.Option("--format", case_sensitive=False, help="By default opensees.")
    ] = None,
    branch: Branch = None,
    site: Site = None,
    add: Annotated[bool, typer.Option("--add", help="Add a further batch to the folder.")] = False,
    overwrite: Overwrite = False,
) -> None:
    """Unscaled, weighted motions that cover the whole hazard curve, for your own structure and `gmgm demands`."""
    from gmgm.api.demands import export_analyses

    typed = " ".join(period or [])
    # A comma parts two numbers only beside a decimal point: 1,5 may mean one and a half.
    try:
        periods = [float(part) for part in re.split(r"\s*(?:-|:|to|\s|(?<=\d),)\s*", typed) if part]
    except ValueError:
        periods = None
    if periods is None or ("," in typed and "." not in typed):
        raise InputError(f"--period is '{typed}'. Give seconds with a decimal point, such as 0.9 or 0.6-1.2.")
    export_analyses(
        result,
        out,
        period=periods,
        count=count,
        seed=seed,
        format=form and form.value,
        branch=branch,
        site=site,
        add=add,
        overwrite=overwrite,
    )


@app.command()
def pelicun(
    result: ResultFolder,
    out: Out,
    count: Annotated[int, typer.Option(min=1, max=1_000_000)] = 1000,
    branch: Branch = None,
    site: Site = None,
    measure: Measure = None,
    poe: Poe = None,
    level: Level = None,
    seed: Seed = 1,
    overwrite: Overwrite = False,
) -> None:
    """The building's demands, resampled to equal weights."""
    from gmgm.hazard.exports.pelicun import write_demands

    with _exporting(result, out, overwrite, branch, site, measure, poe, level) as (events, folder):
        write_demands(events, count, seed, folder / "demands.csv")


@contextmanager
def _exporting(
    result: Path,
    out: Path,
    overwrite: bool,
    branch: str | None,
    site: str | None,
    measure: str | None,
    poe: float | None,
    level: float | None,
) -> Iterator[tuple["Population", Path]]:
    from gmgm.hazard.exports.folder import export_folder
    from gmgm.hazard.exports.population import population
    from gmgm.hazard.results.stored import Stored

    events = population(Stored.open(result), branch, site, measure, poe, level)
    with export_folder(out, overwrite, **events.about) as folder:
        yield events, folder
