"""Write a run's tables from its catalogues."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cache

import numpy as np
import pandas as pd

from gmgm import progress
from gmgm.files.tables import write_csv
from gmgm.hazard.curves.curve import Curve, Estimate
from gmgm.hazard.curves.site import MeasuredEvents
from gmgm.hazard.job.quantities import sa_period, split_component
from gmgm.hazard.job.settings import ALL, MEAN
from gmgm.hazard.job.tree import Predictor
from gmgm.hazard.results import tables
from gmgm.hazard.results.layout import Layout, fitted
from gmgm.hazard.results.scenarios import scenario_rows
from gmgm.hazard.results.soil import soil_tables
from gmgm.hazard.results.stored import Stored
from gmgm.hazard.results.tables import Row, figures
from gmgm.hazard.results.warnings.amplitudes import amplitude_warnings
from gmgm.hazard.results.warnings.levels import level_warnings
from gmgm.hazard.results.warnings.models import model_warnings
from gmgm.hazard.results.warnings.ranges import UnsuitedEvents
from gmgm.hazard.results.warnings.sites import site_warnings
from gmgm.hazard.results.warnings.soil import soil_warnings


def summarise(stored: Stored) -> list[str]:
    """Write the tables; return the warnings."""
    job, layout = stored.job, Layout.of(stored.tree)
    parts: dict[str, list[pd.DataFrame]] = defaultdict(list)
    warnings: list[str] = []
    with progress.track("Curves", len(job.sites) * len(job.levels)) as advance:
        for number, site in enumerate(job.sites):
            at_site, unsuited = stored.site_curves(number), UnsuitedEvents(stored, number)
            names = layout.source_names(at_site)
            for measure in job.levels:
                curves = at_site.of(measure, layout.mixtures | stored.tree.by_branch)
                shared = {"site": site.name, "measure": measure, "unit": job.unit(measure)}
                for table, rows in _tables(stored, layout, number, measure, curves, names):
                    parts[table] += [rows.assign(**shared)] if len(rows) else []
                unsuited.weigh(measure, curves)
                advance(1)
            warnings += unsuited.warnings()
            warnings += site_warnings(stored, number)
    written = {
        name: pd.concat(parts[name] or [pd.DataFrame()], ignore_index=True).reindex(columns=columns.split())
        for name, columns in tables.COLUMNS.items()
    }
    written["levels"]["return_period_yr"] = _rounded(-job.years / np.log1p(-written["levels"]["poe"].astype(float)))
    spectral = written["levels"].dropna(subset="period_s")
    written["uhs"] = spectral.sort_values(["site", "branch", "poe", "period_s"], ascending=[True, True, False, True])
    warnings += model_warnings(stored, written["levels"])
    warnings += level_warnings(stored, written)
    warnings += amplitude_warnings(stored, written)
    if job.soil is not None:
        written |= soil_tables(stored, written["levels"])
        warnings += soil_warnings(stored, job.soil)
    for name, whole in written.items():
        rows, cut = fitted(name, whole)
        write_csv(stored.folder / f"{name}.csv", rows.astype({"exceedances": "Int64"} if "exceedances" in rows else {}))
        warnings += cut
    return list(dict.fromkeys(warnings))


def _tables(
    stored: Stored, layout: Layout, site: int, measure: str, curves: dict[str, Curve], names: Sequence[str]
) -> Iterator[tuple[str, pd.DataFrame]]:
    job, levels = stored.job, stored.job.levels[measure]
    sources = {name: tuple(k for k, own in enumerate(names) if own == name) for name in dict.fromkeys(names)}

    # Several labels may have one curve, as the only branch and the mean do.
    @cache
    def totals(curve: Curve) -> list[Estimate]:
        return tables.never_rising([curve.estimate(level) for level in levels])

    @cache
    def by_source(curve: Curve) -> list[Row]:
        if len(sources) == 1:
            estimates = {names[0]: totals(curve)}
        else:  # level by level, since the sources share the sums of a level
            by_level = [[curve.estimate(level, indices) for indices in sources.values()] for level in levels]
            estimates = dict(zip(sources, map(tables.never_rising, zip(*by_level, strict=True)), strict=True))
        return [
            {"source": name, "level": level} | figures(estimate)
            for name, own in estimates.items()
            for level, estimate in zip(levels, own, strict=True)
        ]

    @cache
    def design(curve: Curve) -> list[Row]:
        return [tables.level_row(curve, poe) for poe in job.probabilities]

    @cache
    def disaggregations(curve: Curve, summed: Curve | None) -> list[tuple[str, pd.DataFrame]]:
        """Means and epsilons are taken from the GMMs' own sum if there is one, since that has no sampling noise."""
        at = [(row["level"], row["poe"]) for row in design(curve) if np.isfinite(row["level"])]
        at += [(level, curve.poe(level)) for level in job.disaggregation_levels.get(measure, ())]
        found = []
        for level, poe in at:
            parts = curve.contributions(level)
            found.append(("disaggregation", tables.disaggregation_rows(curve, parts, level, poe, names)))
            rows = scenario_rows(summed.contributions(level) if summed else parts, stored.tree.at(site))
            for table, own in zip(("scenarios", "epsilons"), rows, strict=True):
                found.append((table, pd.DataFrame(own).assign(level=level, poe=poe)))
        return found

    shown = {label: layout.mixtures[label] for label in layout.mixtures if label in (MEAN, *stored.tree.by_branch)}
    exact = {} if stored.changes_amplitudes else stored.site_curves(site).exact(measure, shown)
    period = sa_period(split_component(measure)[0]) or np.nan
    for label, summed in exact.items():
        yield (
            "amplitudes",
            pd.DataFrame(tables.amplitude_rows(design(curves[label]), summed)).assign(branch=label, period_s=period),
        )
    curve_rows: list[Row] = []
    level_rows: list[Row] = []
    for label, curve in ((label, curves[label]) for label in layout.mixtures if label in curves):
        rows = [{"source": ALL, "level": level} | figures(e) for level, e in zip(levels, totals(curve), strict=True)]
        rows += by_source(curve) if layout.by_source(label, measure) else []
        curve_rows += [row | {"branch": label} for row in rows]
        level_rows += [row | {"branch": label} for row in design(curve)]
        if layout.disaggregated(label, measure):
            yield from ((name, rows.assign(branch=label)) for name, rows in disaggregations(curve, exact.get(label)))
    yield "curves", pd.DataFrame(curve_rows)
    yield "levels", pd.DataFrame(level_rows).assign(period_s=sa_period(measure) or np.nan)
    if measure in layout.measures:
        yield "convergence", pd.DataFrame(_convergence(stored, layout, site, measure))
    if MEAN in curves:
        weights, spread, fractiles = np.array(list(stored.weights.values())), [], []
        for k, level in enumerate(levels):
            leaves = [totals(curves[label])[k] for label in stored.weights]
            row, rows = tables.spread_rows(totals(curves[MEAN])[k], leaves, weights, job.fractiles)
            spread.append(row | {"level": level})
            fractiles += [row | {"level": level} for row in rows]
        yield from (("spread", pd.DataFrame(spread)), ("fractiles", pd.DataFrame(fractiles)))


def _convergence(stored: Stored, layout: Layout, site: int, measure: str) -> Iterator[Row]:
    """The estimates that shorter runs would have given. Brief tables have the first member, on the likeliest path.

    As in curves.csv, a model that serves some regions stands with the other regions' models.
    """
    tree, whole = stored.tree, stored.site_curves(site)
    paths = [tree.likeliest_path] if layout.brief else range(len(tree.paths))

    @cache
    def first(sample: MeasuredEvents, times: int) -> MeasuredEvents:
        return sample.first(max(sample.cycles >> times, 1))

    for predictor in tree.predictors:
        if predictor.gmm or predictor.member or predictor.branch_set not in whole.active_sets:
            continue
        for path in paths:
            sample, label = whole.sample(predictor, path), tree.label((predictor,), path)
            leaves = tree.given([predictor], path)
            for times in tables.halvings(sample.cycles):

                def early(model: Predictor, path: int, times: int = times) -> MeasuredEvents:
                    return first(whole.sample(model, path), times)

                for curve in whole.with_samples(early).of(measure, {label: leaves}).values():
                    about = {
                        "branch": label,
                        "cycles": first(sample, times).cycles,
                        "waveforms": len(first(sample, times).events),
                    }
                    levels = stored.job.levels[measure]
                    estimates = tables.never_rising([curve.estimate(level) for level in levels])
                    for level, estimate in zip(levels, estimates, strict=True):
                        yield about | {"level": level} | figures(estimate)


def _rounded(values: pd.Series) -> pd.Series:
    return values.map(lambda value: float(f"{value:.4g}"))
