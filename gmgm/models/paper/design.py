"""How wide the published networks are built, and which of the authors' choices they depart from."""

import math
from dataclasses import dataclass

STYLE_SIZES = {"latent": 512, "channels": 512}
WASSERSTEIN_SIZES = {"latent": 100, "channels": 256}


@dataclass(frozen=True)
class PaperDesign:
    """With `channels` at its published value, each method gives the published width back."""

    latent: int
    channels: int  # of the widest convolution
    linear_head: bool = False  # the authors' PGA passes through an activation, which bends its distribution
    fresh_noise: bool = False  # theirs is drawn once, and is the same in every waveform
    centred_weights: bool = False  # their up-sampling weights start with a mean of 1

    def generator_channels(self, published: tuple[int, ...]) -> list[int]:
        return [min(width, self.channels) for width in published]

    def discriminator_channels(self, published: tuple[int, ...]) -> list[int]:
        """Its first layers shrink too: they see the most samples, and would take most of the time."""
        shrink = math.sqrt(self.channels / max(published))
        return [min(math.ceil(width * shrink), self.channels) for width in published]

    def units(self, published: tuple[int, ...]) -> list[int]:
        """Of hidden dense layers."""
        return [min(width, max(self.channels, self.channels**2 // 16)) for width in published]
