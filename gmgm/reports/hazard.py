"""`report.html`: one page that holds a run's inputs, results, warnings and provenance."""

import json
from pathlib import Path
from typing import Any

import pandas as pd

from gmgm.hazard.job.settings import ALL
from gmgm.hazard.results.stored import TABLES, Stored
from gmgm.reports.hazard_figures import SiteFigures
from gmgm.reports.page import embed, style, write_page

_MOST_SITES = 12  # shown in full; the tables hold them all


def write_report(stored: Stored, path: Path) -> None:
    tables = {name: stored.table(name) for name in TABLES}
    cards = {reference: card for reference in stored.run["models"] if (card := stored.card(reference))}
    with style():
        write_page(
            path,
            "hazard.html",
            run=stored.run,
            job=stored.job,
            leaves=stored.leaves,
            weights=stored.weights,
            cards=cards,
            sites=[_site(SiteFigures(stored, k, tables)) for k in range(min(len(stored.job.sites), _MOST_SITES))],
            job_text=json.dumps(stored.run["job"], indent=1, ensure_ascii=False),
            number=lambda value, form=".3g": "" if pd.isna(value) else f"{float(format(value, form)):g}",
        )


def _site(figures: SiteFigures) -> dict[str, Any]:
    job, tables = figures.job, figures.tables
    given = list(tables["curves"]["measure"].unique())
    shown = ([name for name in job.listed if name in given] or given[:1])[:9]
    first, sampled = shown[0], next(iter(figures.sampled), None)
    disaggregated = dict.fromkeys([first, *job.disaggregation_levels, *(["Drift(1)"] if job.building else [])])
    pictures = {
        "curves": figures.curves(shown),
        "by_source": figures.by_source(first) if len(job.sources) > 1 else None,
        "spectra": figures.spectra(),
        "building": figures.building() if job.building else None,
        "catalogue": sampled and figures.catalogue(sampled),
        "convergence": sampled and figures.convergence(sampled, first),
    }
    curve = figures.rows("curves", measure=first, source=ALL, branch=figures.main_branch(first))
    spread = figures.rows("spread", measure=first).set_index("level")["epistemic_cov"]
    levels = {name: figures.rows("levels", measure=name, branch=figures.main_branch(name)) for name in given}
    return {
        "site": job.sites[figures.site],
        "first": first,
        "sampled": sampled,
        "pictures": {name: figure and embed(figure) for name, figure in pictures.items()},
        "disaggregation": [embed(figure) for name in disaggregated if (figure := figures.disaggregation(name))],
        "curve": curve.assign(epistemic_cov=curve["level"].map(spread)).to_dict("records"),
        "levels": {name: rows.to_dict("records") for name, rows in levels.items() if len(rows)},
    }
