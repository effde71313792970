"""`gmgm soil`: site response of record files."""

import warnings
from pathlib import Path
from typing import Annotated

import typer

from gmgm.cli.options import Format, Overwrite, TimeStep, Unit, WaveformFormat

app = typer.Typer()


@app.command(short_help="Take record files through a soil column.")
def soil(
    column: Annotated[Path, typer.Argument(metavar="SOIL", help="A TOML file with a [soil] table, such as a job.")],
    files: Annotated[list[Path], typer.Argument(help="The rock's motions: record files, folders or archives.")],
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="A folder for the waveforms, their spectra and the strains.")
    ] = None,
    depth_m: Annotated[float, typer.Option(help="Write the motions at this depth in the soil, in m.")] = 0,
    profile: Annotated[str | None, typer.Option(help="The name of the profile to use, if there are several.")] = None,
    seed: Annotated[int, typer.Option(min=0, help="The same seed gives the same random profiles.")] = 1,
    form: Format = WaveformFormat.at2,
    unit: Unit = None,
    dt: TimeStep = None,
    overwrite: Overwrite = False,
) -> None:
    """Take record files through a one-dimensional soil column.

    Prints each record's peak acceleration before and after, in cm/s^2, and the largest strain in the soil, as CSV.
    """
    from gmgm.api.soil import site_response
    from gmgm.errors import InputError
    from gmgm.files.tables import to_csv

    if depth_m and out is None:
        raise InputError("--depth-m chooses the motions that are written. Add --out with a folder for them.")
    with warnings.catch_warnings(record=True) as caught:
        response = site_response(files, column, depth_m=depth_m, profile=profile, seed=seed, unit=unit, dt=dt)
    # An export repeats the result's own warnings.
    others = [str(each.message) for each in caught if str(each.message) not in response.warnings]
    for warning in [*others, *([] if out else response.warnings)]:
        typer.echo(f"warning: {warning}", err=True)
    if out:
        response.write(out, format=form.value, overwrite=overwrite)
    typer.echo(to_csv(response.summary.round(4)), nl=False)
