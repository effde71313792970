"""Typed sources to ruptures."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gmgm.errors import InputError
from gmgm.sources.at_site import DEEPEST_CRUST_KM, Part, SiteSource
from gmgm.sources.blocks import Block, block_of_shape
from gmgm.sources.magnitudes import Bins, united
from gmgm.sources.ruptures import Ruptures
from gmgm.sources.shapes.shape import Measured
from gmgm.sources.shapes.view import View
from gmgm.sources.site import Site
from gmgm.sources.typed.geometry import Distances, Geometry
from gmgm.sources.typed.source import Source


def typed_parts(
    branches: Sequence[Sequence[Source]], site: Site, years: float, min_mw: float, reach_km: float
) -> list[Part]:
    """A part for each source, in order. Branches that differ only in its rates share its ruptures."""
    view, parts = View(site, reach_km, sphere=False), []
    for on_branches in zip(*branches, strict=True):
        first = on_branches[0]
        geometries = list(dict.fromkeys(source.geometry for source in on_branches))
        outlines = tuple(ring for geometry in geometries for ring in geometry.outlines(site))
        deep = any(geometry.mean_depth_km > DEEPEST_CRUST_KM for geometry in geometries)
        about = SiteSource(first.name, first.name, "", first.geometry.drawn_as, deep, outlines)
        alike = [list(dict.fromkeys(s for s in on_branches if s.geometry == geometry)) for geometry in geometries]
        try:
            blocks = [typed_block(same[0].geometry, view, [s.bins(years, min_mw) for s in same]) for same in alike]
        except ValueError as error:
            raise InputError(f"source '{first.name}': {error}") from None
        variants = [source for same in alike for source in same]
        counts = [source.recurrence.counts(years) for source in variants]
        parts.append(Part(about, Block.joined(blocks), np.array([variants.index(s) for s in on_branches]), counts))
    return parts


def typed_block(geometry: Geometry, view: View, variants: Sequence[Bins]) -> Block:
    located = geometry.locate(view.site)
    if isinstance(located, Distances):
        return _block_of_distances(located.within(view.reach_km), variants)
    block = block_of_shape(located, view, variants)
    if geometry.reduced:
        return replace(block, ruptures=replace(block.ruptures, rake=np.full(len(block.ruptures), np.nan)))
    return block


def _block_of_distances(distances: Distances, variants: Sequence[Bins]) -> Block:
    """Every magnitude at every distance."""
    bins, events = united(variants)
    m, r = np.indices((len(bins.mw), len(distances.rrup))).reshape(2, -1)
    rrup = distances.rrup[r]
    reduced = Measured(rrup, rjb=rrup, rx=-rrup, ztor=0.0, dip=90.0, rake=np.nan, width=0.0, zhyp=0.0)
    table = Ruptures.of(bins.mw[m], bins.low[m], bins.high[m], reduced)
    return Block(replace(table, rrup_low=distances.low[r], rrup_high=distances.high[r]), events, m, distances.share[r])
