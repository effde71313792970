"""The header of a rupture table: the TOML file that names its site, tectonic regions, GMM branches and other files."""

import re
from collections import Counter
from pathlib import Path
from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from gmgm.errors import InputError, suggest
from gmgm.files.settings import Name, Settings, lower_keys, parse_settings, read_toml, toml_lines

FORMAT_VERSION = 1
MAX_REGIONS, MAX_GMMS = 200, 2000
_WEIGHT_ROUNDING = 1e-3  # three weights of 0.333 are meant as thirds


class TableSite(Settings):
    """The one site for which the GMMs were evaluated."""

    lon: float | None = Field(default=None, ge=-180, le=180)
    lat: float | None = Field(default=None, ge=-90, le=90)
    vs30: float = Field(ge=50, le=5000)  # m/s


class Region(Settings):
    """A tectonic region type. `tectonics` tells the waveform model what kind of earthquake to make there."""

    name: Name
    tectonics: Literal["crustal", "stable", "interface", "intraslab"]


class GmmBranch(Settings):
    """One GMM of a region's logic tree. `component` is the horizontal component that it predicts, in words."""

    name: Name
    region: Name
    weight: float = Field(gt=0, le=1 + _WEIGHT_ROUNDING)
    component: Name = "unspecified"


class TableWarning(Settings):
    """Something that the table's writer could not carry exactly. See `gmgm.warnings.CodedWarning`."""

    code: Name
    text: str
    factor: float = Field(default=1.0, gt=0)


class Header(Settings):
    format_version: int
    origin: str = ""
    rows: Name
    curves: Name | None = None
    unit: Literal["g", "cm/s^2"]  # of PGA and SA; PGV is always in cm/s
    truncation: float | None = Field(default=None, gt=0)
    rates_depend_on_gmm: bool = False
    site: TableSite
    regions: tuple[Region, ...] = Field(min_length=1)
    gmms: tuple[GmmBranch, ...] = Field(min_length=1)
    warnings: tuple[TableWarning, ...] = ()

    @field_validator("rows", "curves")
    @classmethod
    def _beside_the_header(cls, name: str | None) -> str | None:
        if name is not None and (re.search(r"[/\\:]", name) or not name.strip(".")):
            raise ValueError(f"is '{name}'. Put the file in the header's own folder, and give its name alone.")
        return name

    @model_validator(mode="after")
    def _one_whole_tree_for_each_region(self) -> Self:
        names = [region.name for region in self.regions]
        if len(names) > MAX_REGIONS or len(self.gmms) > MAX_GMMS:
            raise ValueError(f"the limit is {MAX_REGIONS} regions and {MAX_GMMS:,} GMMs. Merge some of them.")
        twice = [name for name, count in Counter(names).items() if count > 1]
        if twice:
            raise ValueError(f"the region '{twice[0]}' is given twice. Remove one.")
        for (name, region), count in Counter((gmm.name, gmm.region) for gmm in self.gmms).items():
            if region not in names:
                raise ValueError(f"the GMM '{name}' is for '{region}', which is not a region. {suggest(region, names)}")
            if count > 1:
                raise ValueError(f"the region '{region}' has two GMMs named '{name}'. Give each its own name.")
        for region in names:
            total = self.total_weight(region)
            if abs(total - 1) > _WEIGHT_ROUNDING * 1.001:
                raise ValueError(
                    f"the weights of the GMMs of '{region}' sum to {total:.6g}, not 1. "
                    "Give every region its whole GMM tree in [[gmms]]."
                )
        return self

    def total_weight(self, region: str) -> float:
        return sum(gmm.weight for gmm in self.gmms if gmm.region == region)


def read_header(path: Path) -> Header:
    """Read and check a header, refusing a version from a later release before looking at its keys."""
    content = read_toml(path)
    keys = lower_keys(content)
    if "rupture_table" in keys:
        raise InputError(f"{path} is a hazard job, not a rupture table. Give the file that its rupture_table names.")
    version = keys.get("format_version")
    if type(version) is not int or version < 1:
        raise InputError(f"{path} has no valid format_version. Begin it with format_version = {FORMAT_VERSION}.")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format_version {version}; this gmgm reads rupture tables up to {FORMAT_VERSION}. Upgrade gmgm."
        )
    return parse_settings(Header, content, path)


def header_text(header: Header) -> str:
    """The header as TOML, with comments on what a user may want to edit."""
    content = header.model_dump(mode="json", exclude_none=True)
    site = content.pop("site")
    arrays = {key: content.pop(key) for key in ("regions", "gmms", "warnings")}
    lines = [
        "# A gmgm rupture table. The format is described in docs/openquake.md.",
        "# Check each region's tectonics (crustal, stable, interface or intraslab). It sets the kind of waveform",
        "# that is made, such as its duration, and does not change the hazard.",
        *toml_lines(content),
        "",
        "[site]",
        *toml_lines(site),
    ]
    for key, tables in arrays.items():
        for table in tables:
            lines += ["", f"[[{key}]]", *toml_lines(table)]
    return "\n".join(lines) + "\n"
