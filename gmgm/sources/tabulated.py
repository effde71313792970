"""A rupture table as the sources of a job."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from gmgm.errors import InputError
from gmgm.sources.at_site import SiteSource, SiteSources, SourcePart
from gmgm.sources.blocks import Block
from gmgm.sources.model import SourcePath
from gmgm.sources.rupture_table.table import RuptureTable
from gmgm.sources.ruptures import Ruptures
from gmgm.sources.shapes.shape import Measured
from gmgm.sources.site import Site

_SAME_PLACE_DEG, _SAME_VS30 = 0.01, 0.01


@dataclass(frozen=True, eq=False)
class TableSources:
    """It has one path, the mean of the writer's trees. A row's rate includes the weight of its GMM."""

    table: RuptureTable
    years: float
    paths: tuple[SourcePath, ...] = (SourcePath("", 1.0, ()),)

    @property
    def all_regions(self) -> tuple[str, ...]:
        return tuple(region.name for region in self.table.regions)

    @property
    def files(self) -> dict[str, Path]:
        return {file.name: file for file in self.table.files}

    @property
    def checksum(self) -> str:
        return self.table.checksum

    @cached_property
    def order(self) -> np.ndarray:
        """The table's row for each of the site's ruptures, which are in order of source."""
        order = np.lexsort((self.table.region, self.table.source))
        return order[self.table.rate[order] > 0]

    def at(self, site: Site) -> SiteSources:
        own = self.table.site
        moved = None not in (site.lon, own.lon) and (
            abs(((site.lon or 0) - (own.lon or 0) + 180) % 360 - 180) > _SAME_PLACE_DEG
            or abs((site.lat or 0) - (own.lat or 0)) > _SAME_PLACE_DEG
        )
        if moved or abs(site.vs30 / own.vs30 - 1) > _SAME_VS30 or (site.z1_m, site.z2p5_km) != (None, None):
            place = "" if own.lon is None else f" at lon {own.lon:g}, lat {own.lat:g}"
            raise InputError(
                f"site: {self.table.files[0]} holds the amplitudes of one site, with a Vs30 of {own.vs30:g} "
                f"m/s{place}, "
                "and a job cannot change its place, its Vs30 or its basin depths. Make a table for the other site."
            )
        return self._at

    @cached_property
    def _at(self) -> SiteSources:
        table, parts, used = self.table, [], {"all"}
        source, region, rate = table.source[self.order], table.region[self.order], table.mean_rate
        starts = np.flatnonzero(np.r_[True, (np.diff(source) != 0) | (np.diff(region) != 0)])
        for start, rows in zip(starts, np.split(self.order, starts[1:]), strict=True):
            name, of = table.sources[source[start]], table.regions[region[start]]
            if name in used:
                name = f"{name} ({of.name})"
            used.add(name)
            mw, unknown = table.mw[rows].astype(float), [np.nan] * (len(Measured._fields) - 1)
            ruptures = Ruptures.of(mw, mw, mw, Measured._make([table.rrup[rows], *unknown]))
            block = Block(ruptures, np.array([[self.years]]), np.zeros(len(rows), int), rate[rows])
            parts.append(
                SourcePart(SiteSource(name, name, of.name, "points", of.tectonics, ()), block, np.zeros(1, int))
            )
        return SiteSources(parts, [1.0], self.years)
