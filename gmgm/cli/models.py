"""`gmgm models`: the registry."""

from pathlib import Path
from typing import Annotated

import typer

from gmgm.cli.options import ModelReference, Overwrite

app = typer.Typer(help="List, inspect, name and move registered models.", no_args_is_help=True)
Alias = Annotated[str | None, typer.Option(help="Give the version this alias.")]


@app.command("list")
def list_models() -> None:
    """List every version of every registered or shipped model."""
    from gmgm.registry.models import all_versions

    rows = [("model", "aliases", "kind", "dataset")] + [
        (f"{v.name}/{v.version}", ", ".join(v.aliases), v.tags.get("gmgm.title", ""), v.tags.get("gmgm.dataset", ""))
        for v in all_versions()
    ]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        typer.echo("  ".join(map(str.ljust, row, widths)).rstrip())


@app.command()
def show(model: ModelReference) -> None:
    """A model's card, and the hazard runs that used it."""
    from gmgm.models.card_text import card_text
    from gmgm.registry.models import resolve
    from gmgm.registry.usage import hazard_runs_using

    found = resolve(model)
    typer.echo(f"{found}\n\n{card_text(found.card)}")
    if found.name and found.version:
        used = hazard_runs_using(found.name, found.version)
        lines = [f"- {time:%Y-%m-%d %H:%M} UTC, run {run}: {folder}" for run, time, folder in used]
        typer.echo("## Hazard runs that used it\n\n" + ("\n".join(lines) or "None in this store."))


@app.command()
def alias(
    model: ModelReference, name: Annotated[str, typer.Argument(metavar="ALIAS", help="The alias to give that version.")]
) -> None:
    """Point an alias at a version."""
    from gmgm.registry.models import set_alias

    found = set_alias(model, name)
    typer.echo(f"{found.name}@{name} is now {found}")


@app.command()
def register(
    run: Annotated[str, typer.Argument(help="A training run: its id, its name, or 'latest'.")],
    name: Annotated[str, typer.Argument(help="The model's name.")],
    iteration: Annotated[int | None, typer.Option(help="The checkpoint; by default the last.")] = None,
    alias: Alias = None,
) -> None:
    """Register a checkpoint of your own choice, unscored. `gmgm select` chooses and scores for you."""
    from gmgm.experiments.checkpoints import CheckpointStore
    from gmgm.registry import runs

    typer.echo(CheckpointStore(runs.find_training_run(run)).register(iteration, name, alias))


@app.command()
def export(
    model: ModelReference,
    out: Annotated[Path, typer.Argument(metavar="DIR", help="The folder to write the model to.")],
    overwrite: Overwrite = False,
) -> None:
    """Copy a model into a folder that stands alone."""
    from gmgm.registry.models import export_model

    typer.echo(f"Exported {export_model(model, out, overwrite)} to {out}")


@app.command("import")
def import_model(
    folder: Annotated[Path, typer.Argument(metavar="DIR|FILE.pth", help="An exported model, or a checkpoint.")],
    name: Annotated[str | None, typer.Option(help="The model's name; by default the folder's or file's.")] = None,
    alias: Alias = None,
    gan: Annotated[str | None, typer.Option(help="The checkpoint's kind: s-gmgm, cs-gmgm or cw-gmgm.")] = None,
    labels: Annotated[Path | None, typer.Option(metavar="CSV", help="The table that it was trained on.")] = None,
    order: Annotated[
        str | None,
        typer.Option(
            help="The order of its labels: by default mw,rrup,pga,vs30 for s-gmgm, and else mw,rrup,vs30,pga."
        ),
    ] = None,
) -> None:
    """Register an exported model, or a generator's checkpoint from the code of the paper's authors."""
    from tempfile import TemporaryDirectory

    from gmgm.errors import InputError
    from gmgm.registry import models

    if not folder.is_file() and folder.suffix.lower() not in (".pth", ".pt"):
        if (gan, labels, order) != (None, None, None):
            raise InputError(f"--gan, --labels and --order are for a checkpoint, and {folder} is no file. Remove them.")
        typer.echo(models.register(folder, name or folder.resolve().name, alias))
        return
    if labels is None:
        raise InputError(
            f"{folder} is not the folder of an exported model. If it is a checkpoint, give its training table with "
            "--labels: it holds no scaling of its own."
        )
    models.check_names(name := name or folder.stem, alias)

    from gmgm.models.model import save_model
    from gmgm.models.paper.importing import import_generator

    with TemporaryDirectory(prefix="gmgm-") as scratch:
        save_model(import_generator(folder, labels, gan, order), Path(scratch))
        typer.echo(models.register(Path(scratch), name, alias))
