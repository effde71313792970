"""The stage that takes rock motions through a soil column."""

from dataclasses import dataclass, replace

import numpy as np

from gmgm.motions import Motions
from gmgm.soil import Soil, respond
from gmgm.stages.orientation import FaultOrientation
from gmgm.stages.stage import Events, Stage


@dataclass(frozen=True)
class SoilStage:
    """Returns the motions at `depth_m`, with the strains and stresses in the column as their by-products.

    `soil` has one profile. If that varies, each motion draws its own.
    """

    soil: Soil
    depth_m: float = 0.0

    def __call__(self, motions: Motions, events: Events) -> Motions:
        streams = events.streams("soil") if self.soil.variation else ()
        return respond(motions, self.soil, self.depth_m, streams)


@dataclass(frozen=True)
class AtDepth:
    """Stands for some stages with a soil column among them, and gives the motions at a depth, in the surface's axes."""

    stages: tuple[Stage, ...]
    depth_m: float

    def __call__(self, motions: Motions, events: Events) -> Motions:
        surface = deep = motions
        for place, stage in enumerate(self.stages):
            if isinstance(stage, FaultOrientation):
                # The angle depends on the motion that is turned, so it is found at the surface.
                turned = stage(surface, events)
                surface, deep = turned, turned_alike(deep, surface, turned)
                continue
            at_depth = replace(stage, depth_m=self.depth_m) if isinstance(stage, SoilStage) else stage
            deep = at_depth(deep, events)
            if any(isinstance(later, FaultOrientation) for later in self.stages[place:]):
                surface = stage(surface, events)
        return deep


def turned_alike(motions: Motions, before: Motions, after: Motions) -> Motions:
    """Each motion, turned by the angle that took its row of `before` to that of `after`."""
    angle = np.angle(np.sum(_horizontal(after) * _horizontal(before).conj(), axis=1, keepdims=True))
    horizontal, acceleration = _horizontal(motions) * np.exp(1j * angle), motions.acceleration.copy()
    acceleration[:, 0], acceleration[:, 1] = horizontal.real, horizontal.imag
    return replace(motions, acceleration=acceleration)


def _horizontal(motions: Motions) -> np.ndarray:
    return motions.acceleration[:, 0] + 1j * motions.acceleration[:, 1]
