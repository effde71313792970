"""The triaxial preset with `time_axis = "fixed"`, which is that of the `pretrained` models."""

from dataclasses import replace

from gmgm.legacy.release_2.generator import FixedGenerator
from gmgm.models.blueprint import Blueprint
from gmgm.models.choice import Network
from gmgm.models.triaxial import preset
from gmgm.models.triaxial.discriminator import TriaxialDiscriminator
from gmgm.motions.layout import SAMPLES

_STYLE = {"iterations": 2200, "average_iterations": 200, "obedience": 20.0, "moment_match": 0.0}
_RECIPES = {"logistic": _STYLE, "wasserstein": _STYLE | {"obedience": 400.0}}
_AT_REST = preset.AT_REST.removesuffix(".") + " within 82 s."


def triaxial(network: Network, current: Blueprint) -> Blueprint:
    """Release 2's networks and recipe in place of those of the `current` triaxial preset."""
    gain = preset.MEASURE_GAIN[current.loss]
    return replace(
        current,
        generator=FixedGenerator,
        discriminator=lambda _: TriaxialDiscriminator(FixedGenerator.label_count, network.channels, gain),
        recipe=current.recipe.model_copy(update=_RECIPES[current.loss]),
        weaknesses=tuple(_AT_REST if each == preset.AT_REST else each for each in current.weaknesses),
        samples=SAMPLES,
    )
