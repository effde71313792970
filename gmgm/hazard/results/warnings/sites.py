"""Warnings about a site and its sources: what is left out, and what its models cannot see."""

from collections.abc import Iterable, Iterator
from itertools import compress

import numpy as np

from gmgm.files.text import some
from gmgm.gmm.fields import OF_SITE
from gmgm.hazard.curves.classical import hanging_wall_effect
from gmgm.hazard.job.quantities import is_response, percent, split_component, time_span
from gmgm.hazard.job.tree import Predictor
from gmgm.hazard.results.stored import Stored
from gmgm.sources import SourceModel
from gmgm.sources.omissions import omissions
from gmgm.warnings import CodedWarning, worst_first

_HANGING_WALL_RATIO = 1.05  # in level


def site_warnings(stored: Stored, site: int) -> Iterator[CodedWarning]:
    """Those of the site with this number."""
    job, tree = stored.job, stored.tree
    where = f" at {job.sites[site].name}" if len(job.sites) > 1 else ""
    yield from worst_first(tree.at(site).warnings)
    if isinstance(tree.sources, SourceModel):
        yield from omissions(tree.sources, job.sites[site], job.probabilities, where)
    active = [p for p in tree.predictors if p.branch_set in tree.active_sets(site) and not p.member]
    for predictor in active:
        yield from _of_gmm(stored, site, predictor)
    own = [predictor for predictor in active if tree.amplitudes(predictor, site) is None]
    yield from _of_basin(stored, site, own)
    if job.sampling.method == "plain" and job.sources:
        yield from _of_undrawn_sources(stored, site)
    if any("rx" not in stored.chain(predictor).abilities.conditions for predictor in own):
        yield from _of_hanging_wall(stored, site, where)


def _of_gmm(stored: Stored, site: int, predictor: Predictor) -> list[CodedWarning]:
    job, tree = stored.job, stored.tree
    gmm, ruptures = tree.amplitudes(predictor, site), tree.at(site).ruptures
    if gmm is None:
        return []
    rows = np.flatnonzero(tree.serving(site, predictor.branch_set)[ruptures.source])
    names = [split_component(measure)[0] for measure in job.levels if not is_response(measure)]
    given = [name for name in names if gmm.refusal(name) is None]
    return gmm.warnings(given, ruptures.scenarios(job.sites[site], rows))


def _of_basin(stored: Stored, site: int, own: Iterable[Predictor]) -> Iterator[CodedWarning]:
    """`own` are the predictors whose amplitudes are their model's own."""
    depths = [name for name in OF_SITE if getattr(stored.job.sites[site], name) is not None]
    for predictor in own if depths else ():
        if not set(depths) & set(stored.chain(predictor).abilities.conditions):
            yield CodedWarning(
                "basin-depth-unused",
                f"{predictor.branch.label} has no basin term, so it ignores the site's {' and '.join(depths)}. Give "
                "its branch the `amplitudes` of a GMM that has one.",
            )


def _of_undrawn_sources(stored: Stored, site: int) -> Iterator[CodedWarning]:
    for key, path in stored.catalogues(site).values():
        if path is not None:
            continue
        drawn = set(stored.read(key, ["source"])["source"].unique())
        served = stored.tree.serving(site, stored.predictor(key).branch_set)
        sources = compress(stored.tree.at(site).sources, served)
        absent = [source.name for source in sources if source.typed and source.name not in drawn]
        if absent:
            text = f'No event was drawn from {some(absent, 10)}. method = "importance" gives every source a curve.'
            yield CodedWarning("sampling", text)


def _of_hanging_wall(stored: Stored, site: int, where: str) -> Iterator[CodedWarning]:
    job = stored.job
    if not job.probabilities or job.component == "V":
        return
    poe = min(job.probabilities)
    share, ratio = hanging_wall_effect(stored.tree.at(site), job.sites[site].vs30, "PGA", poe) or (0, 1)
    if ratio > _HANGING_WALL_RATIO:
        yield CodedWarning(
            "hanging-wall",
            f"Ruptures with the site on their HANGING WALL give {share:.0%} of the PGA hazard{where} at "
            f"{percent(poe)} in {time_span(job.years)}. CY14 raises that level by {ratio - 1:.0%} for it. A "
            "waveform model knows only Rrup, and so may read that much low. Give it a GMM's `amplitudes`.",
            ratio,
        )
