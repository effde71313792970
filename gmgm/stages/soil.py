"""The stage that takes rock motions through a soil column."""

from dataclasses import dataclass, replace

import numpy as np

from gmgm.motions import Motions
from gmgm.soil import Soil, respond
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
    """Stands for a soil column and any rotation after it, and gives the motions at a depth in the surface's axes."""

    stages: tuple[Stage, ...]
    depth_m: float

    def __call__(self, motions: Motions, events: Events) -> Motions:
        column, *later = self.stages
        assert isinstance(column, SoilStage)
        deep = replace(column, depth_m=self.depth_m)(motions, events)
        if not later:
            return deep
        # A rotation's angle depends on the motion that it is given, so it is found from the surface.
        surface = turned = column(motions, events)
        for stage in later:
            turned = stage(turned, events)
        angle = np.angle(np.sum(_horizontal(turned) * _horizontal(surface).conj(), axis=1, keepdims=True))
        horizontal, acceleration = _horizontal(deep) * np.exp(1j * angle), deep.acceleration.copy()
        acceleration[:, 0], acceleration[:, 1] = horizontal.real, horizontal.imag
        return replace(deep, acceleration=acceleration)


def _horizontal(motions: Motions) -> np.ndarray:
    return motions.acceleration[:, 0] + 1j * motions.acceleration[:, 1]
