"""Warnings about a result's levels: those that rest on few waveforms, are missing, or seem to be in g."""

from collections.abc import Iterator

import pandas as pd

from gmgm.hazard.curves.curve import FEW
from gmgm.hazard.job.quantities import time_span
from gmgm.hazard.job.settings import ALL, MEAN
from gmgm.hazard.results import tables
from gmgm.hazard.results.stored import Stored
from gmgm.motions import G
from gmgm.warnings import CodedWarning

_MOST_G = 10  # levels of acceleration up to here may have been meant in g


def level_warnings(stored: Stored, written: dict[str, pd.DataFrame]) -> Iterator[CodedWarning]:
    """`written` has the result's tables by name."""
    job, curves, levels = stored.job, written["curves"], written["levels"]
    if job.poes is None and job.return_periods is None and len(job.probabilities) < 2:
        yield CodedWarning(
            "no-level",
            f"In {time_span(job.years)} a level of 10% in 50 years is as good as certain to be exceeded. Give `poes`.",
        )
    total = curves[(curves["source"] == ALL) & (curves["note"] != "")]
    for measure, listed in job.listed.items():
        rough = total[total["measure"] == measure]
        if listed and len(rough):
            yield CodedWarning(
                "few-exceedances",
                f"{measure} from {rough['level'].min():g} {job.unit(measure)} up rests on fewer than {FEW} "
                "waveforms in some branch. Where there are none, the probability is left empty.",
            )
        if listed and max(listed) <= _MOST_G and job.unit(measure) == "cm/s^2":
            yield from _of_small_levels(stored, measure, listed)
    for (poe, note), group in levels[levels["note"] != ""].groupby(["poe", "note"]):
        names = group["measure"].unique()
        which = "any measure" if set(names) == set(levels["measure"]) else ", ".join(names)
        whose = "" if (group["branch"] == MEAN).any() else " in some branches"
        asked = dict(zip(job.probabilities, job.return_periods or (), strict=False))
        at = f"a return period of {asked[poe]:,g} years" if poe in asked else f"a probability of {poe:.15g}"
        yield CodedWarning("no-level", f"No level is given at {at} for {which}{whose}: {note}.")
    for measure, wanted in job.disaggregation_levels.items():
        done = set(written["disaggregation"].loc[written["disaggregation"]["measure"] == measure, "level"])
        missing = [f"{level:g}" for level in wanted if level not in done]
        if missing:
            yield CodedWarning(
                "few-exceedances", f"{measure} is not disaggregated at {', '.join(missing)}: {tables.NO_EXCEEDANCE}."
            )


def _of_small_levels(stored: Stored, measure: str, levels: tuple[float, ...]) -> Iterator[CodedWarning]:
    for curve in list(stored.curves(0, measure).values())[-1:]:
        numbers = [sum(part.weight.sum() for part in curve.contributions(level)) for level in (max(levels), 1e-9)]
        if numbers[0] > 0.1 * numbers[1]:
            share = (
                "Every event exceeds"
                if numbers[0] > 0.995 * numbers[1]
                else f"{numbers[0] / numbers[1]:.0%} of the events exceed"
            )
            yield CodedWarning(
                "levels-in-g",
                f"{share} every level of {measure}. Levels are in cm/s^2: if you meant g, that is "
                f"{min(levels) * G:.0f} to {max(levels) * G:.0f} cm/s^2, or write {{ g = {list(levels)} }}.",
            )
