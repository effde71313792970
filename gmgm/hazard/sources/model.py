"""A job's sources and the paths of their logic tree, before any site."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Annotated

from pydantic import Field

from gmgm.errors import InputError
from gmgm.files.settings import Name, Settings
from gmgm.hazard.sources.at_site import SiteSources
from gmgm.hazard.sources.site import Site
from gmgm.hazard.sources.typed.cautions import cautions
from gmgm.hazard.sources.typed.parts import typed_parts
from gmgm.hazard.sources.typed.source import Source


class SourceFile(Settings):
    """The `[source_model]` of a job."""

    file: Annotated[str, Field(min_length=1)]  # NRML: a source model, or a logic tree of them
    regions: Annotated[tuple[Name, ...], Field(min_length=1)] | None = None


@dataclass(frozen=True)
class SourcePath:
    name: str
    weight: float
    typed: tuple[Source, ...]


@dataclass(frozen=True)
class SourceModel:
    paths: tuple[SourcePath, ...]
    years: float
    min_mw: float | None
    max_distance_km: float | None
    regions: tuple[str, ...] = ()
    checksum: str | None = None
    files: dict[str, Path] = field(default_factory=dict, compare=False)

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
        if file is not None:
            raise InputError("source_model: NRML files are not read yet.")
        paths = tuple(SourcePath(name, weight, tuple(sources)) for name, weight, sources in typed)
        return cls(paths, years, min_mw, max_distance_km)

    def at(self, site: Site) -> SiteSources:
        return _at(self, site)


@lru_cache(maxsize=2)
def _at(model: SourceModel, site: Site) -> SiteSources:
    typed, weights = [path.typed for path in model.paths], [path.weight for path in model.paths]
    limits = model.years, model.min_mw or 0, model.max_distance_km or float("inf")
    at = SiteSources(typed_parts(typed, site, *limits), weights, model.years)
    at.cautions = cautions(at, typed, site, *limits)
    return at
