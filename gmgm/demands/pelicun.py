"""The user's responses as pelicun reads them: a sample of equally likely rows for each range of shaking."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from gmgm.demands.answers import Answers
from gmgm.demands.tables import FEW_EXCEEDANCES
from gmgm.files.tables import write_csv
from gmgm.files.text import plain
from gmgm.hazard.curves.curve import FEW
from gmgm.hazard.exports.intensity import number_reaching
from gmgm.hazard.exports.pelicun import write_sample
from gmgm.hazard.exports.population import equally_likely
from gmgm.structures.pelicun import QUANTITIES, pelicun_unit

_ROWS = 1000
_NAME = re.compile(r"(?:1-)?(([A-Za-z]{2,4})-\d+-\d+)(?:\s*\(.*\)|\s*\[.*\])?")  # type, location, direction
_EXAMPLES = {"ratio": "rad", "acceleration": "g", "velocity": "m/s", "length": "m"}
_LARGEST_MEDIAN_RATIO = 0.15  # half of the standing structures never drift by more


def write_pelicun(answers: Answers, folder: Path) -> list[str]:
    """Write the responses that are named as pelicun names them, such as `PID-2-1`, if there are any.

    Parameters
    ----------
    answers
        Of `gmgm demands`.
    folder
        A new folder for the files.

    Returns
    -------
    list of str
        A warning for each such response that is left out.
    """
    columns, warnings = _columns(answers)
    if not columns:
        return warnings
    folder.mkdir()
    sample, about = answers.sample, answers.plan.about
    reaching = number_reaching(answers.plan.catalogue["index"].to_numpy(), sample.weight)
    files = []
    for poe in (None, *about.poes):
        inside = reaching <= (about.conversion.number(poe) if poe else np.inf)
        weights = sample.stands_for * inside[sample.rows]
        standing = np.flatnonzero(weights * ~sample.collapsed)
        if not len(standing):
            continue
        rows, file = standing[equally_likely(weights[standing], _ROWS, 1)], f"demands-{poe or 'all'}.csv"
        write_sample({name: (unit, values[rows]) for name, (unit, values) in columns.items()}, folder / file)
        collapsed = weights[sample.collapsed].sum() / weights.sum()
        note = FEW_EXCEEDANCES if len(standing) < FEW else ""
        files.append((file, poe, sample.weight[inside].sum(), collapsed, len(standing), note))
    headings = ["file", "poe", "mean_number_of_events", "share_collapsed", "analyses", "note"]
    write_csv(folder / "samples.csv", pd.DataFrame(files, columns=headings))
    return warnings


def _columns(answers: Answers) -> tuple[dict[str, tuple[str, np.ndarray]], list[str]]:
    """The unit and the values of each of pelicun's columns, and the warnings."""
    columns, warnings = {}, []
    for name, typed in answers.responses.units.items():
        match = _NAME.fullmatch(plain(name))
        if not match or not (match[2].isupper() or match[2].upper() in QUANTITIES):
            continue
        demand, demand_type = match[1].upper(), match[2].upper()
        stated = typed or plain(name)[match.end(1) :].strip("()[] ")
        values = answers.responses.values[name].to_numpy()[answers.used]
        found = pelicun_unit(demand_type, stated)
        example = _EXAMPLES[QUANTITIES.get(demand_type, "length")]
        if found is None:
            fault = f"is in '{stated}', which is no known unit of {demand_type}" if stated else "states no unit"
            warnings.append(f"{name} {fault}, so pelicun does not get it. Write, for example, '{demand} ({example})'.")
        elif not stated and np.nanmedian(values) > _LARGEST_MEDIAN_RATIO:
            warnings.append(
                f"{name} states no unit, and its median of {np.nanmedian(values):.3g} is too large for a ratio, so "
                f"pelicun does not get it. Write '{demand} (%)' or '{demand} (rad)'."
            )
        elif f"1-{demand}" in columns:
            warnings.append(f"{demand} is given twice. pelicun gets the first, and not '{name}'.")
        else:
            unit, factor = found
            columns[f"1-{demand}"] = unit, factor * values
    return columns, warnings
