"""Advice for a job that is written as one of OpenQuake's would be."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from gmgm.errors import InputError
from gmgm.files.settings import lower_keys, read_toml
from gmgm.files.text import read_text

_OF_SITE = {
    "z1pt0": "Give z1_m, in m, under [site].",
    "z2pt5": "Give z2p5_km, in km, under [site].",
    "reference_depth_to_1pt0km_per_sec": "Give z1_m, in m, under [site].",
    "reference_depth_to_2pt5km_per_sec": "Give z2p5_km, in km, under [site].",
    "reference_vs30_value": "Give vs30, in m/s, under [site].",
    "vs30measured": "Remove it: the GMMs take Vs30 as measured.",
    "reference_vs30_type": "Remove it: the GMMs take Vs30 as measured.",
}
_ADVICE = _OF_SITE | {
    "truncation_level": "Write truncation = 3, in standard deviations, at the top of the job.",
    "investigation_time": "Write years.",
    "maximum_distance": "Write max_distance_km, as one number or as a table with one for each region.",
    "minimum_magnitude": "Write min_mw.",
    "random_seed": "Write seed.",
    "description": "Write title.",
    "quantiles": "Write fractiles.",
    "quantile_hazard_curves": "Write fractiles.",
    "intensity_measure_types_and_levels": "List them under [measures], as in PGA = { g = [0.1, 0.2] }.",
    "source_model_logic_tree_file": "Give it as `file` under [source_model].",
    "gsim": "Give each GMM a [[branches]] table, as its `model` or its `amplitudes`.",
    "gsim_logic_tree_file": "Give each GMM a [[branches]] table, or let `gmgm openquake` read the whole model.",
    "width_of_mfd_bin": "Give it as mw_step under [source_model].",
    "calculation_mode": "Remove it: a job gives curves, spectra and the disaggregation at once.",
    "return_period": "Write return_periods = [475, 2475].",
}


def read_job(path: Path) -> dict[str, Any]:
    """The tables of a job file."""
    if path.suffix.lower() == ".hdf5" or re.search(r"^\s*calculation_mode\s*=\s*\w", read_text(path), re.MULTILINE):
        raise InputError(
            f"{path} is an OpenQuake job or calculation. Turn it into a job of gmgm's with "
            f"`gmgm openquake {path} --out DIR`, and then run DIR/job.toml."
        )
    return read_toml(path)


def check_habits(content: Mapping[str, Any], origin: object) -> None:
    """`content` has its keys in lower case."""
    sites = [site for key in ("site", "sites") for site in _listed(content.get(key)) if isinstance(site, Mapping)]
    for where, table in [("", content), *(("site: ", lower_keys(site)) for site in sites)]:
        for key in table.keys() & (_OF_SITE if where else _ADVICE):
            raise InputError(f"{origin}: {where}'{key}' is OpenQuake's name. {_ADVICE[key]}")
    periods = [poe for poe in _listed(content.get("poes")) if type(poe) in (int, float) and poe > 50]
    if periods:
        raise InputError(
            f"{origin}: poes are probabilities of exceedance in the job's years, and {periods[0]:g} looks like a "
            f"return period. Write return_periods = {periods}."
        )


def _listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]
