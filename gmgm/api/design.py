"""A design suite, from Python: `gmgm export design`."""

import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gmgm import progress
from gmgm.api.exports import opened
from gmgm.api.hazard import HazardResult
from gmgm.design.record import ChosenMotion, DesignRecord, write_record
from gmgm.design.request import parse_request
from gmgm.design.suite import Design, make_design
from gmgm.design.tables import tabulate
from gmgm.errors import GmgmError, InputError, option
from gmgm.files.atomic import refuse_replacing
from gmgm.files.tables import write_csv
from gmgm.hazard.exports.arguments import whole_number
from gmgm.hazard.exports.folder import NOTE, export_folder
from gmgm.hazard.exports.population import population
from gmgm.hazard.exports.waveform_files import write_waveforms
from gmgm.hazard.results.stored import Stored
from gmgm.reports.design import write_report
from gmgm.warnings import as_fields, from_fields


def export_design(
    result: HazardResult | str | Path,
    out: str | Path,
    *,
    period: float | Sequence[float] | None = None,
    period_range: Sequence[float] | None = None,
    target: str | Path = "uniform",
    poe: float | None = None,
    return_period: float | None = None,
    component: str | None = None,
    spectrum: str | None = None,
    conditional: bool = False,
    deterministic: bool = False,
    lower_limit: str | Path | None = None,
    floor: str | Path | None = None,
    vertical: str | Path | None = None,
    vertical_range: Sequence[float] | None = None,
    tectonics: str | None = None,
    limits: Mapping[str, Sequence[float | str | None]] | Sequence[str] | None = None,
    pulses: int | None = None,
    keep_outliers: bool = False,
    orientation: str | None = None,
    depth_m: float = 0.0,
    count: int = 11,
    format: str = "at2",
    branch: str | None = None,
    site: str | None = None,
    seed: int = 1,
    reject: int | Sequence[int] | None = None,
    overwrite: bool = False,
) -> dict[str, pd.DataFrame]:
    """Write a few unscaled motions whose mean spectrum is at least 90% of a target, with their report.

    Parameters
    ----------
    result
        A hazard run, or its folder.
    out
        The folder for the motions, the tables and report.html.
    period
        The structure's first period in s, or several of its periods.
    period_range
        The two ends of the periods to fit, in s; by default 0.2 times the shortest `period` and twice the longest.
    target
        "uniform" for the uniform hazard spectrum, "conditional" for conditional mean spectra under that,
        "risk-targeted" for ASCE 7's probabilistic spectrum, or a file that holds a spectrum of your own.
    poe, return_period
        Of a uniform hazard: its probability in the job's years, or its return period in years.
    component
        What the target is of: "RotD50", or "RotD100" for the maximum direction. By default it is what the target's
        file states, or else the job's.
    spectrum
        The name or the number of a spectrum, where the target's file holds several.
    conditional
        Make a suite for the conditional mean spectrum at each `period`, which meets the target there.
    deterministic
        Cap the target at the largest 84th percentile among the sources' scenario earthquakes.
    lower_limit
        A file with the spectrum below which that cap may not fall.
    floor
        A file with the spectrum below which the target itself may not fall.
    vertical
        A vertical target: "uniform" for the hazard's own at the horizontal target's return period, "conditional" for
        the mean vertical spectrum of the motions that are at the horizontal target, or a file.
    vertical_range
        The two ends of the vertical periods to fit, in s; by default 0.1 and 0.5.
    tectonics
        Take only one kind of earthquake: "crustal", "stable", "interface" or "intraslab".
    limits
        The lowest and the highest value of "mw", "rrup" or any measure, in km, cm and s, with None for an open end:
        ``{"mw": (6.5, None), "PGA:V": (None, "1.2g")}``. Or texts, as the command takes them.
    pulses
        How many motions are pulses; by default their share in the hazard.
    keep_outliers
        Allow motions that lie beyond every record of their kind and are unusual at the target.
    orientation
        "fault" makes H1 normal to the fault and H2 parallel. By default the motions are as the run made them.
    depth_m
        Write the motions at this depth in m in the job's soil column. They are still chosen by those at the surface.
    count
        How many motions a suite has.
    format
        "at2" (in g), "opensees" or "seisbench" (in cm/s^2), or "mseed" (in m/s^2).
    branch
        One branch of the logic tree; by default the whole tree, by its weights.
    site
        The name of a site, if the run has several.
    seed
        The seed of the choice of motions. The target does not depend on it.
    reject
        Numbers of motions in the suite that `out` already holds. They are replaced, and the others stay. The suite's
        other arguments need not be given again.
    overwrite
        Replace an earlier export in that folder.

    Returns
    -------
    dict
        The tables by name: manifest, spectra, basis, checks and comparison, and where they apply vertical, envelope
        and scenarios.

    Raises
    ------
    GmgmError
        If no suite fits. An earlier export then stays as it was. A new folder gets the best suite's report, and no
        motions.
    """
    arguments = dict(locals())
    given = {name: arguments[name] for name in _DEFAULTS}
    stored, out = opened(result), Path(out)
    if reject is not None:
        return _replace(stored, out, given, [whole_number("reject", n, 0) for n in np.atleast_1d(reject).tolist()])
    request = parse_request(given, stored)
    refuse_replacing(out, overwrite, NOTE, "an earlier export")
    design = make_design(request, population(stored, branch, site, orientation=request.orientation))
    if not design.faults:
        return _write(design, [], out, overwrite)
    holds_a_failure = (out / "checks.csv").exists() and not (out / "manifest.csv").exists()
    if (out / NOTE).exists() and not holds_a_failure:
        outcome = f"The export in {out} is as it was; give another folder to see this suite's report."
    else:
        _write(design, [], out, overwrite)
        outcome = f"Its report is {out / 'report.html'}."
    raise GmgmError(
        f"No suite of {count} unscaled motions fits {design.basis.description}. In the best one, "
        f"{', and '.join(design.faults)}. {outcome} {_remedies(design)}"
    )


# Those of the arguments that describe the suite.
_DEFAULTS = {
    name: default
    for name, default in (export_design.__kwdefaults__ or {}).items()
    if name not in ("reject", "overwrite")
}


def _replace(stored: Stored, out: Path, given: dict[str, Any], numbers: list[int]) -> dict[str, pd.DataFrame]:
    record = DesignRecord.open(out)
    request = record.request
    changed = [name for name, value in given.items() if not np.array_equal(np.array(value, object), _DEFAULTS[name])]
    if any(name not in ("site", "branch", "format") or given[name] != getattr(request, name) for name in changed):
        try:
            is_same = parse_request(given, stored) == request
        except InputError:
            is_same = False
        if not is_same:
            raise InputError(
                f"{option('reject')} keeps the settings of the suite in {out}, and those given are not the same. "
                f"Leave them out, or export a new suite with {option('overwrite')}."
            )
    events = population(stored, request.branch, request.site, orientation=request.orientation)
    design, rejected = record.replacing(numbers, events, out)
    if design.faults:
        raise GmgmError(
            f"No other motion fits beside those that stay. With the best, {', and '.join(design.faults)}. The suite in "
            f"{out} is as it was. Reject one more motion with it, or run the job with more waveforms."
        )
    tables = _write(design, rejected, out, overwrite=True)
    earlier = [motion.motion for suite in record.suites for motion in suite]
    added = [number for number in tables["manifest"]["motion"] if number not in earlier]
    progress.note(f"Rejected: motion {', '.join(map(str, numbers))}. New: motion {', '.join(map(str, added))}.")
    return tables


def _write(design: Design, rejected: list[ChosenMotion], out: Path, overwrite: bool) -> dict[str, pd.DataFrame]:
    events = design.events.at_depth(design.request.depth_m)
    tables, about = tabulate(design), events.about
    about |= {"target": design.basis.description, "target_component": design.request.component}
    about |= as_fields([*design.warnings, *from_fields(about)])
    with export_folder(out, overwrite, **about) as folder:
        for name, table in tables.items():
            write_csv(folder / f"{name}.csv", table)
        write_report(design, rejected, about, folder)
        if not design.faults:
            motions = [motion for suite in design.suites for motion in suite.motions]
            if events.depth_m:
                motions = list(events.waveforms(pd.DataFrame([row for row, _ in motions])))
            tables["manifest"] = write_waveforms(motions, design.request.format, folder)
            write_record(design, rejected, folder)
    if not progress.shown():  # the command has printed them
        for warning in design.warnings:
            warnings.warn(str(warning), stacklevel=3)
    return tables


def _remedies(design: Design) -> str:
    request, remedies = design.request, ["fewer motions", "a narrower range of periods"]
    if not request.conditional:
        remedies.insert(0, f"conditional spectra ({option('conditional')})")
    if request.vertical not in (None, "conditional"):
        remedies.append(option("vertical", "conditional"))
    if request.limits:
        remedies.append("wider limits")
    if any("pulses" in fault for fault in design.faults):
        remedies.append(f"another number in {option('pulses')}")
    return f"Try {', '.join(remedies)}, or a run with more waveforms."
