"""A trained generator as the network of a chain."""

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from gmgm.amplitudes.request import Request
from gmgm.errors import GmgmError
from gmgm.models import rejection
from gmgm.models.batches import for_each, one_thread
from gmgm.models.card import Card, Tolerance
from gmgm.models.chain import Abilities, MotionNetwork
from gmgm.models.networks import Sampler
from gmgm.motions import Motions
from gmgm.motions.layout import DT

if TYPE_CHECKING:
    from gmgm.amplitudes.drawing import Asked

# Draws with no hit before a scenario counts as out of reach: about a second of cheap ones, or minutes of syntheses.
_DRAW_LIMIT = {True: 2_000_000, False: 100_000}

# From the rows of a batch, its random stream and the places in it that are wanted, to the motions at those places.
MakeBatch = Callable[[slice, np.random.Generator, np.ndarray], np.ndarray]


class SavedNetwork(MotionNetwork):
    """A generator that decides its own amplitudes: a published or a compact network, or a plug-in."""

    def __init__(self, generator: Sampler, card: Card, name: str, tolerance: Tolerance) -> None:
        self.generator, self.tolerance = generator, tolerance
        ranges = {key: (low, high) for key, (low, high) in card.training.get("conditions", {}).items()}
        self.abilities = Abilities(
            name,
            card.valid_range,
            components=generator.components,
            epsilons=generator.epsilons,
            conditions=generator.conditions,
            condition_ranges=ranges,
            card=card,
            makes_rows=True,
        )

    def completed(self, request: Request) -> Request:
        rng = np.random.default_rng(request.seed)
        if request.epsilon is None:
            request = replace(request, epsilon=rng.standard_normal((len(request), self.generator.epsilons)))
        # Given amplitudes are those of the very rupture, so a joint model then rejects nothing.
        if self.generator.joint and request.margins is None and len(request):
            request = replace(request, scenarios=self._accepted(request.scenarios, rng))
        return request

    def make(self, request: Request, asked: "Asked | None", rows: np.ndarray) -> Motions:
        inputs, epsilon = request.scenarios, request.epsilon
        assert epsilon is not None

        def make_batch(batch: slice, stream: np.random.Generator, wanted: np.ndarray) -> np.ndarray:
            made = self.generator.accelerograms(inputs[batch], stream, epsilon[batch])
            return made.reshape(-1, self.generator.components, made.shape[-1])[wanted]

        lengths = np.full(len(request), self.generator.samples)
        return self._in_batches(make_batch, request.seed, lengths, rows)

    def _accepted(self, scenarios: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Rejection sampling: for each scenario, a draw of the joint model that lies within the tolerance."""
        generator, tolerance = self.generator, np.array([self.tolerance.mw, self.tolerance.rrup, self.tolerance.vs30])
        limit = _DRAW_LIMIT[generator.narrows]
        with one_thread():
            return rejection.serve(
                scenarios, tolerance, generator.propose, rng, generator.narrows, limit, generator.tighter_near
            )

    def _in_batches(self, make_batch: MakeBatch, seed: int, lengths: np.ndarray, rows: np.ndarray) -> Motions:
        """The motions at `rows`, for the cost of their batches at most. Each batch is given a random stream."""
        size, components = self.generator.batch, self.generator.components
        samples = int(lengths.max()) if len(lengths) else self.generator.samples
        out = np.zeros((len(rows), components, samples), np.float32)

        def fill(number: int) -> None:
            stream = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(number,)))
            places = np.flatnonzero(rows // size == number)
            wanted, order = np.unique(rows[places] % size, return_inverse=True)
            made = make_batch(slice(number * size, (number + 1) * size), stream, wanted)
            if not np.isfinite(made.sum()):
                name, limits = self.abilities.name, self.abilities.valid_range
                raise GmgmError(f"{name} gave waveforms that are not finite. Keep within {limits}.")
            out[places, :, : made.shape[-1]] = made[order]

        for_each(fill, np.unique(rows // size).tolist())
        return Motions(out, DT, lengths[rows])
