"""Curves and spectra in the CSV layout of the OpenQuake engine. Accelerations are in g."""

from itertools import pairwise
from pathlib import Path
from typing import Any

import pandas as pd

from gmgm import __version__, progress
from gmgm.errors import InputError, suggest
from gmgm.hazard.exports.notices import export_warnings
from gmgm.hazard.job.quantities import sa_period
from gmgm.hazard.job.settings import ALL, MEAN
from gmgm.hazard.results.components import stated_component
from gmgm.hazard.results.stored import Stored
from gmgm.motions import G
from gmgm.warnings import as_fields


def about_curves(stored: Stored, branch: str) -> dict[str, Any]:
    """What the export says of itself. A run of verticals is refused, since OpenQuake's names are of horizontals."""
    mixtures = stored.tree.mixtures
    if branch not in mixtures:
        raise InputError(
            f"This run has no branch '{branch}'. {suggest(branch, stored.table('curves')['branch'].unique())}"
        )
    if stored.job.component == "V":
        raise InputError(
            "This run's measures are of the vertical component, and OpenQuake's layout would pass them for horizontal "
            "ones. Use the run's own curves.csv and uhs.csv."
        )
    component = stated_component(stored, (p for leaf in mixtures[branch] for p in leaf.predictors))
    about = {"job_checksum": stored.run["job_checksum"], "branch": branch, "component": component}
    return about | as_fields(export_warnings(stored))


def write_openquake(stored: Stored, branch: str, folder: Path) -> None:
    """A file for each of PGA, PGV and SA, and one of spectra. A level unsupported at any site is left out."""
    job, curves = stored.job, stored.table("curves")
    branches = list(curves["branch"].unique())
    if branch not in branches:
        raise InputError(f"This run has no branch '{branch}'. {suggest(branch, branches)}")
    kind = MEAN if branch == MEAN else f"rlz-{branches.index(branch):03d}"
    place = pd.DataFrame([(s.lon or 0.0, s.lat or 0.0) for s in job.sites], [s.name for s in job.sites], ["lon", "lat"])
    if any(site.lon is None for site in job.sites):
        progress.note("A site has no coordinates; it is written at longitude 0, latitude 0.")

    def write(name: str, table: pd.DataFrame, about: str = "") -> None:
        settings = f"generated_by='gmgm {__version__}', kind='{kind}', investigation_time={float(job.years)}{about}"
        comment = "#" + "," * (table.shape[1] - 1) + f'"{settings}"\n'
        (folder / name).write_text(comment + table.to_csv(index=False, lineterminator="\n"), encoding="utf-8")

    # OpenQuake's PGV is unfiltered, so PGV_raw takes that name where the run has it.
    velocity = "PGV_raw" if ((curves["measure"] == "PGV_raw") & (curves["branch"] == branch)).any() else "PGV"
    supported = {
        measure: _complete(rows.pivot(index="site", columns="level", values="poe"), measure)
        for measure, rows in curves[(curves["branch"] == branch) & (curves["source"] == ALL)].groupby("measure")
        if measure in ("PGA", velocity) or sa_period(measure)
    }
    for measure, poes in _equally_long(stored, branch, supported).items():
        imt = "PGV" if measure == velocity else measure
        poes.columns = [f"poe-{level / (1 if imt == 'PGV' else G):.7f}" for level in poes]
        write(f"hazard_curve-{kind}-{imt}.csv", place.assign(depth=0.0).join(poes), f", imt='{imt}'")
    levels = stored.table("levels")
    levels = levels[(levels["branch"] == branch) & ((levels["measure"] == "PGA") | levels["period_s"].notna())]
    levels = levels.sort_values(["poe", "period_s"], ascending=[False, True], na_position="first")
    levels["column"] = [f"{row.poe:.6f}~{row.measure}" for row in levels.itertuples()]
    spectra = levels.pivot(index="site", columns="column", values="level")[levels["column"].unique()]
    spectra = _complete(spectra, "The spectra")
    if spectra.shape[1]:
        write(f"hazard_uhs-{kind}.csv", place.join(spectra / G))


def _equally_long(stored: Stored, branch: str, curves: dict[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """OpenQuake wants as many levels of each measure. The shorter curves are computed at further levels."""
    curves = {measure: poes.copy() for measure, poes in curves.items() if poes.shape[1]}
    count = max((poes.shape[1] for poes in curves.values()), default=0)
    further = {measure: _between(list(poes), count - poes.shape[1]) for measure, poes in curves.items()}
    for number, site in enumerate(stored.job.sites):
        for measure, levels in further.items():
            if levels:
                curve = stored.curves(number, measure)[branch]
                for level in levels:
                    curves[measure].loc[site.name, level] = curve.poe(level)
    return {measure: poes.sort_index(axis="columns") for measure, poes in curves.items()}


def _between(levels: list[float], count: int) -> list[float]:
    """`count` new levels, each halving the widest gap in the logarithm. A lone level gets them below itself."""
    new = [levels[0] / 2] if count and len(levels) == 1 else []
    while len(new) < count:
        low, high = max(pairwise(sorted(levels + new)), key=lambda gap: gap[1] / gap[0])
        new.append((low * high) ** 0.5)
    return new


def _complete(table: pd.DataFrame, what: str) -> pd.DataFrame:
    kept = table.dropna(axis="columns")
    dropped = table.shape[1] - kept.shape[1]
    if dropped:
        progress.note(f"{what}: {dropped} of {table.shape[1]} values have no support and are left out.")
    return kept
