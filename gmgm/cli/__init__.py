"""The `gmgm` command. Each command imports what it needs when it runs, so that `--help` is quick."""

import atexit
import errno
import gc
import sys
import warnings
from typing import Annotated

import typer

from gmgm import __version__
from gmgm.cli import (
    adapt,
    data,
    demands,
    evaluate,
    export,
    generate,
    hazard,
    measure,
    models,
    openquake,
    soil,
    study,
    train,
    workspace,
)
from gmgm.errors import GmgmError, name_flags

app = typer.Typer(
    help="Waveform-based seismic hazard analysis with ground-motion generative models.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)
app.add_typer(data.app, name="data")
app.add_typer(models.app, name="models")
app.add_typer(export.app, name="export")
for _commands in (workspace, train, evaluate, study, adapt, generate, measure, soil, openquake, hazard, demands):
    app.add_typer(_commands.app)


def _print_version(asked: bool) -> None:
    if asked:
        typer.echo(f"gmgm {__version__}")
        raise typer.Exit


@app.callback()
def _start(
    context: typer.Context,
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version and stop.")
    ] = False,
) -> None:
    from gmgm import progress

    progress.show()
    name_flags()
    context.call_on_close(lambda: name_flags(False))
    warnings.formatwarning = lambda message, *_, **__: f"warning: {message}\n"


def main() -> None:
    # Importing the libraries makes millions of lasting objects. Searching them for cycles at Python's usual pace, and
    # once more at the exit, would add seconds to every command.
    gc.set_threshold(30_000)
    atexit.register(gc.freeze)
    try:
        app(prog_name="gmgm")
    except GmgmError as error:
        sys.exit(f"error: {error}")
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        sys.exit(f"error: {error}." + (" Free some space and run the command again." if full else ""))
    except Exception as error:
        # Told apart by module, since importing these to name their errors would slow every start.
        if type(error).__module__.partition(".")[0] not in ("mlflow", "sqlalchemy", "sqlite3"):
            raise
        cause = str(error).strip().splitlines()[0]
        sys.exit(f"error: the MLflow store failed: {cause}\nCheck the disk or the server, and run the command again.")
