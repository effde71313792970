"""Records as users have them, datasets in the SeisBench layout, and their preparation for training."""

from gmgm.datasets.building.build import build
from gmgm.datasets.building.recipe import Recipe
from gmgm.datasets.flatfile import Flatfile, read_flatfile
from gmgm.datasets.preparation.prepare import SCENARIO, Prepared, prepare
from gmgm.datasets.simulated import simulate
from gmgm.datasets.store import write_dataset
from gmgm.models.simulator import Simulator

__all__ = [
    "SCENARIO",
    "Flatfile",
    "Prepared",
    "Recipe",
    "Simulator",
    "build",
    "prepare",
    "read_flatfile",
    "simulate",
    "write_dataset",
]
