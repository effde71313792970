"""Typed sources to ruptures."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gmgm.errors import InputError
from gmgm.hazard.sources.at_site import Part, SiteSource
from gmgm.hazard.sources.blocks import Block, block_of_shape
from gmgm.hazard.sources.magnitudes import Bins, united
from gmgm.hazard.sources.ruptures import Ruptures
from gmgm.hazard.sources.shapes.shape import Measured
from gmgm.hazard.sources.shapes.view import View
from gmgm.hazard.sources.site import Site
from gmgm.hazard.sources.typed.geometry import Distances, Geometry
from gmgm.hazard.sources.typed.source import Source


def typed_parts(
    branches: Sequence[Sequence[Source]], site: Site, years: float, min_mw: float, reach_km: float
) -> list[Part]:
    """Every branch has the same sources in the same order. Those that differ only in their rates share ruptures."""
    view, parts = View(site, reach_km, sphere=False), []
    for on_branches in zip(*branches, strict=True):
        first = on_branches[0]
        geometries = list(dict.fromkeys(source.geometry for source in on_branches))
        outlines = tuple(ring for geometry in geometries for ring in geometry.outlines(site))
        about = SiteSource(first.name, first.name, "", first.geometry.drawn_as, False, outlines)
        for geometry in geometries:
            variants = list(dict.fromkeys(source for source in on_branches if source.geometry == geometry))
            try:
                block = typed_block(geometry, view, [source.bins(years, min_mw) for source in variants])
            except ValueError as error:
                raise InputError(f"source '{first.name}': {error}") from None
            variant = np.array([variants.index(source) if source in variants else -1 for source in on_branches])
            parts.append(Part(about, block, variant, [source.recurrence.counts(years) for source in variants]))
    return parts


def typed_block(geometry: Geometry, view: View, variants: Sequence[Bins]) -> Block:
    located = geometry.locate(view.site)
    if isinstance(located, Distances):
        return _block_of_distances(located.within(view.reach_km), variants)
    block = block_of_shape(located, view, variants)
    if geometry.reduced:
        return replace(block, ruptures=replace(block.ruptures, rake=np.full(len(block.ruptures), np.nan)))
    return block


def renewal_cautions(branches: Sequence[Sequence[Source]], years: float) -> list[str]:
    reasons = ((source.name, source.recurrence.caution(years)) for sources in branches for source in sources)
    return list(dict.fromkeys(f"Source '{name}': {reason}" for name, reason in reasons if reason))


def _block_of_distances(distances: Distances, variants: Sequence[Bins]) -> Block:
    """Every magnitude at every distance."""
    bins, events = united(variants)
    m, r = np.indices((len(bins.mw), len(distances.rrup))).reshape(2, -1)
    rrup = distances.rrup[r]
    reduced = Measured(rrup, rjb=rrup, rx=-rrup, ztor=0.0, dip=90.0, rake=np.nan, width=0.0, zhyp=0.0)
    table = Ruptures.of(bins.mw[m], bins.low[m], bins.high[m], reduced)
    return Block(replace(table, rrup_low=distances.low[r], rrup_high=distances.high[r]), events, m, distances.share[r])
