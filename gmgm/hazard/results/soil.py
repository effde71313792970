"""The tables of a job with a soil column: the hazard within the soil, and the surface's beside the rock's."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from gmgm import progress
from gmgm.gmm import Gmm, get_gmm
from gmgm.hazard.curves.classical import Classical
from gmgm.hazard.curves.curve import Curve, MeanCurve, UnionCurve
from gmgm.hazard.job.quantities import is_response, sa_period, split_component
from gmgm.hazard.job.settings import MEAN
from gmgm.hazard.job.tree import Leaf, Predictor
from gmgm.hazard.results import tables
from gmgm.hazard.results.stored import Stored
from gmgm.hazard.results.tables import Row
from gmgm.hazard.sampling.waveforms import ROCK
from gmgm.soil import Soil
from gmgm.soil.response import CSR_UNIT, PEAK_STRAIN, csr_name, strain_name
from gmgm.sources.design_level import MODEL
from gmgm.sources.tabulated import TableSources

COLUMNS = {
    "amplification": "branch measure period_s poe level rock_level ratio gmm_level unit site",
    "depth_levels": "branch measure depth_m poe level unit cov exceedances mean_mw mean_rrup_km note site",
    "depth_curves": "branch measure depth_m level unit poe cov exceedances mean_mw note site",
    "depth_magnitudes": "branch measure depth_m poe level unit mw_low mw_high share site",
}
STRAIN, CSR = "Strain", "CSR"
_STRAIN_LEVELS = (0.003, 0.01, 0.02, 0.05, 0.1, 0.2, 0.3, 0.5, 1, 2, 3, 5, 10)  # %
_CSR_LEVELS = (0.02, 0.05, 0.075, 0.1, 0.125, 0.15, 0.2, 0.25, 0.3, 0.35, 0.4, 0.5, 0.6, 0.8, 1)

Mixtures = Mapping[str, Mapping[Leaf, float]]


def soil_tables(stored: Stored, levels: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Each table by its name. They are of the mean and, if there are several, of each waveform branch.

    Parameters
    ----------
    stored
        A result whose job has a soil column.
    levels
        Its table of design levels.
    """
    job, tree = stored.job, stored.tree
    assert job.soil is not None
    mean = tree.mixtures[MEAN]
    mixtures = {label: leaves for label, leaves in tree.by_branch.items() if leaves != mean} | {MEAN: mean}
    rows: dict[str, list[Row]] = {name: [] for name in COLUMNS}
    with progress.track("Curves within the soil", len(job.sites)) as advance:
        for number, site in enumerate(job.sites):
            if stored.has_waveforms(number):
                for name, row in _within_the_soil(stored, job.soil, number, mixtures):
                    rows[name].append(row | {"site": site.name})
                rows["amplification"] += _amplification(stored, job.soil, number, levels[levels["site"] == site.name])
            advance(1)
    return {name: pd.DataFrame(rows[name], columns=columns.split()) for name, columns in COLUMNS.items()}


def gmm_for_vs30(stored: Stored, site: int, predictor: Predictor) -> Gmm | None:
    """The GMM that stands for a predictor on other ground. A rupture table holds for its own Vs30 alone."""
    if isinstance(stored.tree.sources, TableSources):
        return None
    # A model's own amplitudes are those of crustal earthquakes.
    return stored.tree.amplitudes(predictor, site) or get_gmm(MODEL)


def _within_the_soil(stored: Stored, soil: Soil, site: int, mixtures: Mixtures) -> Iterator[tuple[str, Row]]:
    columns: list[tuple[str, str, float]] = [(PEAK_STRAIN, PEAK_STRAIN, np.nan)]
    columns += [(strain_name(depth), STRAIN, depth) for depth in soil.depths]
    columns += [(csr_name(depth), CSR, depth) for depth in soil.depths]
    for column, measure, depth in columns:
        unit, levels = (CSR_UNIT, _CSR_LEVELS) if measure == CSR else ("%", _STRAIN_LEVELS)
        for label, curve in stored.site_curves(site).of_byproduct(column, mixtures).items():
            about = {"branch": label, "measure": measure, "depth_m": depth, "unit": unit}
            points = [{"level": level} | tables.figures(curve.estimate(level)) for level in levels]
            design = [tables.level_row(curve, poe) for poe in stored.job.probabilities]
            for name, own in (("depth_curves", points), ("depth_levels", design)):
                for row in own:
                    means, bins = _magnitudes(curve, row["level"])
                    yield name, about | row | means
                    # A check of liquefaction sums over the magnitudes at every stress ratio, not at design levels only.
                    if name == "depth_levels" or (measure == CSR and label == MEAN):
                        yield from (("depth_magnitudes", about | row | each) for each in bins)


def _magnitudes(curve: Curve, level: float) -> tuple[Row, list[Row]]:
    """The mean earthquake among those that exceed a level, and the share of each bin of magnitude."""
    parts = curve.contributions(level) if np.isfinite(level) else []
    if not sum(part.weight.sum() for part in parts) > 0:
        return {}, []
    mw, rrup, weight = (np.concatenate([getattr(part, name) for part in parts]) for name in ("mw", "rrup", "weight"))
    means = {"mean_mw": np.average(mw, weights=weight), "mean_rrup_km": np.average(rrup, weights=weight)}
    shares = np.bincount(np.floor(mw / tables.MW_STEP + 1e-9).astype(int), weight) / weight.sum()
    bins = [
        {"mw_low": index * tables.MW_STEP, "mw_high": (index + 1) * tables.MW_STEP, "share": shares[index]}
        for index in np.flatnonzero(shares)
    ]
    return means, bins


def _amplification(stored: Stored, soil: Soil, site: int, levels: pd.DataFrame) -> Iterator[Row]:
    """The mean's design levels at the surface and on the rock, and by the GMMs for the column's Vs30."""
    curves, mean = stored.site_curves(site), {MEAN: stored.tree.mixtures[MEAN]}
    summed = _summed_for_column(stored, soil, site)
    # In a sum, a branch with its own amplitudes would keep the curve of its surface.
    all_follow = all(predictor.branch.amplitudes for leaf in mean[MEAN] for predictor in curves.active(leaf))
    for name, rows in levels[levels["branch"] == MEAN].groupby("measure", sort=False):
        measure = str(name)
        if is_response(measure):
            continue
        # The GMMs' own sum has no sampling error. It is not the filtered PGV that the waveforms have.
        exact = curves.exact(measure, mean) if all_follow and split_component(measure)[0] != "PGV" else {}
        rock = (exact or curves.of_byproduct(ROCK + measure, mean))[MEAN]
        is_horizontal = ":" not in measure and stored.component in (None, "RotD50", "H1", "H2")
        by_gmm = _gmm_curve(stored, site, summed, measure) if is_horizontal else None
        for row in rows.to_dict("records"):
            rock_level = tables.level_row(rock, row["poe"])["level"]
            found: dict[Any, Any] = {"rock_level": rock_level, "ratio": row["level"] / (rock_level or np.nan)}
            yield row | found | {"gmm_level": (by_gmm and by_gmm.level_at(row["poe"])) or np.nan}


def _summed_for_column(stored: Stored, soil: Soil, site: int) -> dict[Predictor, Classical]:
    tree, found = stored.tree, {}
    vs30 = {name: column.vs30 for name, _, column in soil.alternatives()}
    shared: dict[str, Classical] = {}  # by the members of a branch
    for predictor in tree.predictors:
        gmm = gmm_for_vs30(stored, site, predictor)
        if gmm is not None and predictor.gmm is None:
            ground = stored.job.sites[site].model_copy(update={"vs30": vs30[predictor.profile]})
            summed = Classical(tree.at(site), gmm, ground, tree.truncation_of(predictor))
            found[predictor] = shared.setdefault(predictor.branch.label, summed)
    return found


def _gmm_curve(stored: Stored, site: int, summed: Mapping[Predictor, Classical], measure: str) -> Curve | None:
    """Of PGA or SA. None if some branch has no GMM that gives it."""
    if not summed or (measure != "PGA" and sa_period(measure) is None):
        return None
    if any(each.gmm.refusal(measure) for each in summed.values()):
        return None
    tree, weights = stored.tree, stored.tree.mixtures[MEAN]
    parts: dict[tuple[Classical, int], Curve] = {}
    leaves = []
    for leaf in weights:
        predictors = stored.site_curves(site).active(leaf)
        for predictor in predictors:
            if (summed[predictor], leaf.path) not in parts:
                regions = tree.regions[predictor.branch_set] if len(tree.regions) > 1 else None
                parts[summed[predictor], leaf.path] = summed[predictor].curve(measure, leaf.path, regions)
        served = [tree.serving(site, predictor.branch_set) for predictor in predictors]
        leaves.append(UnionCurve([parts[summed[predictor], leaf.path] for predictor in predictors], served))
    return MeanCurve(leaves, list(weights.values()))
