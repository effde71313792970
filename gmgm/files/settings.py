"""TOML files checked against pydantic models, with errors that name the file, the field and the remedy."""

import json
import math
import re
import reprlib
import tomllib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar, get_args, get_origin

from pydantic import BaseModel, BeforeValidator, ConfigDict, StringConstraints, ValidationError, model_validator

from gmgm.errors import InputError, suggest
from gmgm.files.text import plain, read_text


class Settings(BaseModel):
    """A table of a TOML file. Keys and fixed choices may be in any letter case; unknown keys are errors."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _fold_case(cls, table: Any) -> Any:
        if not isinstance(table, Mapping):
            return table
        folded = {}
        for key, value in table.items():
            name = _folded(key)
            if name not in cls.model_fields:
                raise ValueError(f"unknown key '{key}'. {suggest(name, cls.model_fields)}")
            if name in folded:
                raise ValueError(f"'{name}' is given twice. Remove one.")
            annotation = cls.model_fields[name].annotation
            if isinstance(value, bool) and annotation in (int, float):
                raise ValueError(f"'{name}' is {str(value).lower()}. Give a number.")
            if isinstance(value, str) and get_origin(annotation) is Literal:
                choices = {str(choice).lower(): choice for choice in get_args(annotation)}
                if _folded(value) not in choices:
                    raise ValueError(f"{name} = '{value}' is not known. {suggest(value, choices)}")
                value = choices[_folded(value)]
            folded[name] = value
        return folded


Name = Annotated[
    str, StringConstraints(strip_whitespace=True, min_length=1, max_length=200, pattern=r"^[^\x00-\x1f]*$")
]


def by_kind(kinds: Mapping[str, type[Settings]]) -> BeforeValidator:
    """Read a table as the class that its `kind` names."""

    def choose(table: Any) -> Any:
        if isinstance(table, Settings):
            return table
        kind = lower_keys(table).get("kind") if isinstance(table, Mapping) else None
        if kind is None:
            raise ValueError(f"needs a table with a kind, one of: {', '.join(kinds)}.")
        if _folded(kind) not in kinds:
            raise ValueError(f"kind = '{kind}' is not known. {suggest(str(kind), kinds)}")
        return kinds[_folded(kind)].model_validate(table)

    return BeforeValidator(choose)


def lower_keys(table: Mapping[Any, Any]) -> dict[str, Any]:
    return {_folded(key): value for key, value in table.items()}


def normalised(weights: Sequence[float], field: str) -> list[float]:
    """Weights that sum to 1 but for rounding, made to do so exactly."""
    total = math.fsum(weights)
    if abs(total - 1) > 1e-5:
        advice = ", ".join(f"{weight / (total or 1):.6g}" for weight in weights)
        raise ValueError(f"{field} sum to {total:.6g}, not 1. The nearest valid choice is {advice}.")
    return [weight / total for weight in weights]


S = TypeVar("S", bound=BaseModel)


def read_toml(path: Path) -> dict[str, Any]:
    text = re.sub("[\u00a0\u3000]", " ", read_text(path))  # spaces from a web page, or from a Japanese keyboard
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        number = re.search(r"at line (\d+)", str(error))
        line = f" in {text.split(chr(10))[int(number[1]) - 1].strip()[:100]!r}" if number else ""
        raise InputError(
            f"{path} is not valid TOML: {error}{line}. Write key = value, put text and names such as "
            '"SA(1.0)" in straight quotes, and write decimals with a point.'
        ) from None


def toml_lines(table: Mapping[str, Any], prefix: str = "") -> list[str]:
    """A table of plain values as TOML, with its inner tables last. `prefix` comes before their names."""
    tables = {name: value for name, value in table.items() if isinstance(value, dict)}
    lines = [f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in table.items() if key not in tables]
    for name, inner in tables.items():
        lines += ["", f"[{prefix}{name}]", *toml_lines(inner, f"{prefix}{name}.")]
    return lines


def parse_settings(kind: type[S], content: Any, origin: object) -> S:
    """Check `content`; `origin` names where it came from in any error."""
    try:
        return kind.model_validate(content)
    except ValidationError as error:
        problems = error.errors()
        # A list whose items failed is also reported as too short, which would mislead.
        problems = [problem for problem in problems if problem["type"] != "too_short"] or problems
        raise InputError("\n".join(f"{origin}: {_describe(problem)}" for problem in problems)) from None


def read_settings(kind: type[S], path: Path) -> S:
    return parse_settings(kind, read_toml(path), path)


def _folded(word: object) -> str:
    return plain(str(word)).strip().lower()


def _describe(problem: Mapping[str, Any]) -> str:
    field = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in problem["loc"]).lstrip(".")
    if problem["type"] == "value_error":
        message = problem["msg"].removeprefix("Value error, ")
    elif problem["type"] == "missing":
        message = "is missing. Add it."
    else:
        message = f"{problem['msg'].replace('Input should', 'must')}, but is {reprlib.repr(problem['input'])}."
        bounds = problem.get("ctx", {})
        bound = next((key for key in ("ge", "le", "gt", "lt") if key in bounds), None)
        if bound:
            near = {"gt": "just above ", "lt": "just below "}.get(bound, "")
            message += f" The nearest valid choice is {near}{bounds[bound]:g}."
    return f"{field}: {message}" if field else message
