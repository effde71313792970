"""Waveforms that follow a GMM: their hazard beside the GMM's own sum, and what the GMM leaves to the network."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from gmgm.hazard.curves.curve import Curve
from gmgm.hazard.job.quantities import percent, split_component, time_span
from gmgm.hazard.job.settings import MEAN
from gmgm.hazard.results.stored import Stored
from gmgm.hazard.results.tables import Row
from gmgm.sources.tabulated import TableSources
from gmgm.warnings import CodedWarning

TOLERANCE = 1.05  # of a design level


def amplitude_rows(made: list[Row], exact: Curve) -> list[Row]:
    """`made` are the waveforms' rows of levels.csv. The standard error of a ratio follows from the curve's slope."""
    rows = []
    for row in made:
        if (level := exact.level_at(row["poe"])) is not None:
            slope = np.log(exact.poe(level / 1.05) / max(exact.poe(level * 1.05), 1e-300)) / np.log(1.05**2)
            ratio = {"exact_level": level, "ratio": row["level"] / level, "ratio_error": row["cov"] / max(slope, 1e-9)}
            rows.append({"poe": row["poe"], "level": row["level"]} | ratio)
    return rows


def following_cautions(stored: Stored, written: Mapping[str, pd.DataFrame]) -> Iterator[CodedWarning]:
    job, tree = stored.job, stored.tree
    if isinstance(tree.sources, TableSources):
        yield from tree.sources.table.warnings
    if not (following := [p for p in tree.predictors if p.branch.amplitudes]):
        return
    yield from _beyond_tolerance(stored, written["amplitudes"])
    gmms = {p: gmm for p in following if (gmm := tree.amplitudes(p, 0))}
    components = {gmm.name: gmm.component for gmm in gmms.values()}
    if isinstance(tree.sources, TableSources):
        components = {gmm.name: gmm.component for gmm in tree.sources.table.gmms}
    if others := sorted(set(components.values()) - {"RotD50"}):
        lists = {each: [name for name, own in components.items() if own == each] for each in others}
        named = "; ".join(
            f"{each} ({', '.join(v[:3])}{f' and {len(v) - 3} more' * (len(v) > 3)})" for each, v in lists.items()
        )
        yield CodedWarning(
            "gmm-component",
            f"The waveforms' RotD50 is held to each GMM's prediction, with no conversion. Some predict another "
            f"horizontal component: {named}.",
            1.02 if all("mean" in each.lower() or "gmrot" in each.lower() for each in others) else 1.15,
        )
    held = [name for name in job.levels if split_component(name)[0].startswith(("PGA", "PGV", "SA("))]
    lacking = [
        name
        for name in held
        if any(gmm.refusal(split_component(name)[0].removesuffix("_raw")) for gmm in gmms.values())
    ]
    also = f" Some GMM lacks {', '.join(lacking)}, which then follows from what it does give." if lacking else ""
    yield CodedWarning(
        "network-traits",
        "The GMMs fix the horizontal PGA, PGV and response spectrum. Durations, pulses and the vertical come from the "
        f"waveform model, and are extrapolated where it has no records.{also}",
        1.1 if lacking else 1.0,
    )


def _beyond_tolerance(stored: Stored, table: pd.DataFrame) -> Iterator[CodedWarning]:
    """Of the mean, or else of each branch. The filtered PGV is not what the GMMs fix, and has a warning of its own."""
    table = table[(table["branch"] == MEAN) | ~(table["branch"] == MEAN).any()].dropna(subset="ratio")
    table = table.assign(off=np.abs(np.log(table["ratio"].astype(float))))
    table = table[
        (abs(table["ratio"] - 1) > TOLERANCE - 1) & ~table["measure"].astype(str).str.fullmatch(r"PGV(:\w+)?")
    ]
    for (site, branch), rows in table.groupby(["site", "branch"], sort=False):
        worst = rows.sort_values("off").iloc[-1]
        whose = ("" if branch == MEAN else f" of {branch}") + (f" at {site}" if len(stored.job.sites) > 1 else "")
        by_chance = (rows["off"] < 2.5 * rows["ratio_error"]).all()
        yield CodedWarning(
            "differs-from-gmm",
            f"The waveforms' design levels{whose} differ from the GMMs' own by more than 5% for "
            f"{', '.join(rows['measure'].unique())}. The worst is {worst['measure']} at {percent(worst['poe'])} in "
            f"{time_span(stored.job.years)}, with a ratio of {worst['ratio']:.2f}. "
            + (
                "Sampling noise may explain it, so use more waveforms."
                if by_chance
                else "amplitudes.csv has the exact levels."
            ),
            float(np.exp(worst["off"])),
        )
