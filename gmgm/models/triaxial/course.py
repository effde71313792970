"""A motion's course in time, band by band, measured so that a loss can be differentiated through it."""

from functools import cache

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from gmgm.models.triaxial import measuring, timing
from gmgm.models.triaxial.synthesis import BANDS, GRID, band_windows
from gmgm.motions.layout import DT, SAMPLES

STATISTICS = (86, 21, 35)  # of the horizontals, of their polarisation, and of the vertical

_GROUPS = ((5, 512, 0), (1, 1024, 256), (1, 2048, 512))  # bands, complex samples of each and first bin, for 82 s
_FLOOR = 2e-4  # of a band's mean power in the strong shaking; what is weaker is mostly a record's noise
_SHORTEST_PHASE_S = 0.1
_SHORT, _LONG = 5, 19  # steps of the grid: 0.8 and 3 s
_LONE_STEPS = 6  # a peak is lone if it stands far above all that are more than about a second away


def phases_of(motions: Tensor) -> Tensor:
    """(batch, 3): the seconds from the onset to 5% of the horizontals' energy, from there to 75%, and on to 95%."""
    energy = motions.detach()[:, :2].square().sum(dim=1).cumsum(dim=1)
    times = DT * torch.searchsorted(energy, energy[:, -1:] * energy.new_tensor([0.05, 0.75, 0.95]))
    return times.diff(dim=1, prepend=torch.full_like(times[:, :1], timing.ONSET_S)).clamp(min=_SHORTEST_PHASE_S)


def band_powers(spectra: Tensor) -> Tensor:
    """From real FFTs (batch, 3, bins) to (batch, bands, 4, grid).

    The four are the horizontals' power, the vertical's, and the two Stokes parameters of linear polarisation.
    """
    multiple, powers = 2 * (spectra.shape[2] - 1) // SAMPLES, []
    for (_, rate, first), windows in zip(_GROUPS, _windows(multiple, spectra.device), strict=True):
        bins = spectra[:, None, :, first * multiple : (first + rate) * multiple]
        signals = torch.view_as_real(torch.fft.ifft(bins * windows)).flatten(3)
        x, y, z = signals.unbind(dim=2)
        xx, yy = x * x, y * y
        products = torch.stack([xx + yy, z * z, xx - yy, 2 * x * y], dim=2)
        per_step = 2 * rate // GRID
        powers.append(products.view(*products.shape[:3], -1, per_step) @ products.new_ones(per_step))
    return torch.cat(powers, dim=1)


def envelopes_of(powers: Tensor, phases: Tensor) -> Tensor:
    """(batch, bands, 3, frames) on the scaled time axis: ln amplitude of the horizontals and of the vertical, each over
    its level in the strong shaking, and the degree of polarisation."""
    framed = (powers.flatten(1, 2) @ timing.to_frames(phases, _samples(powers))).view(*powers.shape[:3], -1)
    level = _mean(powers[:, :, :2], _strong(powers, phases)[:, :, None])[..., None] + 1e-20
    relative = framed[:, :, :2] / level + _FLOOR
    polarised = _size(framed[:, :, 2:] / level[:, :, :1]) / relative[:, :, 0]
    return torch.cat([0.5 * relative.log(), polarised[:, :, None]], dim=2)


def statistics_of(powers: Tensor, phases: Tensor, first_horizontal: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """When each band's energy comes, how unevenly, how far the bands swell together, and how they are polarised."""
    strong = _strong(powers, phases)
    level = _mean(powers[:, :, :2], strong[:, :, None]) + 1e-20
    powers = powers / level[:, :, [0, 1, 0, 0], None]
    smooth = _smoothed(powers, _SHORT)
    power, smooth_power = powers[:, :, :2], smooth[:, :, :2]

    since_t5 = timing.grid_times(_samples(powers), powers.device) - timing.ONSET_S - phases[:, :1]
    when = (since_t5 / phases[:, 1:].sum(dim=1, keepdim=True)).clamp(-0.5, 2)
    moments = power.flatten(1, 2) @ torch.stack([when**0, when, when**2], dim=2) + 1e-6
    centre = (moments[..., 1] / moments[..., 0]).view(-1, BANDS, 2)
    spread = 0.5 * torch.log((moments[..., 2] / moments[..., 0]).view(-1, BANDS, 2) - centre**2 + 1e-3)
    peaked = torch.log(_mean(power.square(), strong[:, :, None]) + 1e-3)
    swelling = torch.log(_mean(smooth_power[:, :, 0].square(), strong) + 1e-3)

    ln_power, ln_smooth, ln_trend = (torch.log(each + 0.02) for each in (power, smooth_power, _smoothed(power, _LONG)))
    scales = ln_power - ln_smooth, ln_smooth - ln_trend, ln_trend
    uneven = [0.5 * torch.log(_variance(each[:, :, 0], strong) + 1e-3) for each in scales]
    quick = _standardised(ln_power - ln_trend, strong[:, :, None])
    slow = _standardised((smooth_power[:, :, 0] + 1e-3).sqrt(), strong)
    together = [_mean(each[:, 1:] * each[:, :-1], strong) for each in (quick[:, :, 0], slow)]
    with_vertical = _mean(quick[:, :, 0] * quick[:, :, 1], strong)
    apart = 0.5 * torch.log(_variance(ln_trend[:, :, 1] - ln_trend[:, :, 0], strong) + 1e-3)
    vertical = [centre[..., 1] - centre[..., 0], spread[..., 1] - spread[..., 0], peaked[..., 1], with_vertical, apart]

    stokes = _mean(powers[:, :, 2:], strong[:, :, None])
    overall = _size(stokes)
    axes = stokes / (overall[:, :, None] + 0.05)
    passing = _mean(_size(smooth[:, :, 2:]), strong)
    aligned = [(axes[:, 1:] * axes[:, :-1]).sum(dim=2), (axes[:, -1] * axes[:, -4]).sum(dim=1)]

    horizontal = [centre[..., 0], spread[..., 0], peaked[..., 0], swelling, *uneven, *together]
    horizontal += _shares_in_time(power[:, :, 0], when)
    built_up = measuring.durations(first_horizontal.square(), (0.25, 0.5, 0.75)).log().diff(dim=1)
    horizontal += [built_up, _loneliness(first_horizontal), torch.log1p(phases[:, 0])]
    groups = horizontal, [overall, passing, *aligned], vertical
    first, second, third = (torch.column_stack(group) for group in groups)
    return first, second, third


def _shares_in_time(power: Tensor, when: Tensor) -> list[Tensor]:
    """For each band, when its highest swells come, and ln of its energy's share before and long after the shaking."""
    peaks = power.square()
    outside = torch.stack([torch.sigmoid(-30 * when), torch.sigmoid(8 * (when - 1.3))], dim=2)
    shares = torch.log(power @ outside / (power.sum(dim=2, keepdim=True) + 1e-6) + 0.005)
    return [(peaks @ when[:, :, None])[..., 0] / (peaks.sum(dim=2) + 1e-6), *shares.unbind(dim=2)]


def _loneliness(traces: Tensor) -> Tensor:
    """ln of each trace's peak over the highest that is far from it."""
    peaks = functional.max_pool1d(traces.abs()[:, None], SAMPLES // GRID)[:, 0] + 1e-9
    highest, step = peaks.max(dim=1)
    far = (torch.arange(peaks.shape[1], device=peaks.device) - step[:, None]).abs() > _LONE_STEPS
    return torch.log(highest / (peaks * far).amax(dim=1))


def _samples(powers: Tensor) -> int:
    return powers.shape[-1] * SAMPLES // GRID


def _strong(powers: Tensor, phases: Tensor) -> Tensor:
    """Weights (batch, 1, grid) that average from 5% to 95% of the energy."""
    since_onset = timing.grid_times(_samples(powers), powers.device) - timing.ONSET_S
    inside = (since_onset > phases[:, :1] - timing.STEP_S) & (since_onset < phases.sum(1, keepdim=True) + timing.STEP_S)
    return (inside / inside.sum(dim=1, keepdim=True))[:, None]


def _mean(values: Tensor, weights: Tensor) -> Tensor:
    return (values * weights).sum(dim=-1)


def _variance(values: Tensor, weights: Tensor) -> Tensor:
    return _mean((values - _mean(values, weights)[..., None]).square(), weights)


def _standardised(values: Tensor, weights: Tensor) -> Tensor:
    centred = values - _mean(values, weights)[..., None]
    return centred * (_mean(centred.square(), weights)[..., None] + 1e-3).rsqrt()


def _size(stokes: Tensor) -> Tensor:
    """Of pairs of Stokes parameters, along the third axis."""
    first, second = stokes.unbind(dim=2)
    return (first.square() + second.square() + 1e-10).sqrt()


def _smoothed(values: Tensor, steps: int) -> Tensor:
    rows = values.flatten(1, 2)
    kernel = rows.new_full((rows.shape[1], 1, steps), 1 / steps)
    return functional.conv1d(rows, kernel, padding=steps // 2, groups=rows.shape[1]).view(values.shape)


@cache
def _windows(multiple: int, device: torch.device) -> list[Tensor]:
    """For each group of bands, (bands, 1, its bins)."""
    windows = np.sqrt(band_windows(np.fft.rfftfreq(multiple * SAMPLES, DT)))
    groups = np.split(windows, np.cumsum([count for count, _, _ in _GROUPS])[:-1])
    with torch.inference_mode(False):
        return [
            torch.tensor(group[:, None, first * multiple : (first + rate) * multiple], device=device).to(
                torch.complex64
            )
            for (_, rate, first), group in zip(_GROUPS, groups, strict=True)
        ]
