"""The unit of a record file: the one that it states, or else the one that the user gave."""

from gmgm.errors import InputError, suggest
from gmgm.motions.units import ACCELERATIONS, unit_name

COUNTS = "counts"


def check_unit(text: str) -> str:
    """The standard name of a unit that the user gave for record files."""
    name = COUNTS if text.lower() == COUNTS else unit_name(text)
    if name is None:
        choices = [*ACCELERATIONS, COUNTS]
        raise InputError(f"unit is '{text}', which is not a unit of acceleration. {suggest(text, choices)}")
    return name


def scale_of(stated: str | None, given: str | None) -> float:
    """cm/s^2 in the unit that a file states, or else in the one that the user gave."""
    choices = ", ".join(ACCELERATIONS)
    if stated and unit_name(stated) is None:
        raise InputError(
            f"is in '{stated[:40]}', which is no unit of acceleration that gmgm knows. "
            f"Give accelerograms, in one of: {choices}."
        )
    name = unit_name(stated or given or "")
    if name is None:
        raise InputError(f"does not state its unit. Find it out, and pass --unit with one of: {choices}.")
    return ACCELERATIONS[name]
