"""The triaxial discriminator: band energies of one horizontal and the vertical, and what engineers measure."""

from dataclasses import dataclass

import torch
from torch import Tensor, nn

from gmgm.models.layers import Conv, Dense, channels_last, dense_stack, leaky
from gmgm.models.networks import Discriminator
from gmgm.models.parts.bands import BANDS, FRAMES, Bands
from gmgm.models.triaxial import measuring
from gmgm.models.triaxial.responses import Responses
from gmgm.motions.layout import DT, PAD, SAMPLES

_RESPONSES = Responses((0.075, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.75, 1.0, 1.5, 2.0, 3.0, 4.0, 5.0))
_MEASURES = (24, 16, 6)  # of one horizontal, of the pair, of the vertical
_ENERGIES = 2 * BANDS * (FRAMES + 1)
_LEAST_VARIANCE = 0.003  # added to each direction before whitening


@dataclass(frozen=True)
class Recorders:
    """What each record lacks: the sample at which it ends, the frequency below which it is not usable, and `has`
    (records, 2), which is 1 if it has a second horizontal, and a vertical. A generated motion lacks the same."""

    lengths: Tensor
    lowest_hz: Tensor
    has: Tensor

    def take(self, rows: Tensor | slice, device: torch.device | None = None) -> "Recorders":
        return Recorders(*(values[rows].to(device) for values in (self.lengths, self.lowest_hz, self.has)))


class TriaxialDiscriminator(Discriminator):
    """`measure_gain` scales the measures in a view, and so lightens the gradient penalty on them beside the bands'."""

    floor: Tensor
    mean: Tensor
    whitening: Tensor

    def __init__(self, labels: int, channels: int, measure_gain: float) -> None:
        super().__init__()
        self.measure_gain = measure_gain
        hidden = 4 * channels
        self.bands = Bands()
        self.register_buffer("floor", torch.ones(2, BANDS, 1))
        self.register_buffer("mean", torch.zeros(_ENERGIES + sum(_MEASURES)))
        self.register_buffer("whitening", torch.eye(sum(_MEASURES)))
        self.convs = nn.ModuleList(Conv(inputs, channels, 4, stride=2) for inputs in (2 * BANDS, *[channels] * 3))
        self.overall = dense_stack([2 * BANDS + sum(_MEASURES) + labels + 2, hidden, hidden])
        self.join = dense_stack([channels * (FRAMES >> 4) + hidden, hidden])
        self.score = Dense(hidden, 1)
        self.projection = Dense(labels, hidden, gain=hidden**-0.5)

    @torch.no_grad()
    def fit_views(self, energies: Tensor, measures: Tensor, has: Tensor) -> Tensor:
        """Learn the scale of the records' `features`, and return their views."""
        present = torch.column_stack([torch.ones(len(has)), has]).bool()
        for k, rows in enumerate(present[:, [0, 2]].T):
            if rows.any():
                self.floor[k] = 1e-3 * energies[rows, k, :, -1:].median(dim=0).values + 1e-20
        mask = _mask(has)
        self.mean.copy_((self._logarithms(energies, measures) * mask).sum(dim=0) / mask.sum(dim=0).clamp(min=1))
        blocks = []
        for rows, block in zip(present.T, measures.split(_MEASURES, dim=1), strict=True):
            covariance = torch.cov(block[rows].T.double()) if rows.sum() > 1 else torch.eye(block.shape[1]).double()
            variances, axes = torch.linalg.eigh(covariance)
            blocks.append(axes * (variances + _LEAST_VARIANCE).rsqrt())
        self.whitening.copy_(torch.block_diag(*blocks))
        return self.views(energies, measures, has)

    def features(self, motions: Tensor, recorders: Recorders) -> tuple[Tensor, Tensor]:
        """Band energies (batch, 2, bands, frames + 1) and ln measures of motions, as their recorders give them."""
        left = recorders.lengths[:, None, None] - torch.arange(SAMPLES, device=motions.device)
        hz = torch.fft.rfftfreq(SAMPLES, DT, device=motions.device)
        spectra = torch.fft.rfft(motions * (left / PAD).clamp(0, 1))
        motions = torch.fft.irfft(spectra * measuring.high_pass(hz, recorders.lowest_hz[:, None, None]))
        peaks = _RESPONSES(measuring.directions(motions)) + 1e-9
        traces = motions[:, ::2].flatten(0, 1)  # the first horizontal and the vertical, in turn
        power, speed = traces.square(), measuring.velocity(motions[:, 0])
        each = [power.sum(dim=1), power.square().sum(dim=1), *measuring.durations(power, (0.75, 0.95)).T]
        each_ln = torch.column_stack(each).add(1e-12).log().view(len(motions), 2, -1)
        squares = speed.square()
        first = torch.column_stack([motions[:, 0].abs().sum(dim=1), squares.sum(dim=1), squares.square().sum(dim=1)])
        pulse = torch.logit(measuring.strongest_cycle(speed), 0.01)
        polarity = torch.log(peaks[:, :4].amax(dim=1) / measuring.rotd50(peaks[:, :4]))
        vertical = [peaks[:, 4, :2].log(), each_ln[:, 1]]
        measures = [peaks[:, 0].log(), each_ln[:, 0], first.add(1e-12).log(), pulse, polarity, *vertical]
        return self.bands.energies(traces).view(len(motions), 2, BANDS, -1), torch.column_stack(measures)

    def views(self, energies: Tensor, measures: Tensor, has: Tensor) -> Tensor:
        centred = (self._logarithms(energies, measures) - self.mean) * _mask(has)
        bands, measures = centred.split([_ENERGIES, sum(_MEASURES)], dim=1)
        return torch.cat([bands, self.measure_gain * measures @ self.whitening], dim=1)

    def forward(self, views: Tensor, labels: Tensor) -> Tensor:
        bands, measures = views.split([_ENERGIES, sum(_MEASURES)], dim=1)
        bands = bands.view(len(views), 2 * BANDS, 1, -1)
        x = channels_last(bands[..., :-1])
        for conv in self.convs:
            x = leaky(conv(x))
        has = torch.column_stack([block.detach().any(dim=1) for block in measures.split(_MEASURES, dim=1)[1:]])
        # One number a band stands against 96, and is weighted to match.
        overall = self.overall(torch.cat([3 * bands[:, :, 0, -1], measures / self.measure_gain, labels, has], dim=1))
        hidden = self.join(torch.cat([x.flatten(1), overall], dim=1))
        return self.score(hidden)[:, 0] + (hidden * self.projection(labels)).sum(dim=1)

    def _logarithms(self, energies: Tensor, measures: Tensor) -> Tensor:
        return torch.cat([0.5 * torch.log(energies + self.floor).flatten(1), measures], dim=1)


def _mask(has: Tensor) -> Tensor:
    """1 for each number of a view that the record has."""
    flags = torch.column_stack([torch.ones_like(has[:, 0]), has])[:, [0, 2, 0, 1, 2]]
    return flags.repeat_interleave(torch.tensor([_ENERGIES // 2, _ENERGIES // 2, *_MEASURES], device=has.device), dim=1)
