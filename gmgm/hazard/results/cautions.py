"""What the reader of a result must be warned of: in its models and sources, and in its tables."""

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from gmgm.hazard.curves.classical import hanging_wall_effect
from gmgm.hazard.curves.curve import FEW
from gmgm.hazard.job.conditions import held_name
from gmgm.hazard.job.models import SIMULATOR, component_of
from gmgm.hazard.job.quantities import is_logarithmic, is_response, percent, sa_period, split_component, time_span
from gmgm.hazard.job.settings import ALL, MEAN
from gmgm.hazard.job.tree import Predictor
from gmgm.hazard.results import tables
from gmgm.hazard.results.stored import Stored
from gmgm.models.card_warnings import cut_records
from gmgm.motions import G
from gmgm.motions.filters import PostProcessing
from gmgm.sources import SourceModel
from gmgm.sources.omissions import omissions
from gmgm.warnings import CodedWarning, worst_first

ARBITRARY = "one arbitrary component"
_HANGING_WALL_RATIO = 1.05  # in level
_MOST_G = 10  # levels of acceleration up to here may have been meant in g


def component_name(stored: Stored, predictor: Predictor) -> str:
    if predictor.gmm:
        return predictor.gmm.component
    identity = stored.run["models"][predictor.branch.model]
    return component_of(stored.job, identity) if identity.get("components", 1) > 1 else ARBITRARY


def stated_component(stored: Stored, predictors: Iterable[Predictor]) -> str:
    """That of some models' measures, but for those that name their own, for an export to state."""
    return " and ".join(dict.fromkeys(component_name(stored, predictor) for predictor in predictors))


def input_cautions(stored: Stored) -> Iterator[CodedWarning]:
    job = stored.job
    for predictor in (predictor for predictor in stored.tree.predictors if not predictor.member):
        yield from _of_model(stored, predictor)
    yield from _of_components(stored)
    for site in range(len(job.sites)):
        yield from _of_sources(stored, site)
    if job.poes is None and job.return_periods is None and len(job.probabilities) < 2:
        yield CodedWarning(
            "no-level",
            f"In {time_span(job.years)} a level of 10% in 50 years is as good as certain to be exceeded. Give `poes`.",
        )


def table_cautions(stored: Stored, written: dict[str, pd.DataFrame]) -> Iterator[CodedWarning]:
    job, curves, levels = stored.job, written["curves"], written["levels"]
    yield from _of_spread(stored, levels)
    yield from _of_cards(stored, levels)
    total = curves[(curves["source"] == ALL) & (curves["note"] != "")]
    for measure, listed in job.listed.items():
        if listed and len(rough := total[total["measure"] == measure]):
            yield CodedWarning(
                "few-exceedances",
                f"{measure} from {rough['level'].min():g} {job.unit(measure)} up rests on fewer than {FEW} "
                "waveforms in some branch. Where there are none, the probability is left empty.",
            )
        if listed and max(listed) <= _MOST_G and job.unit(measure) == "cm/s^2":
            yield from _of_small_levels(stored, measure, listed)
    for (poe, note), group in levels[levels["note"] != ""].groupby(["poe", "note"]):
        names = group["measure"].unique()
        which = "any measure" if len(names) == len(job.levels) else ", ".join(names)
        whose = "" if (group["branch"] == MEAN).any() else " in some branches"
        yield CodedWarning("no-level", f"No level is given at a probability of {poe:.15g} for {which}{whose}: {note}.")
    for measure, asked in job.disaggregation_levels.items():
        done = set(written["disaggregation"].loc[written["disaggregation"]["measure"] == measure, "level"])
        if missing := [f"{level:g}" for level in asked if level not in done]:
            yield CodedWarning(
                "few-exceedances", f"{measure} is not disaggregated at {', '.join(missing)}: {tables.NO_EXCEEDANCE}."
            )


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
    band = card.post_processing if card else PostProcessing()
    periods = {measure: sa_period(split_component(measure)[0]) or 1 for measure in job.levels}
    if predictor.branch.amplitudes:  # those that a GMM fixes are measured against it
        periods = {name: period for name, period in periods.items() if not held_name(name, job.component or "RotD50")}
    if beyond := [m for m, period in periods.items() if period * band.high_hz < 1.999 or period * band.low_hz > 0.701]:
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
    if len(components := {component_name(stored, predictor) for predictor in predictors if predictor.weight}) > 1:
        yield CodedWarning(
            "mixed-components",
            f"The mean mixes horizontal components, with no conversion: {', '.join(sorted(components))}.",
        )
    unfiltered = dict.fromkeys(p.label for p in predictors if p.gmm and p.gmm.refusal("PGV_raw") is None)
    unfiltered |= dict.fromkeys(gmm.name for p in predictors if not p.gmm and (gmm := stored.tree.amplitudes(p, 0)))
    filtered = any(split_component(name) in (("PGV", None), ("PGV", "RotD50")) for name in stored.job.levels)
    if unfiltered and filtered and any(predictor.gmm is None for predictor in predictors):
        yield CodedWarning(
            "filtered-pgv",
            f"The waveforms' PGV is taken after a 0.2 Hz high-pass filter, and that of {', '.join(unfiltered)} with "
            "none. The filter lowers it most for large earthquakes. For like beside like, measure PGV_raw.",
        )
    unlike = [f"{p.label} ({p.gmm.component})" for p in predictors if p.gmm and p.gmm.component != asked]
    if asked not in (None, "V") and unlike:
        yield CodedWarning(
            "mixed-components",
            f"The job asks for {asked}, and nothing is converted. These predict another: {', '.join(unlike)}.",
        )


def _of_sources(stored: Stored, site: int) -> Iterator[CodedWarning]:
    job, tree, at = stored.job, stored.tree, stored.tree.at(site)
    where = f" at {job.sites[site].name}" if len(job.sites) > 1 else ""
    yield from worst_first(at.cautions)
    if isinstance(tree.sources, SourceModel):
        yield from omissions(tree.sources, job.sites[site], job.probabilities, where)
    own = [p for p in tree.predictors if tree.amplitudes(p, site) is None and p.branch_set in tree.active_sets(site)]
    for predictor in tree.predictors:
        if (gmm := tree.amplitudes(predictor, site)) and predictor.branch_set in tree.active_sets(site):
            rows = np.flatnonzero(tree.serving(site, predictor.branch_set)[at.ruptures.source])
            given = [
                name
                for name in (split_component(m)[0] for m in job.levels if not is_response(m))
                if gmm.refusal(name) is None
            ]
            yield from gmm.warnings(given, at.ruptures.scenarios(job.sites[site], rows))
    depths = [name for name in ("z1_m", "z2p5_km") if getattr(job.sites[site], name) is not None]
    for predictor in (predictor for predictor in own if not predictor.member):
        if depths and not set(depths) & set(stored.chain(predictor).abilities.conditions):
            yield CodedWarning(
                "basin-depth-unused",
                f"{predictor.branch.label} has no basin term, so it ignores the site's {' and '.join(depths)}. Give "
                "its branch the `amplitudes` of a GMM that has one.",
            )
    keys = [key for key, path in stored.catalogues(site).values() if path is None]
    if keys and job.sampling.method == "plain" and job.sources:
        for key in keys:
            drawn = set(stored.read(key, ["source"])["source"].unique())
            served = tree.serving(site, stored.predictor(key).branch_set)
            absent = [
                s.name for s, too in zip(at.sources, served, strict=True) if too and s.typed and s.name not in drawn
            ]
            if absent:
                names = ", ".join(absent[:10]) + f" and {len(absent) - 10} more" * (len(absent) > 10)
                yield CodedWarning(
                    "sampling", f'No event was drawn from {names}. method = "importance" gives every source a curve.'
                )
    blind = [p for p in own if "rx" not in stored.chain(p).abilities.conditions]
    if blind and job.probabilities and at.ruptures.hanging_wall.any() and tree.job.component != "V":
        poe = min(job.probabilities)
        share, ratio = hanging_wall_effect(at, job.sites[site].vs30, "PGA", poe) or (0, 1)
        if ratio > _HANGING_WALL_RATIO:
            yield CodedWarning(
                "hanging-wall",
                f"Ruptures with the site on their HANGING WALL give {share:.0%} of the PGA hazard{where} at "
                f"{percent(poe)} in {time_span(job.years)}. CY14 raises that level by {ratio - 1:.0%} for it. A "
                "waveform model knows only Rrup, and so may read that much low. Give it a GMM's `amplitudes`.",
                ratio,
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


def _of_spread(stored: Stored, levels: pd.DataFrame) -> Iterator[CodedWarning]:
    """A tree of models that agree because they are alike gives narrow fractiles, and those mislead."""
    job, tree = stored.job, stored.tree
    weighted = [predictor for predictor in tree.predictors if predictor.weight and predictor.branch_set == 0]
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
    ours, theirs = (
        np.nan if is_logarithmic(measure) or not (found := tables.levels_between(rows, w)) else tables.ln_spread(*found)
        for w in (leaves, dict.fromkeys(labels if len(labels) > 2 else [], 1.0))
    )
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
