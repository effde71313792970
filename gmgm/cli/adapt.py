"""`gmgm adapt`."""

from pathlib import Path
from typing import Annotated

import typer

from gmgm.cli.options import Overwrite

app = typer.Typer()


@app.command()
def adapt(
    model: Annotated[str, typer.Argument(help="The model to start from, such as cs-gmgm-3c@recommended.")],
    *,
    data: Annotated[Path | None, typer.Option(metavar="FOLDER", help="Your records, as a labelled dataset.")] = None,
    flatfile: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Your records, as a table of RotD50 peaks and spectra.")
    ] = None,
    station: Annotated[
        str | None, typer.Option(metavar="CODE", help="Also learn the amplification of this station.")
    ] = None,
    register: Annotated[str, typer.Option(metavar="NAME", help="Register the result as a version of this model.")],
    alias: Annotated[str | None, typer.Option(help="Give the new version this alias.")] = None,
    out: Annotated[
        Path | None, typer.Option(help="A folder for the page that says what moved; by default results/adapt-NAME.")
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Update a model's amplitudes with the records of your own region or station, and register the result."""
    from gmgm import progress
    from gmgm.api import adaptation

    # MLflow keeps the page of each version, so the default folder holds the latest.
    folder, overwrite = out or Path("results", f"adapt-{register}"), overwrite or out is None
    result = adaptation.adapt(
        model,
        data=data,
        flatfile=flatfile,
        station=station,
        register=register,
        alias=alias,
        out=folder,
        overwrite=overwrite,
    )
    typer.echo(f"Registered {result.model}")
    progress.note(f"{result.verdict}\nWrote {folder / 'report.html'}")
