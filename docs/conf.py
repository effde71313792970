"""The manual as a site: `make docs`. The reference is written from the docstrings and from the commands' own help."""

import re
from collections.abc import Iterator
from typing import Any

import typer

import gmgm
from gmgm.cli import app

project, release, copyright = "gmgm", gmgm.__version__, "The gmgm contributors"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
html_theme = "furo"
html_static_path, html_css_files = ["static"], ["manual.css"]
autodoc_typehints = "none"
autodoc_member_order = "bysource"
autoclass_content = "both"
napoleon_use_ivar = True
default_role = "literal"


def _commands(group: Any, prefix: str) -> Iterator[str]:
    for name, command in group.commands.items():
        if hasattr(command, "commands"):
            yield from _commands(command, f"{prefix} {name}")
            continue
        yield f"\n## {prefix} {name}\n\n{command.help}\n"
        if command.params:
            yield "| Argument or option | Default | Meaning |\n|---|---|---|"
        for part in command.params:
            spelling = ", ".join(part.opts) if part.param_type_name == "option" else part.metavar or part.name.upper()
            shown = getattr(part.default, "value", part.default)
            default = (
                "required" if part.required else "" if shown is None or shown is False or shown == "" else f"`{shown}`"
            )
            yield "| " + " | ".join(cell.replace("|", r"\|") for cell in (f"`{spelling}`", default, part.help)) + " |"


def _write_commands(_: Any, page: str, source: list[str]) -> None:
    if page == "commands":
        text = "\n".join(_commands(typer.main.get_command(app), "gmgm"))
        source[0] += re.sub(r"(?<= )--[a-z][\w-]*", r"`\g<0>`", text)  # in prose, two hyphens would become a dash


def setup(site: Any) -> None:
    site.connect("source-read", _write_commands)
