"""The report of a design suite, laid out for paper."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
import pandas as pd

from gmgm.design import levels
from gmgm.design.checks import envelope_check
from gmgm.design.extremes import MAGNITUDE_MARGIN, USUAL_FRACTILE
from gmgm.design.record import ChosenMotion
from gmgm.design.request import GivenSpectrum
from gmgm.design.suite import Design, Suite
from gmgm.motions.components import TRACES
from gmgm.motions.tectonics import SUBDUCTION
from gmgm.reports import design_figures as figures
from gmgm.reports.design_motions import measures_table, motion_page
from gmgm.reports.page import style, write_page

_MOST_SOURCES = 6


def write_report(design: Design, rejected: Sequence[ChosenMotion], about: Mapping[str, Any], folder: Path) -> None:
    """Write report.html, and suite.png with the fit of each suite.

    Parameters
    ----------
    design
        What to show.
    rejected
        The motions that the engineer has removed from it.
    about
        The content of the export's note.
    folder
        Where to write.
    """
    request, stored = design.request, design.events.stored
    labels = dict(zip(TRACES, ("H1", "H2", "V"), strict=True))
    if request.orientation == "fault":
        labels |= {"H1": "H1, fault-normal", "H2": "H2, fault-parallel"}
    with style(), matplotlib.rc_context({"figure.constrained_layout.use": False}):
        fit = figures.png(figures.fit(design))
        (folder / "suite.png").write_bytes(fit)
        write_page(
            folder / "report.html",
            "design.html",
            d=design,
            request=request,
            about=about,
            job=stored.job,
            site=stored.job.sites[design.events.events.site],
            branches=list(design.events.table["branch"].unique()),
            from_file=isinstance(request.target, GivenSpectrum),
            has_subduction=any(suite.rows["tectonics"].isin(SUBDUCTION).any() for suite in design.suites),
            rule=levels,
            magnitude_margin=MAGNITUDE_MARGIN,
            usual_fractile=USUAL_FRACTILE,
            rejected=rejected,
            labels=labels,
            fit=figures.source(fit),
            basis=figures.source(figures.png(figures.basis(design))),
            basis_rows=_basis_rows(design),
            envelope_check=None if design.envelope is None else envelope_check(design.envelope),
            suites=[_section(design, suite, labels) for suite in design.suites],
        )


def _basis_rows(design: Design) -> list[dict[Any, Any]]:
    """At the periods where the hazard was computed, and at the ends of the range."""
    table = design.basis.table
    if design.envelope is not None:
        table = table.join(design.envelope["envelope"])
    return table[table["period_s"].isin([*design.knots, *design.request.span])].to_dict("records")


def _section(design: Design, suite: Suite, labels: Mapping[str, str]) -> dict[str, Any]:
    reaching = design.events.table[["source", "mw", "rrup_km"]].assign(
        tectonics=design.survey.tectonics, share=suite.target.reaching / suite.target.reaching.sum()
    )
    reaching = reaching[reaching["share"] > 1e-9]
    motions = []
    for place, (about, motion) in enumerate(suite.motions):
        picture = None if design.faults else motion_page(motion, suite, place, labels, design.request.component)
        motions.append({"about": about, "motion": motion, "picture": picture, "measures": measures_table(motion)})
    return {
        "suite": suite,
        "motions": motions,
        "sources": _by_source(reaching),
        "passed_over": suite.choice.passed_over.str.split(", ").explode().value_counts().to_dict(),
        "directions": figures.source(figures.png(figures.directions(suite, labels))),
        "earthquakes": figures.source(figures.png(figures.earthquakes(suite, reaching))),
    }


def _by_source(reaching: pd.DataFrame) -> list[dict[str, Any]]:
    shares = reaching.groupby("source")["share"].sum().sort_values(ascending=False)
    named = shares.index[: _MOST_SOURCES if len(shares) > _MOST_SOURCES + 1 else None]
    groups = {str(name): reaching[reaching["source"] == name] for name in named}
    if len(shares) > len(named):
        groups[f"{len(shares) - len(named)} others"] = reaching[~reaching["source"].isin(named)]
    return [
        {
            "source": name,
            "tectonics": ", ".join(part["tectonics"].unique()),
            "share": part["share"].sum(),
            "mw": np.average(part["mw"], weights=part["share"]),
            "rrup_km": np.average(part["rrup_km"], weights=part["share"]),
        }
        for name, part in groups.items()
    ]
