"""Profiles and curves as engineers keep them: CSV or xlsx, by thickness or by depth, in metric or US units."""

import math
import re
import warnings
from itertools import pairwise
from pathlib import Path
from typing import Any

from gmgm.errors import InputError
from gmgm.files.tables import ALTERNATIVE, Row, read_table
from gmgm.soil.settings import GRAVITY, MAX_LAYERS

_FOOT, _POUND_KN = 0.3048, 4.4482216e-3
_LENGTHS = {("m", "metres", "meters"): 1.0, ("ft", "feet"): _FOOT}
_SPEEDS = {("mps", "m/s", "m/sec", "meters/second"): 1.0, ("fps", "ft/s", "ft/sec"): _FOOT, ("kmps", "km/s"): 1000.0}
_WEIGHTS = {("kn_m3",): 1.0, ("pcf", "lb/ft3"): _POUND_KN / _FOOT**3, ("kcf",): 1000 * _POUND_KN / _FOOT**3}
_DENSITIES = {("kg_m3",): GRAVITY / 1000, ("t_m3", "g/cm3", "g/cc", "Mg/m3"): GRAVITY}
_PSF = _POUND_KN / _FOOT**2
_STRESSES = {("kpa", "kN/m2"): 1.0, ("mpa",): 1000.0, ("psf",): _PSF, ("ksf",): 1000 * _PSF, ("tsf",): 2000 * _PSF}
_PERCENT = {("percent", "pct"): 1.0}

# A field, the words that head its column, and the factor that takes each unit to the field's.
_WITH_UNITS: list[tuple[str, tuple[str, ...], dict[Any, float]]] = [
    ("thickness_m", ("thickness", "layer thickness", "thk", "h"), _LENGTHS),
    ("top_m", ("top", "top depth", "depth to top", "depth top", "from", "depth from"), _LENGTHS),
    ("bottom_m", ("bottom", "bottom depth", "depth to bottom", "depth bottom", "base", "to", "depth to"), _LENGTHS),
    ("depth_m", ("depth", "z"), _LENGTHS),
    ("vs_mps", ("vs", "shear wave velocity", "shear velocity", "s wave velocity", "velocity"), _SPEEDS),
    (
        "unit_weight_kn_m3",
        ("unit_weight", "unit wt", "total unit weight", "bulk unit weight", "gamma", "\u03b3"),
        _WEIGHTS,
    ),
    ("unit_weight_kn_m3", ("density", "mass density", "bulk density", "rho", "\u03c1"), _DENSITIES),
    ("strength_kpa", ("strength", "shear strength"), _STRESSES),
    ("strength_kpa", ("su", "cu", "undrained strength", "undrained shear strength"), _STRESSES),
    ("strength_kpa", ("cohesion", "effective cohesion", "c"), _STRESSES),
    ("mean_stress_kpa", ("mean_stress", "mean effective stress"), _STRESSES),
    ("damping_percent", ("damping", "damping ratio", "dmin", "minimum damping"), _PERCENT),
]
_AS_THEY_ARE = {
    "plasticity_index": ("pi", "ip", "plasticity"),
    "ocr": ("overconsolidation ratio",),
    "k0": ("ko",),
    "uniformity_coefficient": ("coefficient of uniformity", "cu"),
    "d50_mm": (),
    "friction_angle_deg": ("friction angle", "friction angle degrees", "phi", "phi deg", "\u03c6", "\u03c6 deg"),
}
_TEXTS = {"name": ("layer name", "description", "soil type", "soil", "material"), "curves": ("curve", "soil model")}
_COUNTER = {f"{ALTERNATIVE}number": ("layer", "no", "layer no", "layer number")}
_GEOMETRY = ("thickness_m", "top_m", "bottom_m", "depth_m")
# Wider than a layer's own limits, and narrow enough to tell 1,250 from 1.250
_RANGES = {"unit_weight_kn_m3": (0.5, 400), "vs_mps": (10, 9000)}
_SUMMARY = re.compile(r"(totals?|vs ?30)\b.*|(sum|average|mean):?", re.IGNORECASE)
_NON_PLASTIC = re.compile(r"n\.?p\.?|non.?plastic", re.IGNORECASE)
_UNDRAINED = f"{ALTERNATIVE}su_"
_ENDLESS = re.compile(r"half.?space|inf(inity|inite)?|\u221e|(bed)?rock", re.IGNORECASE)

_CURVE_COLUMNS = {
    "strain_percent": ("strain", "shear strain", "shear strain percent", "strain pct"),
    "modulus": ("g/gmax", "g/g0", "modulus reduction", "modulus ratio"),
    "damping_percent": ("damping", "damping ratio", "damping pct", "damping ratio percent", "d"),
}


def _columns() -> tuple[dict[str, tuple[str, ...]], dict[str, tuple[str, float]]]:
    """The spellings of each column, and the field and the factor of each that holds numbers."""
    spellings = {**_TEXTS, **_AS_THEY_ARE, **_COUNTER}
    meanings = {name: (name, 1.0) for name in _AS_THEY_ARE}
    for field, words, units in _WITH_UNITS:
        for unit, factor in units.items():
            name = f"{words[0]}_{unit[0]}"
            name = name if name == field else ALTERNATIVE + name
            spellings[name] = tuple(f"{word} {each}" for word in words for each in unit)
            meanings[name] = field, factor
    # Headings are matched without their punctuation, so "Damping (%)" comes to this.
    spellings["damping_percent"] += ("damping", "damping ratio", "dmin")
    return spellings, meanings


_SPELLINGS, _MEANINGS = _columns()
_BARE_WORDS = {re.sub(r"\W|_", "", word) for _, words, _ in _WITH_UNITS for word in words if len(word) > 1}

Fields = dict[str, Any]


def read_profile(path: Path) -> tuple[list[tuple[str, Fields]], tuple[str, Fields] | None]:
    """The layers of a file, and its half-space if it has one: where each stands, and its fields in metric units.

    Parameters
    ----------
    path
        A table with a row for each layer. Its headings state their units, as "Vs (ft/s)" and "thickness_m" do.
    """
    speeds = tuple(name for name, (field, _) in _MEANINGS.items() if field == "vs_mps")
    # A header with a bare Vs is found too, so that it is refused for its lack of a unit.
    rows = read_table(path, _SPELLINGS, (*speeds, "Vs", "VS", "vs"))
    if not 0 < len(rows) <= 2 * MAX_LAYERS + 2:
        raise InputError(f"{path} has {len(rows)} rows below its header. Give from 1 to {MAX_LAYERS} layers.")
    _name_unused(rows, _SPELLINGS, path)
    # Under a bare depth, a layer may take two rows.
    by_depth = any(_MEANINGS[name][0] == "depth_m" for row in rows for name in row.cells.keys() & _MEANINGS)
    layers = [(row.origin, _fields(row, "" if by_depth else f" (layer {n})")) for n, row in enumerate(rows, 1)]
    given = {name for _, fields in layers for name in _GEOMETRY if name in fields}
    if not given:
        raise InputError(f"{path} has no thicknesses or depths. Add a column thickness_m, or top_m and bottom_m.")
    if "depth_m" in given:
        layers = _from_depths(layers, given, path)
    _find_thicknesses(layers)

    layers = [(f"{origin} (layer {number})", fields) for number, (origin, fields) in enumerate(layers, 1)]
    if len(layers) > 1 and layers[-1][1].get("thickness_m", 0) in (0, math.inf):
        layers[-1][1].pop("thickness_m", None)
        return layers[:-1], layers[-1]
    return layers, None


def read_curves(path: Path) -> Fields:
    """The fields of a `CurveTable`. A row may leave its modulus or its damping blank.

    Parameters
    ----------
    path
        A table with the columns strain_percent, modulus and damping_percent.
    """
    rows = read_table(path, _CURVE_COLUMNS, "strain_percent")
    _name_unused(rows, _CURVE_COLUMNS, path)
    table: Fields = {"strain_percent": [], "modulus": [], "damping_strain_percent": [], "damping_percent": []}
    for row in rows:
        strain = row.number("strain_percent")
        if strain is None:
            raise InputError(f"{row.origin} has no strain_percent. Fill it in, or remove the row.")
        for strains, values in (("strain_percent", "modulus"), ("damping_strain_percent", "damping_percent")):
            if values in row.cells:
                table[strains].append(strain)
                table[values].append(row.number(values))
    for column in ("modulus", "damping_percent"):
        if not table[column]:
            raise InputError(f"{path} has no values of {column}. Add that column.")
    return table


def _name_unused(rows: list[Row], known: dict[str, Any], path: Path) -> None:
    unused = list(dict.fromkeys(heading for row in rows for heading in row.cells if heading not in known))
    for heading in unused:
        words = re.sub(r"\W|_", "", re.split(r"[(\[]", heading.casefold())[0])
        if words in _BARE_WORDS:
            raise InputError(
                f"{path}: the column '{heading}' states no unit that is known. Head it as in thickness_m, Top (ft), "
                "Vs (m/s), Unit weight (kN/m3), Density (kg/m3) or Strength (kPa), with the unit in the same cell."
            )
    if unused:
        names = ", ".join(f"'{heading}'" for heading in unused)
        ours = ", ".join(name for name in known if not name.startswith(ALTERNATIVE))
        warnings.warn(f"{path}: these columns are not used: {names}. Those that are read are {ours}.", stacklevel=2)


def _fields(row: Row, layer: str) -> Fields:
    labels = [row.cells[name] for name in ("name", *_COUNTER) if name in row.cells]
    if any(_SUMMARY.fullmatch(label) for label in labels):
        raise InputError(f"{row.origin} sums up the layers, and would be read as one more. Remove it.")
    fields: Fields = {name: row.cells[name] for name in _TEXTS if name in row.cells}
    for column, cell in row.cells.items():
        if column not in _MEANINGS:
            continue
        field, factor = _MEANINGS[column]
        if field in _GEOMETRY and _ENDLESS.fullmatch(cell):
            value = math.inf
        elif field == "plasticity_index" and _NON_PLASTIC.fullmatch(cell):
            value = 0
        else:
            named = Row({column.lstrip(ALTERNATIVE): cell}, row.origin + layer, row.marks)
            low, high = _RANGES.get(field, (0, math.inf))
            value = factor * (named.number(column.lstrip(ALTERNATIVE), low / factor, high / factor) or 0)
        # A value may be given in two units, each rounded.
        if not math.isclose(fields.setdefault(field, value), value, rel_tol=0.03, abs_tol=0.05):
            raise InputError(f"{row.origin}{layer} has two columns for {field}, and they disagree. Remove one.")
    is_undrained = any(column.startswith(_UNDRAINED) for column in row.cells)
    if is_undrained and fields["strength_kpa"] and fields.get("friction_angle_deg"):
        raise InputError(
            f"{row.origin}{layer} has both an undrained strength and a friction angle, which would be added together. "
            "Keep the first for a clay, or the second for a sand. To add them, head the first as in Cohesion (kPa)."
        )
    return fields


def _from_depths(layers: list[tuple[str, Fields]], given: set[str], path: Path) -> list[tuple[str, Fields]]:
    """Read a column that is only called depth: as a staircase, as the layers' tops, or as their bottoms."""
    for origin, fields in layers:
        if "depth_m" not in fields and fields is not layers[-1][1]:
            raise InputError(f"{origin} has no depth. Fill it in.")
    depths = [fields.pop("depth_m", math.inf) for _, fields in layers]
    if given & {"top_m", "bottom_m"}:
        raise InputError(f"{path} has a depth beside a top or a bottom. Head it top_m or bottom_m, or remove it.")
    steps = list(zip(layers[::2], layers[1::2], strict=False))
    is_staircase = len(depths) > 2 and depths[1:-1:2] == depths[2::2]
    if is_staircase or (len(depths) == 2 and depths[0] == 0 and layers[0][1] == layers[1][1]):
        for index, ((_, upper), (origin, lower)) in enumerate(steps):
            if any(upper.get(name) != value for name, value in lower.items()):
                raise InputError(f"{origin} ends a step of a staircase, but differs from the line above. Mend one.")
            upper.update(top_m=depths[2 * index], bottom_m=depths[2 * index + 1])
        return layers[::2]
    if depths[0] == 0 and len(layers) > 1 and layers[0][1].get("vs_mps") == layers[1][1].get("vs_mps"):
        if "thickness_m" in given and "thickness_m" not in layers[0][1]:  # the first row only marks the surface
            layers, depths = layers[1:], depths[1:]
        elif "thickness_m" not in given:
            raise InputError(f"{path}: the depths may be the layers' tops or bottoms. Head them top_m or bottom_m.")
    side = "top_m" if depths[0] == 0 else "bottom_m"
    if side == "bottom_m" and "thickness_m" not in given:
        warnings.warn(
            f"{path}: the depths are read as the layers' bottoms. Head them bottom_m to say so.", stacklevel=2
        )
    for (_, fields), depth in zip(layers, depths, strict=True):
        fields[side] = depth
    return layers


def _find_thicknesses(layers: list[tuple[str, Fields]]) -> None:
    """Put each layer's thickness in place of its depths, which must leave no gap and no overlap."""
    for (_, upper), (_, lower) in pairwise(layers):
        if "top_m" in lower and not {"bottom_m", "thickness_m"} & upper.keys():
            upper["bottom_m"] = lower["top_m"]
    reached = 0.0
    for number, (origin, fields) in enumerate(layers, 1):
        where = f"{origin} (layer {number})"
        top, bottom = fields.pop("top_m", reached), fields.pop("bottom_m", None)
        slack = 0.02 + 0.003 * reached  # for rounding
        if abs(top - reached) > slack:
            above = "the layer above ends" if number > 1 else "the surface is"
            raise InputError(f"{where} starts at {top:g} m, but {above} at {reached:g} m. Leave no gap or overlap.")
        if bottom is not None:
            if bottom < top or (bottom == top and number < len(layers)):
                raise InputError(f"{where} ends at {bottom:g} m, and starts at {top:g} m. Depths must rise downward.")
            if abs(fields.get("thickness_m", bottom - top) - (bottom - top)) > slack:
                raise InputError(
                    f"{where} is {fields['thickness_m']:g} m thick, but lies from {top:g} to {bottom:g} m. Mend one."
                )
            fields["thickness_m"] = bottom - top
        if number < len(layers) and fields.get("thickness_m", 0) in (0, math.inf):
            raise InputError(f"{where} has no thickness. Fill it in. Only the last row may be the half-space.")
        reached = top + fields.get("thickness_m", 0)
