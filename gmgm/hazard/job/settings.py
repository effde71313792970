"""A hazard job, as in `hazard/*.toml`."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import cached_property
from numbers import Real
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, PositiveFloat, field_serializer, field_validator, model_validator

from gmgm.errors import InputError, suggest
from gmgm.files.settings import Name, Settings, lower_keys, normalised, parse_settings
from gmgm.gmm import GMMS
from gmgm.hazard.job.habits import check_habits
from gmgm.hazard.job.quantities import default_levels, is_logarithmic, is_response, standard_name, unit_of
from gmgm.models.card import Tolerance
from gmgm.motions import G
from gmgm.motions.components import parse_component
from gmgm.soil import Soil, read_soil
from gmgm.sources import Site, Source, SourceFile
from gmgm.sources.regions import region_key
from gmgm.structures import ShearBuilding

FORMAT_VERSION = 4  # each adds keys to the one before, and changes none
MOST_WAVEFORMS = 50_000_000  # for each branch and site: a hundred times the paper's Example 1
MOST_CYCLES = 10**15
# How many entries each list or table of a job may have.
MOST_ENTRIES = {
    "measures": 500,
    "disaggregation": 500,
    "sites": 1000,
    "branches": 1000,
    "compare": 50,
    "fractiles": 100,
    "sources": 10_000,
    "source_branches": 5000,
}
MEAN, ALL = "mean", "all"  # the names of the weighted mean of the branches, and of the sum of the sources

Probability = Annotated[float, Field(gt=0, lt=1)]
Weight = Annotated[float, Field(ge=0)] | None
Levels = Annotated[tuple[float, ...], Field(max_length=1000)]


class Sampling(Settings):
    """With a target, `cycles` or `waveforms` is the most to spend."""

    method: Literal["plain", "importance"] = "plain"
    cycles: int | None = Field(default=None, ge=1, le=MOST_CYCLES)
    waveforms: int | None = Field(default=None, ge=1, le=MOST_WAVEFORMS)
    min_waveforms: int | None = Field(default=None, ge=1, le=MOST_WAVEFORMS)  # however soon the target is met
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
    amplitudes: Name | None = None  # of a waveform model: a GMM or "table", in place of its own
    region: str | None = None  # of a GMM
    tectonics: str | None = None  # of a subduction GMM: "interface" or "intraslab"
    truncation: PositiveFloat | None = None  # of its GMM, in place of the job's
    tolerance: Tolerance | None = None  # of a joint model
    members: int | None = Field(default=None, ge=2, le=100)  # of the model's ensemble, which share the weight
    serves: Annotated[tuple[Name, ...], Field(min_length=1)] | None = None  # regions; by default all the others

    @property
    def label(self) -> str:
        amplitudes = f" with {self.amplitudes}" if self.amplitudes and self.amplitudes.lower() != "table" else ""
        return self.name or self.model + amplitudes + (f" {self.tectonics}" if self.tectonics else "")


class Compared(Settings):
    """A GMM that is shown beside the branches, where its name alone does not say enough."""

    model: Name
    name: Name | None = None
    region: str | None = None
    tectonics: str | None = None


class SourceBranch(Settings):
    """Alternative source parameters: for each source named, the keys that differ."""

    name: Name
    weight: Weight = None
    changes: dict[str, dict[str, Any]] = {}  # noqa: RUF012 (pydantic copies defaults)


class JobSpectra(Settings):
    periods: tuple[Annotated[float, Field(ge=0.001, le=100)], ...] = Field(
        default=(0.1, 0.2, 0.3, 0.5, 0.75, 1.0, 1.5, 2.0, 3.0, 5.0), max_length=200
    )


def _named(typed: Any) -> Any:
    return {"model": typed} if isinstance(typed, str) else typed


class Job(Settings):
    format_version: Literal[1, 2, 3, 4] = 4
    title: Name = "Seismic hazard"
    years: PositiveFloat = 50
    seed: int = Field(default=1, ge=0, lt=2**63)
    poes: tuple[Probability, ...] | None = Field(default=None, max_length=50)  # of the spectra and the disaggregation
    return_periods: tuple[Annotated[float, Field(gt=0, le=1e12)], ...] | None = Field(default=None, max_length=50)
    truncation: PositiveFloat | None = None  # of a GMM's epsilon, on both sides
    fractiles: tuple[Probability, ...] = (0.16, 0.5, 0.84)
    compare: tuple[
        Annotated[Compared, BeforeValidator(_named)], ...
    ] = ()  # GMMs shown beside the branches, with no weight
    component: str | None = None  # by default RotD50, or the only one of a one-component model
    min_mw: float | None = Field(default=None, ge=3, le=10)
    max_distance_km: float | dict[str, float] | None = None  # or by region, with a "default"
    named_sources: int | None = Field(default=None, ge=1)  # in the tables; the others go as one
    sites: tuple[Site, ...] = Field(min_length=1)
    sampling: Sampling = Sampling()
    sources: tuple[Source, ...] = ()
    source_model: SourceFile | None = None
    rupture_table: Annotated[str, Field(min_length=1)] | None = None  # in place of all other sources
    branches: tuple[Branch, ...] = Field(min_length=1)
    source_branches: tuple[SourceBranch, ...] = ()
    measures: dict[str, Levels] = {"PGA": (), "PGV": ()}  # noqa: RUF012
    spectra: JobSpectra = JobSpectra()
    building: ShearBuilding | None = None
    soil: Soil | None = None  # a column on the site's rock, at whose surface everything is then measured
    orientation: Literal["random", "fault"] = "random"  # "fault" makes H1 normal to the fault
    disaggregation: dict[str, Levels] = {}  # noqa: RUF012 (levels, beside those of `poes`)

    @field_validator("measures", "disaggregation", mode="before")
    @classmethod
    def _levels_in_cm(cls, table: Any) -> Any:
        return {name: _levels(name, typed) for name, typed in table.items()} if isinstance(table, Mapping) else table

    @field_validator("max_distance_km", mode="plain")
    @classmethod
    def _distances(cls, typed: Any) -> Any:
        for reach in typed.values() if isinstance(typed, Mapping) else [] if typed is None else [typed]:
            if type(reach) is bool or not isinstance(reach, Real) or not 1 <= float(reach) <= 2000:
                raise ValueError(f"is {reach!r}. Give a distance from 1 to 2000 km, or a table of one for each region.")
        return {str(k): float(v) for k, v in typed.items()} if isinstance(typed, Mapping) else typed and float(typed)

    @field_serializer("compare")
    def _by_name(self, compared: tuple[Compared, ...]) -> list[Any]:
        tables = [each.model_dump(exclude_none=True) for each in compared]
        return [table if len(table) > 1 else table["model"] for table in tables]

    @field_validator("component")
    @classmethod
    def _known_component(cls, typed: str | None) -> str | None:
        return None if typed is None else parse_component(typed)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        _distinct([site.name for site in self.sites], "sites")
        _distinct([ALL, *(source.name for source in self.sources)], "sources")
        _distinct([MEAN, *(branch.label for branch in self.branches)], "branches")
        _distinct([branch.name for branch in self.source_branches], "source_branches")
        for regions, branches in self.branch_sets.items():
            weights_of(branches, f"branches that serve {', '.join(regions)}" if regions else "branches")
        weights_of(self.source_branches, "source_branches")
        if self.poes is not None and self.return_periods is not None:
            raise ValueError("poes and return_periods are both given. Keep one.")
        if any(period < self.years / 30 for period in self.return_periods or ()):
            raise ValueError(
                f"return_periods: one is all but sure to be exceeded in {self.years:g} years. Lower `years`."
            )
        if self.rupture_table:
            self._check_table()
        elif not self.sources and self.source_model is None:
            raise ValueError("sources: there are none. Add [[sources]], or a [source_model] with a `file`.")
        if self.source_model and any(site.lon is None for site in self.sites):
            raise ValueError("site: a source model is on the map. Give each site a lon and a lat.")
        if self.building and self.component == "V":
            raise ValueError('component: a shear building needs a horizontal. Name verticals alone, as in "PGA:V".')
        for sources in (self.sources, *map(self.sources_of, self.source_branches)):
            for source in sources:
                if source.geometry.on_the_map and any(site.lon is None for site in self.sites):
                    raise ValueError(f"site: source '{source.name}' is on the map. Give each site a lon and a lat.")
        if self.soil:
            self._check_soil(self.soil)
        if not self.levels:
            raise ValueError("measures: there is nothing to measure. Add, for instance, PGV = [].")
        for field, names in ("disaggregation", self.disaggregation_levels), ("sampling.target_measure", [self.target]):
            for name in names:
                if name not in self.levels:
                    raise ValueError(f"{field}: '{name}' is not among the measures. {suggest(name, self.levels)}")
        return self

    def _check_soil(self, soil: Soil) -> None:
        for site in self.sites:
            soil.check_rock(site.vs30)
        for number, branch in enumerate(self.branches, start=1):
            if branch.model.upper() in GMMS:
                raise ValueError(
                    f"branches[{number}].model: {branch.model} makes no waveforms, so it cannot go through the soil. "
                    "Give it as the `amplitudes` of a waveform model."
                )

    def _check_table(self) -> None:
        for key in ("sources", "source_model", "source_branches", "min_mw", "max_distance_km"):
            if getattr(self, key):
                raise ValueError(f"{key}: the rupture_table already holds all the ruptures. Remove {key}.")
        if len(self.sites) > 1:
            raise ValueError("sites: a rupture table is for one site. Make a table and a job for each.")

    @property
    def compared(self) -> list[Branch]:
        """The comparisons, as branches. A region that is named is part of the label."""
        found = [Branch(**each.model_dump()) for each in self.compare]
        return [
            b.model_copy(update={"name": f"{b.label} ({b.region})"}) if b.region and not b.name else b for b in found
        ]

    @property
    def branch_sets(self) -> dict[tuple[str, ...], list[Branch]]:
        """The branches that are alternatives to one another, by the regions that they name, in lower case."""
        sets: dict[tuple[str, ...], list[Branch]] = {}
        for branch in self.branches:
            sets.setdefault(tuple(sorted({region_key(region) for region in branch.serves or ()})), []).append(branch)
        return dict(sorted(sets.items()))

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
        """`poes`, those of `return_periods`, or else those that match 10% and 2% in 50 years, less any that is as good
        as certain in `years`."""
        if self.return_periods is not None:
            return tuple(poe_of(period, self.years) for period in self.return_periods)
        if self.poes is not None:
            return self.poes
        spared = [(1 - poe) ** (self.years / 50) for poe in (0.1, 0.02)]
        # Near 1 it is the chance of no exceedance whose digits set the level.
        poes = (float(f"{1 - p:.6g}") if p > 0.5 else round(1 - float(f"{p:.6g}"), 16) for p in spared if p > 1e-12)
        return tuple(poe for poe in poes if poe > 0)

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
                if not isinstance(keys, Mapping):
                    content[part] = keys
                    continue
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


def parse_job(
    content: Mapping[str, Any],
    origin: object,
    model: str | None = None,
    seed: int | None = None,
    beside: Path | None = None,
) -> Job:
    """Check a job's tables.

    Parameters
    ----------
    content
        The tables, as a TOML file gives them.
    origin
        What an error calls the job.
    model, seed
        A model that replaces its branches, and a seed that replaces its own.
    beside
        The folder of the files that its [soil] names. Their content goes into the job.
    """
    content = lower_keys(content)
    version = content.get("format_version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        problem = f"has format_version {version}; this gmgm reads up to {FORMAT_VERSION}"
        raise InputError(f"{origin} {problem}. Upgrade gmgm.")
    for key, most in MOST_ENTRIES.items():
        if isinstance(content.get(key), Mapping | list | tuple) and len(content[key]) > most:
            raise InputError(
                f"{origin}: {key} has {len(content[key]):,} entries, and the limit is {most:,}. Use fewer."
            )
    check_habits(content, origin)
    if "site" in content and "sites" in content:
        raise InputError(f"{origin}: [site] and [[sites]] are both given. Keep one.")
    one_site = "site" in content
    if one_site:
        site = content.pop("site")
        content["sites"] = site if isinstance(site, list) else [site]
    if content.get("soil") is not None:
        soil = content["soil"]
        content["soil"] = read_soil((beside or Path()) / soil if isinstance(soil, str) else soil, beside, origin)
    if model is not None:
        content["branches"] = _with_model(content.get("branches"), model)
    if seed is not None:
        content["seed"] = seed
    try:
        return parse_settings(Job, content, origin)
    except InputError as error:  # name the table as the job wrote it
        raise InputError(str(error).replace(": sites[1]", ": site") if one_site else str(error)) from None


def _with_model(branches: Any, model: str) -> list[Any]:
    """Branches that take a GMM's amplitudes keep them, and change only their network."""
    tables = [lower_keys(each) for each in branches if isinstance(each, Mapping)] if isinstance(branches, list) else []
    if tables and all(table.get("amplitudes") for table in tables) and model.upper() not in GMMS:
        return [table | {"model": model} for table in tables]
    return [{"model": model}]


def poe_of(return_period: float, years: float) -> float:
    """The probability of at least one exceedance, with few enough digits to be typed and to survive a CSV file."""
    spared = math.exp(-years / return_period)
    return (
        float(f"{-math.expm1(-years / return_period):.6g}") if spared > 0.5 else round(1 - float(f"{spared:.6g}"), 16)
    )


def weights_of(branches: Sequence[Branch | SourceBranch], field: str) -> list[float]:
    given = [branch.weight for branch in branches if branch.weight is not None]
    if not given:
        return [1 / len(branches) for _ in branches]
    if len(given) < len(branches):
        raise ValueError(f"{field}: only some have a weight. Give each one, or none for equal weights.")
    return normalised(given, f"{field}: the weights")


def _levels(name: str, typed: Any) -> Any:
    """A measure's levels: a list in its own unit, or `{ g = [...] }`."""
    if isinstance(typed, list | tuple) and not any(isinstance(level, str) and "g" in level.lower() for level in typed):
        return typed
    in_g = lower_keys(typed).get("g") if isinstance(typed, Mapping) and len(typed) == 1 else None
    if not isinstance(in_g, list | tuple) or not all(type(level) in (int, float) and level < 1e6 for level in in_g):
        raise ValueError(f"'{name}' needs a list of levels, [] for the default ones, or {{ g = [0.1, 0.2] }} for g.")
    if not (name.strip().lower().startswith("pfa") if is_response(name) else unit_of(name, None) == "cm/s^2"):
        raise ValueError(f"'{name}' is no acceleration, so it has no levels in g. Give a plain list.")
    return [float(f"{max(level, -1) * G:.10g}") for level in in_g]


def _distinct(names: Sequence[str], field: str) -> None:
    for name, count in Counter(names).items():
        if count > 1:
            raise ValueError(f"{field}: the name '{name}' is taken. Give each a `name` of its own.")
