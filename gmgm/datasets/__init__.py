"""Records as users have them, datasets in the SeisBench layout, and their preparation for training."""

from gmgm.datasets.build import build
from gmgm.datasets.prepare import SCENARIO, Prepared, prepare
from gmgm.datasets.recipe import Recipe
from gmgm.datasets.simulate import Simulator, simulate
from gmgm.datasets.store import write_dataset

__all__ = ["SCENARIO", "Prepared", "Recipe", "Simulator", "build", "prepare", "simulate", "write_dataset"]
