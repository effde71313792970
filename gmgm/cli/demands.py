"""`gmgm demands`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from gmgm.cli.options import Out, Overwrite

app = typer.Typer()


class Failed(StrEnum):
    collapse = "collapse"
    unrelated = "unrelated"


@app.command()
def demands(
    analyses: Annotated[Path, typer.Argument(metavar="DIR", help="The folder of `gmgm export analyses`.")],
    responses: Annotated[Path, typer.Argument(help="CSV or xlsx: `motion`, and a column for each response.")],
    out: Out,
    failed: Annotated[
        Failed | None, typer.Option(case_sensitive=False, help="What failed or missing analyses mean.")
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Hazard curves and design levels of your own structure's responses, and its probability of collapse."""
    from gmgm.api.demands import run_demands
    from gmgm.hazard.job.quantities import time_span

    meaning: Any = failed and failed.value
    tables = run_demands(analyses, responses, out, failed=meaning, overwrite=overwrite)
    levels = tables["levels"]
    if len(levels):
        shown = levels[["measure", "poe", "level", "low", "high", "note"]]
        typer.echo(shown.to_string(index=False, na_rep="", float_format="{:.4g}".format))
    if "collapse" in tables:
        row, years = tables["collapse"].iloc[0], time_span(levels.attrs["years"])
        figures = f"probability {row.poe:.3g} in {years} (90% interval {row.low:.3g} to {row.high:.3g})"
        parts = [figures if row.collapses else "", row.note]
        typer.echo(f"Collapse: {'; '.join(part for part in parts if part)}")
    typer.echo(f"Report: {out / 'report.html'}")
