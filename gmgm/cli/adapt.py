"""`gmgm adapt`."""

import typer

app = typer.Typer()
