"""The stored plan of a set of analyses: all that `gmgm demands` needs, so that it can do without the hazard result."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pydantic import BaseModel, ConfigDict

from gmgm.files.atomic import read_json, sha256, staged_file, verify, write_json
from gmgm.files.settings import parse_settings

FORMAT_VERSION = 2  # which added `orientation`
PLAN, TABLES = "analyses.json", "plan"


class CurvePoints(BaseModel):
    """Points of the result's own hazard curve, by rising mean number of exceedances in the job's years."""

    numbers: list[float]
    poes: list[float]
    inflation: list[float]  # the catalogue's variance, over that of independent motions

    def poe(self, number: float) -> float:
        numbers, hazards = self._logarithms()
        return float(-np.expm1(-np.exp(np.interp(np.log(max(number, 1e-300)), numbers, hazards))))

    def number(self, poe: float) -> float:
        numbers, hazards = self._logarithms()
        return float(np.exp(np.interp(np.log(-np.log1p(-poe)), hazards, numbers)))

    def _logarithms(self) -> tuple[np.ndarray, np.ndarray]:
        """ln of the numbers, and of -ln(1 - poe). For Poisson sources they are equal, as their slopes are beyond."""
        numbers, hazards = np.log(self.numbers), np.log(-np.log1p(-np.array(self.poes)))
        return np.r_[numbers[0] - 700, numbers, numbers[-1] + 30], np.r_[hazards[0] - 700, hazards, hazards[-1] + 30]


class About(BaseModel):
    """The contents of `analyses.json`."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    format_version: int = FORMAT_VERSION
    gmgm: str
    title: str
    site: str
    branch: str
    years: float
    poes: list[float]
    periods: list[float]  # in s: one, or the ends of a range
    component: str | None  # of `intensity`; None for the only one
    format: str
    orientation: str = "random"  # or "fault", where H1 is normal to it
    seeds: list[int]  # of each batch
    features: list[str]  # columns of the catalogue that responses are regressed on
    conversion: CurvePoints
    warnings: list[str]
    job_checksum: str
    models: dict[str, Any]
    sha256: dict[str, str] = {}  # of the tables, and of the manifest as it was written

    @property
    def intensity(self) -> str:
        """The name of the measure that the motions are chosen by and fragility is given in, which is in cm/s^2."""
        name = "SA({:g} s)" if len(self.periods) == 1 else "Mean SA({:g} to {:g} s)"
        return name.format(*self.periods) + (f", {self.component}" if self.component else "")


@dataclass(frozen=True)
class AnalysisPlan:
    about: About
    # A row for each waveform of the result: source, mw, rrup_km, weight, index (its ln intensity as the catalogue
    # gives it), size, chance (of being in some batch), and the features.
    catalogue: pd.DataFrame
    # The manifest, with each motion's `row` in `catalogue`.
    motions: pd.DataFrame

    @property
    def manifest(self) -> pd.DataFrame:
        first = ["motion", "event", "weight", "branch", "batch"]
        return self.motions[first + [name for name in self.motions if name not in (*first, "row")]]

    @classmethod
    def open(cls, folder: Path) -> "AnalysisPlan":
        about = parse_settings(About, read_json(folder / PLAN, "folder of analyses", FORMAT_VERSION), folder / PLAN)
        tables = []
        for name in ("catalogue", "motions"):
            checksum = about.sha256.get(name, "")
            verify(_table(folder, name, checksum), checksum, "Restore it, or give the same export commands again.")
            tables.append(pd.read_parquet(_table(folder, name, checksum)))
        return cls(about, *tables)

    def save(self, folder: Path, manifest: Path) -> None:
        """The JSON file comes last, so an earlier plan stays whole until this one is."""
        checksums = {"manifest": sha256(manifest)}
        for name, table in {"catalogue": self.catalogue, "motions": self.motions}.items():
            unnamed = folder / TABLES / f"{name}.parquet"
            with staged_file(unnamed) as draft:
                table.to_parquet(draft, index=False)
            checksums[name] = sha256(unnamed)
            unnamed.replace(_table(folder, name, checksums[name]))
        write_json(folder / PLAN, self.about.model_dump() | {"format_version": FORMAT_VERSION, "sha256": checksums})
        for name in ("catalogue", "motions"):
            for file in set((folder / TABLES).glob(f"{name}-*.parquet")) - {_table(folder, name, checksums[name])}:
                file.unlink()


def _table(folder: Path, name: str, checksum: str) -> Path:
    return folder / TABLES / f"{name}-{checksum[:8]}.parquet"
