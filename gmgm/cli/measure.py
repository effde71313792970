"""`gmgm measure`: intensity measures of record files."""

from pathlib import Path
from typing import Annotated

import typer

from gmgm.cli.options import TimeStep, Unit
from gmgm.errors import InputError

app = typer.Typer()


@app.command()
def measure(
    files: Annotated[list[Path], typer.Argument(help="Record files, folders, archives or datasets.")],
    measures: Annotated[str, typer.Option(help="Their names, parted by commas.")] = "PGA,PGV,SA(1.0)",
    component: Annotated[str | None, typer.Option(help="RotD50, RotD100, H1, H2 or V, for a row per record.")] = None,
    unit: Unit = None,
    dt: TimeStep = None,
    keep_flagged: Annotated[bool, typer.Option("--keep-flagged", help="Measure traces with filled gaps too.")] = False,
) -> None:
    """Print intensity measures as CSV, in cm and s: a row per trace, or per record with --component."""
    from gmgm.api.datasets import measure_records
    from gmgm.files.tables import to_csv

    measured = measure_records(files, measures, component=component, unit=unit, dt=dt, keep_flagged=keep_flagged)
    typer.echo(to_csv(measured.table), nl=False)
    if measured.left_out:
        raise InputError("\nerror: ".join(measured.left_out))
