"""The triaxial discriminator: band energies of one horizontal and the vertical, and what engineers measure."""

from dataclasses import dataclass

import torch
from torch import Tensor, nn

from gmgm.models.layers import Conv, Dense, channels_last, dense_stack, leaky
from gmgm.models.networks import Discriminator
from gmgm.models.parts.bands import BANDS, FRAMES, Bands
from gmgm.models.triaxial import course, measuring, synthesis
from gmgm.models.triaxial.responses import Responses
from gmgm.models.triaxial.windows import by_window
from gmgm.motions.layout import DT, PAD

_RESPONSES = Responses((0.075, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.75, 1.0, 1.5, 2.0, 3.0, 4.0, 5.0))
_MEASURES = (24, 16, 6)  # of one horizontal, of the pair, of the vertical
_LEAST_VARIANCE = 0.003  # added to each direction before whitening
_POOLED, _ENVELOPE_WEIGHT = 4, 1.0  # frames of an envelope in one moment, and its weight for each ln unit
_ALWAYS, _PAIR, _VERTICAL = range(3)  # what a record must have for a part of its view


@dataclass(frozen=True)
class Recorders:
    """What each record lacks: the sample at which it ends, the frequency below which it is not usable, and `has`
    (records, 2), which is 1 if it has a second horizontal, and a vertical. A generated motion lacks the same.

    It is also made in the record's window (samples) and, where the time axis allows, with its lead: the seconds from
    the onset to 5% of the energy.
    """

    lengths: Tensor
    lowest_hz: Tensor
    has: Tensor
    windows: Tensor
    leads: Tensor

    def take(self, rows: Tensor | slice, device: torch.device | None = None) -> "Recorders":
        return Recorders(*(values[rows].to(device) for values in vars(self).values()))


def as_recorded(motions: Tensor, recorders: Recorders) -> tuple[Tensor, Tensor]:
    """Motions as the recorders would have given them, and their real FFTs."""
    samples = motions.shape[2]
    left = recorders.lengths[:, None, None] - torch.arange(samples, device=motions.device)
    has = torch.column_stack([torch.ones_like(recorders.has[:, 0]), recorders.has])[:, :, None]
    high_pass = measuring.high_pass(
        torch.fft.rfftfreq(samples, DT, device=motions.device), recorders.lowest_hz[:, None]
    )
    spectra = torch.fft.rfft(motions * (left / PAD).clamp(0, 1)) * (high_pass[:, None] * (has + 1e-6 * (1 - has)))
    return torch.fft.irfft(spectra), spectra


class TriaxialDiscriminator(Discriminator):
    """`measure_gain` scales the measures in a view, and so lightens the gradient penalty on them beside the bands'."""

    kinds: tuple[int, ...] = (_ALWAYS, _VERTICAL)  # of the series that are seen in each band
    band_count = BANDS
    blocks: tuple[int, ...] = _MEASURES
    floor: Tensor
    mean: Tensor
    whitening: Tensor

    def __init__(self, labels: int, channels: int, measure_gain: float) -> None:
        super().__init__()
        self.measure_gain = measure_gain
        hidden, series = 4 * channels, len(self.kinds) * self.band_count
        self.sizes = [series * (FRAMES + 1), sum(self.blocks)]  # of a view's two parts
        self.bands = Bands()
        self.register_buffer("floor", torch.ones(2, BANDS, 1))
        self.register_buffer("mean", torch.zeros(sum(self.sizes)))
        self.register_buffer("whitening", torch.eye(sum(self.blocks)))
        self.convs = nn.ModuleList(Conv(inputs, channels, 4, stride=2) for inputs in (series, *[channels] * 3))
        self.overall = dense_stack([series + sum(self.blocks) + labels + 2, hidden, hidden])
        self.join = dense_stack([channels * (FRAMES >> 4) + hidden, hidden])
        self.score = Dense(hidden, 1)
        self.projection = Dense(labels, hidden, gain=hidden**-0.5)

    @torch.no_grad()
    def fit_views(self, energies: Tensor, measures: Tensor, has: Tensor) -> Tensor:
        """Learn the scale of the records' `features`, and return their views."""
        present = torch.column_stack([torch.ones(len(has)), has]).bool()
        self._fit_floor(energies, present)
        mask = self._mask(has)
        self.mean.copy_((self._logarithms(energies, measures) * mask).sum(dim=0) / mask.sum(dim=0).clamp(min=1))
        blocks = []
        for rows, block in zip(present.T, measures.split(self.blocks, dim=1), strict=True):
            covariance = torch.cov(block[rows].T.double()) if rows.sum() > 1 else torch.eye(block.shape[1]).double()
            variances, axes = torch.linalg.eigh(covariance)
            blocks.append(axes * (variances + _LEAST_VARIANCE).rsqrt())
        self.whitening.copy_(torch.block_diag(*blocks))
        return self.views(energies, measures, has)

    def features(self, motions: Tensor, recorders: Recorders) -> tuple[Tensor, Tensor]:
        """Band energies (batch, 2, bands, frames + 1) and ln measures of the first motions, as their recorders
        give them."""
        motions, _ = as_recorded(motions[: len(recorders.has)], recorders)
        energies = self.bands.energies(motions[:, ::2].flatten(0, 1))  # of the first horizontal and the vertical
        return energies.view(len(motions), 2, BANDS, -1), _measures(motions)

    def views(self, energies: Tensor, measures: Tensor, has: Tensor) -> Tensor:
        centred = (self._logarithms(energies, measures) - self.mean) * self._mask(has)
        bands, measures = centred.split(self.sizes, dim=1)
        return torch.cat([bands, self.measure_gain * measures @ self.whitening], dim=1)

    def forward(self, views: Tensor, labels: Tensor) -> Tensor:
        bands, measures = views.split(self.sizes, dim=1)
        bands = bands.view(len(views), -1, 1, FRAMES + 1)
        x = channels_last(bands[..., :-1])
        for conv in self.convs:
            x = leaky(conv(x))
        has = torch.column_stack([block.detach().any(dim=1) for block in measures.split(self.blocks, dim=1)[1:]])
        # One number a band stands against 96, and is weighted to match.
        overall = self.overall(torch.cat([3 * bands[:, :, 0, -1], measures / self.measure_gain, labels, has], dim=1))
        hidden = self.join(torch.cat([x.flatten(1), overall], dim=1))
        return self.score(hidden)[:, 0] + (hidden * self.projection(labels)).sum(dim=1)

    def _fit_floor(self, energies: Tensor, present: Tensor) -> None:
        for k, rows in enumerate(present[:, list(self.kinds)].T):
            if rows.any():
                self.floor[k] = 1e-3 * energies[rows, k, :, -1:].median(dim=0).values + 1e-20

    def _logarithms(self, energies: Tensor, measures: Tensor) -> Tensor:
        return torch.cat([0.5 * torch.log(energies + self.floor).flatten(1), measures], dim=1)

    def _mask(self, has: Tensor) -> Tensor:
        """1 for each number of a view that the record has."""
        flags = torch.column_stack([torch.ones_like(has[:, 0]), has])[:, [*self.kinds, _ALWAYS, _PAIR, _VERTICAL]]
        counts = [self.band_count * (FRAMES + 1)] * len(self.kinds) + list(self.blocks)
        return flags.repeat_interleave(torch.tensor(counts, device=has.device), dim=1)


class ScaledDiscriminator(TriaxialDiscriminator):
    """It sees envelopes and polarisation on the scaled time axis, and statistics of the course in time."""

    kinds = (_ALWAYS, _VERTICAL, _PAIR)
    band_count = synthesis.BANDS
    blocks = tuple(sum(pair) for pair in zip(_MEASURES, course.STATISTICS, strict=True))
    standardising: Tensor

    def __init__(self, labels: int, channels: int, measure_gain: float) -> None:
        super().__init__(labels, channels, measure_gain)
        self.register_buffer("standardising", torch.eye(sum(self.blocks)))

    def fit_views(self, energies: Tensor, measures: Tensor, has: Tensor) -> Tensor:
        views = super().fit_views(energies, measures, has)
        plain = torch.linalg.inv(self.measure_gain * self.whitening)
        values, present = views[:, self.sizes[0] :] @ plain, self._mask(has)[:, self.sizes[0] :].sum(dim=0)
        self.standardising.copy_(plain * (values.square().sum(dim=0) / present.clamp(min=1) + _LEAST_VARIANCE).rsqrt())
        return views

    def moments(self, views: Tensor) -> Tensor:
        """The envelopes and each measure, alone and whitened together, with the size of each."""
        series, measures = views.float().split(self.sizes, dim=1)
        series = series.view(len(views), -1, FRAMES + 1)[..., :-1]
        slow = series.reshape(len(views), -1, _POOLED).mean(dim=2)
        values = torch.cat(
            [_ENVELOPE_WEIGHT * slow, measures @ self.standardising, measures / self.measure_gain], dim=1
        )
        return torch.cat([values, 2 * (values.square() + 0.5).sqrt()], dim=1)

    def features(self, motions: Tensor, recorders: Recorders) -> tuple[Tensor, Tensor]:
        def measure(rows: Tensor, _: int, part: Tensor) -> tuple[Tensor, Tensor]:
            seen, spectra = as_recorded(part, recorders.take(rows))
            powers, phases = course.band_powers(spectra), course.phases_of(seen)
            envelopes = course.envelopes_of(powers, phases)
            totals = torch.cat([0.5 * torch.log(powers[:, :, :2].sum(dim=3) + 1e-9), 0 * envelopes[:, :, 2:, 0]], dim=2)
            pairs = zip(
                _measures(seen).split(_MEASURES, 1), course.statistics_of(powers, phases, seen[:, 0]), strict=True
            )
            series = torch.cat([envelopes, totals[..., None]], dim=3).transpose(1, 2)
            return series, torch.cat([values for pair in pairs for values in pair], dim=1)

        series, measures = by_window(recorders.windows, measure, motions)
        return series, measures

    def _fit_floor(self, energies: Tensor, present: Tensor) -> None:
        """Its envelopes are logarithms already, with a floor of their own."""

    def _logarithms(self, energies: Tensor, measures: Tensor) -> Tensor:
        return torch.cat([energies.flatten(1), measures], dim=1)


def _measures(motions: Tensor) -> Tensor:
    """ln of what engineers measure: of the first horizontal, of the pair and of the vertical."""
    peaks = _RESPONSES.of_motions(motions) + 1e-9
    power, speed = motions[:, ::2].flatten(0, 1).square(), measuring.velocity(motions[:, 0])
    each = [power.sum(dim=1), power.square().sum(dim=1), *measuring.durations(power, (0.75, 0.95)).T]
    each_ln = torch.column_stack(each).add(1e-12).log().view(len(motions), 2, -1)
    squares = speed.square()
    first = torch.column_stack([motions[:, 0].abs().sum(dim=1), squares.sum(dim=1), squares.square().sum(dim=1)])
    pulse = torch.logit(measuring.strongest_cycle(speed), 0.01)
    polarity = torch.log(peaks[:, :4].amax(dim=1) / measuring.rotd50(peaks[:, :4]))
    vertical = [peaks[:, 4, :2].log(), each_ln[:, 1]]
    return torch.column_stack([peaks[:, 0].log(), each_ln[:, 0], first.add(1e-12).log(), pulse, polarity, *vertical])
