"""`gmgm export`: a finished run, for other programs."""

import math
import re
from contextlib import suppress
from typing import Annotated

import typer

from gmgm.cli.options import Format, Out, Overwrite, ResultFolder, WaveformFormat
from gmgm.errors import InputError

app = typer.Typer(help="Export a run's curves, catalogue, waveforms, suites or demands.", no_args_is_help=True)
Branch = Annotated[str | None, typer.Option(help="One branch; by default the whole tree, by its weights.")]
Site = Annotated[str | None, typer.Option(help="The name of a site, if the run has several.")]
Measure = Annotated[str | None, typer.Option(help="The measure of --poe or --level; by default the job's first.")]
Poe = Annotated[float | None, typer.Option(min=0, max=1, help="Only events above the level of this probability.")]
Level = Annotated[float | None, typer.Option(help="Only events above this level, in the measure's unit.")]
Seed = Annotated[int, typer.Option(min=0, help="The seed of the random choice of motions.")]
Orientation = Annotated[
    str | None,
    typer.Option(
        metavar="fault|random", help="fault makes H1 normal to the fault, and H2 parallel; by default the job's."
    ),
]
Depth = Annotated[
    float,
    typer.Option(
        min=0,
        help="With [soil], the motions at this depth in m, for a basement or piles. They are chosen at the surface.",
    ),
]
ReturnPeriod = Annotated[
    float | None, typer.Option(min=0, metavar="YEARS", help="A return period in years, in place of --poe.")
]


@app.command()
def openquake(result: ResultFolder, out: Out, branch: Branch = None, overwrite: Overwrite = False) -> None:
    """Curves and uniform hazard spectra in OpenQuake's CSV layout."""
    from gmgm.api.exports import export_openquake

    export_openquake(result, out, branch=branch, overwrite=overwrite)


@app.command()
def catalogue(
    result: ResultFolder,
    out: Out,
    branch: Branch = None,
    site: Site = None,
    measure: Measure = None,
    poe: Poe = None,
    return_period: ReturnPeriod = None,
    level: Level = None,
    overwrite: Overwrite = False,
) -> None:
    """Events with their weights and measures, as CSV."""
    from gmgm.api.exports import export_catalogue

    export_catalogue(
        result,
        out,
        branch=branch,
        site=site,
        measure=measure,
        poe=poe,
        return_period=return_period,
        level=level,
        overwrite=overwrite,
    )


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
    return_period: ReturnPeriod = None,
    level: Level = None,
    seed: Seed = 1,
    orientation: Orientation = None,
    depth_m: Depth = 0.0,
    overwrite: Overwrite = False,
) -> None:
    """Waveforms, generated again exactly, with a manifest of their weights. By default all of them."""
    from gmgm.api.exports import export_waveforms

    numbers = None if events is None else events.split(",")
    export_waveforms(
        result,
        out,
        format=form.value,
        events=numbers,
        count=count,
        branch=branch,
        site=site,
        measure=measure,
        poe=poe,
        return_period=return_period,
        level=level,
        seed=seed,
        orientation=orientation,
        depth_m=depth_m,
        overwrite=overwrite,
    )


@app.command()
def suite(
    result: ResultFolder,
    out: Out,
    measure: Measure = None,
    poe: Poe = None,
    return_period: ReturnPeriod = None,
    level: Level = None,
    count: Annotated[int, typer.Option(min=2, max=1000, help="How many motions the suite has.")] = 40,
    form: Format = WaveformFormat.at2,
    branch: Branch = None,
    site: Site = None,
    orientation: Orientation = None,
    depth_m: Depth = 0.0,
    overwrite: Overwrite = False,
) -> None:
    """A few weighted motions that stand for all above a hazard level, and a plot of how well they do."""
    from gmgm.api.exports import export_suite

    export_suite(
        result,
        out,
        count=count,
        format=form.value,
        branch=branch,
        site=site,
        measure=measure,
        poe=poe,
        return_period=return_period,
        level=level,
        orientation=orientation,
        depth_m=depth_m,
        overwrite=overwrite,
    )


@app.command()
def design(
    result: ResultFolder,
    out: Out,
    poe: Annotated[
        float | None, typer.Option(min=0, max=1, help="The target's probability in the job's years, such as 0.02.")
    ] = None,
    return_period: ReturnPeriod = None,
    period: Annotated[
        list[str] | None,
        typer.Option(metavar="SECONDS", help="The structure's first period, or several such as 0.4,1.5."),
    ] = None,
    period_range: Annotated[
        str | None,
        typer.Option(metavar="LOW-HIGH", help="The periods to fit, in s; by default 0.2 to 2 times --period."),
    ] = None,
    target: Annotated[
        str,
        typer.Option(
            metavar="uniform|conditional|risk-targeted|FILE",
            help="The uniform hazard spectrum, conditional mean spectra under it, ASCE 7's probabilistic spectrum, or "
            "a file of your own, such as a table with the columns 'period' and 'SA (g)'.",
        ),
    ] = "uniform",
    component: Annotated[
        str | None,
        typer.Option(
            metavar="RotD50|RotD100",
            help="What the target is of; RotD100 is the maximum direction. By default its file's, or the job's.",
        ),
    ] = None,
    spectrum: Annotated[
        str | None, typer.Option(metavar="NAME", help="Which spectrum, where the target's file holds several.")
    ] = None,
    conditional: Annotated[
        bool, typer.Option("--conditional", help="A suite for the conditional mean spectrum at each --period.")
    ] = False,
    deterministic: Annotated[
        bool, typer.Option("--deterministic", help="Cap the target at the 84th percentile of the sources' scenarios.")
    ] = False,
    lower_limit: Annotated[
        str | None, typer.Option(metavar="FILE", help="The least that the deterministic cap may be.")
    ] = None,
    floor: Annotated[str | None, typer.Option(metavar="FILE", help="The least that the target itself may be.")] = None,
    vertical: Annotated[
        str | None,
        typer.Option(
            metavar="uniform|conditional|FILE",
            help="A vertical target: the hazard's own, that of the motions at the horizontal target, or a file.",
        ),
    ] = None,
    vertical_range: Annotated[
        str | None, typer.Option(metavar="LOW-HIGH", help="The vertical periods to fit, in s; by default 0.1-0.5.")
    ] = None,
    tectonics: Annotated[
        str | None, typer.Option(metavar="crustal|stable|interface|intraslab", help="Only this kind of earthquake.")
    ] = None,
    limit: Annotated[
        list[str] | None,
        typer.Option(help="A limit such as mw=6.5-7.5, 'rrup<15', 'D5-95>20' or 'PGA:V<1.2g'. Repeat it for more."),
    ] = None,
    pulses: Annotated[
        int | None, typer.Option(min=0, help="How many motions are pulses; by default their share in the hazard.")
    ] = None,
    keep_outliers: Annotated[
        bool,
        typer.Option(
            "--keep-outliers", help="Allow motions that lie beyond the records and are unusual at the target."
        ),
    ] = False,
    orientation: Orientation = None,
    depth_m: Depth = 0.0,
    count: Annotated[int, typer.Option(min=1, max=200, help="How many motions a suite has.")] = 11,
    form: Format = WaveformFormat.at2,
    branch: Branch = None,
    site: Site = None,
    seed: Seed = 1,
    reject: Annotated[
        list[str] | None,
        typer.Option(metavar="NUMBERS", help="Replace these motions of the suite in --out, and keep the others."),
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Unscaled motions whose mean spectrum is at least 90% of a target, and a report for their review."""
    from gmgm.api.design import export_design

    if any(re.search(r"\d\s*(-|:|to)", typed) for typed in period or []):
        raise InputError("--period takes single periods. Give a range in --period-range.")
    tables = export_design(
        result,
        out,
        period=_periods(" ".join(period), "--period") if period else None,
        period_range=_periods(period_range, "--period-range") if period_range else None,
        target=target,
        poe=poe,
        return_period=return_period,
        component=component,
        spectrum=spectrum,
        conditional=conditional,
        deterministic=deterministic,
        lower_limit=lower_limit,
        floor=floor,
        vertical=vertical,
        vertical_range=_periods(vertical_range, "--vertical-range") if vertical_range else None,
        tectonics=tectonics,
        limits=limit or None,
        pulses=pulses,
        keep_outliers=keep_outliers,
        orientation=orientation,
        depth_m=depth_m,
        count=count,
        format=form.value,
        branch=branch,
        site=site,
        seed=seed,
        reject=_numbers(" ".join(reject), "--reject") if reject else None,
        overwrite=overwrite,
    )
    for check in tables["checks"].to_dict("records"):
        suite = check.get("conditioning_period_s", math.nan)
        where = "" if math.isnan(suite) else f"At {suite:g} s. "
        unmet = f" NOT MET: it should be {check['required']}." if check["met"] == "no" else ""
        typer.echo(f"{where}{check['rule']}: {check['found']}.{unmet}")
    typer.echo(f"Report: {out / 'report.html'}")


@app.command()
def analyses(
    result: ResultFolder,
    out: Out,
    period: Annotated[
        list[str] | None,
        typer.Option(help="The structure's first period in s, or a range such as 0.6-1.2 for the average SA over it."),
    ] = None,
    count: Annotated[int, typer.Option(help="How many analyses you can afford.")] = 200,
    seed: Seed = 1,
    form: Annotated[
        WaveformFormat | None,
        typer.Option("--format", case_sensitive=False, help="The format of the waveform files; by default opensees."),
    ] = None,
    branch: Branch = None,
    site: Site = None,
    orientation: Orientation = None,
    add: Annotated[bool, typer.Option("--add", help="Add a further batch to the folder.")] = False,
    overwrite: Overwrite = False,
) -> None:
    """Unscaled, weighted motions that cover the whole hazard curve, for your own structure and `gmgm demands`."""
    from gmgm.api.demands import export_analyses

    periods = _periods(" ".join(period or []), "--period")
    export_analyses(
        result,
        out,
        period=periods,
        count=count,
        seed=seed,
        format=form and form.value,
        branch=branch,
        site=site,
        orientation=orientation,
        add=add,
        overwrite=overwrite,
    )


@app.command()
def pelicun(
    result: ResultFolder,
    out: Out,
    count: Annotated[int, typer.Option(min=1, max=1_000_000, help="How many rows of demands.")] = 1000,
    branch: Branch = None,
    site: Site = None,
    measure: Measure = None,
    poe: Poe = None,
    return_period: ReturnPeriod = None,
    level: Level = None,
    seed: Seed = 1,
    orientation: Orientation = None,
    overwrite: Overwrite = False,
) -> None:
    """The building's demands, resampled to equal weights."""
    from gmgm.api.exports import export_pelicun

    export_pelicun(
        result,
        out,
        count=count,
        branch=branch,
        site=site,
        measure=measure,
        poe=poe,
        return_period=return_period,
        level=level,
        seed=seed,
        orientation=orientation,
        overwrite=overwrite,
    )


def _numbers(typed: str, flag: str) -> list[int]:
    parts = typed.replace(",", " ").replace("motion_", "").split()
    if not parts or not all(part.isdecimal() for part in parts):
        raise InputError(f"{flag} is '{typed}'. Give the motions' numbers from the manifest, such as 3,7.")
    return [int(part) for part in parts]


def _periods(typed: str, flag: str) -> list[float]:
    # A comma parts two numbers only beside a decimal point: 1,5 may mean one and a half.
    with suppress(ValueError):
        if "," not in typed or "." in typed:
            return [float(part) for part in re.split(r"\s*(?:-|:|to|\s|(?<=\d),)\s*", typed) if part]
    raise InputError(f"{flag} is '{typed}'. Give seconds with a decimal point, such as 0.9 or 0.6-1.2.")
