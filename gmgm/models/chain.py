"""The one way in which a motion is made: amplitudes, then a network, then stages.

`generate`, a hazard run and its replay all call `Chain.make`. A chain declares what it can do, so nobody has to probe
the model behind it. This module needs no torch.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Protocol, runtime_checkable

import numpy as np

from gmgm.amplitudes.request import Request
from gmgm.models.card import Card
from gmgm.motions import Motions, ValidRange
from gmgm.motions.tectonics import SUBDUCTION
from gmgm.stages import Events, Stage
from gmgm.stages.orientation import FaultOrientation
from gmgm.stages.stage import is_by_fault

if TYPE_CHECKING:
    from gmgm.amplitudes.drawing import Amplitudes, Asked


@dataclass(frozen=True)
class Abilities:
    """What a network declares of itself.

    Attributes
    ----------
    name
        What messages call it.
    valid_range
        The scenarios for which its own amplitudes hold.
    components
        1 for one horizontal, 2 for a pair, and 3 for a pair and the vertical.
    epsilons
        How many standard normal numbers of a request steer its scatter.
    conditions
        What it needs beside Mw, Rrup and Vs30, in the order of a request's columns.
    condition_ranges
        The lowest and the highest value of each condition among its training records, where those are known.
    card
        Its model card, if it has one.
    makes_rows
        Whether some rows of a request cost less than all of them.
    """

    name: str
    valid_range: ValidRange
    components: int = 1
    epsilons: int = 0
    conditions: tuple[str, ...] = ()
    condition_ranges: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    card: Card | None = None
    makes_rows: bool = False

    def range_for(self, tectonics: str) -> ValidRange | None:
        """The scenarios of its records in a tectonic setting; None for a kind of subduction that it never saw."""
        if self.card is None:
            return self.valid_range
        limits = self.card.network_range(tectonics)
        return limits or (None if tectonics in SUBDUCTION else self.valid_range)


class MotionNetwork(ABC):
    """The middle link of a chain, which makes a motion for a scenario."""

    abilities: Abilities
    obeys_amplitudes = True  # if its chain has any

    def completed(self, request: Request) -> Request:
        """The request with what must be drawn before its amplitudes: its epsilons, and a joint model's scenarios."""
        return request

    @abstractmethod
    def make(self, request: Request, asked: "Asked | None", rows: np.ndarray) -> Motions:
        """The motions at `rows` of a completed request, as long as the longest of the whole request."""


@dataclass(frozen=True, eq=False)
class Chain:
    """`amplitudes` is None for a network that decides by itself how strong its motions are."""

    amplitudes: "Amplitudes | None"
    network: MotionNetwork
    stages: tuple[Stage, ...] = ()

    @property
    def abilities(self) -> Abilities:
        return self.network.abilities

    @property
    def rescales(self) -> bool:
        """Whether its network is blind to the amplitudes, so that its motions are scaled to them afterwards."""
        return self.amplitudes is not None and not self.network.obeys_amplitudes

    @property
    def matching_version(self) -> int | None:
        """That of the stage which matches motions to their amplitudes, if it has one."""
        return next((stage.version for stage in self.stages if isinstance(stage, _Versioned)), None)

    def then(self, *stages: Stage) -> "Chain":
        """The same chain with more stages at its end."""
        return replace(self, stages=(*self.stages, *stages))

    def oriented(self, orientation: str | None) -> "Chain":
        """With "fault", the chain ends in the rotation that makes H1 normal to the fault."""
        return self.then(FaultOrientation()) if is_by_fault(orientation) else self

    def make(self, request: Request, rows: np.ndarray | None = None) -> Motions:
        """A motion for each scenario of the request, or only those at `rows`."""
        rows = np.arange(len(request)) if rows is None else rows
        completed = self.network.completed(request)
        asked = self.amplitudes.draw(completed) if self.amplitudes else None
        motions = self.network.make(completed, asked, rows)
        events = events_of(request, asked).take(rows)
        for stage in self.stages:
            motions = stage(motions, events)
        return motions


@runtime_checkable
class _Versioned(Protocol):
    version: int


class Chained(ABC):
    """A model of gmgm's own, which builds its chain by itself. Any other object is wrapped by `wrapping.chain_of`."""

    @abstractmethod
    def _chain(self, given: bool = False) -> Chain:
        """With `given`, the chain takes the amplitudes of each request's `margins`."""


def events_of(request: Request, asked: "Asked | None" = None) -> Events:
    """What the stages are told about each motion of a request."""
    mw, rrup, vs30 = request.scenarios[:, :3].T
    seeds, rows = np.full(len(request), request.seed), np.arange(len(request))
    events = Events(mw, rrup, vs30, request.tectonics, seeds, rows)
    if asked is None:
        return events
    return replace(events, ln_held=asked.ln_held, covered=asked.covered, ln_vertical=asked.ln_vertical)
