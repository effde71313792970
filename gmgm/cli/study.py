"""`gmgm study`."""

from pathlib import Path
from typing import Annotated

import typer

from gmgm.cli.options import Out, Overwrite
from gmgm.cli.train import Data, Flatfile

app = typer.Typer()


@app.command()
def study(
    configs: Annotated[list[Path], typer.Argument(metavar="CONFIG...", help="Training configurations (TOML).")],
    data: Data,
    job: Annotated[Path, typer.Option(metavar="FILE", help="A hazard job. The versions replace its branches.")],
    out: Out,
    seeds: Annotated[int, typer.Option(min=1, help="Runs of each configuration.")] = 3,
    checkpoints: Annotated[int, typer.Option(min=1, help="Checkpoints to take from the second half of each run.")] = 3,
    halves: Annotated[
        int,
        typer.Option(
            min=0, help="Splits of the training earthquakes in two. Each adds two runs of each configuration."
        ),
    ] = 1,
    iterations: Annotated[
        int | None, typer.Option(min=1, help="Train this long, in place of each configuration's own number.")
    ] = None,
    flatfile: Flatfile = None,
    threads: Annotated[int | None, typer.Option(min=1, help="Threads for the hazard; by default one a core.")] = None,
    overwrite: Overwrite = False,
) -> None:
    """Measure how far the hazard moves with the architecture, the seed, the epoch and the training earthquakes.

    Trains every configuration several times, and runs the job for several checkpoints of each run. Run it again to
    resume.
    """
    from gmgm.api import study as api

    result = api.study(
        configs,
        data,
        job,
        out,
        seeds=seeds,
        checkpoints=checkpoints,
        halves=halves,
        iterations=iterations,
        flatfile=flatfile,
        threads=threads,
        overwrite=overwrite,
    )
    shares = result.variance.filter(regex="^share_").rename(columns=lambda name: name.removeprefix("share_"))
    table = result.variance[["site", "measure", "poe", "median", "unit", "sd_ln"]].join(shares)
    formats = dict.fromkeys(shares, "{:.0%}".format) | {"median": "{:.3g}".format, "sd_ln": "{:.3f}".format}
    typer.echo(table.to_string(index=False, formatters=formats, na_rep="-"))
    typer.echo(f"The report is {out / 'report.html'}, and the logic tree of the versions is {result.logic_tree}.")
