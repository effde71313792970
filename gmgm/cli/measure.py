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
    from gmgm.datasets.measured import measure_files
    from gmgm.files.tables import to_csv
    from gmgm.motions.measures import split_names

    if not (names := split_names(measures)):
        raise InputError('--measures is empty. Give names such as "PGA,PGV,SA(1.0)".')
    table, left_out = measure_files(files, names, unit, dt=dt, component=component, keep_flagged=keep_flagged)
    if len(table):
        typer.echo(to_csv(table), nl=False)
    if faults := [each for each in left_out if not each.routine or table.empty]:
        raise InputError("\nerror: ".join(f"{each.name} {each.reason}" for each in faults))
    if table.empty:
        raise InputError(f"{files[0]} holds no accelerogram. Check the path.")
