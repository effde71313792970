"""A hazard job, as in `hazard/*.toml`."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PositiveFloat, field_validator, model_validator

from gmgm.errors import InputError, suggest
from gmgm.files.settings import Name, Settings, lower_keys, normalised, parse_settings
from gmgm.hazard.job.quantities import default_levels, is_logarithmic, standard_name, unit_of
from gmgm.hazard.sources import Site, Source
from gmgm.models.card import Tolerance
from gmgm.structures import ShearBuilding

MOST_WAVEFORMS = 50_000_000  # for each branch and site: a hundred times the paper's Example 1
MOST_CYCLES = 10**15
MEAN, ALL = "mean", "all"  # the names of the weighted mean of the branches, and of the sum of the sources

Probability = Annotated[float, Field(gt=0, lt=1)]
Weight = Annotated[float, Field(ge=0)] | None
Levels = Annotated[tuple[float, ...], Field(max_length=1000)]


class Sampling(Settings):
    """With a target, `cycles` or `waveforms` is the most to spend."""

    method: Literal["plain", "importance"] = "plain"
    cycles: int | None = Field(default=None, ge=1, le=MOST_CYCLES)
    waveforms: int | None = Field(default=None, ge=1, le=MOST_WAVEFORMS)
    target_cov: Probability | None = None
    target_poe: Probability | None = None
    target_measure: str | None = None  # by default the job's first

    @model_validator(mode="after")
    def _one_way_to_stop(self) -> Self:
        if self.cycles and self.waveforms:
            raise ValueError("cycles and waveforms are both given. Keep one.")
        if self.target_cov and not self.target_poe:
            raise ValueError("target_cov needs target_poe, the probability at which it must hold. Add it.")
        return self


class Branch(Settings):
    model: Name
    weight: Weight = None  # equal, if no branch gives one
    name: Name | None = None  # needed only to tell two branches of one model apart
    region: str | None = None  # of a GMM
    tolerance: Tolerance | None = None  # of a joint model

    @property
    def label(self) -> str:
        return self.name or self.model


class SourceBranch(Settings):
    """Alternative source parameters: for each source named, the keys that differ."""

    name: Name
    weight: Weight = None
    changes: dict[str, dict[str, dict[str, Any]]] = {}  # noqa: RUF012 (pydantic copies defaults)


class Spectra(Settings):
    periods: tuple[Annotated[float, Field(ge=0.001, le=100)], ...] = Field(
        default=(0.1, 0.2, 0.3, 0.5, 0.75, 1.0, 1.5, 2.0, 3.0, 5.0), max_length=200
    )


class Job(Settings):
    format_version: Literal[1] = 1
    title: Name = "Seismic hazard"
    years: PositiveFloat = 50
    seed: int = Field(default=1, ge=0, lt=2**63)
    poes: tuple[Probability, ...] | None = Field(default=None, max_length=50)  # of the spectra and the disaggregation
    fractiles: tuple[Probability, ...] = (0.16, 0.5, 0.84)
    compare: tuple[Name, ...] = ()  # GMMs shown beside the branches, with no weight
    sites: tuple[Site, ...] = Field(min_length=1)
    sampling: Sampling = Sampling()
    sources: tuple[Source, ...] = Field(min_length=1, max_length=10_000)
    branches: tuple[Branch, ...] = Field(min_length=1)
    source_branches: tuple[SourceBranch, ...] = ()
    measures: dict[str, Levels] = {"PGA": (), "PGV": ()}  # noqa: RUF012
    spectra: Spectra = Spectra()
    building: ShearBuilding | None = None
    disaggregation: dict[str, Levels] = {}  # noqa: RUF012 (levels, beside those of `poes`)

    @field_validator("measures", "disaggregation", mode="before")
    @classmethod
    def _no_bare_periods(cls, table: Any) -> Any:
        for name, levels in table.items() if isinstance(table, Mapping) else ():
            if not isinstance(levels, list | tuple):
                raise ValueError(f"'{name}' needs a list of levels, or [] for the default ones.")
        return table

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        _distinct([site.name for site in self.sites], "sites")
        _distinct([ALL, *(source.name for source in self.sources)], "sources")
        _distinct([MEAN, *(branch.label for branch in self.branches)], "branches")
        _distinct([branch.name for branch in self.source_branches], "source_branches")
        weights_of(self.branches, "branches")
        weights_of(self.source_branches, "source_branches")
        for sources in (self.sources, *map(self.sources_of, self.source_branches)):
            for source in sources:
                if source.geometry.on_the_map and any(site.lon is None for site in self.sites):
                    raise ValueError(f"site: source '{source.name}' is on the map. Give each site a lon and a lat.")
        if not self.levels:
            raise ValueError("measures: there is nothing to measure. Add, for instance, PGV = [].")
        for field, names in ("disaggregation", self.disaggregation_levels), ("sampling.target_measure", [self.target]):
            for name in names:
                if name not in self.levels:
                    raise ValueError(f"{field}: '{name}' is not among the measures. {suggest(name, self.levels)}")
        return self

    @cached_property
    def listed(self) -> dict[str, tuple[float, ...]]:
        """The measures of the [measures] table under their standard names, with the levels given."""
        return self._standard(self.measures, "measures")

    @cached_property
    def levels(self) -> dict[str, tuple[float, ...]]:
        """Every measure and its levels: those listed, the building's, then the spectra's."""
        listed = self.listed
        spectra = (f"SA({period})" for period in sorted(self.spectra.periods))
        names = dict.fromkeys([*listed, *(self.building.measures if self.building else ()), *spectra])
        return {name: listed.get(name) or default_levels(name, self.unit(name)) for name in names}

    @cached_property
    def disaggregation_levels(self) -> dict[str, tuple[float, ...]]:
        return self._standard(self.disaggregation, "disaggregation")

    @property
    def target(self) -> str:
        typed = self.sampling.target_measure
        return next(iter(self._standard({typed: ()}, "sampling.target_measure") if typed else self.levels))

    @property
    def probabilities(self) -> tuple[float, ...]:
        """`poes`, or else the probabilities in `years` that match 10% and 2% in 50 years."""
        if self.poes is not None:
            return self.poes
        return tuple(float(f"{1 - (1 - poe) ** (self.years / 50):.6g}") for poe in (0.1, 0.02))

    def unit(self, name: str) -> str:
        return unit_of(name, self.building)

    def sources_of(self, branch: SourceBranch) -> tuple[Source, ...]:
        sources = {source.name: source for source in self.sources}
        for name, changes in branch.changes.items():
            field = f"source_branches '{branch.name}', changes"
            if name not in sources:
                raise ValueError(f"{field}: there is no source '{name}'. {suggest(name, sources)}")
            content = sources[name].model_dump(exclude_unset=True)
            for part, keys in lower_keys(changes).items():
                # A new kind starts afresh; otherwise the keys that are not given stay.
                keys, before = lower_keys(keys), content.get(part)
                kind = before.get("kind") if isinstance(before, dict) else None
                same = kind is not None and str(keys.get("kind", kind)).lower() == kind
                content[part] = content[part] | keys if same else keys
            sources[name] = parse_settings(Source, content, f"{field}.{name}")
        return tuple(sources.values())

    def _standard(self, table: Mapping[str, Sequence[float]], field: str) -> dict[str, tuple[float, ...]]:
        found: dict[str, tuple[float, ...]] = {}
        for typed, levels in table.items():
            try:
                name = standard_name(typed, self.building)
            except InputError as error:
                raise ValueError(f"{field}: {error}") from None
            if name in found:
                raise ValueError(f"{field}: {name} is given twice. Remove one.")
            if not is_logarithmic(name) and min(levels, default=1) <= 0:
                raise ValueError(f"{field}.{typed}: {min(levels):g} is no level. Give {self.unit(name)}, above 0.")
            found[name] = tuple(sorted(set(levels)))
        return found


def parse_job(content: Mapping[str, Any], origin: object, model: str | None = None, seed: int | None = None) -> Job:
    """Check a job's tables. `model` replaces its branches, and `seed` its seed."""
    content = lower_keys(content)
    if isinstance(version := content.get("format_version"), int) and version > 1:
        raise InputError(f"{origin} has format_version {version}; this gmgm reads up to 1. Upgrade gmgm.")
    if "site" in content and "sites" in content:
        raise InputError(f"{origin}: [site] and [[sites]] are both given. Keep one.")
    if one_site := "site" in content:
        site = content.pop("site")
        content["sites"] = site if isinstance(site, list) else [site]
    if model is not None:
        content["branches"] = [{"model": model}]
    if seed is not None:
        content["seed"] = seed
    try:
        return parse_settings(Job, content, origin)
    except InputError as error:  # name the table as the job wrote it
        raise InputError(str(error).replace(": sites[1]", ": site") if one_site else str(error)) from None


def weights_of(branches: Sequence[Branch | SourceBranch], field: str) -> list[float]:
    given = [branch.weight for branch in branches if branch.weight is not None]
    if not given:
        return [1 / len(branches) for _ in branches]
    if len(given) < len(branches):
        raise ValueError(f"{field}: only some have a weight. Give each one, or none for equal weights.")
    return normalised(given, f"{field}: the weights")


def _distinct(names: Sequence[str], field: str) -> None:
    for index, name in enumerate(names):
        if name in names[:index]:
            raise ValueError(f"{field}: the name '{name}' is taken. Give each a `name` of its own.")
