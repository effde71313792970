"""One-dimensional site response: profiles, curves, and linear, equivalent-linear and nonlinear solvers."""

from gmgm.soil.reading import read_soil
from gmgm.soil.response import byproduct_units, respond
from gmgm.soil.settings import Soil

__all__ = ["Soil", "byproduct_units", "read_soil", "respond"]
