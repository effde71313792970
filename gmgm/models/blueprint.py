"""What training and loading need to know of a kind of GAN."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from gmgm.models.choice import Network
from gmgm.models.networks import Discriminator, Generator
from gmgm.models.recipe import Recipe
from gmgm.motions.filters import PostProcessing
from gmgm.motions.layout import SAMPLES


@dataclass(frozen=True)
class Blueprint:
    """`loop` and `loss` together name the training loop. A `note` is printed when training starts."""

    generator: Callable[[Network, PostProcessing], Generator]
    discriminator: Callable[[Network], Discriminator]
    loss: Literal["logistic", "wasserstein"]
    recipe: Recipe  # the defaults
    weaknesses: tuple[str, ...]  # for the card
    samples: int = SAMPLES
    post_processing: PostProcessing = PostProcessing()  # noqa: RUF009 (it is frozen)
    loop: Literal["plain", "paper", "triaxial"] = "plain"
    note: str = ""
