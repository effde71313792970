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
    from gmgm.api.registry import Registry

    table = Registry().list()
    rows = [("model", "aliases", "kind", "dataset")]
    rows += zip(table["model"], table["aliases"].map(", ".join), table["kind"], table["dataset"], strict=True)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        typer.echo("  ".join(map(str.ljust, row, widths)).rstrip())


@app.command()
def show(model: ModelReference) -> None:
    """A model's card, and the hazard runs that used it."""
    from gmgm.api.registry import Registry

    typer.echo(Registry().describe(model))


@app.command()
def alias(
    model: ModelReference, name: Annotated[str, typer.Argument(metavar="ALIAS", help="The alias to give that version.")]
) -> None:
    """Point an alias at a version."""
    from gmgm.api.registry import Registry

    version = Registry().alias(model, name)
    typer.echo(f"{version.partition('/')[0]}@{name} is now {version}")


@app.command()
def register(
    run: Annotated[str, typer.Argument(help="A training run: its id, its name, or 'latest'.")],
    name: Annotated[str, typer.Argument(help="The model's name.")],
    iteration: Annotated[int | None, typer.Option(help="The checkpoint; by default the last.")] = None,
    alias: Alias = None,
) -> None:
    """Register a checkpoint of your own choice, unscored. `gmgm select` chooses and scores for you."""
    from gmgm.api.registry import Registry

    typer.echo(Registry().register(run, name, iteration=iteration, alias=alias))


@app.command()
def export(
    model: ModelReference,
    out: Annotated[Path, typer.Argument(metavar="DIR", help="The folder to write the model to.")],
    overwrite: Overwrite = False,
) -> None:
    """Copy a model into a folder that stands alone."""
    from gmgm.api.registry import Registry

    typer.echo(f"Exported {Registry().export(model, out, overwrite=overwrite)} to {out}")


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
    from gmgm.api.registry import Registry

    typer.echo(Registry().import_model(folder, name, alias=alias, gan=gan, labels=labels, order=order))
