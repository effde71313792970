"""The components of a motion: its traces H1, H2 and V, and RotD50 and RotD100 of the horizontal pair."""

from gmgm.errors import InputError, suggest

TRACES = ("H1", "H2", "V")  # in their order along the second axis of `Motions.acceleration`
ROTATED = ("RotD50", "RotD100")  # the median and the largest over all azimuths (Boore, 2010)
COMPONENTS = (*ROTATED, *TRACES)


def parse_component(text: str) -> str:
    """The standard name of a component typed in any letter case."""
    for name in COMPONENTS:
        if str(text).strip().casefold() == name.casefold():
            return name
    raise InputError(f"'{text}' is not a component. {suggest(str(text), COMPONENTS)}")


def default_component(count: int) -> str:
    """The horizontal component to use where none is named, for motions of `count` traces."""
    return "RotD50" if count > 1 else "H1"


def require_component(component: str, count: int, owner: str = "Each of these motions") -> None:
    """Refuse a component that motions of `count` traces lack. `owner` starts the sentence that says so."""
    if count > len(TRACES):
        raise InputError(f"{owner} has {count} components. Give at most three, in the order H1, H2, V.")
    if component == "V" and count < 3:
        raise InputError(f"{owner} has no vertical. Leave out the component V, or use a model of three components.")
    if component != "H1" and count < 2:
        raise InputError(
            f"{owner} has one component, and {component} needs two horizontals. "
            "Ask for H1, or use a model of two or three components."
        )
