"""A job's sources and the paths of their logic tree, before any site."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Annotated

import numpy as np
from pydantic import Field, field_validator

from gmgm.errors import InputError, suggest
from gmgm.files.settings import Name, Settings
from gmgm.sources.at_site import LeftOut, SiteSources
from gmgm.sources.nrml.parts import Request, nrml_parts
from gmgm.sources.nrml.tree import MOST_PATHS, Tree, read_tree
from gmgm.sources.regions import region_key
from gmgm.sources.shapes.view import View
from gmgm.sources.site import Site
from gmgm.sources.typed.cautions import cautions
from gmgm.sources.typed.parts import typed_parts
from gmgm.sources.typed.source import Source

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
    tree: Tree | None = None
    regions: tuple[str, ...] = ()  # those of the file that are kept, as it spells them
    mw_step: float = MW_STEP

    @classmethod
    def load(
        cls,
        typed: Sequence[tuple[str, float, Sequence[Source]]],
        file: SourceFile | None,
        folder: Path,
        years: float,
        min_mw: float | None = None,
        max_distance_km: float | None = None,
    ) -> "SourceModel":
        """`typed` has the name, the weight and the sources of each branch. `file` is looked for from `folder`."""
        paths = [SourcePath(name, weight, tuple(sources)) for name, weight, sources in typed or [("", 1.0, ())]]
        if file is None:
            return cls(_spelt_alike(paths, []), years, min_mw, max_distance_km)
        tree = read_tree(entry := folder / file.file)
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
        regions = _kept(tree.regions, file.regions, entry)
        return cls(tuple(paths), years, min_mw, max_distance_km, tree, regions, file.mw_step)

    @property
    def all_regions(self) -> tuple[str, ...]:
        """The regions that need a ground-motion model, each in one spelling. "" is that of typed sources with none."""
        typed = (source.region or "" for source in self.paths[0].typed)
        return tuple(dict.fromkeys([*typed, *self.regions]))

    @property
    def files(self) -> dict[str, Path]:
        """What a result must copy to stand alone, by name from the folder of the first."""
        return self.tree.files if self.tree else {}

    @property
    def checksum(self) -> str | None:
        return self.tree.checksum if self.tree else None

    def at(self, site: Site) -> SiteSources:
        return _at(self, site)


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
    limits = model.years, model.min_mw or 0, model.max_distance_km or np.inf
    parts = typed_parts(typed, site, *limits)
    left_out: list[LeftOut] = []
    if model.tree:
        if site.lon is None:
            raise InputError(f"site '{site.name}': a source model is on the map. Give each site a lon and a lat.")
        view = View(site, model.max_distance_km or MAX_DISTANCE_KM, sphere=True)
        request = Request(view, model.years, MIN_MW if model.min_mw is None else model.min_mw, model.mw_step)
        read, left_out = nrml_parts(model.tree, model.regions, request, ["all", *(s.name for s in typed[0])])
        parts += [replace(part, variant=np.resize(part.variant, len(model.paths))) for part in read]
    at = SiteSources(parts, weights, model.years, left_out)
    at.cautions = cautions(at, typed, site, *limits)
    return at
