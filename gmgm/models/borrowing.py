"""Give any network of two or three components the amplitudes of a GMM.

Such a network cannot be told how strong a motion is to be. It makes its own motion for the scenario, which is then
scaled and matched. The correlations between periods, and the matching, are borrowed from a shipped model.
"""

from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np

from gmgm.amplitudes.drawing import Asked
from gmgm.amplitudes.margins import HELD_MEASURES
from gmgm.amplitudes.request import Request
from gmgm.errors import GmgmError, InputError
from gmgm.models.card import Tolerance
from gmgm.models.chain import Chain, MotionNetwork
from gmgm.models.loading import load_generator
from gmgm.models.trait_chain import trait_chain
from gmgm.models.triaxial.calibrated_generator import MatchingStage
from gmgm.models.triaxial.generator import TriaxialGenerator
from gmgm.motions import Motions
from gmgm.motions.layout import DT
from gmgm.motions.measures import measure
from gmgm.stages import Events

# Stored results replay through this very model, so it can never be changed for another.
_LENDER = Path(__file__).parents[1] / "registry/shipped/release-4/cs-gmgm-3c"
_STEPS = 3  # of the matching
_SCALED_BY = ("PGA", "SA(0.2)", "SA(0.5)", "SA(1.0)", "SA(2.0)")


def with_borrowed_matching(network: MotionNetwork) -> Chain:
    """The chain that holds a network's motions to the margins of each request."""
    if network.abilities.components < 2:
        raise InputError(
            f"{network.abilities.name} cannot take a GMM's amplitudes or a given spectrum, because it makes one "
            "component and those are of a pair. Use a model of two or three components, such as cs-gmgm-3c@recommended."
        )
    lender = _lender()
    (stage,) = lender.stages
    assert isinstance(stage, MatchingStage)
    # Such a motion starts farther from its spectrum, and its vertical is the network's own.
    settings = stage.matching.settings.model_copy(update={"steps": _STEPS})
    stage = replace(stage, matching=replace(stage.matching, settings=settings), with_vertical=False)
    return Chain(lender.amplitudes, _Unasked(network, lender.abilities.epsilons), (ScalingStage(), stage))


class _Unasked(MotionNetwork):
    """A network that sees nothing of the amplitudes. The request's epsilons are theirs, so it draws its own."""

    obeys_amplitudes = False

    def __init__(self, network: MotionNetwork, epsilons: int) -> None:
        self.network, self.abilities = network, replace(network.abilities, epsilons=epsilons)

    def completed(self, request: Request) -> Request:
        if request.epsilon is not None:
            return request
        rng = np.random.default_rng([request.seed, 1])  # not the stream from which the network draws
        return replace(request, epsilon=rng.standard_normal((len(request), self.abilities.epsilons)))

    def make(self, request: Request, asked: Asked | None, rows: np.ndarray) -> Motions:
        scenarios = request.scenarios.copy()
        scenarios[:, :3] = self.abilities.valid_range.nearest(scenarios[:, :3])
        motions = self.network.make(self.network.completed(Request(scenarios, request.seed)), None, rows)
        if not np.isclose(motions.dt, DT):
            raise InputError(
                f"{self.abilities.name} has a time step of {motions.dt:g} s. To take a GMM's amplitudes, its motions "
                f"must have one of {DT:g} s. Resample them in its `generate`."
            )
        return motions


@dataclass(frozen=True)
class ScalingStage:
    """The stage that scales each whole motion, with its vertical, to the mean level of what was asked of it."""

    def __call__(self, motions: Motions, events: Events) -> Motions:
        assert events.ln_held is not None
        made = measure(motions, _SCALED_BY, component="RotD50").to_numpy()
        if not (made > 0).all():
            row = (made > 0).all(axis=1).argmin()
            raise GmgmError(
                f"The model gave no motion for Mw {events.mw[row]:.2f} at {events.rrup[row]:.1f} km, so there is "
                "nothing to scale. Check that it gives finite numbers other than zeros there."
            )
        ln_asked = events.ln_held[:, [HELD_MEASURES.index(name) for name in _SCALED_BY]]
        factors = np.exp((ln_asked - np.log(made)).mean(axis=1)).astype(np.float32)
        return replace(motions, acceleration=motions.acceleration * factors[:, None, None])


@cache
def _lender() -> Chain:
    card, generator = load_generator(_LENDER, "cpu")
    assert isinstance(generator, TriaxialGenerator)
    return trait_chain(generator, card, _LENDER.name, Tolerance(), given=True)
