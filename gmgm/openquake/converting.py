"""From the answer of `script` to a rupture table that has been checked against OpenQuake's curves."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gmgm.errors import InputError
from gmgm.motions import G
from gmgm.motions.measures import from_published
from gmgm.motions.tectonics import CRUSTAL
from gmgm.openquake import checking, spectra
from gmgm.sources.regions import guess_tectonics
from gmgm.sources.rupture_table.table import GmmBranch, Region, RuptureTable, TableSite
from gmgm.warnings import CodedWarning

_NO_TRUNCATION = 50.0  # sigmas; OpenQuake writes 99
_COMPONENTS = {"GEOMETRIC_MEAN": "the geometric mean", "GREATER_OF_TWO_HORIZONTAL": "the larger of two"}
_NOT_HORIZONTAL = {
    "VERTICAL": "the vertical component",
    "VERTICAL_TO_HORIZONTAL_RATIO": "the ratio of vertical to horizontal motion (V/H)",
}


def table_of(
    answer: Mapping[str, Any], rows: dict[str, np.ndarray], origin: Path, vs30: float | None
) -> tuple[RuptureTable, pd.DataFrame]:
    """Make the table, and check it.

    Parameters
    ----------
    answer, rows
        The script's answer, and the arrays of its rows.npz.
    origin
        The job or calculation.
    vs30
        The Vs30 in m/s that the user asked for, if any.

    Returns
    -------
    table : RuptureTable
        With its warnings.
    check : DataFrame
        Its rates beside OpenQuake's.
    """
    for gmm in answer["gmms"]:
        if gmm["component"] in _NOT_HORIZONTAL:
            raise InputError(
                f"{origin}: its GMM {gmm['name']} is of {_NOT_HORIZONTAL[gmm['component']]}. Give a job with "
                "horizontal GMMs."
            )
    site = dict(answer["site"])
    if not (site["vs30"] or 0) >= 50:
        if vs30 is None:
            raise InputError(f"{origin}: its GMMs need no Vs30, but the waveforms do. Give the site's with --vs30.")
        site["vs30"] = vs30
    warnings = [CodedWarning(*each) for each in answer["warnings"]]
    warnings += checking.vs30_warnings(answer, site["vs30"], vs30, str(origin))

    gmms, measures = _branches(answer["gmms"]), [from_published(name) for name in answer["measures"]]
    job_measures = [from_published(name) for name in answer["job_measures"]]
    warnings += spectra.leave_out_implausible(rows, measures, job_measures, [gmm.name for gmm in gmms])
    given = ~np.isnan(rows["ln_median"]).all(axis=0)
    to_cm = np.log([1.0 if name == "PGV_raw" else G for name in measures], dtype=np.float32)
    truncation = answer["truncation"]
    ln_median = (rows["ln_median"] + to_cm).clip(-59)[:, given]
    sigma = rows["sigma"][:, given] * (truncation > 1e-6)  # a truncation of 0 asks for the median alone
    rows = _without_repeats(rows | {"ln_median": ln_median, "sigma": sigma})  # as they will be stored
    table = RuptureTable(
        site=TableSite(**{name: round(value, 5) for name, value in site.items()}),
        regions=tuple(_regions(answer["gmms"])),
        gmms=gmms,
        sources=tuple(answer["sources"]),
        measures=tuple(np.array(measures)[given].tolist()),
        rate=rows["mean_rate"] / np.array([gmm.weight for gmm in gmms])[rows["gmm"]],
        mw=rows["mw"],
        rrup=rows["rrup"],
        source=rows["source"],
        gmm=rows["gmm"],
        ln_median=rows["ln_median"],
        sigma=rows["sigma"],
        truncation=truncation if 1e-6 < truncation < _NO_TRUNCATION else None,
        origin=one_line(f"OpenQuake {answer['version']}, {origin.name}"),
        rates_depend_on_gmm=answer["sampled"] or _uneven(rows, gmms),
    )
    complete = table.complete_measures
    if not complete:
        raise InputError(
            f"{origin}: its GMMs have no measure in common among PGA, PGV and SA. Replace those that lack them."
        )
    curves = {name: curve for name, curve in checking.job_curves(answer).items() if name in complete}
    table = replace(table, curves=curves)
    check = checking.beside_openquake(table, answer)
    warnings += [*spectra.gap_warnings(complete), *checking.table_warnings(answer, table, check)]
    return replace(table, warnings=tuple(warnings)), check


def one_line(text: str) -> str:
    """The text with nothing in it that could end a comment or a string of TOML."""
    return " ".join("".join(each if each.isprintable() else " " for each in text).split())


def _without_repeats(rows: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Sum the rates of equal rows, which come of mirrored ruptures and of a source in several branches of the tree."""
    values = [pd.DataFrame(rows[name]) for name in ("gmm", "source", "mw", "rrup", "ln_median", "sigma")]
    hashes = pd.util.hash_pandas_object(pd.concat(values, axis=1, ignore_index=True), index=False)
    distinct = pd.factorize(hashes)[0]
    first = np.unique(distinct, return_index=True)[1]
    return {name: each[first] for name, each in rows.items()} | {"mean_rate": np.bincount(distinct, rows["mean_rate"])}


def _branches(gmms: list[dict[str, Any]]) -> tuple[GmmBranch, ...]:
    totals, seen = pd.DataFrame(gmms).groupby("region")["weight"].sum(), Counter[tuple[str, str]]()
    branches = []
    for gmm in gmms:
        region, name = gmm["region"], one_line(gmm["name"])[:190]
        seen[region, name] += 1
        if seen[region, name] > 1:
            name += f" ({seen[region, name]})"
        component = _COMPONENTS.get(gmm["component"], gmm["component"])
        component = component.lower().replace("_", " ") if component.isupper() else component
        branches.append(GmmBranch(name=name, region=region, weight=gmm["weight"] / totals[region], component=component))
    return tuple(branches)


def _regions(gmms: list[dict[str, Any]]) -> Iterator[Region]:
    """A region's setting is told by its name, by what its GMMs were made for, or by its depth."""
    for name, own in pd.DataFrame(gmms).groupby("region", sort=False):
        by_name = guess_tectonics(str(name), "", own["depth"].max())
        setting: Any = by_name or guess_tectonics(own["made_for"].mode()[0], "", 0) or CRUSTAL
        yield Region(name=str(name), tectonics=setting)


def _uneven(rows: Mapping[str, np.ndarray], gmms: tuple[GmmBranch, ...]) -> bool:
    """Whether some source has other rates under one GMM of its region than under another."""
    table = pd.DataFrame({"source": rows["source"], "gmm": rows["gmm"], "rate": rows["mean_rate"]})
    totals = table.pivot_table("rate", "source", "gmm", "sum", fill_value=0) / [gmm.weight for gmm in gmms]
    by_region = totals.T.groupby([gmm.region for gmm in gmms])
    return bool((by_region.min() < 0.995 * by_region.max()).any(axis=None))
