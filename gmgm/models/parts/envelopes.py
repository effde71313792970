"""Networks from a latent vector and labels to log-amplitudes of shape (batch, outputs, frames)."""

import numpy as np
import torch
from torch import Tensor, nn

from gmgm.models.layers import Conv, Dense, ModulatedConv, NoiseAndBias, dense_stack, double, leaky, unit_variance
from gmgm.models.networks import normal
from gmgm.models.parts.bands import BANDS, FRAMES

_STAGES = 4  # of 12, 24, 48 and 96 frames
_FIRST_FRAMES = FRAMES >> (_STAGES - 1)
_OUTPUT_GAIN = 0.2  # training starts near the records' mean


class StyleEnvelopes(nn.Module):
    """A mapping network, modulated convolutions and skip outputs: the S and CS family."""

    def __init__(self, latent: int, labels: int, channels: int, outputs: int = BANDS) -> None:
        super().__init__()
        style = 2 * channels
        self.embed = Dense(labels, latent, gain=2.0)
        self.mapping = dense_stack([2 * latent, style, style], rate=0.3)
        self.start = Dense(style, channels * _FIRST_FRAMES)
        self.convs = nn.ModuleList(ModulatedConv(channels, channels, 3, style) for _ in range(_STAGES))
        self.noises = nn.ModuleList(NoiseAndBias(channels, channels) for _ in range(_STAGES))
        self.outputs = nn.ModuleList(Conv(channels, outputs, 1, gain=_OUTPUT_GAIN) for _ in range(_STAGES))

    def forward(self, latent: Tensor, labels: Tensor, rng: np.random.Generator) -> Tensor:
        w = self.mapping(torch.cat([unit_variance(latent), self.embed(labels)], dim=1))
        x = self.start(w).view(len(w), 1, _FIRST_FRAMES, -1).permute(0, 3, 1, 2)
        out = x.new_zeros(())
        for stage, (conv, noise, output) in enumerate(zip(self.convs, self.noises, self.outputs, strict=True)):
            if stage:
                x, out = double(x), double(out)
            x = leaky(noise(conv(x, w), normal(rng, (len(x), 1, 1, x.shape[-1]), x.device)))
            out = out + output(x)
        return out[:, :, 0]


class ConvEnvelopes(nn.Module):
    """Embedded labels joined to the noise, then plain convolutions and nearest-neighbour doubling: the CW family."""

    def __init__(self, latent: int, labels: int, channels: int, outputs: int = BANDS) -> None:
        super().__init__()
        self.embed = dense_stack([labels, channels, channels])
        self.start = dense_stack([latent + channels, 3 * channels, channels * _FIRST_FRAMES])
        self.convs = nn.ModuleList(Conv(channels, channels, 5 if stage < 2 else 3) for stage in range(_STAGES))
        self.output = Conv(channels, outputs, 3, gain=2 * _OUTPUT_GAIN)

    def forward(self, latent: Tensor, labels: Tensor, rng: np.random.Generator) -> Tensor:
        x = self.start(torch.cat([latent, self.embed(labels)], dim=1))
        x = x.view(len(x), 1, _FIRST_FRAMES, -1).permute(0, 3, 1, 2)
        for stage, conv in enumerate(self.convs):
            x = leaky(conv(nn.functional.interpolate(x, scale_factor=(1.0, 2.0)) if stage else x))
        return self.output(x)[:, :, 0]
