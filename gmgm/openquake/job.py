"""The hazard job that goes with a converted table."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from gmgm.motions.measures import from_published, parse_measure
from gmgm.openquake.converting import one_line
from gmgm.sources.rupture_table.table import HEADER_NAME, RuptureTable

MODEL = "cs-gmgm-3c@recommended"
_LONGEST_YEARS = 100  # an event-based job may have millions, in which every level of design is exceeded
_DEFAULT_PERIODS = (0.1, 0.2, 0.3, 0.5, 0.75, 1.0, 1.5, 2.0, 3.0, 5.0)


def job_text(answer: Mapping[str, Any], table: RuptureTable) -> str:
    """A job that runs as it is, at the calculation's probabilities and periods.

    Parameters
    ----------
    answer
        The script's answer.
    table
        The table that was made of it.
    """
    own = [from_published(name) for name in answer["job_measures"]]
    # A measure with GMM weights of its own does not have OpenQuake's hazard, so it is not offered unasked.
    reweighted = {from_published(name) for name in answer["reweighted"]} - set(own)
    offered = [name for name in table.complete_measures if name not in reweighted] or table.complete_measures
    periods = [parse_measure(name).sa_period or 0.0 for name in own if name in offered and name.startswith("SA")]
    if len(periods) < 4:  # too few for a design spectrum
        periods = sorted({*periods, *(period for period in _DEFAULT_PERIODS if f"SA({period})" in offered)})
    usual = ("PGA", "PGV_raw", "SA(1.0)") if "PGV_raw" in own else ("PGA", "SA(1.0)")
    listed = [name for name in usual if name in offered] or [offered[0]]

    years = answer["years"]
    poes = [poe for poe in answer["poes"] if 0 < poe < 1]
    if not poes:
        years = years if years <= _LONGEST_YEARS else 50.0
        poes = [float(f"{1 - (1 - poe) ** (years / 50):.6g}") for poe in (0.1, 0.02)]
    reachable = [poe for poe in poes if -np.log1p(-poe) < 0.9 * years * table.mean_rate.sum()]
    sampling = "waveforms = 4000"
    if reachable:
        sampling = f"target_cov = 0.02\ntarget_poe = {min(reachable)}\nmin_waveforms = 4000\nwaveforms = 40000"

    title = one_line(str(answer["title"]))[:160] or "Seismic hazard"
    if table.site.lon is not None and table.site.lat is not None:  # the job's own title may name another site
        title += f", at {table.site.lon:g}, {table.site.lat:g}"
    lines = [
        f"# Waveforms with the hazard of {table.origin}. Run it with: gmgm hazard job.toml --out RESULT",
        "format_version = 4",
        f"title = {json.dumps(title, ensure_ascii=False)}",
        f"years = {float(years)}",
        f"poes = {poes}",
        f'rupture_table = "{HEADER_NAME}"',
        "\n[site]  # the table holds this site's amplitudes, so these cannot be changed here",
        *(f"{name} = {value}" for name, value in table.site.model_dump(exclude_none=True).items()),
        '\n[sampling]\nmethod = "importance"',
        sampling,
        f'\n[[branches]]\nmodel = "{MODEL}"\namplitudes = "table"',
        "\n[measures]  # each with the default levels",
        *(f'"{name}" = []' for name in listed),
        f"\n[spectra]\nperiods = {periods}",
    ]
    return "\n".join(lines) + "\n"
