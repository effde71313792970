"""`gmgm export`: a finished run, for other programs."""

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gmgm.cli.options import Format, Out, Overwrite, ResultFolder, WaveformFormat
from gmgm.errors import GmgmError, InputError

if TYPE_CHECKING:
    from gmgm.hazard.exports.population import Population

app = typer.Typer(help="Export a run's curves, catalogue, waveforms, suites or demands.", no_args_is_help=True)
Branch = Annotated[str | None, typer.Option(help="One branch; by default the whole tree, by its weights.")]
Site = Annotated[str | None, typer.Option(help="The name of a site, if the run has several.")]
Measure = Annotated[str | None, typer.Option(help="The measure of --poe or --level; by default the job's first.")]
Poe = Annotated[float | None, typer.Option(min=0, max=1, help="Only events above the level of this probability.")]
Level = Annotated[float | None, typer.Option(help="Only events above this level, in the measure's unit.")]
Seed = Annotated[int, typer.Option(min=0, help="The seed of the random choice of motions.")]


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
    period: Annotated[float | None, typer.Option(min=0.05, max=10, help="The structure's first period in s.")] = None,
    period_range: Annotated[
        str | None,
        typer.Option(metavar="LOW-HIGH", help="The periods to fit, in s; by default 0.2 to 2 times --period."),
    ] = None,
    target: Annotated[
        str,
        typer.Option(
            metavar="uniform|conditional|FILE",
            help="The uniform hazard spectrum, the conditional mean spectrum, or your own: a CSV or xlsx file with the "
            "columns 'period' and 'SA (g)' or 'SA (cm/s^2)'.",
        ),
    ] = "uniform",
    count: Annotated[int, typer.Option(min=1, max=200, help="How many pairs of horizontals the suite has.")] = 11,
    form: Format = WaveformFormat.at2,
    branch: Branch = None,
    site: Site = None,
    seed: Seed = 1,
    overwrite: Overwrite = False,
) -> None:
    """Unscaled pairs whose mean RotD100 spectrum is at least 90% of a target, over a range of periods."""
    from gmgm.files.tables import write_csv
    from gmgm.hazard.exports.design import design_suite
    from gmgm.hazard.exports.targets import KINDS
    from gmgm.reports.suite import plot_design, write_design

    aim = target.lower() if target.lower() in KINDS else Path(target)
    if isinstance(aim, Path) and not aim.is_file():
        raise InputError(f"--target is '{target}'. Give uniform, conditional, or a file that holds your own spectrum.")
    if (poe is None and return_period is None) != isinstance(aim, Path):
        raise InputError("Give --poe or --return-period for a spectrum of the run, or else --target FILE for your own.")
    span = _periods(period_range, "--period-range") if period_range else []
    if span and not (len(span) == 2 and 0.01 <= span[0] < span[1] <= 20 and span[0] <= (period or span[0]) <= span[1]):
        raise InputError("--period-range needs two rising periods from 0.01 to 20 s about --period, such as 0.2-3.0.")
    if period is None and (not span or aim == "conditional"):
        raise InputError("--period is missing. Give the structure's first period in s.")
    period = period or float(f"{(span[0] * span[1]) ** 0.5:.2g}")

    with _exporting(result, out, overwrite, branch, site, None, None, None, None) as (events, folder):
        poe = _probability(poe, return_period, events.stored.job.years)
        found = design_suite(
            events, branch or "mean", poe, period, aim, count, seed, (span[0], span[1]) if span else None
        )
        write_csv(folder / "spectra.csv", found.spectra)
        write_csv(folder / "comparison.csv", found.comparison)
        plot_design(found, folder / "suite.png")
        write_design(found, events, folder / "report.html")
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
        overwrite=overwrite,
    )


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
    return_period: float | None,
) -> Iterator[tuple["Population", Path]]:
    from gmgm.hazard.exports.folder import export_folder
    from gmgm.hazard.exports.population import population
    from gmgm.hazard.results.stored import Stored

    stored = Stored.open(result)
    events = population(stored, branch, site, measure, _probability(poe, return_period, stored.job.years), level)
    with export_folder(out, overwrite, **events.about) as folder:
        yield events, folder


def _probability(poe: float | None, return_period: float | None, years: float) -> float | None:
    from gmgm.hazard.job.settings import poe_of

    if return_period is None:
        return poe
    if poe is not None or return_period <= 0:
        raise InputError("Give either --poe, or a --return-period of some years, such as 2475.")
    return poe_of(return_period, years)


def _periods(typed: str, flag: str) -> list[float]:
    # A comma parts two numbers only beside a decimal point: 1,5 may mean one and a half.
    with suppress(ValueError):
        if "," not in typed or "." in typed:
            return [float(part) for part in re.split(r"\s*(?:-|:|to|\s|(?<=\d),)\s*", typed) if part]
    raise InputError(f"{flag} is '{typed}'. Give seconds with a decimal point, such as 0.9 or 0.6-1.2.")
