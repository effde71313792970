"""A user's own object as the network of a chain. This is the only place that asks it for optional attributes."""

from typing import TYPE_CHECKING, Any

import numpy as np

from gmgm.amplitudes.request import Request
from gmgm.errors import GmgmError, InputError
from gmgm.models.card import Card
from gmgm.models.chain import Abilities, MotionNetwork
from gmgm.motions import Motions, ValidRange

if TYPE_CHECKING:
    from gmgm.amplitudes.drawing import Asked


class UserNetwork(MotionNetwork):
    """Any `WaveformModel`. Its `generate` makes every motion, whatever other methods it has."""

    def __init__(self, model: Any, name: str) -> None:
        if not callable(getattr(model, "generate", None)) or not hasattr(model, "valid_range"):
            raise InputError(
                f"'{name}' is a {type(model).__name__}, which is no waveform model. Give an object with a method "
                "`generate` and a `valid_range`, as gmgm.WaveformModel describes."
            )
        if not isinstance(model.valid_range, ValidRange):
            raise InputError(f"The valid_range of '{name}' is {model.valid_range!r}. Make it a gmgm.ValidRange.")
        self.model = model
        card = getattr(model, "card", None)
        self.abilities = Abilities(
            name,
            model.valid_range,
            components=int(getattr(model, "components", 1)),
            epsilons=int(getattr(model, "epsilons", 0)),
            conditions=tuple(getattr(model, "conditions", ())),
            condition_ranges=dict(getattr(model, "condition_ranges", {})),
            card=card if isinstance(card, Card) else None,
        )

    def make(self, request: Request, asked: "Asked | None", rows: np.ndarray) -> Motions:
        mw, rrup, vs30, *further = request.scenarios.T.copy()
        options: dict[str, Any] = {}
        if request.epsilon is not None:
            options["epsilon"] = request.epsilon
        if further:
            options["conditions"] = dict(zip(self.abilities.conditions, further, strict=True))
        motions = self.model.generate(mw, rrup, vs30, n=1, seed=request.seed, **options)
        if motions.acceleration.shape[:2] != (len(request), self.abilities.components):
            raise GmgmError(
                f"The model gave an array of shape {motions.acceleration.shape} for {len(request)} events. Hazard "
                "needs one motion for each, of as many components as the model's `components` says "
                f"({self.abilities.components})."
            )
        if not isinstance(motions, Motions):
            motions = Motions(motions.acceleration, motions.dt)
        return motions if np.array_equal(rows, np.arange(len(motions))) else motions.take(rows)


def member_of(model: Any, name: str, members: int, place: int) -> Any:
    """The member at `place` of a model's ensemble of so many `members`."""
    if not hasattr(model, "ensemble"):
        raise InputError(f"{name} has no ensemble. Use a triaxial model, such as cs-gmgm-3c@recommended.")
    return model.ensemble(members)[place]
