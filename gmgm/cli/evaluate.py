"""`gmgm evaluate`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from gmgm.cli.options import Overwrite
from gmgm.cli.train import Data

app = typer.Typer()


class EvaluateOn(StrEnum):
    all = "all"
    train = "train"
    validation = "validation"
    test = "test"


@app.command()
def evaluate(
    models: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="MODEL...",
            help="name@alias, name/3, an exported folder, 'simulator', or stored waveforms: SeisBench's or tqdne's.",
        ),
    ] = None,
    *,
    data: Data,
    split: Annotated[EvaluateOn, typer.Option(help="The earthquakes to compare with.")] = EvaluateOn.all,
    out: Annotated[Path, typer.Option(help="A folder for the page and the tables.")] = Path("results/evaluation"),
    seed: Annotated[int, typer.Option(min=0, help="The seed of the generated motions.")] = 0,
    overwrite: Overwrite = False,
    scenarios: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the scenarios that another program should generate for.")
    ] = None,
) -> None:
    """Rank models against records, as a page, in MLflow, and as CSV on standard output."""
    from gmgm import progress
    from gmgm.api import evaluation
    from gmgm.datasets import prepare
    from gmgm.experiments.evaluation.stored import scenario_list
    from gmgm.files.atomic import refuse_existing
    from gmgm.files.tables import to_csv, write_csv

    if scenarios is not None:
        refuse_existing(scenarios, overwrite)
        write_csv(scenarios, wanted := scenario_list(prepare(data), split.value))
        progress.note(f"Wrote {scenarios}. Generate a waveform for each of its {len(wanted):,} rows, with its labels.")
        if not models:
            return
    result = evaluation.evaluate(models or [], data, split=split.value, out=out, seed=seed, overwrite=overwrite)
    typer.echo(to_csv(result.scores), nl=False)
    progress.note(result.ranking.to_string(index=False, float_format="{:.3f}".format, na_rep=""))
    progress.note("\n".join([*result.cautions, f"Wrote {out / 'report.html'}"]))
