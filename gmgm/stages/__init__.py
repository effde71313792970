"""The steps that follow the network in the making of a motion. Each takes `Motions` and returns `Motions`."""

from gmgm.stages.stage import Events, Stage

__all__ = ["Events", "Stage"]
