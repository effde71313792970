"""`gmgm train`, `select` and `tune`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from gmgm.cli.options import Overwrite

app = typer.Typer()
ConfigFile = Annotated[Path, typer.Argument(metavar="CONFIG", help="A training configuration (TOML).")]
Flatfile = Annotated[
    list[Path] | None,
    typer.Option(
        metavar="FILE",
        help="A table of peaks and spectra, from which the triaxial preset learns its amplitudes. Repeat for several.",
    ),
]
Data = Annotated[
    list[Path], typer.Option(metavar="FOLDER", help="A labelled dataset in the SeisBench layout. Repeat for several.")
]


class SelectOn(StrEnum):
    validation = "validation"
    train = "train"


@app.command()
def train(
    config: ConfigFile,
    data: Data,
    resume: Annotated[str | None, typer.Option(metavar="RUN", help="Go on with this run: its id or name.")] = None,
    name: Annotated[str | None, typer.Option(help="A name for the run; by default the configuration's.")] = None,
    flatfile: Flatfile = None,
    start_from: Annotated[
        str | None, typer.Option("--from", metavar="MODEL", help="Start the network from this registered model's.")
    ] = None,
) -> None:
    """Train a model, logging its checkpoints and scores to MLflow, and print the run's id.

    Under torchrun or srun, all the processes train one run. SIGTERM saves a checkpoint and stops them.
    """
    from gmgm import progress
    from gmgm.api import training

    run = training.train(
        config, data, flatfile=flatfile, name=name, resume=resume, start_from=start_from, on_start=typer.echo
    )
    progress.note(f"Next: gmgm select {run} --register NAME")


@app.command()
def select(
    run: Annotated[str, typer.Argument(help="A training run: its id, its name, or 'latest'.")],
    register: Annotated[str | None, typer.Option(metavar="NAME", help="Register the winner as this model.")] = None,
    alias: Annotated[str | None, typer.Option(help="Give the winner this alias; runners-up get ALIAS-2...")] = None,
    top: Annotated[int, typer.Option(min=1, help="Register this many of the best.")] = 1,
    split: Annotated[SelectOn, typer.Option(help="The earthquakes to score on.")] = SelectOn.train,
    data: Annotated[list[Path] | None, typer.Option(help="The run's dataset, if it has moved.")] = None,
    budget: Annotated[
        int | None, typer.Option(metavar="WAVEFORMS", help="Generate at most this many for the ranking, such as 10000.")
    ] = None,
) -> None:
    """Pick a run's best checkpoint with Optuna. Run it again to resume."""
    from gmgm.api import training

    chosen = training.select(
        run, register=register, alias=alias, top=top, split=split.value, data=data or None, budget=budget
    )
    for row in chosen.ranking.itertuples():
        typer.echo(f"iteration {row.iteration}: score {row.score:.3f} +- {row.score_noise:.3f}")
    typer.echo(f"Records would score 1. {chosen.verdict}")
    for iteration, version in zip(chosen.ranking["iteration"], chosen.registered, strict=False):
        typer.echo(f"Registered iteration {iteration} as {version}")


@app.command()
def tune(
    config: ConfigFile,
    data: Data,
    trials: Annotated[int, typer.Option(min=1, help="Trials in all, counting those already done.")] = 20,
    out: Annotated[Path | None, typer.Option(help="Write the best configuration here; else it is printed.")] = None,
    overwrite: Overwrite = False,
    flatfile: Flatfile = None,
) -> None:
    """Search the configuration's [tune] table with Optuna. Run it again to resume, or twice at once to share the
    work."""
    from gmgm import progress
    from gmgm.api import training
    from gmgm.files.atomic import refuse_existing, write_text

    if out is not None:
        refuse_existing(out, overwrite)
    best = training.tune(config, data, trials=trials, flatfile=flatfile)
    progress.note(f"Best: run {best.run}, with a score of {best.score:.3f}, where 1 is perfect.")
    if out is None:
        typer.echo(best.toml, nl=False)
    else:
        write_text(out, best.toml)
