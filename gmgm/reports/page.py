"""Self-contained HTML pages: templates with escaping on, and figures embedded as images."""

import base64
import io
from pathlib import Path
from typing import Any

import jinja2
import matplotlib
from matplotlib.figure import Figure

from gmgm import __version__
from gmgm.files.atomic import write_text

# Names that users type are text, never TeX.
STYLE: Any = {
    "text.parse_math": False,
    "axes.grid": True,
    "grid.alpha": 0.25,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "font.size": 9,
    "legend.frameon": False,
    "figure.constrained_layout.use": True,
}


def style() -> Any:
    """A context in which to make figures and write their page."""
    return matplotlib.rc_context(STYLE)


def embed(figure: Figure) -> str:
    """A figure as the `src` of an image."""
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=120)
    return "data:image/png;base64," + base64.b64encode(picture.getvalue()).decode()


def write_page(path: Path, template: str, **content: Any) -> None:
    """Render a template of `templates/`, in which `figure | embed` gives an image's source."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("gmgm.reports"), autoescape=True, undefined=jinja2.StrictUndefined
    )
    environment.filters["embed"] = embed
    write_text(path, environment.get_template(template).render(version=__version__, **content))
