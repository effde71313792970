"""The chain of a triaxial model: its regression or given amplitudes, a network that obeys them, and the matching."""

from dataclasses import dataclass, replace

import numpy as np
import torch

from gmgm.amplitudes.drawing import Asked, GivenAmplitudes, OwnAmplitudes
from gmgm.amplitudes.matching import match
from gmgm.amplitudes.request import Request
from gmgm.models.batches import for_each
from gmgm.models.card import Card, Tolerance
from gmgm.models.chain import Chain
from gmgm.models.saved_network import SavedNetwork
from gmgm.models.triaxial.generator import TriaxialGenerator
from gmgm.motions import Motions
from gmgm.motions.tectonics import TECTONICS
from gmgm.stages import Events

_MATCHED_TOGETHER = 16  # motions whose spectra fit the processor's cache


def trait_chain(generator: TriaxialGenerator, card: Card, name: str, tolerance: Tolerance, given: bool) -> Chain:
    """With `given`, the amplitudes are those of each request's margins, and otherwise the regression's."""
    network = TraitNetwork(generator, card, name, tolerance)
    if given:
        return Chain(GivenAmplitudes(generator.regression), network, (Matching(),))
    return Chain(OwnAmplitudes(generator.regression), network)


class TraitNetwork(SavedNetwork):
    """A generator that makes a motion with the traits that are asked of it."""

    generator: TriaxialGenerator

    def make(self, request: Request, asked: Asked | None, rows: np.ndarray) -> Motions:
        assert asked is not None
        traits = asked.traits
        # Given amplitudes may be of any scenario. The network only shapes a motion in time, and must not extrapolate.
        scenarios = traits.new_tensor(request.scenarios if request.margins is None else self._nearest_seen(request))
        tectonics = torch.as_tensor(request.tectonics, dtype=torch.long, device=traits.device)

        def make_batch(batch: slice, stream: np.random.Generator) -> np.ndarray:
            motions = self.generator.motions_with(scenarios[batch], traits[batch], stream, tectonics[batch])
            return np.asarray(motions.cpu().numpy())

        lengths = self.generator.lengths(scenarios, traits, tectonics)
        return self._in_batches(make_batch, request.seed, lengths, rows)

    def _nearest_seen(self, request: Request) -> np.ndarray:
        """The nearest scenarios among those of the network's records."""
        inside = request.scenarios.copy()
        for setting in np.unique(request.tectonics):
            limits = self.abilities.range_for(TECTONICS[setting]) or self.abilities.valid_range
            rows = request.tectonics == setting
            inside[rows] = limits.nearest(inside[rows])
        return inside


@dataclass(frozen=True)
class Matching:
    """The stage that brings each motion to the peaks and the spectrum that were asked of it."""

    def __call__(self, motions: Motions, events: Events) -> Motions:
        ln_held, covered = events.ln_held, events.covered
        assert ln_held is not None and covered is not None
        out = np.empty(motions.acceleration.shape, np.float32)

        def fill(start: int) -> None:
            batch = slice(start, start + _MATCHED_TOGETHER)
            out[batch] = match(motions.acceleration[batch], ln_held[batch], covered[batch])

        for_each(fill, range(0, len(motions), _MATCHED_TOGETHER))
        return replace(motions, acceleration=out)
