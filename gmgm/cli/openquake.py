"""`gmgm openquake`."""

from pathlib import Path
from typing import Annotated

import typer

from gmgm import progress
from gmgm.cli.options import Out, Overwrite
from gmgm.errors import InputError

app = typer.Typer()


@app.command()
def openquake(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A classical job.ini, or a finished calc_N.hdf5.")],
    out: Out,
    python: Annotated[
        Path | None, typer.Option(metavar="PATH", help="OpenQuake's own python; by default that of `oq` on the PATH.")
    ] = None,
    site: Annotated[
        str | None, typer.Option(metavar="LON,LAT", help="The site, in degrees, unless the job has just one.")
    ] = None,
    vs30: Annotated[float | None, typer.Option(help="The site's Vs30 in m/s; by default the job's.")] = None,
    z1_m: Annotated[float | None, typer.Option(help="The depth to a shear-wave velocity of 1 km/s, in m.")] = None,
    z2p5_km: Annotated[float | None, typer.Option(help="The depth to a velocity of 2.5 km/s, in km.")] = None,
    overwrite: Overwrite = False,
) -> None:
    """Turn an OpenQuake model into a rupture table, and a job that gives waveforms with its hazard.

    Your own OpenQuake runs in another process. The site keeps all that the job gives it, except what you set here.
    A basin depth of -999 is left to the GMMs. The table is checked against OpenQuake's mean hazard curves.
    """
    from gmgm.api.openquake import convert_openquake

    place = None
    if site is not None:
        try:
            lon, lat = map(float, site.replace(",", " ").split())
        except ValueError:
            raise InputError(
                f"--site is '{site}'. Give a longitude and a latitude in degrees, as in --site=-123.12,49.25."
            ) from None
        place = lon, lat
    conversion = convert_openquake(file, out, python, place, vs30, z1_m, z2p5_km, overwrite)
    for warning in conversion.warnings:
        progress.note(f"warning: {warning}")
    progress.note(f"Next: gmgm hazard {conversion.job} --out RESULT")
