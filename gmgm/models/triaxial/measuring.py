"""A motion's traits, measured so that a loss can be differentiated through them.

Motions have the shape (batch, 3, samples): two horizontals and the vertical.
"""

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from gmgm.amplitudes.traits import PERIODS, SPECTRUM
from gmgm.models.triaxial.responses import Responses, directions
from gmgm.motions.layout import DT

_RESPONSES = Responses(PERIODS)
_COARSE = 4  # samples to a step of velocity or energy
_PULSE_HZ = 0.1  # slower motion, which few records keep, has no part in a pulse


def rotd50(peaks: Tensor) -> Tensor:
    """From the peaks in four directions (batch, 4, ...). Exact for motion along one line, as for motion in a circle."""
    return peaks.sort(dim=1).values[:, 1:3].square().mean(dim=1).sqrt()


def ln_peaks(motions: Tensor, paired: bool = True) -> tuple[Tensor, Tensor]:
    """PGA, PGV and SA of the horizontals, and SA of the vertical."""
    peaks = _RESPONSES.of_motions(motions) + 1e-12
    return (rotd50(peaks[:, :4]) if paired else peaks[:, 0]).log(), peaks[:, 4, SPECTRUM].log()


def measure_traits(motions: Tensor, paired: bool = True) -> Tensor:
    """(batch, TRAITS). Unless `paired`, the first horizontal stands for both."""
    horizontal, vertical = ln_peaks(motions, paired)
    power = motions[:, : 1 + paired].square()
    strong, whole = durations(power.sum(dim=1), (0.75, 0.95)).unbind(dim=1)
    pulse = strongest_cycle(velocity(directions(motions)[:, : 4 if paired else 1])).mean(dim=1)
    kurtosis = power.square().sum(dim=(1, 2)) / power.sum(dim=2).square().sum(dim=1) * strong / DT
    shapes = [whole.log(), torch.logit(strong / whole, 0.01), torch.logit(pulse, 0.01), kurtosis.log()]
    return torch.column_stack([horizontal, *shapes, vertical - horizontal[:, SPECTRUM]])


def durations(power: Tensor, shares: tuple[float, ...]) -> Tensor:
    """Seconds from 5% of the energy to each share of it, (batch, shares).

    The values are exact. Their gradient is that of a smooth count of the steps before each share, since the exact one
    rests on the power at a single step.
    """
    energy = power.view(len(power), -1, _COARSE).sum(dim=2).cumsum(dim=1)
    below = power.new_tensor([0.05, *shares])[:, None] - (energy / (energy[:, -1:] + 1e-20))[:, None]
    smooth = torch.sigmoid(below / 0.008).sum(dim=2)
    steps = smooth + ((below > 0).sum(dim=2) - smooth).detach()
    return _COARSE * DT * (steps[:, 1:] - steps[:, :1] + 0.5 * torch.arange(1, len(shares) + 1, device=power.device))


def velocity(traces: Tensor) -> Tensor:
    """At 25 Hz, above 0.1 Hz."""
    hz = torch.fft.rfftfreq(traces.shape[-1] // _COARSE, _COARSE * DT, device=traces.device).clamp(min=1e-3)
    coarse = traces.reshape(*traces.shape[:-1], -1, _COARSE).mean(dim=-1)
    transfer = high_pass(hz, _PULSE_HZ) / (2j * np.pi * hz)
    return torch.fft.irfft(torch.fft.rfft(coarse) * transfer)


def high_pass(hz: Tensor, corner_hz: Tensor | float) -> Tensor:
    """The gain of a fourth-order Butterworth filter, run forward and backward."""
    return 1 / (1 + (corner_hz / hz.clamp(min=1e-3)) ** 8)


def strongest_cycle(velocities: Tensor) -> Tensor:
    """The share of each trace's energy in its two strongest half cycles in a row. Above a half, it is a pulse."""
    crossings = functional.pad((velocities > 0).diff(dim=-1), (1, 0)).cumsum(dim=-1)
    halves = torch.zeros_like(velocities).scatter_add(-1, crossings, velocities.square())
    return (halves[..., 1:] + halves[..., :-1]).max(dim=-1).values / (halves.sum(dim=-1) + 1e-20)
