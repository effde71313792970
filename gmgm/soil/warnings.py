"""What to tell the user about a column, and about motions that it could not carry well."""

from collections.abc import Iterator

from gmgm.files.text import some
from gmgm.soil.column import LEAST_STRESS_KPA
from gmgm.soil.response import LIMIT_WITHOUT_STRENGTH, STRAIN_LIMITS
from gmgm.soil.settings import CurveTable, Layer, Soil
from gmgm.warnings import CodedWarning

LEFT_OUT = (
    "A soil column carries vertically travelling shear waves in total stress. It leaves out the rise of pore pressure, "
    "so it does not model liquefaction; the soil's effect on the vertical, which stays the rock's; and the deep basin "
    "below its rock, without which long periods read low."
)
# Measured soils have a Gmax of some 200 to 3,000 times their strength.
_STIFFNESS_OVER_STRENGTH = (80, 8000)
_STIFFER_THAN_ROCK = 1.25
# A value above 0 and below its bound here is more likely to be in another unit.
_SMALLEST = {
    "damping_percent": (0.1, "Give it in percent, so 5 for a ratio of 0.05."),
    "plasticity_index": (1, "Give it in percent, so 30 for 0.3."),
    "mean_stress_kpa": (LEAST_STRESS_KPA, "Give it in kPa, so 101 for one atmosphere."),
}


def column_warnings(soil: Soil) -> list[CodedWarning]:
    """What is unusual in each profile, without being impossible.

    Parameters
    ----------
    soil
        The column.
    """
    found = []
    for name, _, column in soil.alternatives():
        whose = f"the profile '{name}'" if name else "the soil profile"
        rock = column.half_space.vs_mps
        stiff = [layer.vs_mps > _STIFFER_THAN_ROCK * rock for layer in column.column]
        if any(stiff):
            text = (
                f"In {whose}, {_layers(stiff)} stiffer than the rock below, whose Vs is {rock:g} m/s. "
                "Check that the velocities are in m/s, and that the column should not end higher."
            )
            found.append(CodedWarning("soil-stiffer-than-rock", text, 1.2))
        odd = [_has_odd_strength(layer) for layer in column.column]
        if any(odd) and soil.method != "linear":
            low, high = _STIFFNESS_OVER_STRENGTH
            text = (
                f"In {whose}, {_layers(odd)} given a strength outside 1/{high} to 1/{low} of the shear modulus, "
                "which is rare in real soil. Check strength_kpa and its unit."
            )
            found.append(CodedWarning("soil-strength", text, 1.2))
        found += _too_small(column, whose)
        if column.water_table_m is None:
            text = (
                f"No water_table_m is given for {whose}, so it is taken as dry. Below a water table, soil softens "
                "sooner, and its cyclic stress ratio is up to twice as high. Give its depth, however great."
            )
            found.append(CodedWarning("soil-dry", text, 1.0 if soil.method == "linear" else 1.15))
    return found


def unconverged_remedy(soil: Soil) -> str:
    """What to do about equivalent-linear analyses that did not converge.

    Parameters
    ----------
    soil
        The column.
    """
    return f'Raise soil.max_iterations from {soil.max_iterations}, or use method = "nonlinear".'


def overstrained_remedy(soil: Soil) -> str:
    """How far the column's method and curves hold, and what to do beyond.

    Parameters
    ----------
    soil
        The column.
    """
    return " ".join([_method_remedy(soil), *_layer_remedies(soil)])


def _method_remedy(soil: Soil) -> str:
    limit = f"The {soil.method} method holds up to a shear strain of about {STRAIN_LIMITS[soil.method]:g}%"
    if soil.method == "linear":
        return f'{limit}, and beyond that it amplifies too much. Use method = "nonlinear".'
    if soil.method == "equivalent-linear":
        return f'{limit}, and beyond that it removes the short periods. Use method = "nonlinear".'
    if all(layer.has_strength or layer.curves == "linear" for layer in _all_layers(soil)):
        return f"{limit}. Beyond that the ground has failed, which needs an analysis of its stability."
    return (
        f"{limit} in a layer that has a strength. Without one, curves hold to {LIMIT_WITHOUT_STRENGTH:g}%. "
        "Give the soft layers a strength_kpa or a friction_angle_deg."
    )


def _layer_remedies(soil: Soil) -> Iterator[str]:
    """Of layers that hold to a smaller strain than the method does."""
    layers = [layer for layer in _all_layers(soil) if not layer.has_strength]
    ends = [layer.curves.strain_percent[-1] for layer in layers if isinstance(layer.curves, CurveTable)]
    if ends and min(ends) < min(STRAIN_LIMITS[soil.method], LIMIT_WITHOUT_STRENGTH):
        yield f"A table of your own curves ends sooner, at {min(ends):g}%, so extend that first."
    if soil.method != "linear" and any(layer.curves == "linear" for layer in layers):
        yield f'A layer with curves = "linear" holds to only {STRAIN_LIMITS["linear"]:g}%, so check its strain first.'


def _all_layers(soil: Soil) -> list[Layer]:
    return [layer for _, _, column in soil.alternatives() for layer in column.column]


def _too_small(column: Soil, whose: str) -> Iterator[CodedWarning]:
    for field, (bound, remedy) in _SMALLEST.items():
        small = [0 < (getattr(layer, field) or 0) < bound for layer in column.column]
        if any(small):
            text = f"In {whose}, {_layers(small)} given a {field} under {bound:g}, which is rare in real soil. {remedy}"
            yield CodedWarning("table-reading", text)
    bound, remedy = _SMALLEST["damping_percent"]
    if 0 < column.half_space.damping_percent < bound:
        yield CodedWarning(
            "table-reading", f"The rock of {whose} has a damping_percent under {bound:g}. {remedy}", 1.01
        )


def _has_odd_strength(layer: Layer) -> bool:
    if layer.strength_kpa is None:
        return False
    low, high = _STIFFNESS_OVER_STRENGTH
    ratio = layer.shear_modulus_kpa / layer.strength_kpa
    return ratio < low or (ratio > high and layer.friction_angle_deg is None)


def _layers(marked: list[bool]) -> str:
    numbers = [number for number, is_marked in enumerate(marked, 1) if is_marked]
    return f"layer {numbers[0]} is" if len(numbers) == 1 else f"layers {some(numbers)} are"
