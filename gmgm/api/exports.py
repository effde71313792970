"""A finished run, for other programs: the commands of `gmgm export`, from Python."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from gmgm.api.hazard import HazardResult
from gmgm.errors import InputError, option
from gmgm.files.tables import write_csv
from gmgm.hazard.exports.arguments import probability, whole_number
from gmgm.hazard.exports.folder import export_folder
from gmgm.hazard.exports.openquake import about_curves, write_openquake
from gmgm.hazard.exports.pelicun import write_demands
from gmgm.hazard.exports.population import Population, population
from gmgm.hazard.exports.waveform_files import check_format
from gmgm.hazard.job.settings import MEAN
from gmgm.hazard.results.stored import Stored

MOST_IN_SUITE = 1000
MOST_RESAMPLED = 1_000_000


def export_openquake(
    result: HazardResult | str | Path, out: str | Path, *, branch: str | None = None, overwrite: bool = False
) -> list[Path]:
    """Write hazard curves and uniform hazard spectra in OpenQuake's CSV layout, and give the files.

    Parameters
    ----------
    result
        A hazard run, or its folder.
    out
        The folder to write.
    branch
        One branch of the logic tree; by default the mean.
    overwrite
        Replace an earlier export in that folder.
    """
    stored = opened(result)
    with export_folder(Path(out), overwrite, **about_curves(stored, branch or MEAN)) as folder:
        write_openquake(stored, branch or MEAN, folder)
        names = sorted(file.name for file in folder.iterdir())
    return [Path(out) / name for name in names]


def export_catalogue(
    result: HazardResult | str | Path,
    out: str | Path,
    *,
    branch: str | None = None,
    site: str | None = None,
    measure: str | None = None,
    poe: float | None = None,
    return_period: float | None = None,
    level: float | None = None,
    overwrite: bool = False,
) -> pd.DataFrame:
    """Write events with their weights and measures as catalogue.csv, and give that table.

    Parameters
    ----------
    result
        A hazard run, or its folder.
    out
        The folder to write.
    branch
        One branch of the logic tree; by default the whole tree, by its weights.
    site
        The name of a site, if the run has several.
    measure
        The measure of `poe`, `return_period` or `level`; by default the job's first.
    poe, return_period, level
        Take only the events above the level of this probability in the job's years, or of this return period in years,
        or above this level in the measure's unit (cm and s).
    overwrite
        Replace an earlier export in that folder.
    """
    events = _events(result, branch, site, measure, poe, return_period, level)
    with export_folder(Path(out), overwrite, **events.about) as folder:
        write_csv(folder / "catalogue.csv", events.table)
    return events.table


def export_waveforms(
    result: HazardResult | str | Path,
    out: str | Path,
    *,
    format: str = "seisbench",
    events: Sequence[int | str] | None = None,
    count: int | None = None,
    branch: str | None = None,
    site: str | None = None,
    measure: str | None = None,
    poe: float | None = None,
    return_period: float | None = None,
    level: float | None = None,
    orientation: str | None = None,
    depth_m: float = 0.0,
    seed: int = 1,
    overwrite: bool = False,
) -> pd.DataFrame:
    """Write waveforms of the run, by default all of them, and give their manifest, which has their weights.

    Parameters
    ----------
    result
        A hazard run, or its folder.
    out
        The folder to write.
    format
        "seisbench" or "opensees" (in cm/s^2), "at2" (in g) or "mseed" (in m/s^2).
    events
        Event numbers from the catalogue of one branch.
    count
        Resample to so many motions of equal weight.
    branch
        One branch of the logic tree; by default the whole tree, by its weights.
    site
        The name of a site, if the run has several.
    measure
        The measure of `poe`, `return_period` or `level`; by default the job's first.
    poe, return_period, level
        Take only the events above the level of this probability in the job's years, or of this return period in years,
        or above this level in the measure's unit (cm and s).
    orientation
        "fault" makes H1 normal to the fault and H2 parallel. By default the motions are as the run made them.
    depth_m
        Write the motions at this depth in m in the job's soil column. They are still chosen by those at the surface.
    seed
        The seed of the random choice of motions.
    overwrite
        Replace an earlier export in that folder.
    """
    form = check_format(format)
    if events is not None and count is not None:
        raise InputError(f"{option('events')} and {option('count')} are both given. Keep one.")
    chosen = _events(result, branch, site, measure, poe, return_period, level, orientation).at_depth(depth_m)
    if events is not None:
        rows = chosen.numbered(np.atleast_1d(events).tolist())
    elif count is not None:
        rows = chosen.resampled(whole_number("count", count, 1, MOST_RESAMPLED), whole_number("seed", seed, 0))
    else:
        rows = chosen.table
    with export_folder(Path(out), overwrite, **chosen.about) as folder:
        return chosen.write_waveforms(rows, form, folder)


def export_suite(
    result: HazardResult | str | Path,
    out: str | Path,
    *,
    count: int = 40,
    format: str = "at2",
    branch: str | None = None,
    site: str | None = None,
    measure: str | None = None,
    poe: float | None = None,
    return_period: float | None = None,
    level: float | None = None,
    orientation: str | None = None,
    depth_m: float = 0.0,
    overwrite: bool = False,
) -> pd.DataFrame:
    """Write a few weighted motions that stand for all above a hazard level, and give their manifest.

    Parameters
    ----------
    result
        A hazard run, or its folder.
    out
        The folder to write.
    count
        How many motions the suite has.
    format
        "seisbench" or "opensees" (in cm/s^2), "at2" (in g) or "mseed" (in m/s^2).
    branch
        One branch of the logic tree; by default the whole tree, by its weights.
    site
        The name of a site, if the run has several.
    measure
        The measure of `poe`, `return_period` or `level`; by default the job's first.
    poe, return_period, level
        Take only the events above the level of this probability in the job's years, or of this return period in years,
        or above this level in the measure's unit (cm and s).
    orientation
        "fault" makes H1 normal to the fault and H2 parallel. By default the motions are as the run made them.
    depth_m
        Write the motions at this depth in m in the job's soil column. They are still chosen by those at the surface.
    overwrite
        Replace an earlier export in that folder.
    """
    from gmgm.hazard.exports.suite import choose_suite
    from gmgm.reports.suite import plot_suite

    form, count = check_format(format), whole_number("count", count, 2, MOST_IN_SUITE)
    if poe is None and level is None and return_period is None:
        raise InputError(
            f"A suite stands for a hazard level. Give {option('poe')} (such as 0.02), {option('return_period')} or "
            f"{option('level')}."
        )
    events = _events(result, branch, site, measure, poe, return_period, level, orientation).at_depth(depth_m)
    with export_folder(Path(out), overwrite, **events.about) as folder:
        rows = choose_suite(events.table, [name for name in events.stored.job.levels if name in events.table], count)
        plot_suite(events, rows, folder / "suite.png")
        return events.write_waveforms(rows, form, folder)


def export_pelicun(
    result: HazardResult | str | Path,
    out: str | Path,
    *,
    count: int = 1000,
    branch: str | None = None,
    site: str | None = None,
    measure: str | None = None,
    poe: float | None = None,
    return_period: float | None = None,
    level: float | None = None,
    orientation: str | None = None,
    seed: int = 1,
    overwrite: bool = False,
) -> Path:
    """Write the built-in building's demands as pelicun reads them, resampled to equal weights, and give the file.

    Parameters
    ----------
    result
        A hazard run, or its folder.
    out
        The folder to write.
    count
        How many rows of demands.
    branch
        One branch of the logic tree; by default the whole tree, by its weights.
    site
        The name of a site, if the run has several.
    measure
        The measure of `poe`, `return_period` or `level`; by default the job's first.
    poe, return_period, level
        Take only the events above the level of this probability in the job's years, or of this return period in years,
        or above this level in the measure's unit (cm and s).
    orientation
        "fault" makes H1 normal to the fault and H2 parallel. By default the motions are as the run made them.
    seed
        The seed of the random choice of motions.
    overwrite
        Replace an earlier export in that folder.
    """
    count, seed = whole_number("count", count, 1, MOST_RESAMPLED), whole_number("seed", seed, 0)
    events = _events(result, branch, site, measure, poe, return_period, level, orientation)
    with export_folder(Path(out), overwrite, **events.about) as folder:
        write_demands(events, count, seed, folder / "demands.csv")
    return Path(out) / "demands.csv"


def opened(result: HazardResult | str | Path) -> Stored:
    """The contents of a run that was given as an object or by its folder."""
    return (result if isinstance(result, HazardResult) else HazardResult(result))._stored


def _events(
    result: HazardResult | str | Path,
    branch: str | None,
    site: str | None,
    measure: str | None,
    poe: float | None,
    return_period: float | None,
    level: float | None,
    orientation: str | None = None,
) -> Population:
    stored = opened(result)
    poe = probability(poe, return_period, stored.job.years)
    return population(stored, branch, site, measure, poe, level, orientation)
