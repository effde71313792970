"""Self-contained HTML pages: templates with escaping on, and figures embedded as images."""

import base64
import io
import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import jinja2
import matplotlib
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from gmgm import __version__
from gmgm.files.atomic import write_text
from gmgm.hazard.job.quantities import is_response, percent, split_component, time_span
from gmgm.hazard.job.settings import Job
from gmgm.motions import G
from gmgm.motions.measures import parse_measure

LABELS = {"mw": "Mw", "rrup": "Rrup (km)", "vs30": "Vs30 (m/s)"}
CUMULATIVE = ("Arias", "Arias5-95", "CAV", "CAV5")  # which practice gives in m/s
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


def shown(unit: str, measure: str = "") -> tuple[float, str]:
    """What to divide by, and the unit that then stands on a page.

    Parameters
    ----------
    unit
        As it is stored. Accelerations are shown in g.
    measure
        Its standard name. Arias intensity and CAV are shown in m/s.
    """
    if unit == "cm/s" and split_component(measure)[0] in CUMULATIVE:
        return 100.0, "m/s"
    return (G, "g") if unit == "cm/s^2" else (1.0, unit)


def in_period_order(names: Iterable[str]) -> list[str]:
    """Standard names by component: PGA, then each kind of spectrum by rising period, then the others as they came."""

    def place(name: str) -> tuple[str, int, str, float, float]:
        if is_response(name):
            return "~", 0, "", 0, 0  # after every component
        measure = parse_measure(name)
        if measure.oscillator:
            kind, period, damping = measure.oscillator
            return measure.component or "", 1, kind, abs(damping - 0.05), period
        if measure.averaged_periods:
            return measure.component or "", 2, "", 0, measure.averaged_periods[-1]
        return measure.component or "", 0 if measure.bare.name == "PGA" else 3, "", 0, 0

    return sorted(names, key=place)


def as_asked(job: Job, poe: float, both: bool = False) -> str:
    """A hazard level in the job's own terms: "2% in 50 years", or "2,475 years" if it gave return periods.

    Parameters
    ----------
    job
        The job.
    poe
        A probability in its years.
    both
        Also give the level in the other way, in brackets.
    """
    probability = f"{percent(poe)} in {time_span(job.years)}"
    if not 0 < poe < 1:
        return probability
    years = float(f"{-job.years / math.log1p(-poe):.4g}")
    return_period = f"{years:,.0f}" if years >= 10 else f"{years:.2g}"
    if not job.return_periods:
        return f"{probability} (return period {return_period} years)" if both else probability
    for asked, its_poe in zip(job.return_periods, job.probabilities, strict=True):
        if math.isclose(poe, its_poe, rel_tol=1e-12):
            return_period = f"{asked:,.12g}"
    return f"Return period {return_period} years ({probability})" if both else f"{return_period} years"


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
