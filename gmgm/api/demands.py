"""The user's own structure, from Python: `gmgm export analyses` and `gmgm demands`."""

import hashlib
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from gmgm import __version__
from gmgm.api.hazard import HazardResult
from gmgm.demands import export
from gmgm.demands.answers import answer, warnings_of
from gmgm.demands.pelicun import write_pelicun
from gmgm.demands.plan import AnalysisPlan
from gmgm.demands.responses import read_responses
from gmgm.demands.tables import tabulate
from gmgm.errors import InputError
from gmgm.files.atomic import refuse_replacing, staged_folder, write_json
from gmgm.files.tables import write_csv
from gmgm.files.text import read_bytes
from gmgm.hazard.exports.population import population
from gmgm.hazard.job.settings import MEAN

FORMAT_VERSION = 2  # which added the column `tail`
_NOTE = "demands.json"


def export_analyses(
    result: HazardResult | str | Path,
    out: str | Path,
    *,
    period: float | Sequence[float] | None = None,
    count: int = 200,
    seed: int = 1,
    format: str | None = None,
    branch: str | None = None,
    site: str | None = None,
    add: bool = False,
    overwrite: bool = False,
    orientation: str | None = None,
) -> pd.DataFrame:
    """Write `count` unscaled, weighted motions that together cover the hazard curve, and give their manifest.

    Parameters
    ----------
    result
        A hazard run, or its folder.
    out
        The folder for the motions, their manifest and the plan that `run_demands` reads.
    period
        The structure's first period in s. With the two ends of a range, the motions are chosen by the average spectral
        acceleration (AvgSA) over it.
    count
        How many analyses you can afford.
    seed
        The seed of the random choice of motions.
    format
        "opensees" (the default, in cm/s^2), "at2" (in g), "mseed" (in m/s^2) or "seisbench".
    branch
        One branch of the logic tree; by default the whole tree, by its weights.
    site
        The name of a site, if the run has several.
    add
        Add a further batch to the folder `out`.
    overwrite
        Replace an earlier export in that folder.
    orientation
        "fault" turns H1 normal to the fault and H2 parallel to it. By default the motions lie as in the run, or as in
        the first batch.
    """
    stored, out = (result if isinstance(result, HazardResult) else HazardResult(result))._stored, Path(out)
    periods = [] if period is None else np.atleast_1d(np.asarray(period, np.float64)).tolist()
    if add and overwrite:
        raise InputError("--add and --overwrite are both given. Keep one.")
    if add:
        first = AnalysisPlan.open(out).about
        events = population(
            stored, branch or first.branch, site or first.site, orientation=orientation or first.orientation
        )
        export.add_analyses(events, out, periods, count, seed, format)
    else:
        events = population(stored, branch, site, orientation=orientation)
        export.export_analyses(events, branch or MEAN, out, periods, count, seed, format or "opensees", overwrite)
    return AnalysisPlan.open(out).manifest


def run_demands(
    analyses: str | Path,
    responses: str | Path | pd.DataFrame,
    out: str | Path,
    *,
    failed: Literal["collapse", "unrelated"] | None = None,
    overwrite: bool = False,
) -> dict[str, pd.DataFrame]:
    """Turn the responses to the motions in the folder `analyses` into their hazard, in the folder `out`.

    Parameters
    ----------
    analyses
        The folder that `export_analyses` wrote.
    responses
        A table, or its CSV or xlsx file, with the column `motion` and one for each peak response, in any unit.
    out
        The folder for the tables and report.html.
    failed
        What failed, diverged or missing analyses mean: "collapse", or "unrelated" to the shaking.
    overwrite
        Replace an earlier result in that folder.

    Returns
    -------
    dict
        The tables by name: levels, curves, disaggregation and analyses, and where they apply collapse and fragility.
        Each has the time span of its probabilities in ``attrs["years"]``. A response that falls as the shaking grows,
        such as a factor of safety, has "lower" in the column `tail`, with probabilities of falling below a level.
    """
    from gmgm.reports.demands import write_report

    plan, out = AnalysisPlan.open(Path(analyses)), Path(out)
    refuse_replacing(out, overwrite, _NOTE, "an earlier result of `gmgm demands`")
    if isinstance(responses, pd.DataFrame):
        origin, content = "responses", responses.to_csv(index=responses.index.name == "motion").encode()
    else:
        origin, content = str(responses), read_bytes(Path(responses))
    for given in (analyses, responses):
        if not isinstance(given, pd.DataFrame) and Path(given).resolve().is_relative_to(out.resolve()):
            raise InputError(f"{given} lies in {out}, which would be replaced. Move it, or choose another folder.")
    answers = answer(plan, read_responses(content, origin, plan.motions, failed))
    tables = tabulate(answers)
    with staged_folder(out) as folder:
        for name, table in tables.items():
            write_csv(folder / f"{name}.csv", table)
        found = warnings_of(answers) + write_pelicun(answers, folder / "pelicun")
        note = {
            "format_version": FORMAT_VERSION,
            "gmgm": __version__,
            "responses": {"name": Path(origin).name, "sha256": hashlib.sha256(content).hexdigest()},
            "failed": failed,
            "warnings": found + plan.about.warnings,
            "analyses": plan.about.model_dump(exclude={"conversion", "warnings", "features"}),
        }
        write_report(answers, tables, note, folder / "report.html")
        write_json(folder / _NOTE, note)
    for warning in found:
        warnings.warn(warning, stacklevel=2)
    return tables
