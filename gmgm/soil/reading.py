"""Read a `[soil]` table, and put the content of the files that it names in their place."""

import difflib
import math
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from gmgm.errors import InputError, suggest
from gmgm.files.settings import lower_keys, parse_settings, read_toml
from gmgm.files.text import some
from gmgm.soil.profiles import Fields, read_curves, read_profile
from gmgm.soil.settings import NAMED_CURVES, CurveTable, Layer, Rock, Soil

_TABLE_SUFFIXES = (".csv", ".xlsx", ".txt", ".tsv", ".gz")
# A default is passed over for a layer that has no use for it.
_ONLY_FOR = {"plasticity_index": "darendeli", "ocr": "darendeli", "uniformity_coefficient": "menq", "d50_mm": "menq"}
_STRENGTHS = {"strength_kpa", "friction_angle_deg"}


def read_soil(soil: Soil | Mapping[str, Any] | str | Path, folder: Path | None = None, origin: object = None) -> Soil:
    """A soil column that needs no file any more.

    Parameters
    ----------
    soil
        A `[soil]` table; or a TOML file that holds one, such as a hazard job.
    folder
        Where the files that a table names are. It is the working folder by default, and a TOML file's own for a file.
    origin
        What an error calls the table's file.
    """
    if isinstance(soil, Soil):
        return soil
    if isinstance(soil, str | Path):
        path = Path(soil).expanduser()
        if path.suffix.lower() in _TABLE_SUFFIXES:
            raise InputError(f'{path} is a profile. Give a TOML file whose [soil] table has layers = "{path.name}".')
        named = lower_keys(read_toml(path)).get("soil")
        if isinstance(named, str):  # a job may keep its table in another file
            path = path.parent / named
        soil, folder, origin = read_toml(path), path.parent, path
        if not {"soil", "layers", "profiles"} & lower_keys(soil).keys():
            raise InputError(f"{path} has no [soil] table. Add one, with layers and rock.")
    if isinstance(soil, Mapping):
        soil = lower_keys(soil).get("soil", soil)
    where = f"{origin}, [soil]" if origin else "soil"
    table = _table(soil, where)

    reader = _Reader(folder or Path(), where, table.pop("defaults", {}), table.pop("curves", {}))
    profiles = table.get("profiles")
    if isinstance(profiles, list | tuple):
        numbered = [(f"profiles[{number}]", each) for number, each in enumerate(profiles, 1)]
        table["profiles"] = [
            reader.inlined(_table(each, f"{where}: {name}"), f"{name}.", table.get("rock")) for name, each in numbered
        ]
    return parse_settings(Soil, reader.inlined(table, "", None), where)


def _table(given: Any, where: str) -> Fields:
    if not isinstance(given, Mapping):
        raise InputError(f"{where} must be a table of keys and values, but is {given!r:.80}.")
    table = lower_keys(given)
    if len(table) < len(given):
        raise InputError(f"{where} has a key twice, in different letter cases. Remove one.")
    return table


class _Reader:
    """Fills in layers from their files, from `[soil.defaults]` and from the tables of `[soil.curves]`."""

    def __init__(self, folder: Path, where: str, defaults: Any, curves: Any) -> None:
        self._folder, self._where = folder, where
        self._defaults = _table(defaults, f"{where}: defaults")
        for key in self._defaults.keys() - Layer.model_fields.keys():
            raise InputError(f"{where}: defaults has the unknown key '{key}'. {suggest(key, Layer.model_fields)}")
        self._curves: dict[str, Any] = {}
        for name, given in _table(curves, f"{where}: curves").items():
            if name in NAMED_CURVES:
                raise InputError(f"{where}: curves.{name} has the name of curves that are built in. Rename it.")
            if isinstance(given, str):
                self._curves[name] = self._curves_of(given, folder, f"{where}: curves.{name}")
            else:
                self._curves[name] = parse_settings(CurveTable, given, f"{where}: curves.{name}")

    def inlined(self, table: Fields, prefix: str, common_rock: Any) -> Fields:
        """A table that may have layers, with those read and checked."""
        layers = table.get("layers")
        if isinstance(layers, str | Path):
            path = self._folder / layers
            rows, half_space = read_profile(path)
            table["layers"] = [self._layer(fields, path.parent, where) for where, fields in rows]
            if half_space:
                table["rock"] = _rock(*half_space, table.get("rock") or common_rock)
        elif isinstance(layers, list | tuple):
            named = [(f"{self._where}: {prefix}layer {number}", each) for number, each in enumerate(layers, 1)]
            table["layers"] = [self._layer(_table(each, where), self._folder, where) for where, each in named]
        return table

    def _layer(self, given: Fields, folder: Path, where: str) -> Layer:
        if isinstance(given.get("name"), str):
            where += f" '{given['name'][:40]}'"
        curves = given.get("curves", self._defaults.get("curves", "darendeli"))
        curves = self._curves_of(curves, folder if "curves" in given else self._folder, where)
        unused = {key for key, needed in _ONLY_FOR.items() if curves != needed}
        has_own_strength = any(given.get(key) for key in _STRENGTHS)
        passed_over = unused | (_STRENGTHS if curves == "linear" or has_own_strength else set())
        defaults = {key: value for key, value in self._defaults.items() if key not in passed_over}
        # A sand's cohesion and a clay's friction angle are commonly written as 0.
        fields = {key: value for key, value in (defaults | given).items() if key not in _STRENGTHS or value != 0}
        layer = parse_settings(Layer, fields | {"curves": curves}, where)
        for key in sorted(unused):
            if getattr(layer, key) != Layer.model_fields[key].default:
                warnings.warn(f"{where}: {key} is not used, except by curves = '{_ONLY_FOR[key]}'.", stacklevel=2)
        return layer

    def _curves_of(self, given: Any, folder: Path, where: str) -> Any:
        if not isinstance(given, str | Path):
            return given
        name = str(given).strip().lower()
        if name in NAMED_CURVES or name in self._curves:
            return self._curves.get(name, name)
        if not name.endswith(_TABLE_SUFFIXES):
            # Other published curves are no misspelling of ours, so the nearest name would be bad advice.
            known = [*NAMED_CURVES, *self._curves]
            advice = suggest(name, known) if difflib.get_close_matches(name, known) else f"Choose {some(known)}."
            raise InputError(
                f"{where}: curves = '{given}' is not known. {advice} Give any other curves as a table under "
                "[soil.curves], or name a CSV or xlsx file that holds them."
            )
        path = folder / str(given).strip()
        return parse_settings(CurveTable, read_curves(path), path)


def _rock(where: str, half_space: Fields, stated: Any) -> Rock:
    """The rock of a file's last row, which must agree with any that the table states."""
    fields = {key: value for key, value in half_space.items() if key in Rock.model_fields}
    stated = _table(stated or {}, "soil.rock")
    for key in sorted(fields.keys() & stated.keys()):
        if isinstance(stated[key], int | float) and not math.isclose(fields[key], stated[key], rel_tol=0.02):
            raise InputError(
                f"{where} has no thickness, so it is the rock. Its {key} is {fields[key]:g}, but that of soil.rock is "
                f"{stated[key]:g}. Make them agree, or give the row a thickness."
            )
    return parse_settings(Rock, fields | stated, f"{where}, the rock")
