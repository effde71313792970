"""The user's responses as pelicun reads them: a sample of equally likely rows for each range of shaking."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from gmgm.demands.answers import Answers
from gmgm.demands.tables import FEW_EXCEEDANCES
from gmgm.files.tables import write_csv
from gmgm.hazard.curves.curve import FEW
from gmgm.hazard.exports.intensity import number_reaching
from gmgm.hazard.exports.pelicun import write_sample
from gmgm.hazard.exports.population import equally_likely

_ROWS = 1000
_NAME = re.compile(r"(?:1-)?([A-Z]{2,4}-\d+-\d+)(?:\s+\(.*\)|\s*\[.*\])?")  # type, location, direction
_RATIOS = ("PID", "PRD", "RID")
_SPELLINGS = {
    **{"m/s2": "mps2", "cm/s2": "cmps2", "gal": "cmps2", "mm/s2": "mmps2", "in/s2": "inchps2", "ft/s2": "ftps2"},
    **{"m/s": "mps", "cm/s": "cmps", "mm/s": "mmps", "in/s": "inchps", "ft/s": "ftps", "in": "inch", "-": "rad"},
}


def write_pelicun(answers: Answers, folder: Path) -> list[str]:
    """Write the responses named as pelicun names them, such as `PID-2-1`, if there are any. Gives any warnings."""
    columns, warnings = {}, []
    for name, typed in answers.responses.units.items():
        if not (match := _NAME.fullmatch(name)):
            continue
        values = answers.responses.values[name].to_numpy()[answers.used]
        unit = typed.replace("^", "").replace("\N{SUPERSCRIPT TWO}", "2") or "rad" * match[1].startswith(_RATIOS)
        if unit:
            columns[f"1-{match[1]}"] = ("rad", values / 100) if unit == "%" else (_SPELLINGS.get(unit, unit), values)
        else:
            warnings.append(f"{name} states no unit, so pelicun does not get it. Add one, as in '{name} (g)'.")
    if not columns:
        return warnings
    folder.mkdir()
    sample, about = answers.sample, answers.plan.about
    reaching = number_reaching(answers.plan.catalogue["index"].to_numpy(), sample.weight)
    files = []
    for poe in (None, *about.poes):
        inside = reaching <= (about.conversion.number(poe) if poe else np.inf)
        weights = sample.stands_for * inside[sample.rows]
        if len(standing := np.flatnonzero(weights * ~sample.collapsed)):
            rows, file = standing[equally_likely(weights[standing], _ROWS, 1)], f"demands-{poe or 'all'}.csv"
            write_sample({name: (unit, values[rows]) for name, (unit, values) in columns.items()}, folder / file)
            collapsed = weights[sample.collapsed].sum() / weights.sum()
            note = FEW_EXCEEDANCES * (len(standing) < FEW)
            files.append((file, poe, sample.weight[inside].sum(), collapsed, len(standing), note))
    headings = ["file", "poe", "mean_number_of_events", "share_collapsed", "analyses", "note"]
    write_csv(folder / "samples.csv", pd.DataFrame(files, columns=headings))
    return warnings
