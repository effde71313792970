"""Self-contained HTML pages: templates with escaping on, and figures embedded as images."""

import base64
import io
from pathlib import Path
from typing import Any

import jinja2
import matplotlib
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from gmgm import __version__
from gmgm.files.atomic import write_text
from gmgm.hazard.job.quantities import time_span
from gmgm.motions import G

LABELS = {"mw": "Mw", "rrup": "Rrup (km)", "vs30": "Vs30 (m/s)"}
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


def shown(unit: str) -> tuple[float, str]:
    """What to divide by, and the unit that then stands on a page. Accelerations are shown in g."""
    return (G, "g") if unit == "cm/s^2" else (1.0, unit)


def plain_log(axis: Any) -> None:
    """Label an axes' logarithmic scales with plain numbers; their usual labels are TeX, which `STYLE` turns off."""
    for side in (axis.xaxis, axis.yaxis):
        if side.get_scale() == "log":
            low, high = sorted(side.get_view_interval())
            side.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 150 * low else (1,)))
            side.set_major_formatter("{x:g}")
            side.set_minor_formatter(NullFormatter())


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
    environment.globals["time_span"] = time_span
    write_text(path, environment.get_template(template).render(version=__version__, G=G, shown=shown, **content))
