"""Revision 1 of the networks of the S-GMGM and the CS-GMGM."""

import math
from itertools import pairwise

import numpy as np
import torch
from torch import Tensor, nn

from gmgm.models import layers
from gmgm.models.layers import Conv, Dense, ModulatedConv, ModulatedSum, NoiseAndBias, dense_stack, leaky
from gmgm.models.networks import Discriminator, Fake
from gmgm.models.paper import fused
from gmgm.models.paper.generator import LABEL_SD, PaperGenerator
from gmgm.motions.filters import PostProcessing
from gmgm.motions.layout import SAMPLES

_LATENT = 512
_GENERATOR_CHANNELS = (512, 512, 512, 256, 128, 64, 32, 16, 8, 4)  # at 16, 32, ... 8192 samples
_DISCRIMINATOR_CHANNELS = (16, 32, 64, 128, 256, 512, 512, 512, 512, 512)  # at 8192, 4096, ... 16 samples


class Stage(nn.Module):
    """Doubles the samples of a feature map, and gives its share of the waveform."""

    def __init__(self, inputs: int, outputs: int, last: bool) -> None:
        super().__init__()
        self.up = ModulatedConv(inputs, outputs, 3, _LATENT, up=True)
        self.conv = ModulatedConv(outputs, outputs, 3, _LATENT)
        self.noises = nn.ModuleList([NoiseAndBias(outputs), NoiseAndBias(outputs)])
        self.output = ModulatedSum(outputs, _LATENT)
        self.bias = nn.Parameter(torch.zeros(()))
        self.last = last

    def forward(self, x: Tensor, w: Tensor, noises: Tensor) -> tuple[Tensor, Tensor]:
        for conv, added, noise in zip((self.up, self.conv), self.noises, noises, strict=True):
            assert isinstance(added, NoiseAndBias)
            x, gain = conv.convolve(x, w)
            if fused.applies(x):
                x = fused.finish(x, gain, added.bias, added.strength * noise, blur=conv.up, elu=not self.last)
            else:
                x = added(conv.demodulate(x, gain), noise)
                x = leaky(x) if self.last else nn.functional.elu(x)
        return x, self.output(x, w) + self.bias


class StyleGenerator(PaperGenerator):
    samples = SAMPLES

    def __init__(self, joint: bool, post_processing: PostProcessing) -> None:
        super().__init__(joint, post_processing)
        if not joint:
            self.embed = Dense(3, _LATENT)
        self.mapping = dense_stack([_LATENT if joint else 2 * _LATENT, *[_LATENT] * 8], rate=0.01)
        self.constant = nn.Parameter(torch.randn(1, _GENERATOR_CHANNELS[0], 1, 16))
        self.stages = nn.ModuleList(Stage(a, b, b == _GENERATOR_CHANNELS[-1]) for a, b in pairwise(_GENERATOR_CHANNELS))
        head = (8192, 2048, 512, 256, 128, 64, 32, 4) if joint else (1024, 128, 1)
        # Linear at the end: an activation there would bend the labels' distribution.
        self.head = dense_stack([_GENERATOR_CHANNELS[-1] * self.samples, *head], activate_last=False)

    def forward(self, labels: Tensor, rng: np.random.Generator, mixing: float = 0.0) -> Fake:
        stages = len(self.stages)
        styles = self.style(labels, rng).expand(stages, -1, -1)
        if rng.random() < mixing:
            first = int(rng.integers(1, stages))
            styles = torch.cat([styles[:first], self.style(labels, rng).expand(stages - first, -1, -1)])
        x = layers.channels_last(self.constant.expand(len(labels), -1, -1, -1))
        waveforms = x.new_zeros(len(labels), 1, 1, x.shape[-1])
        for stage, w in zip(self.stages, styles, strict=True):
            x, share = stage(x, w, self.normal(rng, 2, len(x), 1, 1, 2 * x.shape[-1]))
            waveforms = layers.double(waveforms) + share
        made = self.head(x.flatten(1)).float() / LABEL_SD
        labels = made if self.joint else torch.cat([labels[:, :3], made], dim=1)
        return Fake(waveforms[:, 0, 0].float(), labels, styles)

    def style(self, labels: Tensor, rng: np.random.Generator) -> Tensor:
        latent = layers.unit_variance(self.normal(rng, len(labels), _LATENT))
        if not self.joint:
            latent = torch.cat([latent, layers.unit_variance(self.embed(LABEL_SD * labels[:, :3]))], dim=1)
        return self.mapping(latent)


class DownBlock(nn.Module):
    def __init__(self, inputs: int, outputs: int) -> None:
        super().__init__()
        self.conv = Conv(inputs, inputs, 3)
        self.down = Conv(inputs, outputs, 3, stride=2)
        self.skip = Conv(inputs, outputs, 1, stride=2, gain=1.0)

    def forward(self, x: Tensor) -> Tensor:
        main = leaky(self.down(layers.blur(leaky(self.conv(x)), padding=1)))
        return (main + self.skip(layers.blur(x, padding=1))) / math.sqrt(2)


class StyleDiscriminator(Discriminator):
    label_scale = LABEL_SD

    def __init__(self) -> None:
        super().__init__()
        top = _DISCRIMINATOR_CHANNELS[-1]
        self.start = Conv(1, _DISCRIMINATOR_CHANNELS[0], 1)
        self.blocks = nn.Sequential(*(DownBlock(a, b) for a, b in pairwise(_DISCRIMINATOR_CHANNELS)))
        self.conv = Conv(top + 1, top, 3)
        self.score = dense_stack([top * 16, 512, 1], activate_last=False)
        self.embed = dense_stack([4, 128, 1024, top * 16], activate_last=False)

    def forward(self, views: Tensor, labels: Tensor) -> Tensor:
        x = self.blocks(layers.channels_last(leaky(self.start(views[:, None, None]))))
        features = leaky(self.conv(layers.with_batch_deviation(x))).flatten(1)
        projection = (features * self.embed(LABEL_SD * labels)).sum(dim=1) / math.sqrt(features.shape[1])
        return self.score(features)[:, 0] + projection
