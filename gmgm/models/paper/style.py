"""The StyleGAN2 networks of the S-GMGM (Matsumoto et al. 2024) and the CS-GMGM (Matsumoto et al. 2025)."""

import math
from itertools import pairwise

import numpy as np
import torch
from torch import Tensor, nn

from gmgm.models.layers import Dense, channels_last, leaky, unit_variance, with_batch_deviation
from gmgm.models.networks import Discriminator, Fake
from gmgm.models.paper.design import PaperDesign
from gmgm.models.paper.generator import LABEL_SD, PaperGenerator
from gmgm.models.paper.style_layers import GAIN, DenseStack, Output, StyleConv, StyledLayer, doubled
from gmgm.motions.filters import PostProcessing
from gmgm.motions.layout import SAMPLES

_SHORTEST = 16  # samples
_GENERATOR_CHANNELS = (512, 512, 512, 256, 128, 64, 32, 16, 8, 4)  # at 16, 32, ... 8192 samples
_DISCRIMINATOR_CHANNELS = (16, 32, 64, 128, 256, 512, 512, 512, 512, 512)  # at 8192, 4096, ... 16 samples
_JOINT_HEAD, _PGA_HEAD = (8192, 2048, 512, 256, 128, 64, 32), (1024, 128)
_STYLES = 20  # one for each layer, and one for the last output; any other output shares the next layer's


class StyleGenerator(PaperGenerator):
    samples = SAMPLES

    def __init__(self, joint: bool, post_processing: PostProcessing, design: PaperDesign) -> None:
        super().__init__(joint, post_processing)
        self.design, latent = design, design.latent
        channels = design.generator_channels(_GENERATOR_CHANNELS)
        if not joint:
            self.embed = Dense(3, latent)
        self.mapping = DenseStack([latent if joint else 2 * latent, *[latent] * 8], gain=GAIN, rate=0.01)
        self.constant = nn.Parameter(torch.randn(1, channels[0], 1, _SHORTEST))
        self.layers = nn.ModuleList([StyledLayer(channels[0], channels[0], _SHORTEST, design, up=False, elu=True)])
        for doublings, (inputs, outputs) in enumerate(pairwise(channels), start=1):
            samples = _SHORTEST * 2**doublings
            self.layers.append(StyledLayer(inputs, outputs, samples, design, up=True, elu=samples < SAMPLES))
            self.layers.append(StyledLayer(outputs, outputs, samples, design, up=False, elu=samples < SAMPLES))
        self.outputs = nn.ModuleList(Output(width, latent) for width in channels)
        hidden = design.units(_JOINT_HEAD if joint else _PGA_HEAD)
        self.head = DenseStack([channels[-1] * SAMPLES, *hidden, 4 if joint else 1])

    def forward(self, labels: Tensor, rng: np.random.Generator, mixing: float = 0.0) -> Fake:
        styles = self.style(labels, rng).expand(_STYLES, -1, -1)
        if rng.random() < mixing:
            kept = int(rng.integers(_STYLES))
            styles = torch.cat([styles[:kept], self.style(labels, rng).expand(_STYLES - kept, -1, -1)])
        waveforms, features = self.synthesise(styles, rng)
        made = self.head(features.flatten(1)).float()
        if self.joint:
            return Fake(waveforms, made / LABEL_SD, styles)
        pga = made if self.design.linear_head else leaky(made)
        return Fake(waveforms, torch.cat([labels[:, :3], pga / LABEL_SD], dim=1), styles)

    def style(self, labels: Tensor, rng: np.random.Generator) -> Tensor:
        latent = unit_variance(self.normal(rng, len(labels), self.design.latent))
        if not self.joint:
            latent = torch.cat([latent, unit_variance(self.embed(LABEL_SD * labels[:, :3]))], dim=1)
        return leaky(GAIN * self.mapping(latent))

    def synthesise(self, styles: Tensor, rng: np.random.Generator) -> tuple[Tensor, Tensor]:
        """Waveforms (batch, samples) and the last feature map, from styles (20, batch, latent)."""
        w = styles.unbind()
        x = self.layers[0](channels_last(self.constant.expand(styles.shape[1], -1, -1, -1)), w[0], rng)
        waveforms = self.outputs[0](x, w[1])
        for stage in range(1, len(self.outputs)):
            for k in (2 * stage - 1, 2 * stage):
                x = self.layers[k](x, w[k], rng)
            waveforms = doubled(waveforms) + self.outputs[stage](x, w[2 * stage + 1])
        return waveforms[:, 0, 0].float(), x


class DownBlock(nn.Module):
    def __init__(self, inputs: int, outputs: int) -> None:
        super().__init__()
        # The authors divide the sum of both paths by the square root of 2. Here each path's gain holds that factor.
        self.conv = StyleConv(inputs, inputs, 3)
        self.down = StyleConv(inputs, outputs, 3, gain=GAIN / math.sqrt(2), down=True)
        self.skip = StyleConv(inputs, outputs, 1, gain=1 / math.sqrt(2), down=True, bias=False)

    def forward(self, x: Tensor) -> Tensor:
        return leaky(self.down(leaky(self.conv(x)))) + self.skip(x)


class StyleDiscriminator(Discriminator):
    label_scale = LABEL_SD

    def __init__(self, design: PaperDesign) -> None:
        super().__init__()
        channels = design.discriminator_channels(_DISCRIMINATOR_CHANNELS)
        features = channels[-1] * _SHORTEST
        self.start = StyleConv(1, channels[0], 1, gain=1.0)
        self.blocks = nn.Sequential(*(DownBlock(inputs, outputs) for inputs, outputs in pairwise(channels)))
        self.conv = StyleConv(channels[-1] + 1, channels[-1], 3)
        self.score = DenseStack([features, *design.units((512,)), 1], gain=GAIN)
        self.embed = DenseStack([4, *design.units((128, 1024)), features])

    def forward(self, views: Tensor, labels: Tensor) -> Tensor:
        # The authors add their first convolution to itself before its bias.
        x = self.blocks(leaky(channels_last(self.start(2 * views[:, None, None]))))
        features = leaky(self.conv(with_batch_deviation(x))).flatten(1)
        return self.score(features)[:, 0] + (features * self.embed(LABEL_SD * labels)).sum(dim=1)
