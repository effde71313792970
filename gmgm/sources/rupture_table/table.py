"""The rupture table: the ruptures around one site, with what each GMM of a logic tree predicts for them.

It is an open format that any program can write; docs/openquake.md specifies it. On disk it is a TOML header, a
Parquet or CSV file of rows, and optionally the writer's own hazard curves.
"""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gmgm.errors import InputError, suggest
from gmgm.files.atomic import sha256, staged_file, write_text
from gmgm.files.tables import write_csv
from gmgm.motions import G
from gmgm.motions.tectonics import TECTONICS
from gmgm.motions.units import unit_size
from gmgm.sources.rupture_table import checks
from gmgm.sources.rupture_table.header import (
    FORMAT_VERSION,
    GmmBranch,
    Header,
    Region,
    TableSite,
    TableWarning,
    header_text,
    read_header,
)
from gmgm.sources.rupture_table.rows import Columns, in_order, standard_measure
from gmgm.warnings import CodedWarning

__all__ = ["GmmBranch", "Region", "RuptureTable", "TableSite", "WriterCurve", "read_table", "write_table"]

HEADER_NAME = "table.toml"
MAX_SOURCES = 100_000
MAX_CURVE_POINTS = 20_000
_ROW_COLUMNS = {"annual_rate": ("rate",), "mw": ("mag",), "rrup_km": ("rrup",), "source": (), "region": (), "gmm": ()}
_CURVE_COLUMNS = {"annual_rate": ("rate",), "measure": (), "level": ()}
_LN_MEDIAN_RANGE = (-60.0, 12.0)
_MAX_MEDIAN = 30 * G  # cm/s^2; no GMM comes near it, so a larger one is in the wrong unit or not a logarithm


class WriterCurve(NamedTuple):
    """The mean hazard curve as the table's writer computed it: levels in cm and s, and annual rates of exceedance."""

    levels: np.ndarray
    rates: np.ndarray


@dataclass(frozen=True, eq=False)
class RuptureTable:
    """Ruptures and their predicted amplitudes at one site. A row is a rupture, or a bin of them, under one GMM.

    Attributes
    ----------
    rate : ndarray, (rows,)
        Annual rate of the rupture, averaged over the source logic tree, and not yet times the GMM's weight.
    mw, rrup : ndarray, (rows,)
        Moment magnitude, and the distance to the rupture in km.
    source, gmm : ndarray of int, (rows,)
        Positions in `sources` and `gmms`.
    measures : tuple of str
        "PGA", "PGV_raw" and "SA(T)", in that order, with T in s and rising.
    ln_median, sigma : ndarray, (rows, measures)
        Mean and total standard deviation of the natural logarithm of each measure, in cm and s. Both are NaN in all
        the rows of a GMM that lacks the measure.
    truncation : float or None
        The number of standard deviations at which the normal distribution is cut, on both sides.
    curves : mapping of str to WriterCurve
        The writer's own mean curves, by measure. `origin` says who that is.
    rates_depend_on_gmm : bool
        Whether a source may have other rates under one GMM than under another, as in a sampled logic tree.
    files, checksum
        Of a table that was read: its files, the header first, which all lie in one folder; and their SHA-256.
    """

    site: TableSite
    regions: tuple[Region, ...]
    gmms: tuple[GmmBranch, ...]
    sources: tuple[str, ...]
    measures: tuple[str, ...]
    rate: np.ndarray
    mw: np.ndarray
    rrup: np.ndarray
    source: np.ndarray
    gmm: np.ndarray
    ln_median: np.ndarray
    sigma: np.ndarray
    truncation: float | None = None
    origin: str = ""
    warnings: tuple[CodedWarning, ...] = ()
    curves: Mapping[str, WriterCurve] = field(default_factory=dict)
    rates_depend_on_gmm: bool = False
    files: tuple[Path, ...] = ()
    checksum: str = ""

    def __len__(self) -> int:
        return len(self.rate)

    @property
    def region(self) -> np.ndarray:
        """Each row's position in `regions`."""
        names = [region.name for region in self.regions]
        return np.array([names.index(gmm.region) for gmm in self.gmms], np.int32)[self.gmm]

    @property
    def tectonics(self) -> np.ndarray:
        """Each row's position in `gmgm.motions.tectonics.TECTONICS`."""
        return np.array([TECTONICS.index(region.tectonics) for region in self.regions], np.int32)[self.region]

    @property
    def mean_rate(self) -> np.ndarray:
        """Each row's annual rate times the weight of its GMM: what it contributes to the mean of the whole tree."""
        return self.rate * np.array([gmm.weight for gmm in self.gmms])[self.gmm]

    @property
    def complete_measures(self) -> tuple[str, ...]:
        """The measures that every row has, and that therefore have a hazard curve."""
        lacking = np.isnan(self.ln_median).any(axis=0)
        return tuple(name for name, lacks in zip(self.measures, lacking, strict=True) if not lacks)

    def exceedance_rates(self, measure: str, levels: ArrayLike) -> np.ndarray:
        """The exact mean hazard curve: the sum over the rows of rate x GMM weight x P(measure > level).

        Parameters
        ----------
        measure : str
            One of `complete_measures`.
        levels : array_like
            Intensity measure levels, in cm/s^2 for PGA and SA, and in cm/s for PGV.

        Returns
        -------
        ndarray
            The annual rate at which each level is exceeded.
        """
        name = standard_measure(measure)
        if name not in self.complete_measures:
            raise InputError(f"Not every GMM of the rupture table has {name}. {suggest(name, self.complete_measures)}")
        column = self.measures.index(name)
        ln_median, sigma = self.ln_median[:, column].astype(float), self.sigma[:, column].astype(float)
        weights = self.mean_rate
        rates = []
        for level in np.atleast_1d(levels):
            rates.append(weights @ checks.exceedance_probability(level, ln_median, sigma, self.truncation))
        return np.array(rates)


def read_table(path: str | Path, *, as_release_3: bool = False) -> RuptureTable:
    """Read a rupture table, and check it.

    Parameters
    ----------
    path : str or Path
        The table's TOML header, or the folder in which it is named table.toml.
    as_release_3 : bool, default False
        For the copy in a result of release 3 or earlier, which must give the rows that the result was drawn from. What
        that release misread is then read in the same way, with a warning.

    Returns
    -------
    RuptureTable
        In cm and s, whatever the unit of the files. Its warnings are the header's, and those of the checks.

    Raises
    ------
    InputError
        With the file, the line or field, and the remedy.
    """
    path = Path(path)
    if path.is_dir():
        path = path / HEADER_NAME
    if path.suffix.lower() in (".parquet", ".csv", ".xlsx"):
        raise InputError(f"{path} is not the header of a rupture table. Give the TOML file that names it.")
    header = read_header(path)
    files = [path, *(path.with_name(name) for name in (header.rows, header.curves) if name)]
    rows = Columns(files[1], _ROW_COLUMNS, as_release_3)
    gmm = _branch_of_each_row(rows, header, path)
    source, sources = rows.names("source")
    if len(sources) > MAX_SOURCES:
        raise InputError(
            f"{files[1]} has more than the limit of {MAX_SOURCES:,} sources. Give groups of them one name."
        )
    measures, ln_median, sigma = _predictions(rows, header, gmm)
    table = RuptureTable(
        site=header.site,
        regions=header.regions,
        gmms=tuple(g.model_copy(update={"weight": g.weight / header.total_weight(g.region)}) for g in header.gmms),
        sources=tuple(sources),
        measures=measures,
        rate=rows.numbers("annual_rate", 0, 1e4),
        mw=rows.numbers("mw", 1, 10),
        rrup=rows.numbers("rrup_km", 0, 5000),
        source=source,
        gmm=gmm,
        ln_median=ln_median,
        sigma=sigma,
        truncation=header.truncation,
        origin=header.origin,
        warnings=tuple(CodedWarning(each.code, each.text, each.factor) for each in header.warnings),
        curves=_writer_curves(files[2], header.unit) if header.curves else {},
        rates_depend_on_gmm=header.rates_depend_on_gmm,
        files=tuple(files),
        checksum=hashlib.sha256(" ".join(sha256(file) for file in files).encode()).hexdigest(),
    )
    checks.check_rates(table)
    found = [
        *rows.warnings,
        *checks.check_medians(table, header.unit, rows.row_name, refuse=not as_release_3),
        *checks.unusual_sigmas(table, rows.row_name),
        *checks.unusual_rates(table),
        *checks.rows_twice(table),
        *checks.against_curves(table),
    ]
    told = {warning.code for warning in table.warnings}  # a table that was written again has them in its header
    if told & {"differs-from-openquake", "weights-by-period", "table-unchecked"}:
        told.add("curves-differ")  # `gmgm openquake` has said so already
    return replace(table, warnings=(*table.warnings, *(warning for warning in found if warning.code not in told)))


def write_table(table: RuptureTable, path: str | Path, *, csv: bool = False) -> None:
    """Write a rupture table, in cm and s.

    Parameters
    ----------
    table : RuptureTable
        The table to write. It is checked when it is read.
    path : str or Path
        The header to write, such as ``site/table.toml``. The other files go beside it, and begin with its stem.
    csv : bool, default False
        Whether to write the rows as CSV rather than as Parquet, which is smaller and faster.
    """
    path = Path(path)
    header = Header(
        format_version=FORMAT_VERSION,
        origin=table.origin,
        rows=f"{path.stem}-rows.{'csv' if csv else 'parquet'}",
        curves=f"{path.stem}-curves.csv" if table.curves else None,
        unit="cm/s^2",
        truncation=table.truncation,
        rates_depend_on_gmm=table.rates_depend_on_gmm,
        site=table.site,
        regions=table.regions,
        gmms=table.gmms,
        warnings=tuple(TableWarning(code=w.code, text=str(w), factor=round(w.factor, 3)) for w in table.warnings),
    )
    columns = {
        "source": np.array(table.sources, object)[table.source],
        "region": np.array([gmm.region for gmm in table.gmms], object)[table.gmm],
        "gmm": np.array([gmm.name for gmm in table.gmms], object)[table.gmm],
        "annual_rate": table.rate,
        "mw": table.mw,
        "rrup_km": table.rrup,
    }
    for k, measure in enumerate(table.measures):
        columns[f"ln_median:{measure}"] = table.ln_median[:, k]
        columns[f"sigma:{measure}"] = table.sigma[:, k]
    if csv:
        write_csv(path.with_name(header.rows), pd.DataFrame(columns))
    else:
        with staged_file(path.with_name(header.rows)) as draft:
            pd.DataFrame(columns).to_parquet(draft, index=False, compression="zstd")
    if header.curves:
        curves = [
            pd.DataFrame({"measure": measure, "level": curve.levels, "annual_rate": curve.rates})
            for measure, curve in table.curves.items()
        ]
        write_csv(path.with_name(header.curves), pd.concat(curves))
    write_text(path, header_text(header))


def _to_cm(measure: str, unit: str) -> float:
    return 1.0 if measure == "PGV_raw" else unit_size(unit) or 1.0


def _branch_of_each_row(rows: Columns, header: Header, path: Path) -> np.ndarray:
    """A GMM's name need be unique only within its region, so a branch is found by both."""
    regions = [region.name for region in header.regions]
    names = list(dict.fromkeys(gmm.name for gmm in header.gmms))
    branch = np.full((len(regions), len(names)), -1, np.int32)
    for k, gmm in enumerate(header.gmms):
        branch[regions.index(gmm.region), names.index(gmm.name)] = k
    region = rows.positions("region", regions, f"the [[regions]] of {path.name}")
    name = rows.positions("gmm", names, f"the [[gmms]] of {path.name}")
    found = branch[region, name]
    if (found < 0).any():
        row = int(found.argmin())
        raise InputError(
            f"{rows.where(row)}: '{names[name[row]]}' is not a GMM of the region '{regions[region[row]]}'. "
            f"Correct the row, or the [[gmms]] of {path.name}."
        )
    return found


def _predictions(rows: Columns, header: Header, gmm: np.ndarray) -> tuple[tuple[str, ...], np.ndarray, np.ndarray]:
    """The measures, and their ln medians in cm and s and their sigmas, each (rows, measures)."""
    columns = rows.predictions()
    ln_median, sigma = np.empty((2, len(rows), len(columns)), np.float32)
    for k, (measure, (median_column, sigma_column)) in enumerate(columns.items()):
        written = rows.numbers(median_column, *_LN_MEDIAN_RANGE, blanks=True)
        ln_median[:, k] = written + np.log(_to_cm(measure, header.unit))
        sigma[:, k] = rows.numbers(sigma_column, 0, 3, blanks=True)
        too_strong = ln_median[:, k] > np.log(_MAX_MEDIAN)
        if too_strong.any():
            row = int(too_strong.argmax())
            raise InputError(
                f"{rows.where(row)}: {median_column} is {written[row]:g}, stronger than any earthquake's median. Give "
                f"the natural logarithm of the median, in the header's unit ({header.unit}) or in cm/s for PGV."
            )
        blank = np.isnan(ln_median[:, k]), np.isnan(sigma[:, k])
        has_measure = np.bincount(gmm, ~(blank[0] & blank[1]))[gmm] > 0
        for column, gap in zip((median_column, sigma_column), blank, strict=True):
            if (gap & has_measure).any():
                row = int((gap & has_measure).argmax())
                raise InputError(
                    f"{rows.where(row)}: {column} is empty, though the GMM '{header.gmms[gmm[row]].name}' has other "
                    f"values of {measure}. Fill it in, or leave both columns empty in all the rows of that GMM."
                )
    return tuple(columns), ln_median, sigma


def _writer_curves(path: Path, unit: str) -> dict[str, WriterCurve]:
    points = Columns(path, _CURVE_COLUMNS)
    if len(points) > MAX_CURVE_POINTS:
        raise InputError(f"{path} has more than the limit of {MAX_CURVE_POINTS:,} rows. Give fewer levels.")
    codes, names = points.names("measure")
    try:
        measure = np.array([standard_measure(name) for name in names])[codes]
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    levels = points.numbers("level", 1e-20, 1e6)
    rates = points.numbers("annual_rate", 0, 1e6)
    curves = {}
    for name in in_order([str(each) for each in np.unique(measure)]):
        rows = np.flatnonzero(measure == name)
        rows = rows[np.argsort(levels[rows])]
        if (np.diff(levels[rows]) == 0).any() or (rates[rows][1:] > 1.001 * rates[rows][:-1] + 1e-9).any():
            raise InputError(
                f"{path}: the curve of {name} has a level twice, or a rate that rises with the level. "
                "Give one curve for each measure: the mean annual rate of exceedance."
            )
        curves[name] = WriterCurve(levels[rows] * _to_cm(name, unit), rates[rows])
    return curves
