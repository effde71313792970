"""Tectonic regions. Their names are free text, so a source's tectonic setting can only be guessed."""

import re

from gmgm.motions.tectonics import CRUSTAL, INTERFACE, INTRASLAB, STABLE

DEEPEST_CRUST_KM = 50.0  # a source whose hypocentres lie deeper, on average, is not in the crust

_INTERFACE = re.compile(r"interface|megathrust", re.IGNORECASE)
_INTRASLAB = re.compile(r"slab|benioff|(?<!non.)subd.*(intra|deep)", re.IGNORECASE)
_SUBDUCTION = re.compile(r"(?<!non.)(?<!non)subd", re.IGNORECASE)
_STABLE = re.compile(r"(?<!un)stable|craton|shield|(?<![a-z])s[cs][cr](?![a-z])", re.IGNORECASE)  # SCR, SCC, SSC
_CRUSTAL = re.compile(r"(?<!in)active|crust|(?<![a-z])a[cs][cr](?![a-z])", re.IGNORECASE)  # ACR, ASC


def region_key(name: str) -> str:
    """Two names are those of one region if their keys are equal: letter case and spacing do not count."""
    return " ".join(name.split()).casefold()


def guess_tectonics(region: str, relation: str, depth_km: float) -> str | None:
    """The likeliest tectonic setting of a source, or None if nothing tells it.

    The name of the region counts first. Then come the name of the scaling relation, and the mean hypocentral depth.
    """
    deep = depth_km > DEEPEST_CRUST_KM
    for name in region, relation:
        if _INTRASLAB.search(name):
            return INTRASLAB
        if _INTERFACE.search(name):
            return INTERFACE
    if deep:
        return INTRASLAB
    if _SUBDUCTION.search(region):
        return INTERFACE
    if _STABLE.search(region):
        return STABLE
    return CRUSTAL if _CRUSTAL.search(region) else None
