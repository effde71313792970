"""The compact discriminator, which sees a waveform as its log energy in each band and frame."""

import torch
from torch import Tensor, nn

from gmgm.models.layers import Conv, Dense, channels_last, dense_stack, leaky
from gmgm.models.networks import Discriminator, in_parts
from gmgm.models.parts.bands import BANDS, FRAMES, Bands
from gmgm.motions.layout import PAD, SAMPLES


class CompactDiscriminator(Discriminator):
    floor: Tensor
    mean: Tensor

    def __init__(self, labels: int, channels: int) -> None:
        super().__init__()
        hidden = 4 * channels
        self.bands = Bands()
        self.register_buffer("floor", torch.ones(BANDS, 1))
        self.register_buffer("mean", torch.zeros(BANDS, FRAMES + 1))
        self.convs = nn.ModuleList(Conv(inputs, channels, 4, stride=2) for inputs in (BANDS, *[channels] * 3))
        self.overall = dense_stack([BANDS + labels, hidden, hidden])
        self.join = dense_stack([channels * (FRAMES >> 4) + hidden, hidden])
        self.score = Dense(hidden, 1)
        self.projection = Dense(labels, hidden, gain=hidden**-0.5)

    @torch.no_grad()
    def fit(self, waveforms: Tensor) -> None:
        energies = in_parts(self.bands.energies, waveforms)
        self.floor.copy_(1e-3 * energies[..., -1:].median(dim=0).values + 1e-20)
        self.mean.copy_(0.5 * torch.log(energies + self.floor).mean(0))

    def view(self, waveforms: Tensor, lengths: Tensor | None = None) -> Tensor:
        """Generated waveforms are cut off where their records are, so that a cut-off is not learnt as physics."""
        with torch.autocast(waveforms.device.type, enabled=False):
            if lengths is not None:
                left = lengths[:, None] - torch.arange(SAMPLES, device=lengths.device)
                waveforms = waveforms * (left / PAD).clamp(0, 1)
            return 0.5 * torch.log(self.bands.energies(waveforms) + self.floor) - self.mean

    def forward(self, views: Tensor, labels: Tensor) -> Tensor:
        x = channels_last(views[:, :, None, :-1])
        for conv in self.convs:
            x = leaky(conv(x))
        # One number a band stands against 96, and is weighted to match.
        overall = self.overall(torch.cat([3 * views[:, :, -1], labels], dim=1))
        hidden = self.join(torch.cat([x.flatten(1), overall], dim=1))
        return self.score(hidden)[:, 0] + (hidden * self.projection(labels)).sum(dim=1)
