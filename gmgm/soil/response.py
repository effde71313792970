"""Motions through a soil column, and what they did within it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gmgm.errors import InputError
from gmgm.motions import Motions
from gmgm.soil.column import Column, Sublayers, TraceResponse
from gmgm.soil.linear import FrequencySolver
from gmgm.soil.nonlinear import TimeSolver
from gmgm.soil.settings import CurveTable, Layer, Soil
from gmgm.soil.variation import model_of, varied

PEAK_STRAIN, UNCONVERGED, OVERSTRAINED = "PeakStrain", "Unconverged", "Overstrained"
# The strains in percent beyond which a method is not to be trusted.
STRAIN_LIMITS = {"linear": 0.1, "equivalent-linear": 0.5, "nonlinear": 5.0}
LIMIT_WITHOUT_STRENGTH = 1.0
CSR_UNIT = "ratio"
_UNIFORM_CYCLES = 0.65  # of the peak stress, in the cyclic stress ratio (Seed and Idriss, 1971)


def strain_name(depth: float) -> str:
    return f"Strain({depth:g}m)"


def csr_name(depth: float) -> str:
    return f"CSR({depth:g}m)"


def byproduct_units(soil: Soil) -> dict[str, str]:
    """The names of the values that `respond` finds for each motion, with their units. A flag is 0 or 1.

    Parameters
    ----------
    soil
        The column.
    """
    depths = soil.depths
    strains, ratios = {strain_name(depth): "%" for depth in depths}, {csr_name(depth): CSR_UNIT for depth in depths}
    return {PEAK_STRAIN: "%", **strains, **ratios, UNCONVERGED: "flag", OVERSTRAINED: "flag"}


def respond(motions: Motions, soil: Soil, depth_m: float = 0, streams: Sequence[np.random.Generator] = ()) -> Motions:
    """The motions at the surface of a column, or at a depth in it, with the by-products of `byproduct_units`.

    Each horizontal component goes through the column alone, and the vertical passes unchanged. A strain is the larger
    of the two components', and a cyclic stress ratio is their geometric mean.

    Parameters
    ----------
    motions
        The rock's motions.
    soil
        A column with one profile.
    depth_m
        The depth of the motions to return. Below the surface they are within motions.
    streams
        Random numbers for each motion, if the profile varies.
    """
    check_depth(soil, depth_m)
    if soil.profiles:
        raise InputError("The soil has several profiles, and a motion goes through one. Choose one of them.")
    median, depths, names = Column.of(soil), np.array(soil.depths), list(byproduct_units(soil))
    solver_type = TimeSolver if soil.method == "nonlinear" else FrequencySolver
    column, solver = median, solver_type(median, soil, motions.dt)

    acceleration, found = motions.acceleration.copy(), np.zeros((len(names), len(motions)))
    for row, length in enumerate(motions.lengths):
        traces = motions.acceleration[row, :2, :length] / 100
        if not np.isfinite(traces).all():
            raise InputError(f"Motion {row} holds NaN or infinity. Mend it or leave it out.")
        if not traces.any():
            continue
        if soil.variation:
            column = varied(median, model_of(soil.variation, soil.vs30), soil.variation.layering, streams[row])
            solver = solver_type(column, soil, motions.dt)
        responses = [solver(trace, depth_m) for trace in traces]
        acceleration[row, :2, :length] = [100 * response.acceleration for response in responses]
        found[:, row] = _within_the_soil(responses, column, solver.sublayers, depths, soil.method)
    byproducts = {**motions.byproducts, **dict(zip(names, found, strict=True))}
    return replace(motions, acceleration=acceleration, byproducts=byproducts)


def check_depth(soil: Soil, depth_m: float) -> None:
    """Refuse a depth that is not within the soil.

    Parameters
    ----------
    soil
        The column.
    depth_m
        The depth at which motions are asked for.
    """
    if not 0 <= depth_m <= soil.depth_to_rock_m * (1 + 1e-9):
        raise InputError(
            f"The depth is {depth_m:g} m. Give one from 0 to {soil.depth_to_rock_m:g} m, where rock starts."
        )


def _within_the_soil(
    responses: list[TraceResponse], column: Column, layers: Sublayers, depths: np.ndarray, method: str
) -> list[float]:
    strain = 100 * np.max([response.strain for response in responses], axis=0)
    stress = np.prod([response.stress for response in responses], axis=0) ** (1 / len(responses))
    middle = layers.middle

    # Strain jumps at a boundary between layers, and stress does not.
    strains = []
    for depth, layer in zip(depths, column.layer_at(depths), strict=True):
        rows = layers.layer == layer
        strains.append(np.interp(depth, middle[rows], strain[rows]))
    ratios = _UNIFORM_CYCLES * np.interp(depths, np.append(0, middle), np.append(0, stress))
    ratios /= column.effective_stress(depths)

    limits = np.array([_strain_limit(layer, method) for layer in column.soils])
    unconverged = not all(response.converged for response in responses)
    return [strain.max(), *strains, *ratios, unconverged, (strain > limits[layers.layer]).any()]


def _strain_limit(layer: Layer, method: str) -> float:
    """The strain in percent up to which both the method and the layer's curves hold."""
    if layer.has_strength:
        return STRAIN_LIMITS[method]
    if isinstance(layer.curves, CurveTable):
        return min(STRAIN_LIMITS[method], layer.curves.strain_percent[-1])
    return min(STRAIN_LIMITS["linear" if layer.curves == "linear" else method], LIMIT_WITHOUT_STRENGTH)
