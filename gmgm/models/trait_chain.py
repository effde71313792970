"""The chain of a triaxial model: its regression or given amplitudes, a network that obeys them, and the matching."""

import numpy as np
import torch

from gmgm.amplitudes.drawing import Asked, GivenAmplitudes, OwnAmplitudes
from gmgm.amplitudes.request import Request
from gmgm.models.card import Card, Tolerance
from gmgm.models.chain import Chain
from gmgm.models.saved_network import SavedNetwork
from gmgm.models.triaxial.generator import TriaxialGenerator
from gmgm.motions import Motions
from gmgm.motions.tectonics import TECTONICS


def trait_chain(generator: TriaxialGenerator, card: Card, name: str, tolerance: Tolerance, given: bool) -> Chain:
    """With `given`, the amplitudes are those of each request's margins, and otherwise the regression's."""
    network = TraitNetwork(generator, card, name, tolerance)
    amplitudes = GivenAmplitudes if given else OwnAmplitudes
    return Chain(amplitudes(generator.regression, generator.aimed), network, generator.stages(given))


class TraitNetwork(SavedNetwork):
    """A generator that makes a motion with the traits that are asked of it."""

    generator: TriaxialGenerator

    def make(self, request: Request, asked: Asked | None, rows: np.ndarray) -> Motions:
        assert asked is not None
        traits = asked.traits
        # Given amplitudes may be of any scenario. The network only shapes a motion in time, and must not extrapolate.
        scenarios = traits.new_tensor(request.scenarios if request.margins is None else self._nearest_seen(request))
        tectonics = torch.as_tensor(request.tectonics, dtype=torch.long, device=traits.device)

        def make_batch(batch: slice, stream: np.random.Generator, wanted: np.ndarray) -> np.ndarray:
            return self.generator.motions_with(scenarios[batch], traits[batch], stream, tectonics[batch], wanted)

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
