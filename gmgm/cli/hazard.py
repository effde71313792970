"""`gmgm hazard` and `gmgm extend`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gmgm.cli.options import Overwrite, ResultFolder

if TYPE_CHECKING:
    from gmgm.api.hazard import HazardResult

app = typer.Typer()
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler to do the work.")]
Threads = Annotated[int | None, typer.Option(min=1, help="Threads on this machine; by default one a core.")]


@app.command()
def hazard(
    job: Annotated[Path, typer.Argument(help="A hazard job (TOML).")],
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="By default results/ and the job's name.")] = None,
    model: Annotated[str | None, typer.Option(help="One model, in place of the job's branches.")] = None,
    seed: Annotated[int | None, typer.Option(min=0, help="In place of the job's seed.")] = None,
    scheduler: Scheduler = None,
    threads: Threads = None,
    overwrite: Overwrite = False,
) -> None:
    """Run a hazard job, to curves, a catalogue and a report. Run it again to resume."""
    from gmgm.api.hazard import run_hazard

    out = out or Path("results", job.stem)
    _show(run_hazard(job, out, model=model, seed=seed, scheduler=scheduler, threads=threads, overwrite=overwrite))


@app.command()
def extend(
    result: ResultFolder,
    measures: Annotated[str, typer.Option(help='The intensity measures to add, such as "CAV,SA(4.0)".')] = "",
    building: Annotated[Path | None, typer.Option(help="A TOML file with a [building] table.")] = None,
    scheduler: Scheduler = None,
    threads: Threads = None,
    soil: Annotated[
        Path | None,
        typer.Option(help="A TOML file with a [soil] table. The run on rock is kept, in the result's folder rock/."),
    ] = None,
) -> None:
    """Add measures, a building or a soil column to a finished run, from the same waveforms."""
    from gmgm.api.hazard import HazardResult
    from gmgm.errors import InputError
    from gmgm.files.settings import lower_keys, read_toml
    from gmgm.motions.measures import split_names

    table = None if building is None else lower_keys(read_toml(building)).get("building")
    if building is not None and table is None:
        raise InputError(f"{building} has no [building] table. Copy the one in hazard/building.toml.")
    if not (measures or building or soil):
        raise InputError("There is nothing to add. Give --measures, --building or --soil.")
    opened = HazardResult(result)
    if measures or building:
        opened.add_measures(split_names(measures), building=table, scheduler=scheduler, threads=threads)
    if soil:
        opened.add_soil(soil, scheduler=scheduler, threads=threads)
    _show(opened)


def _show(result: "HazardResult") -> None:
    """The first measure's mean curve and design levels, the warnings, and where the rest is."""
    from gmgm.hazard.job.quantities import percent, time_span
    from gmgm.motions import G

    levels = result.table("levels").dropna(subset="level")
    curves = result.table().query("source == 'all'")
    curves = curves[curves["measure"] == curves["measure"].iloc[0]]
    branch = "mean" if (curves["branch"] == "mean").any() else curves["branch"].iloc[0]
    for site, rows in curves[curves["branch"] == branch].groupby("site", sort=False):
        years, first = result.run["job"]["years"], rows.iloc[0]
        typer.echo(f"{site}, {branch}: probability that {first['measure']} is exceeded in {time_span(years)}")
        for row in rows.itertuples():
            figures = f"{row.poe:<10.4g} COV {row.cov:<7.2%}" if row.poe >= 0 else ""
            typer.echo(f"{row.level:10g} {row.unit:8} {figures} {row.note}".rstrip())
        own = (levels["site"] == site) & (levels["branch"] == branch) & (levels["measure"] == first["measure"])
        for row in levels[own].itertuples():
            in_g = f" ({row.level / G:.3g} g)" if row.unit == "cm/s^2" else ""
            typer.echo(f"{row.measure} at {percent(row.poe)} in {time_span(years)}: {row.level:.4g} {row.unit}{in_g}")
    for warning in result.run["warnings"]:
        typer.echo(f"warning: {warning}", err=True)
    typer.echo(f"{result.run['waveforms']:,} waveforms. Report: {result.folder / 'report.html'}")
