"""Warnings about a job's models: what they lack, what their cards say, and how their components agree."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from gmgm.hazard.job.conditions import held_name
from gmgm.hazard.job.models import SIMULATOR
from gmgm.hazard.job.quantities import is_logarithmic, percent, sa_period, split_component, time_span
from gmgm.hazard.job.tree import Predictor
from gmgm.hazard.results import tables
from gmgm.hazard.results.components import component_name
from gmgm.hazard.results.stored import Stored
from gmgm.models.card_warnings import cut_records
from gmgm.motions.filters import PostProcessing
from gmgm.warnings import CodedWarning


def model_warnings(stored: Stored, levels: pd.DataFrame) -> Iterator[CodedWarning]:
    """`levels` is the result's table of design levels."""
    for predictor in stored.tree.predictors:
        if not predictor.member:
            yield from _of_model(stored, predictor)
    yield from _of_components(stored)
    yield from _of_spread(stored, levels)
    yield from _of_cards(stored, levels)
    compared = [predictor.label for predictor in stored.tree.predictors if predictor.compared]
    if stored.job.soil and compared:
        text = f"The curves of {', '.join(compared)} are those of the rock below the soil, and not of its surface."
        yield CodedWarning("compared-on-rock", text)
    elif stored.job.soil and stored.job.compare and len(stored.tree.regions) > 1:
        text = "`compare` is left out, since a GMM's hazard on rock cannot be added to other regions' at the surface."
        yield CodedWarning("compared-on-rock", text)


def _of_model(stored: Stored, predictor: Predictor) -> Iterator[CodedWarning]:
    job, name, card = stored.job, predictor.branch.label, stored.card(predictor.branch.model)
    if predictor.gmm:
        lacking = [measure for measure in job.levels if not stored.tree.gives(predictor, measure)]
        if predictor.weight and lacking:
            yield CodedWarning(
                "no-mean", f"{name} does not predict {', '.join(lacking)}, so the tree has no mean for these."
            )
        elif len(lacking) == len(job.levels):
            yield CodedWarning("no-level", f"{name} predicts none of the job's measures, and is left out.")
        return
    if stored.run["models"][predictor.branch.model]["kind"] == SIMULATOR or (card and card.data.simulated):
        yield CodedWarning("simulated-model", f"{name} rests on SIMULATED ground motions, not on records.")
    if job.truncation is not None and not predictor.branch.amplitudes:
        yield CodedWarning(
            "not-truncated", f"`truncation` is for GMMs, and does not cut the scatter of {name}'s own amplitudes."
        )
    if card and not card.scores:
        yield CodedWarning(
            "unscored-model", f"{name} has no scores on its card. Check it with `gmgm evaluate` before you rely on it."
        )
    if predictor.branch.amplitudes and stored.chain(predictor).rescales:
        yield CodedWarning(
            "rescaled-model",
            f"The motions of {predictor.branch.model} are scaled and matched to the amplitudes of the branch {name}, "
            "so whatever that model does to their strength or their spectrum is undone. It gives only their shape in "
            "time and their vertical.",
        )
    band = card.post_processing if card else PostProcessing()
    periods = {measure: sa_period(split_component(measure)[0]) or 1 for measure in job.levels}
    if predictor.branch.amplitudes:  # those that a GMM fixes are measured against it
        periods = {name: period for name, period in periods.items() if not held_name(name, job.component or "RotD50")}
    # An oscillator responds to a band around its own frequency, so it needs room on both sides.
    shortest, longest = 1.999 / band.high_hz, 0.701 / band.low_hz
    beyond = [measure for measure, period in periods.items() if not shortest <= period <= longest]
    if beyond:
        passed = f"{band.low_hz:g}-{band.high_hz:g} Hz"
        yield CodedWarning(
            "outside-passband", f"{', '.join(beyond)} may read low from waveforms that are filtered to {passed}."
        )


def _of_cards(stored: Stored, levels: pd.DataFrame) -> Iterator[CodedWarning]:
    """What each model's card says against using its own amplitudes at these sites."""
    for predictor in stored.tree.predictors:
        branch = predictor.branch
        card = None if predictor.gmm or predictor.member else stored.chain(predictor).abilities.card
        if card is None:
            continue
        if branch.amplitudes:
            yield from filter(None, [cut_records(card, branch.label)])
            continue
        for site in stored.job.sites:
            pga = levels.loc[(levels["site"] == site.name) & (levels["measure"] == "PGA"), "level"].max()
            strongest = float(pga) if np.isfinite(pga) else None
            yield from card.run_warnings(branch.label, vs30=site.vs30, members=branch.members or 0, pga=strongest)


def _of_components(stored: Stored) -> Iterator[CodedWarning]:
    predictors, asked = stored.tree.predictors, stored.job.component
    components = {component_name(stored, predictor) for predictor in predictors if predictor.weight}
    if len(components) > 1:
        yield CodedWarning(
            "mixed-components",
            f"The mean mixes horizontal components, with no conversion: {', '.join(sorted(components))}.",
        )
    unfiltered = dict.fromkeys(p.label for p in predictors if p.gmm and p.gmm.refusal("PGV_raw") is None)
    followed = [stored.tree.amplitudes(predictor, 0) for predictor in predictors if not predictor.gmm]
    unfiltered |= dict.fromkeys(gmm.name for gmm in followed if gmm)
    filtered = any(split_component(name) in (("PGV", None), ("PGV", "RotD50")) for name in stored.job.levels)
    if unfiltered and filtered and any(predictor.gmm is None for predictor in predictors):
        yield CodedWarning(
            "filtered-pgv",
            f"The waveforms' PGV is taken after a 0.2 Hz high-pass filter, and that of {', '.join(unfiltered)} with "
            "none. The filter lowers it most for large earthquakes. To compare the two, measure PGV_raw.",
        )
    unlike = [f"{p.label} ({p.gmm.component})" for p in predictors if p.gmm and p.gmm.component != asked]
    if asked not in (None, "V") and unlike:
        yield CodedWarning(
            "mixed-components",
            f"The job asks for {asked}, and nothing is converted. These predict another: {', '.join(unlike)}.",
        )


def _of_spread(stored: Stored, levels: pd.DataFrame) -> Iterator[CodedWarning]:
    """A tree of models that agree because they are alike gives narrow fractiles, and those mislead."""
    job, tree = stored.job, stored.tree
    weighted = [predictor for predictor in tree.predictors if predictor.weight and predictor.branch_set == 0]
    weighted = [predictor for predictor in weighted if predictor.profile == weighted[0].profile]
    if len(weighted) < 2 or any(predictor.gmm or predictor.branch.amplitudes for predictor in weighted):
        return
    cards = [stored.chain(predictor).abilities.card for predictor in weighted]
    alike = all(cards) and len({card.data.checksum for card in cards if card}) == 1
    alike = alike and not any(predictor.branch.members for predictor in weighted)
    leaves = {leaf.label: leaf.weight for leaf in tree.leaves if leaf.weight and leaf.path == tree.likeliest_path}
    compared = [p for p in tree.predictors if p.compared and p.gmm and p.gmm.component == "RotD50"]
    labels = [
        p.label if (levels["branch"] == p.label).any() else tree.label((p,), tree.likeliest_path) for p in compared
    ]
    measure, poe = job.target, min(job.probabilities, default=0.0)
    rows = levels[(levels["site"] == job.sites[0].name) & (levels["measure"] == measure) & (levels["poe"] == poe)]

    def spread(weights: dict[str, float]) -> float:
        found = None if is_logarithmic(measure) else tables.levels_between(rows, weights)
        return tables.ln_spread(*found) if found else np.nan

    ours, theirs = spread(leaves), spread(dict.fromkeys(labels, 1.0)) if len(labels) > 2 else np.nan
    if not alike and not ours < theirs / 2:
        return
    text = "The tree's models were fitted to the same records, and share their errors." if alike else ""
    if np.isfinite(ours):
        text += f" The models' {measure} at {percent(poe)} in {time_span(job.years)} differs by {ours:.0%}"
        text += (
            f", where that of {', '.join(p.label for p in compared)} differs by {theirs:.0%}." if theirs > 0 else "."
        )
    remedy = "Add `members` to a triaxial model's branch, or conventional branches." if alike else "Add other models."
    yield CodedWarning(
        "narrow-tree", f"{text} So the fractiles understate the uncertainty of the ground motion. {remedy}".strip()
    )
