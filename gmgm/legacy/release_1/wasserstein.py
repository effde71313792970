"""Revision 1 of the networks of the CW-GMGM."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import torch
from torch import Tensor, nn

from gmgm.models.networks import Discriminator, Fake
from gmgm.models.paper.generator import LABEL_SD, PaperGenerator
from gmgm.motions.filters import PostProcessing

_EMBEDDING = (1, 32, 64, 256, 512, 1024, 2048)


class WassersteinGenerator(PaperGenerator):
    samples = 4000

    def __init__(self, post_processing: PostProcessing) -> None:
        super().__init__(False, post_processing)
        self.noise = nn.Linear(100, 150)
        self.embeds = nn.ModuleList(_dense([*_EMBEDDING, 150]) for _ in range(3))
        self.mix = nn.Sequential(_convs([4, 6, 6, 3]), nn.Flatten(), nn.Linear(450, 900), nn.Unflatten(1, (3, 300)))
        # Linear at the end: tanh there would bend the distribution of PGA.
        self.head = _dense([150, 256, 512, 512, 256, 1])[:-1]
        doublings = (
            nn.Sequential(nn.Upsample(scale_factor=2), _convs([a, b, b])) for a, b in pairwise([6, 16, 32, 64, 128, 64])
        )
        self.synthesis = nn.Sequential(*doublings, _convs([64, 32, 32, 16, 16]), nn.Conv1d(16, 1, 5, padding=2))

    def forward(self, labels: Tensor, rng: np.random.Generator, mixing: float = 0.0) -> Fake:
        embedded = [embed(LABEL_SD * labels[:, [k]]) for k, embed in enumerate(self.embeds)]
        x = self.mix(torch.stack([self.noise(self.normal(rng, len(labels), 100)), *embedded], dim=1))
        pga = self.head(x[:, :, :50].flatten(1)).float() / LABEL_SD
        waveforms = self.synthesis(x[:, :, 50:].reshape(-1, 6, 125))[:, 0].float().tanh()
        return Fake(waveforms, torch.cat([labels[:, :3], pga], dim=1))


class WassersteinCritic(Discriminator):
    label_scale = LABEL_SD

    def __init__(self) -> None:
        super().__init__()
        self.embeds = nn.ModuleList(_dense([*_EMBEDDING, WassersteinGenerator.samples]) for _ in range(4))
        body: list[nn.Module] = []
        for a, b in pairwise([5, 16, 32, 64, 128, 256]):
            body += [nn.Conv1d(a, b, 32, 2, 15), nn.LeakyReLU(0.2), nn.Conv1d(b, b, 31, 1, 15), nn.LeakyReLU(0.2)]
        for a, b in pairwise([125, 110, 128, 100]):
            body += [nn.Linear(a, b), nn.LeakyReLU(0.2)]
        self.body = nn.Sequential(*body, nn.Flatten(), nn.Linear(256 * 100, 1))

    def forward(self, views: Tensor, labels: Tensor) -> Tensor:
        embedded = [embed(LABEL_SD * labels[:, [k]]) for k, embed in enumerate(self.embeds)]
        return self.body(torch.stack([views, *embedded], dim=1))[:, 0]


def _dense(sizes: Sequence[int]) -> nn.Sequential:
    return nn.Sequential(*(layer for a, b in pairwise(sizes) for layer in (nn.Linear(a, b), nn.ReLU())))


def _convs(channels: Sequence[int]) -> nn.Sequential:
    blocks = ((nn.Conv1d(a, b, 5, padding=2), nn.BatchNorm1d(b), nn.ReLU()) for a, b in pairwise(channels))
    return nn.Sequential(*(layer for block in blocks for layer in block))
