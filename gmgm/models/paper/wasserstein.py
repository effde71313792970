"""The networks of the CW-GMGM (Florez et al. 2022), for one component.

Feature maps are (batch, channels, 1, time) and channels-last, the fastest form on a CPU.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import torch
from torch import Tensor, nn

from gmgm.models.layers import channels_last
from gmgm.models.networks import Discriminator, Fake
from gmgm.models.paper.design import PaperDesign
from gmgm.models.paper.generator import LABEL_SD, PaperGenerator
from gmgm.motions.filters import PostProcessing

_EMBEDDING, _PGA_HEAD = (32, 64, 256, 512, 1024, 2048), (256, 512, 512, 256)
_DOUBLING_CHANNELS, _LAST_CHANNELS = (16, 32, 64, 128, 64), (32, 32, 16, 16)
_CRITIC_CHANNELS = (16, 32, 64, 128, 256)


class WassersteinGenerator(PaperGenerator):
    samples = 4000

    def __init__(self, post_processing: PostProcessing, design: PaperDesign) -> None:
        super().__init__(False, post_processing)
        self.design = design
        self.noise = nn.Sequential(nn.Linear(design.latent, 150, bias=False), nn.BatchNorm1d(1))
        self.embeds = nn.ModuleList(_dense([1, *design.units(_EMBEDDING), 150]) for _ in range(3))
        self.mix = nn.Sequential(*_convs([4, 6, 6, 3]), nn.Linear(150, 300, bias=False), nn.BatchNorm2d(3), nn.ReLU())
        channels = design.generator_channels(_DOUBLING_CHANNELS)
        self.synthesis = nn.Sequential()
        for inputs, outputs in pairwise([6, *channels]):
            self.synthesis.extend([nn.Upsample(scale_factor=(1, 2)), *_convs([inputs, outputs, outputs])])
        last = design.generator_channels(_LAST_CHANNELS)
        self.synthesis.extend([*_convs([channels[-1], *last]), nn.Conv2d(last[-1], 1, (1, 5), padding=(0, 2))])
        self.head = _dense([150, *design.units(_PGA_HEAD), 1])[:-1]

    def forward(self, labels: Tensor, rng: np.random.Generator, mixing: float = 0.0) -> Fake:
        noise = self.noise(self.normal(rng, len(labels), 1, self.design.latent))
        embedded = [embed(LABEL_SD * labels[:, None, [k]]) for k, embed in enumerate(self.embeds)]
        x = self.mix(torch.stack([noise, *embedded], dim=1))  # (batch, 3, 1, 300)
        waveforms = self.synthesis(channels_last(x[..., :250].reshape(-1, 6, 1, 125)))[:, 0, 0].float().tanh()
        made = self.head(x[..., 250:].flatten(1)).float()
        pga = made if self.design.linear_head else made.tanh()
        return Fake(waveforms, torch.cat([labels[:, :3], pga / LABEL_SD], dim=1))


class WassersteinCritic(Discriminator):
    label_scale = LABEL_SD

    def __init__(self, design: PaperDesign) -> None:
        super().__init__()
        sizes = [1, *design.units(_EMBEDDING), WassersteinGenerator.samples]
        self.embeds = nn.ModuleList(_dense(sizes) for _ in range(4))
        channels = design.discriminator_channels(_CRITIC_CHANNELS)
        self.body = nn.Sequential()
        for inputs, outputs in pairwise([5, *channels]):
            self.body.extend([nn.Conv2d(inputs, outputs, (1, 32), (1, 2), (0, 15)), nn.LeakyReLU(0.2)])
            self.body.extend([nn.Conv2d(outputs, outputs, (1, 31), 1, (0, 15)), nn.LeakyReLU(0.2)])
        for inputs, outputs in pairwise([125, 110, 128, 100]):  # along time
            self.body.extend([nn.Linear(inputs, outputs), nn.LeakyReLU(0.2)])
        self.body.extend([nn.Flatten(), nn.Linear(channels[-1] * 100, 1)])

    def forward(self, views: Tensor, labels: Tensor) -> Tensor:
        mw, rrup, vs30, pga = (embed(LABEL_SD * labels[:, [k]]) for k, embed in enumerate(self.embeds))
        return self.body(channels_last(torch.stack([views, pga, mw, rrup, vs30], dim=1)[:, :, None]))[:, 0]


def _dense(sizes: Sequence[int]) -> nn.Sequential:
    return nn.Sequential(*(layer for a, b in pairwise(sizes) for layer in (nn.Linear(a, b), nn.ReLU())))


def _convs(channels: Sequence[int]) -> list[nn.Module]:
    blocks = ((nn.Conv2d(a, b, (1, 5), padding=(0, 2)), nn.BatchNorm2d(b), nn.ReLU()) for a, b in pairwise(channels))
    return [layer for block in blocks for layer in block]
