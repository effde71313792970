"""Record files and datasets: to read, measure, build, simulate, describe and prepare them."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from gmgm.datasets import Recipe, build, simulate
from gmgm.datasets.building.build import summarise
from gmgm.datasets.building.inputs import check_exist
from gmgm.datasets.measured import NamedMotions, as_one_batch, measure_files, read_files
from gmgm.datasets.preparation.survey import survey
from gmgm.datasets.readers.channels import Omission
from gmgm.errors import InputError, option
from gmgm.files.atomic import refuse_existing, refuse_unwritable
from gmgm.motions.layout import SAMPLES
from gmgm.motions.measures import split_names

if TYPE_CHECKING:
    from gmgm.datasets.preparation.batches import PreparedDataset

Paths = str | Path | Sequence[str | Path]


@dataclass(frozen=True, eq=False)
class RecordMeasures:
    """`table` has the intensity measures in cm and s. `left_out` has a sentence for each file that lacks its row."""

    table: pd.DataFrame
    left_out: list[str]


@dataclass(frozen=True, eq=False)
class BuiltDataset:
    """A new dataset. `metadata` has a row for each record, with SeisBench's columns.

    `left_out` lists what was not stored, and `flagged` what is stored but kept out of training. Each of their items has
    a `name` and a `reason`.
    """

    folder: Path
    simulated: bool
    metadata: pd.DataFrame = field(repr=False)
    left_out: list[Omission] = field(repr=False)
    flagged: list[Omission] = field(repr=False)


@dataclass(frozen=True, eq=False)
class DatasetDescription:
    """A dataset as training will see it.

    `splits` has the size and the ranges of each split. `records` has each record's labels, split, picked onset and
    flaws. `left_out` has the columns record and reason.
    """

    name: str
    simulated: bool
    splits: pd.DataFrame
    warnings: list[str]
    records: pd.DataFrame = field(repr=False)
    left_out: pd.DataFrame = field(repr=False)


def read_records(
    files: Paths,
    *,
    unit: str | None = None,
    dt: float | None = None,
    keep_flagged: bool = False,
    borehole: bool = False,
) -> NamedMotions:
    """Read accelerograms in any format that gmgm knows, as `Motions` in cm/s^2, with no filtering.

    The components of each record at the surface are joined. A warning names any file that cannot be used.

    Parameters
    ----------
    files
        Record files, folders, archives or datasets.
    unit, dt
        The unit, such as "g" or "gal", and the time step in s, of those files that state none.
    keep_flagged
        Read traces with filled gaps too.
    borehole
        Where a record has a sensor in a borehole, take that one in place of the one at the surface.

    Returns
    -------
    Motions
        One motion for each record, with its name in `names`. Records with different time steps are resampled to the
        finest. The components are those of H1, H2 and V that every record has.
    """
    records, left_out = read_files(_paths(files), unit, dt=dt, keep_flagged=keep_flagged, borehole=borehole)
    if not records:
        raise InputError(f"No record could be read. Check the path.\n{summarise(left_out)}".strip())
    faults = [each for each in left_out if not each.routine]
    if faults:
        warnings.warn(f"Some files are left out:\n{summarise(faults)}", stacklevel=2)
    return as_one_batch(records)


def measure_records(
    files: Paths,
    measures: str | Sequence[str] = ("PGA", "PGV", "SA(1.0)"),
    *,
    component: str | None = None,
    unit: str | None = None,
    dt: float | None = None,
    keep_flagged: bool = False,
) -> RecordMeasures:
    """Intensity measures of record files, each at its own time step.

    Parameters
    ----------
    files, unit, dt, keep_flagged
        As for `read_records`.
    measures
        Their names, as a list or parted by commas.
    component
        RotD50, RotD100, H1, H2 or V, for a row for each record at the surface. Without it there is a row for each
        trace, verticals and boreholes included.
    """
    names = split_names(measures) if isinstance(measures, str) else list(measures)
    if not names:
        raise InputError(f'{option("measures")} is empty. Give names such as "PGA,PGV,SA(1.0)".')
    paths = _paths(files)
    table, left_out = measure_files(paths, names, unit, dt=dt, component=component, keep_flagged=keep_flagged)
    faults = [f"{each.name} {each.reason}" for each in left_out if not each.routine or table.empty]
    if table.empty:
        raise InputError("\nerror: ".join(faults) or f"{paths[0]} holds no accelerogram. Check the path.")
    return RecordMeasures(table, faults)


def build_dataset(
    sources: Paths,
    out: str | Path,
    *,
    events: str | Path | None = None,
    stations: str | Path | None = None,
    profiles: str | Path | None = None,
    records: str | Path | None = None,
    unit: str | None = None,
    dt: float | None = None,
    credit: str | None = None,
    keep_flagged: bool = False,
    overwrite: bool = False,
) -> BuiltDataset:
    """Build a labelled dataset from record files. An interrupted build resumes.

    Parameters
    ----------
    sources
        Files, folders, archives or datasets; or one TOML recipe, whose choices the other arguments overrule.
    out
        The folder to write.
    events
        A CSV or xlsx table of each earthquake's time, Mw, and hypocentre or fault plane.
    stations
        A table of each station's Vs30 in m/s, latitude and longitude.
    profiles
        A table of each station's layers, with their thickness in m and Vs in m/s.
    records
        A table of single records' own labels, or of their onsets in s.
    unit, dt
        The unit, and the time step in s, of those files that state none.
    credit
        The credit for these records, which a trained model's card repeats.
    keep_flagged
        Train on records with spikes, clipping or filled gaps too.
    overwrite
        Replace an earlier dataset.
    """
    paths = _paths(sources)
    has_recipe = any(path.suffix.lower() == ".toml" for path in paths)
    if has_recipe and len(paths) > 1:
        raise InputError("A recipe is given with other sources. List them all in the recipe.")
    recipe = Recipe.read(paths[0]) if has_recipe else Recipe.model_validate({"sources": paths})
    tables = {"events": events, "stations": stations, "profiles": profiles, "records": records}
    changes: dict[str, object] = {name: Path(path).expanduser() for name, path in tables.items() if path is not None}
    changes["sources"] = [
        source.model_copy(update={"unit": source.unit or unit, "dt": source.dt or dt}) for source in recipe.sources
    ]
    changes["credit"] = recipe.credit if credit is None else credit
    changes["keep_flagged"] = keep_flagged or recipe.keep_flagged
    folder = Path(out).expanduser()
    built = build(recipe.model_copy(update=changes), folder, overwrite)
    return BuiltDataset(folder, built.simulated, built.metadata, built.left_out, built.flagged)


def simulate_dataset(out: str | Path, *, records: int = 5000, seed: int = 1, overwrite: bool = False) -> Path:
    """Simulate a labelled dataset by the stochastic method, to try training without a download, and return its folder.

    Parameters
    ----------
    out
        The folder to write.
    records
        How many one-component records.
    seed
        The same seed gives the same dataset.
    overwrite
        Replace an earlier dataset.
    """
    folder = Path(out).expanduser()
    simulate(folder, records, seed, overwrite)
    return folder


def describe_dataset(
    dataset: str | Path, out: str | Path | None = None, *, picks: int = 240, overwrite: bool = False
) -> DatasetDescription:
    """Summarise a dataset, and write a page of its coverage and picked onsets if asked.

    Parameters
    ----------
    dataset
        The dataset's folder.
    out
        The HTML file to write.
    picks
        How many picked onsets the page draws, the least certain first.
    overwrite
        Replace that file if it is there.
    """
    from gmgm.reports.dataset import summary, write_dataset_page

    page = None if out is None else Path(out).expanduser()
    if page is not None:
        if page.is_dir():
            raise InputError(
                f"{option('out')} is the folder {page}. Give the page's file, such as {page / 'info.html'}."
            )
        refuse_existing(page, overwrite)
        refuse_unwritable(page)
    found = survey(Path(dataset).expanduser())
    if page is not None:
        write_dataset_page(page, found, picks)
    splits = summary(found)
    return DatasetDescription(found.name, found.simulated, splits, found.warnings, found.records, found.left_out)


def prepare(
    data: str | Path | Sequence[str | Path],
    *,
    components: int = 3,
    samples: int = SAMPLES,
    conditions: Sequence[str] = (),
    categories: Mapping[str, Sequence[str]] | None = None,
) -> "PreparedDataset":
    """Prepare a dataset as `train` does, and return its `train`, `validation` and `test` splits.

    The work is done once, and kept in a cache beside the MLflow store.

    Parameters
    ----------
    data
        The folder of a labelled dataset, or a list of several.
    components
        1 for one horizontal, 2 for a pair, and 3 for a pair and the vertical.
    samples
        The length to which each record is cut or padded, at 100 Hz.
    conditions
        Further conditions, such as "zhyp" or any column of the metadata. Records that lack them are left out.
    categories
        The categories of each condition that is no number, as a `Plugin` declares them.
    """
    from gmgm.datasets.preparation.batches import as_splits, with_conditions
    from gmgm.datasets.preparation.cache import prepare_once
    from gmgm.datasets.preparation.prepare import listed
    from gmgm.models.conditions import check_names, with_indicators
    from gmgm.registry.location import cache_folder

    if components not in (1, 2, 3):
        raise InputError(f"components is {components!r}. Give 1, 2 or 3.")
    check_names(conditions, categories)
    conditions = with_indicators(conditions, categories or {})
    prepared = with_conditions(prepare_once(cache_folder(), listed(data), samples), conditions)
    return as_splits(prepared, components, samples, conditions)


def _paths(given: Paths) -> list[Path]:
    paths = [Path(path).expanduser() for path in ([given] if isinstance(given, str | Path) else given)]
    if not paths:
        raise InputError("No file is given. Give record files, folders, archives or datasets.")
    check_exist(paths)
    return paths
