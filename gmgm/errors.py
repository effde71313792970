"""The errors and warnings that gmgm raises on purpose."""

import difflib
from collections.abc import Iterable

_FLAGS = {"start_from": "from"}  # that differ from their arguments
_as_flags = False


class GmgmError(Exception):
    """A failure whose message tells the user what to do. The command prints it without a traceback."""


class InputError(GmgmError, ValueError):
    """A file, field or argument cannot be used. The message names it and the remedy."""


class FieldError(InputError):
    """An `InputError` that knows which field is at fault, so that a caller can say where that field stands."""

    def __init__(self, message: str, field: str = "") -> None:
        super().__init__(message)
        self.field = field


class RangeWarning(UserWarning):
    """A model was asked for scenarios outside the range where it holds."""


def suggest(name: str, choices: Iterable[str]) -> str:
    """A sentence naming the valid choice nearest to `name`, and the others if they are few."""
    by_folded = {choice.casefold(): choice for choice in choices}
    if not by_folded:
        return "There is nothing to choose from yet."
    nearest = by_folded[difflib.get_close_matches(name.casefold(), by_folded, n=1, cutoff=0)[0]]
    listing = f" (choices: {', '.join(by_folded.values())})" if 1 < len(by_folded) <= 16 else ""
    return f"The nearest valid choice is '{nearest}'{listing}."


def option(name: str, value: object = None) -> str:
    """How the caller gives an argument: as a flag of the command, or by its name in Python."""
    if _as_flags:
        return f"--{_FLAGS.get(name, name).replace('_', '-')}" + ("" if value is None else f" {value}")
    return f"the argument `{name}`" if value is None else f"{name}={value!r}"


def name_flags(on: bool = True) -> None:
    """Let remedies name the command's flags."""
    global _as_flags
    _as_flags = on
