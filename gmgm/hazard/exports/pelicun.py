"""Demands in the layout that pelicun reads. It takes no weights, so the rows must be equally likely."""

from pathlib import Path

import pandas as pd

from gmgm.errors import InputError
from gmgm.hazard.exports.population import Population
from gmgm.motions import G


def write_demands(population: Population, count: int, seed: int, file: Path) -> None:
    """Drift ratios by storey, and accelerations by floor with the ground as floor 0, in direction 1."""
    building = population.stored.job.building
    if building is None or "PGA" not in population.table:
        raise InputError(
            f"{population.stored.folder} needs a building and PGA for demands. Add them with "
            "`gmgm extend --building FILE --measures PGA`."
        )
    rows = population.resampled(count, seed)
    columns = {"1-PFA-0-1": ["g", *(rows["PGA"] / G)]}
    for storey, height in enumerate(building.height_m, start=1):
        columns[f"1-PFA-{storey}-1"] = ["g", *(rows[f"PFA({storey})"] / G)]
        columns[f"1-PID-{storey}-1"] = ["rad", *(rows[f"Drift({storey})"] / (100 * height))]
    pd.DataFrame(columns, index=["Units", *range(count)]).sort_index(axis=1).to_csv(file, lineterminator="\n")
