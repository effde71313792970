"""Warnings about a job's soil column, and about the motions that it could not carry, by their share of the hazard."""

from collections.abc import Iterator

import pandas as pd

from gmgm.hazard.curves.curve import exceeds
from gmgm.hazard.job.quantities import percent, sa_period, split_component, time_span
from gmgm.hazard.job.settings import MEAN
from gmgm.hazard.results.events import weighted_events
from gmgm.hazard.results.stored import Stored
from gmgm.hazard.sampling.waveforms import ROCK
from gmgm.soil import Soil
from gmgm.soil.response import OVERSTRAINED, UNCONVERGED
from gmgm.soil.warnings import LEFT_OUT, column_warnings, overstrained_remedy, unconverged_remedy
from gmgm.warnings import CodedWarning

_LEAST_SHARE = 0.01
# How far a design level could be off if all of the hazard came from such motions.
_EFFECTS = {UNCONVERGED: 0.2, OVERSTRAINED: 0.5}


def soil_warnings(stored: Stored, soil: Soil) -> Iterator[CodedWarning]:
    """Those of the whole result.

    Parameters
    ----------
    stored
        The result.
    soil
        Its job's column.
    """
    yield from column_warnings(soil)
    yield from _of_settings(stored, soil)
    for site in range(len(stored.job.sites)):
        if stored.has_waveforms(site):
            yield from _by_share(stored, soil, site)


def _of_settings(stored: Stored, soil: Soil) -> Iterator[CodedWarning]:
    job = stored.job
    period = max(column.period_s for _, _, column in soil.alternatives())
    periods = [sa_period(split_component(name)[0]) or 0 for name in job.levels]
    if max(periods) > 2 * period:
        beyond = (
            f" This column's period is {period:.2g} s, and longer once it softens. Well beyond that it amplifies "
            "little, so compare with the GMM in the hazard report there."
        )
        yield CodedWarning("soil-left-out", LEFT_OUT + beyond, 1.2)
    else:
        yield CodedWarning("soil-left-out", LEFT_OUT, 1.0)

    vertical = [name for name in job.levels if (split_component(name)[1] or job.component) == "V"]
    if vertical:
        text = f"The soil column does not change the vertical, so {vertical[0]} and any like it are those of the rock."
        yield CodedWarning("soil-vertical", text, 1.3)
    if soil.input == "within":
        text = (
            'soil.input is "within", which is right only for a model of borehole records. GMMs and the shipped models '
            "give outcrop motions, and taken as within motions those make the column ring far too strongly."
        )
        yield CodedWarning("soil-within", text, 2.0)
    if soil.variation or soil.profiles:
        text = (
            "A GMM's sigma, like a waveform model's, already holds some variation between sites. Varying the profile "
            "counts part of it again, which raises the hazard at low probabilities."
        )
        yield CodedWarning("soil-variation", text, 1.05)


def _by_share(stored: Stored, soil: Soil, site: int) -> Iterator[CodedWarning]:
    job = stored.job
    events = weighted_events(stored, site=job.sites[site].name).table
    flags = [flag for flag in _EFFECTS if events[flag].any()]
    exceeding = _exceeding(stored, site, events) if flags else {}
    where = f" at {job.sites[site].name}" if len(job.sites) > 1 else ""
    for flag in flags:
        shares = {name: (weights * events[flag]).sum() / weights.sum() for name, weights in exceeding.items()}
        worst = max(shares, key=lambda name: shares[name], default="")
        if not worst or shares[worst] < _LEAST_SHARE:
            continue
        share = f"give {shares[worst]:.0%} of the hazard{where} of {worst}."
        factor = 1 + _EFFECTS[flag] * shares[worst]
        if flag == UNCONVERGED:
            text = f"Motions whose soil analysis did not converge {share} {unconverged_remedy(soil)}"
            yield CodedWarning("soil-unconverged", text, factor)
        else:
            text = f"Motions that strain the soil too far {share} {overstrained_remedy(soil)}"
            yield CodedWarning("soil-overstrained", text, factor)


def _exceeding(stored: Stored, site: int, events: pd.DataFrame) -> dict[str, pd.Series]:
    """For each design level, by its description, the events' weights where they exceed it.

    The rock's PGA is among them, since a failed analysis may damp the very motions that should have exceeded.
    """
    job, mean, found = stored.job, {MEAN: stored.tree.mixtures[MEAN]}, {}
    for column in [*job.levels, ROCK + "PGA"]:
        curve = stored.site_curves(site).of_byproduct(column, mean)[MEAN]
        name = column.replace(ROCK, "the rock's ")
        levels = {f"at {percent(poe)} in {time_span(job.years)}": curve.level_at(poe) for poe in job.probabilities}
        if all(level is None for level in levels.values()) and column in job.levels:
            levels = {f"above {level:g} {job.unit(column)}": level for level in job.levels[column]}
        for label, level in levels.items():
            if level is not None:
                found[f"{name} {label}"] = events["weight"] * exceeds(events[column].to_numpy(), level)
    return {name: weights for name, weights in found.items() if weights.sum() > 0}
