"""`gmgm openquake`."""

import typer

app = typer.Typer()
