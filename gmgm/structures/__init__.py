"""Building response to ground motion."""

from gmgm.structures.shear_building import ShearBuilding

__all__ = ["ShearBuilding"]
