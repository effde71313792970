"""`gmgm soil`."""

import typer

app = typer.Typer()
