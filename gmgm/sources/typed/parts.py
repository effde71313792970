"""Typed sources to ruptures."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from gmgm.errors import InputError
from gmgm.sources.at_site import SiteSource, SourcePart
from gmgm.sources.blocks import Block, block_of_shape
from gmgm.sources.magnitudes import Bins, united
from gmgm.sources.regions import guess_tectonics
from gmgm.sources.ruptures import Ruptures
from gmgm.sources.shapes.shape import Measured
from gmgm.sources.shapes.view import View
from gmgm.sources.site import Site
from gmgm.sources.typed.geometry import Distances, Geometry
from gmgm.sources.typed.source import Source


def typed_parts(
    branches: Sequence[Sequence[Source]], site: Site, years: float, min_mw: float, reach_km: Callable[[str], float]
) -> list[SourcePart]:
    """A part for each source, in order. Branches that differ only in its rates share its ruptures.

    `reach_km` is given a source's region.
    """
    parts = []
    for on_branches in zip(*branches, strict=True):
        first = on_branches[0]
        geometries = list(dict.fromkeys(source.geometry for source in on_branches))
        outlines = tuple(ring for geometry in geometries for ring in geometry.outlines(site))
        region, depth = first.region or "", max(geometry.mean_depth_km for geometry in geometries)
        view = View(site, reach_km(region), sphere=False)
        tectonics = guess_tectonics(region, getattr(first.geometry, "scaling", None) or "", depth)
        about = SiteSource(first.name, first.name, region, first.geometry.drawn_as, tectonics, outlines, typed=True)
        alike = [list(dict.fromkeys(s for s in on_branches if s.geometry == geometry)) for geometry in geometries]
        try:
            blocks = [typed_block(same[0].geometry, view, [s.bins(years, min_mw) for s in same]) for same in alike]
        except ValueError as error:
            raise InputError(f"source '{first.name}': {error}") from None
        variants = [source for same in alike for source in same]
        counts = [source.recurrence.counts(years) for source in variants]
        parts.append(
            SourcePart(about, Block.joined(blocks), np.array([variants.index(s) for s in on_branches]), counts)
        )
    return parts


def typed_block(geometry: Geometry, view: View, variants: Sequence[Bins]) -> Block:
    located = geometry.locate(view.site)
    if isinstance(located, Distances):
        return _block_of_distances(located.within(view.reach_km), geometry.mean_depth_km, variants)
    block = block_of_shape(located, view, variants)
    if geometry.reduced:
        return replace(block, ruptures=replace(block.ruptures, rake=np.full(len(block.ruptures), np.nan)))
    return block


def _block_of_distances(distances: Distances, depth_km: float, variants: Sequence[Bins]) -> Block:
    """Every magnitude at every distance. A depth of 0 is one that is not known."""
    bins, events = united(variants)
    m, r = np.indices((len(bins.mw), len(distances.rrup))).reshape(2, -1)
    rrup = distances.rrup[r]
    reduced = Measured(rrup, rjb=rrup, rx=-rrup, ztor=depth_km, dip=90.0, rake=np.nan, width=0.0, zhyp=depth_km)
    table = Ruptures.of(bins.mw[m], bins.low[m], bins.high[m], reduced)
    return Block(replace(table, rrup_low=distances.low[r], rrup_high=distances.high[r]), events, m, distances.share[r])
