"""What to build a dataset from: a TOML recipe, or the same choices as options."""

from pathlib import Path
from typing import Any, Self

from pydantic import Field, field_validator

from gmgm.datasets.building.label_tables import COLUMNS
from gmgm.datasets.readers.units import check_unit
from gmgm.files.settings import Settings, read_settings

FORMAT_VERSION = 2  # version 1 lacks the optional `dt` and `keep_flagged`, so it is read as it stands


class RecordSource(Settings):
    """A file, folder, archive or dataset. `unit` and `dt` (s) are for those of its files that state none."""

    path: Path
    unit: str | None = None
    dt: float | None = Field(None, ge=1e-4, le=0.1)

    @field_validator("unit")
    @classmethod
    def _known_unit(cls, unit: str | None) -> str | None:
        return None if unit is None else check_unit(unit)


class Recipe(Settings):
    """Sources, the tables that label them, and the limits on Mw and Rrup (km) of the records to keep."""

    format_version: int = FORMAT_VERSION
    sources: list[RecordSource] = Field(min_length=1)
    events: Path | None = None
    stations: Path | None = None
    profiles: Path | None = None
    records: Path | None = None
    credit: str = ""
    min_mw: float = Field(0, ge=0, le=10)
    max_rrup_km: float = Field(2000, gt=0)
    keep_flagged: bool = False

    @field_validator("format_version")
    @classmethod
    def _readable(cls, version: int) -> int:
        if version > FORMAT_VERSION:
            raise ValueError(f"is {version}; this gmgm reads up to {FORMAT_VERSION}. Upgrade gmgm.")
        return version

    @field_validator("sources", mode="before")
    @classmethod
    def _bare_paths(cls, sources: Any) -> Any:
        sources = sources if isinstance(sources, list | tuple) else [sources]
        return [{"path": source} if isinstance(source, str | Path) else source for source in sources]

    @property
    def tables(self) -> dict[str, Path]:
        return {kind: getattr(self, kind) for kind in COLUMNS if getattr(self, kind) is not None}

    @classmethod
    def read(cls, path: Path) -> Self:
        """A recipe file, whose paths start from its own folder."""
        recipe = read_settings(cls, path)

        def locate(written: Path) -> Path:
            return path.parent / Path(str(written).replace("\\", "/")).expanduser()

        sources = [source.model_copy(update={"path": locate(source.path)}) for source in recipe.sources]
        return recipe.model_copy(update={"sources": sources} | {k: locate(v) for k, v in recipe.tables.items()})
