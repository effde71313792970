"""The stage that takes rock motions through a soil column."""

from dataclasses import dataclass

from gmgm.motions import Motions
from gmgm.soil import Soil, respond
from gmgm.stages.stage import Events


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
