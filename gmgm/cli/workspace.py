"""`gmgm init` and `gmgm ui`."""

import os
import shutil
import sys
from pathlib import Path
from typing import Annotated

import typer

app = typer.Typer()


@app.command()
def init(folder: Annotated[Path, typer.Argument(metavar="DIR", help="The working folder to make.")]) -> None:
    """Make a working folder with the example recipes, configurations and jobs. Existing files are kept."""
    from gmgm.files.atomic import staged_file

    package = Path(__file__).parents[1]
    examples = package / "examples" if (package / "examples").is_dir() else package.parent  # installed, or a checkout
    for kind in ("datasets", "experiments", "hazard"):
        for file in sorted((examples / kind).glob("*.*")):
            target = folder / kind / file.name
            if target.exists():
                typer.echo(f"Kept your {target}")
            else:
                with staged_file(target) as draft:
                    shutil.copyfile(file, draft)
    typer.echo(f"Ready. Try: cd {folder} && gmgm hazard hazard/logic-tree.toml --out results/logic-tree")


@app.command()
def ui(port: Annotated[int, typer.Option(min=1, max=65535, help="The local port to serve on.")] = 5000) -> None:
    """Show the runs and the models in MLflow's web interface, on this machine only."""
    from gmgm.registry import models, runs, store

    if store.tracking_uri().startswith("http"):
        store.client()
        typer.echo(f"Your store is a server. Open {store.shown_uri()}")
        return
    list(models.all_versions())  # makes the store, follows a move, and shows the shipped models
    typer.echo(f"Open http://127.0.0.1:{port}{runs.training_page()}")
    typer.echo("The server takes a little while to start. Ctrl-C stops it.")
    sys.stdout.flush()
    os.environ.setdefault("MLFLOW_SERVER_ENABLE_JOB_EXECUTION", "false")  # workers for features that gmgm never uses
    address = ["--host", "127.0.0.1", "--port", str(port)]
    options = ["--backend-store-uri", store.tracking_uri(), *address, "--workers", "1"]
    os.execv(sys.executable, [sys.executable, "-m", "mlflow", "server", *options])
