"""A job's sources and the paths of their logic tree, before any site."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from pathlib import Path
from typing import Annotated

import numpy as np
from pydantic import Field, field_validator

from gmgm.errors import InputError, suggest
from gmgm.files.settings import Name, Settings
from gmgm.sources.at_site import LeftOut, SiteSource, SiteSources, SourcePart
from gmgm.sources.nrml.parts import SiteRequest, in_range, nrml_parts
from gmgm.sources.nrml.tree import MOST_PATHS, SourceTree, read_tree
from gmgm.sources.regions import region_key
from gmgm.sources.shapes.view import View
from gmgm.sources.site import Site
from gmgm.sources.typed.parts import typed_parts
from gmgm.sources.typed.source import Source
from gmgm.sources.typed.warnings import typed_warnings

# The limits for the sources of a file, where a job gives none. Typed sources then have none.
MIN_MW, MAX_DISTANCE_KM = 5.0, 200.0
MW_STEP = 0.05


class SourceFile(Settings):
    """The `[source_model]` of a job."""

    file: Annotated[str, Field(min_length=1)]  # NRML: a source model, or a logic tree of them
    regions: Annotated[tuple[Name, ...], Field(min_length=1)] | None = None
    mw_step: float = Field(default=MW_STEP, ge=0.01, le=0.5)  # the width of Gutenberg-Richter bins

    @field_validator("regions", mode="before")
    @classmethod
    def _one_is_a_list(cls, regions: object) -> object:
        return [regions] if isinstance(regions, str) else regions


@dataclass(frozen=True)
class SourcePath:
    name: str
    weight: float
    typed: tuple[Source, ...]


@dataclass(frozen=True)
class SourceModel:
    paths: tuple[SourcePath, ...]  # for each typed branch in turn, every path of the file's tree
    years: float
    min_mw: float | None
    max_distance_km: float | None
    tree: SourceTree | None = None
    regions: tuple[str, ...] = ()  # those of the file that are kept, as it spells them
    mw_step: float = MW_STEP
    reaches: tuple[tuple[str, float], ...] = ()  # the largest distances of some regions, by their keys

    @classmethod
    def load(
        cls,
        typed: Sequence[tuple[str, float, Sequence[Source]]],
        file: SourceFile | None,
        folder: Path,
        years: float,
        min_mw: float | None = None,
        max_distance_km: float | Mapping[str, float] | None = None,
        keeps_all: bool = False,
        sites: Sequence[Site] = (),
    ) -> "SourceModel":
        """`typed` has the name, the weight and the sources of each branch. `file` is looked for from `folder`.

        `keeps_all` regions of a file that names none to keep. A tree of too many paths is cut to those that differ at
        `sites`.
        """
        by_region = max_distance_km if isinstance(max_distance_km, Mapping) else {}
        reaches = {region_key(name): reach for name, reach in by_region.items()}
        default = reaches.pop("default", None) if isinstance(max_distance_km, Mapping) else max_distance_km
        paths = [SourcePath(name, weight, tuple(sources)) for name, weight, sources in typed or [("", 1.0, ())]]
        if file is None:
            return cls(_spelt_alike(paths, []), years, min_mw, default)._with_reaches(reaches)
        views = [View(site, default or MAX_DISTANCE_KM, sphere=True) for site in sites]
        requests = [SiteRequest(view, years, MIN_MW, file.mw_step, tuple(reaches.items())) for view in views]
        entry = folder / file.file
        tree = read_tree(entry, folder, partial(in_range, requests=requests) if sites else None)
        paths = list(_spelt_alike(paths, tree.regions))
        if len(paths) * len(tree.paths) > MOST_PATHS:
            raise InputError(
                f"{entry}: its {len(tree.paths)} paths on {len(paths)} source_branches are more than {MOST_PATHS:,}. "
                "Keep fewer."
            )
        if len(tree.paths) > 1:
            paths = [
                SourcePath("+".join(filter(None, [own.name, *path.branches])), own.weight * path.weight, own.typed)
                for own in paths
                for path in tree.paths
            ]
        regions = _kept(tree.regions, file.regions or (tree.regions if keeps_all else None), entry)
        return cls(tuple(paths), years, min_mw, default, tree, regions, file.mw_step)._with_reaches(reaches)

    def _with_reaches(self, reaches: dict[str, float]) -> "SourceModel":
        known = [*filter(None, self.all_regions), *(self.tree.regions if self.tree else ())]
        for key in reaches.keys() - set(map(region_key, known)):
            raise InputError(f"max_distance_km: there is no region '{key}'. {suggest(key, [*known, 'default'])}")
        return replace(self, reaches=tuple(reaches.items()))

    @property
    def all_regions(self) -> tuple[str, ...]:
        """The regions that need a ground-motion model, each in one spelling. "" is that of typed sources with none."""
        typed = (source.region or "" for source in self.paths[0].typed)
        return tuple(dict.fromkeys([*typed, *self.regions]))

    @property
    def files(self) -> dict[str, Path]:
        """What a result must copy to stand alone, by the names that they have there."""
        return self.tree.copies if self.tree else {}

    @property
    def checksum(self) -> str | None:
        return self.tree.checksum if self.tree else None

    def at(self, site: Site) -> SiteSources:
        return _at(self, site)

    def reach_km(self, source: SiteSource) -> float:
        """The distance beyond which a source's ruptures are left out."""
        return self._reach_km(source.region, np.inf if source.typed else MAX_DISTANCE_KM)

    def parts_that_can_be_read(self, site: Site) -> list[SourcePart]:
        return self._parts(site, lenient=True)[0]

    def _reach_km(self, region: str, default: float = np.inf) -> float:
        return dict(self.reaches).get(region_key(region), self.max_distance_km or default)

    def _parts(self, site: Site, lenient: bool = False) -> tuple[list[SourcePart], list[LeftOut]]:
        typed = [path.typed for path in self.paths]
        parts = typed_parts(typed, site, self.years, self.min_mw or 0, self._reach_km)
        if not self.tree:
            return parts, []
        if site.lon is None:
            raise InputError(f"site '{site.name}': a source model is on the map. Give each site a lon and a lat.")
        view = View(site, self.max_distance_km or MAX_DISTANCE_KM, sphere=True)
        min_mw = MIN_MW if self.min_mw is None else self.min_mw
        request = SiteRequest(view, self.years, min_mw, self.mw_step, self.reaches, lenient)
        read, left_out = nrml_parts(self.tree, self.regions, request, ["all", *(s.name for s in typed[0])])

        def on_all_paths(found: Sequence[SourcePart]) -> tuple[SourcePart, ...]:
            return tuple(replace(part, variant=np.resize(part.variant, len(self.paths))) for part in found)

        return [*parts, *on_all_paths(read)], [replace(left, parts=on_all_paths(left.parts)) for left in left_out]


def _spelt_alike(paths: Sequence[SourcePath], of_file: Sequence[str]) -> tuple[SourcePath, ...]:
    """The paths, with each typed source's region spelt as the file spells it, or else as it is first spelt."""
    spelling = {region_key(name): name for name in of_file}

    def respelt(source: Source, first: Source) -> Source:
        if region_key(source.region or "") != region_key(first.region or ""):
            raise InputError(
                f"source_branches: the region of source '{first.name}' differs between branches. Give it one region."
            )
        if source.region is None:
            return source
        name = spelling.setdefault(region_key(source.region), " ".join(source.region.split()))
        return source.model_copy(update={"region": name})

    return tuple(replace(path, typed=tuple(map(respelt, path.typed, paths[0].typed))) for path in paths)


def _kept(regions: list[str], wanted: Sequence[str] | None, entry: Path) -> tuple[str, ...]:
    """Region names are free text, so only the user can tell which are meant for the job's models."""
    if wanted is None:
        if len(regions) > 1:
            listing = ", ".join(f'"{name}"' for name in regions[:40])
            raise InputError(f"source_model.regions is missing, and {entry} has several. Keep some of: [{listing}].")
        return tuple(regions)
    spelling = {name.casefold(): name for name in regions}
    folded = [" ".join(name.split()).casefold() for name in wanted]
    for name, key in zip(wanted, folded, strict=True):
        if key not in spelling:
            raise InputError(f"source_model.regions: {entry} has no region '{name}'. {suggest(name, regions)}")
    return tuple(dict.fromkeys(spelling[key] for key in folded))


@lru_cache(maxsize=2)
def _at(model: SourceModel, site: Site) -> SiteSources:
    typed, weights = [path.typed for path in model.paths], [path.weight for path in model.paths]
    parts, left_out = model._parts(site)
    at = SiteSources(parts, weights, model.years, left_out)
    at.warnings = typed_warnings(at, typed, site, model.years, model.min_mw or 0, model.max_distance_km or np.inf)
    return at
