"""Revision 1 of the paper preset."""

from dataclasses import replace

from gmgm.legacy.release_1 import style, wasserstein
from gmgm.models.blueprint import Blueprint
from gmgm.models.choice import Network

WEAKNESS = "Revision 1 of the paper preset: near the published networks and training, but not the same."
_NOTE = "These are release 1's paper networks, at full width. `revision = 2` gives the authors'."


def paper(network: Network, current: Blueprint) -> Blueprint:
    """Release 1's networks in place of those of the `current` paper preset."""
    current = replace(current, weaknesses=(*current.weaknesses, WEAKNESS), loop="plain", note=_NOTE)
    if network.gan == "cw-gmgm":
        return replace(
            current,
            generator=lambda _, post: wasserstein.WassersteinGenerator(post),
            discriminator=lambda _: wasserstein.WassersteinCritic(),
            recipe=current.recipe.model_copy(update={"iterations": 28_250}),
        )
    return replace(
        current,
        generator=lambda _, post: style.StyleGenerator(network.gan == "s-gmgm", post),
        discriminator=lambda _: style.StyleDiscriminator(),
    )
