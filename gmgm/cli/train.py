"""`gmgm train`, `select`, `tune` and `evaluate`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from gmgm.cli.options import Overwrite

app = typer.Typer()
ConfigFile = Annotated[Path, typer.Argument(metavar="CONFIG", help="A training configuration (TOML).")]
Flatfile = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="A table of peaks and spectra, for the triaxial preset's amplitudes."),
]
Data = Annotated[Path, typer.Option(help="A labelled dataset: a SeisBench folder.")]


class SelectOn(StrEnum):
    validation = "validation"
    train = "train"


class EvaluateOn(StrEnum):
    all = "all"
    train = "train"
    validation = "validation"
    test = "test"


@app.command()
def train(
    config: ConfigFile,
    data: Data,
    resume: Annotated[str | None, typer.Option(metavar="RUN", help="Go on with this run: its id or name.")] = None,
    name: Annotated[str | None, typer.Option(help="A name for the run; by default the configuration's.")] = None,
    flatfile: Flatfile = None,
) -> None:
    """Train a GAN, logging checkpoints and scores to MLflow. Prints the run's id."""
    from gmgm import progress
    from gmgm.experiments.config import read_config

    settings = read_config(config, flatfile)

    from gmgm.experiments import training
    from gmgm.registry import runs, store
    from gmgm.reports.samples import plot_samples

    store.client()
    if resume is None:
        prepared = training.load_data(settings, data)
        run = training.start(settings, prepared, data, name or config.stem)
    else:
        run = runs.find_training_run(resume)
        settings = read_config(config, flatfile, training.configuration(run))
        training.check_resumable(run, settings)
        prepared = training.data_of(run, data)
    typer.echo(run.id)
    progress.note(f"If this stops, add --resume {run.id} to go on.")
    training.fit(run, settings, prepared, plot_samples)
    progress.note(f"Next: gmgm select {run.id} --register NAME")


@app.command()
def select(
    run: Annotated[str, typer.Argument(help="A training run: its id, its name, or 'latest'.")],
    register: Annotated[str | None, typer.Option(metavar="NAME", help="Register the winner as this model.")] = None,
    alias: Annotated[str | None, typer.Option(help="Give the winner this alias; runners-up get ALIAS-2...")] = None,
    top: Annotated[int, typer.Option(min=1, help="Register this many of the best.")] = 1,
    split: Annotated[SelectOn, typer.Option(help="The earthquakes to score on.")] = SelectOn.train,
    data: Annotated[Path | None, typer.Option(help="The run's dataset, if it has moved.")] = None,
) -> None:
    """Pick a run's best checkpoint with Optuna. Run it again to resume."""
    from statistics import mean, stdev

    from gmgm.errors import InputError
    from gmgm.experiments import selection, training
    from gmgm.registry import models, runs

    if register is not None:
        models.check_names(register, alias)
    elif alias is not None:
        raise InputError("--alias needs a model to name. Add --register NAME.")
    found = runs.find_training_run(run)
    chosen, registered = selection.select(found, training.data_of(found, data), split.value, top, register, alias)
    for iteration in chosen.ranking:
        scores = chosen.scores[iteration]
        typer.echo(f"iteration {iteration}: score {mean(scores):.3f} +- {stdev(scores) / len(scores) ** 0.5:.3f}")
    typer.echo(f"Records would score 1. {chosen.verdict}")
    for model in registered:
        typer.echo(f"Registered iteration {model.card.training['iteration']} as {model}")


@app.command()
def tune(
    config: ConfigFile,
    data: Data,
    trials: Annotated[int, typer.Option(min=1, help="Trials in all, counting those already done.")] = 20,
    out: Annotated[Path | None, typer.Option(help="Write the best configuration here; else it is printed.")] = None,
    overwrite: Overwrite = False,
    flatfile: Flatfile = None,
) -> None:
    """Search the configuration's [tune] table with Optuna. Run it again to resume."""
    from gmgm import progress
    from gmgm.experiments import tuning
    from gmgm.experiments.config import as_toml, read_config
    from gmgm.files.atomic import refuse_existing, write_text

    if out is not None:
        refuse_existing(out, overwrite)
    best, run, score = tuning.tune(read_config(config, flatfile), config, data, trials)
    progress.note(f"Best: run {run.id}, with a score of {score:.3f}, where 1 is perfect.")
    if out is None:
        typer.echo(as_toml(best), nl=False)
    else:
        write_text(out, as_toml(best))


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
    seed: Annotated[int, typer.Option(min=0)] = 0,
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
