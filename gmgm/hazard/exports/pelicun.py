"""Demands in the layout that pelicun reads. It takes no weights, so the rows must be equally likely."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from gmgm.errors import InputError, suggest
from gmgm.hazard.exports.population import Population
from gmgm.motions import G
from gmgm.motions.measures import measure
from gmgm.structures import ShearBuilding
from gmgm.structures.pelicun import PELICUN_UNITS


def write_demands(population: Population, count: int, seed: int, file: Path) -> None:
    """Drift ratios by storey, and accelerations by floor with the ground as floor 0.

    Under motions with two horizontals the building stands along H1 for direction 1, and along H2 for direction 2.
    """
    building = population.stored.job.building
    if building is None or "PGA" not in population.table:
        raise InputError(
            f"{population.stored.folder} needs a building and PGA for demands. Add them with "
            "`gmgm extend --building FILE --measures PGA`."
        )
    columns = {}
    for direction, rows in enumerate(_by_direction(population, building, population.resampled(count, seed)), start=1):
        columns[f"1-PFA-0-{direction}"] = "g", rows["PGA"].to_numpy() / G
        for storey, height in enumerate(building.height_m, start=1):
            columns[f"1-PFA-{storey}-{direction}"] = "g", rows[f"PFA({storey})"].to_numpy() / G
            columns[f"1-PID-{storey}-{direction}"] = "rad", rows[f"Drift({storey})"].to_numpy() / (100 * height)
    write_sample(columns, file)


def write_sample(columns: Mapping[str, tuple[str, np.ndarray]], file: Path) -> None:
    """`columns` gives a unit and values for each name such as `1-PID-2-1`."""
    for name, (unit, _) in columns.items():
        if unit not in PELICUN_UNITS:  # it would take the values as they are, in m and s, and give no warning
            raise InputError(
                f"pelicun does not know the unit '{unit}' of {name}. {suggest(unit, sorted(PELICUN_UNITS))}"
            )
    table = pd.DataFrame({name: [unit, *values] for name, (unit, values) in sorted(columns.items())})
    table.set_axis(["Units", *range(len(table) - 1)]).to_csv(file, lineterminator="\n")


def _by_direction(population: Population, building: ShearBuilding, rows: pd.DataFrame) -> list[pd.DataFrame]:
    """PGA and the building's responses for `rows`. The catalogue holds only one direction, so a pair is run again."""
    if population.components < 2:
        return [rows]
    distinct = rows.drop_duplicates(["branch", "event"], ignore_index=True)
    found: dict[str, list[pd.DataFrame]] = {"H1": [], "H2": []}
    for places, motions in population.replay(distinct):
        keys = pd.MultiIndex.from_frame(distinct.iloc[places][["branch", "event"]])
        for component, parts in found.items():
            responses = building.respond(motions, component).join(measure(motions, ["PGA"], component=component))
            parts.append(responses.set_index(keys))
    wanted = pd.MultiIndex.from_frame(rows[["branch", "event"]])
    return [pd.concat(parts).reindex(wanted) for parts in found.values()]
