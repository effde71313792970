"""Waveforms that follow a GMM: their hazard beside the GMM's own sum, and what the GMM leaves to the network."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from gmgm.hazard.job.quantities import percent, split_component, time_span
from gmgm.hazard.job.settings import MEAN
from gmgm.hazard.results.stored import Stored
from gmgm.motions.measures import to_published
from gmgm.sources.tabulated import TableSources
from gmgm.warnings import CodedWarning

TOLERANCE = 1.05  # of a design level


def amplitude_warnings(stored: Stored, written: Mapping[str, pd.DataFrame]) -> Iterator[CodedWarning]:
    """`written` has the result's tables by name."""
    job, tree = stored.job, stored.tree
    if isinstance(tree.sources, TableSources):
        yield from tree.sources.table.warnings
    followed = [tree.amplitudes(predictor, 0) for predictor in tree.predictors if predictor.gmm is None]
    gmms = [gmm for gmm in followed if gmm]
    if not gmms:
        return
    yield from _beyond_tolerance(stored, written["amplitudes"])
    components = {gmm.name: gmm.component for gmm in gmms}
    if isinstance(tree.sources, TableSources):
        components = {gmm.name: gmm.component for gmm in tree.sources.table.gmms}
    others = sorted(set(components.values()) - {"RotD50"})
    if others:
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
    lacking = [name for name in held if any(gmm.refusal(to_published(split_component(name)[0])) for gmm in gmms)]
    also = f" Some GMM lacks {', '.join(lacking)}, which then follows from what it does give." if lacking else ""
    yield CodedWarning(
        "network-traits",
        f"The GMMs fix the horizontal PGA, PGV and response spectrum{' of the rock' if job.soil else ''}. Durations, "
        f"pulses and the vertical come from the waveform model, and are extrapolated where it has no records.{also}",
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
