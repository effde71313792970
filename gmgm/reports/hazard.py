"""`report.html`: one page that holds a run's results, warnings, inputs and provenance."""

import json
import math
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from gmgm.hazard.job.quantities import is_logarithmic, split_component
from gmgm.hazard.job.settings import ALL, MEAN
from gmgm.hazard.results.components import component_name
from gmgm.hazard.results.stored import TABLES, Stored
from gmgm.hazard.results.tables import COLUMNS, levels_between, ln_spread, weighted_fractiles
from gmgm.motions import G
from gmgm.reports.hazard_conditional import given_levels, is_design_measure
from gmgm.reports.hazard_figures import SiteFigures
from gmgm.reports.hazard_waveforms import catalogue_figure, convergence_figure
from gmgm.reports.page import CUMULATIVE, as_asked, embed, in_period_order, style, write_page
from gmgm.reports.soil import soil_section

_MOST_SITES = 12  # shown in full; the tables hold them all
_MOST_ROWS = 30  # of a table of inputs


def write_report(stored: Stored, path: Path) -> None:
    """Write the page of the run `stored` to `path`."""
    job, tree = stored.job, stored.tree
    tables = {name: _table(stored, name) for name in TABLES}
    cards = {reference: stored.card(reference) for reference in stored.run["models"]}
    with style():
        write_page(
            path,
            "hazard.html",
            run=stored.run,
            job=job,
            tree=tree,
            branches=[(p, component_name(stored, p), tree.amplitudes(p, 0)) for p in tree.predictors if not p.member],
            component=stored.component,
            weights=stored.weights,
            cards={reference: card for reference, card in cards.items() if card},
            sites=[_site(SiteFigures(stored, k, tables)) for k in range(min(len(job.sites), _MOST_SITES))],
            job_text=json.dumps(stored.run["job"], indent=1, ensure_ascii=False),
            most_rows=_MOST_ROWS,
            soil=soil_section(stored, min(len(job.sites), _MOST_SITES)),
            number=lambda value, form=".3g": "" if pd.isna(value) else f"{float(format(value, form)):g}",
            as_asked=partial(as_asked, job),
        )


def _table(stored: Stored, name: str) -> pd.DataFrame:
    """Empty, if the result is from before there was such a table."""
    return (
        stored.table(name) if (stored.folder / f"{name}.csv").exists() else pd.DataFrame(columns=COLUMNS[name].split())
    )


def _site(figures: SiteFigures) -> dict[str, Any]:
    job, stored, first = figures.job, figures.stored, figures.first
    shown = in_period_order([name for name in job.listed if name in figures.given][:9] or [first])
    key = next((key for key, _ in stored.catalogues(figures.site).values()), None)
    disaggregated = dict.fromkeys([first, *job.disaggregation_levels, *(["Drift(1)"] if job.building else [])])
    pictures = {
        "curves": figures.curves(shown),
        "by_source": figures.by_source(first, key) if len(figures.sources.index) > 1 else None,
        "map": figures.sources.map(),
        "spectra": figures.spectra(),
        "building": figures.building() if job.building else None,
        "catalogue": key and catalogue_figure(stored, key, figures.sources),
        "convergence": key and convergence_figure(figures.rows("convergence", measure=first)),
    }
    curve = figures.rows("curves", measure=first, source=ALL, branch=figures.main_branch(first))
    spread = figures.rows("spread", measure=first).set_index("level")["epistemic_cov"]
    disaggregations = [figures.disaggregation(name) for name in in_period_order(disaggregated)]
    levels = {name: list(_design_levels(figures, name)) for name in in_period_order(figures.given)}
    levels = {name: rows for name, rows in levels.items() if rows}
    return {
        "site": job.sites[figures.site],
        "first": first,
        "filtered_pgv": any(split_component(name)[0] == "PGV" for name in figures.given),
        "sampled": key and stored.run["catalogues"][key]["branch"],
        "pictures": {name: figure and embed(figure) for name, figure in pictures.items()},
        "disaggregation": [embed(figure) for figure in disaggregations if figure],
        "curve": curve.assign(epistemic_cov=curve["level"].map(spread)).to_dict("records"),
        "levels": {name: rows for name, rows in levels.items() if is_design_measure(name)},
        "cumulative": {name: rows for name, rows in levels.items() if split_component(name)[0] in CUMULATIVE},
        "accompanying": [name for name in figures.given if not is_design_measure(name)],
        "given_levels": given_levels(figures),
        "following": _following(figures),
        "scenarios": _scenarios(figures, [first, "SA(0.2)", "SA(1.0)", "SA(3.0)"]),
        "sources": figures.sources.rows(),
        "share_columns": list(figures.sources.shares.columns),
        "left_out": figures.sources.at.left_out,
    }


def _following(figures: SiteFigures) -> dict[str, dict[float, Any]]:
    """The waveforms' levels beside the GMMs' own, by measure and probability, for the mean or the first branch."""
    rows = figures.rows("amplitudes")
    rows = rows[rows["branch"] == (MEAN if (rows["branch"] == MEAN).any() else next(iter(rows["branch"]), ""))]
    return {
        name: {round(row["poe"], 13): row for row in rows[rows["measure"] == name].to_dict("records")}
        for name in in_period_order(rows["measure"].unique())
    }


def _scenarios(figures: SiteFigures, measures: list[str]) -> list[Any]:
    names = in_period_order(dict.fromkeys(measures))
    tables = [figures.rows("scenarios", measure=name, branch=figures.main_branch(name)) for name in names]
    return list(pd.concat(tables).query("share >= 0.01").to_dict("records"))


def _design_levels(figures: SiteFigures, measure: str) -> Iterator[dict[str, Any]]:
    """The mean's level at each probability, with the outer fractiles and the spread of the branches' own."""
    rows, fractiles = figures.rows("levels", measure=measure), figures.job.fractiles
    for row in rows[rows["branch"] == figures.main_branch(measure)].to_dict("records"):
        row |= {"cm": row["level"] * G if row["unit"] == "g" else math.nan, "range": None, "spread": math.nan}
        found = levels_between(rows[rows["poe"] == row["poe"]], figures.stored.weights)
        if found:
            row["spread"] = math.nan if is_logarithmic(measure) else ln_spread(*found)
            if len(fractiles) > 1:
                row["range"] = list(found[0][weighted_fractiles(*found, [min(fractiles), max(fractiles)])])
        yield row
