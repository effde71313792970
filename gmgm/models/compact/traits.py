"""Differentiable summaries of a waveform, on which the compact GANs are conditioned."""

import numpy as np
import torch
from torch import Tensor, nn

from gmgm.motions.filters import butterworth, zero_phase_gain
from gmgm.motions.indices import PGV_HIGH_PASS_HZ
from gmgm.motions.layout import DT, SAMPLES

# In s, one for each band near the spectrum's peak. With PGA fixed, a band left free there takes up the slack of the
# others and scatters too much.
_PERIODS = (0.1, 0.15, 0.2, 0.3, 1.0, 3.0)
PEAKS = 1 + len(_PERIODS)  # traits that scale with PGA
TRAITS = PEAKS + 2
# In the loss on misfit: highest for the traits that vary least, and that the noise of synthesis disturbs least.
TRAIT_WEIGHTS = (3.0, 2.0, 2.0, 2.0, 2.0, 2.0, 2.0, 16.0, 3.0)
_COARSE = 4096  # 50 Hz resolves velocity and these periods


class Traits(nn.Module):
    """Natural logarithms of PGV, SA at six periods, D5-95, and D5-45 over D45-95."""

    transfer: Tensor

    def __init__(self) -> None:
        super().__init__()
        s = 2j * np.pi * np.fft.rfftfreq(SAMPLES, DT)[: _COARSE // 2 + 1]
        velocity = zero_phase_gain(butterworth(DT, PGV_HIGH_PASS_HZ), SAMPLES)[: len(s)] / np.append(1, s[1:])
        oscillators = [w**2 / (s**2 + 0.1 * w * s + w**2) for w in 2 * np.pi / np.array(_PERIODS)]
        transfer = np.array([velocity, *oscillators]) * _COARSE / SAMPLES
        self.register_buffer("transfer", torch.tensor(transfer, dtype=torch.complex64), persistent=False)

    def forward(self, waveforms: Tensor) -> Tensor:
        spectrum = torch.fft.rfft(waveforms)[:, None, : _COARSE // 2 + 1]
        peaks = torch.fft.irfft(spectrum * self.transfer).abs().max(dim=2).values
        energy = waveforms.square().view(len(waveforms), -1, 8).sum(dim=2).cumsum(dim=1)
        # The time at which a share of the energy is reached, as a smooth count of the steps before it.
        below = waveforms.new_tensor([0.05, 0.45, 0.95])[:, None] - (energy / energy[:, -1:])[:, None]
        steps = torch.sigmoid(below / 0.008).sum(dim=2)
        rise, fall = (8 * DT * (steps.diff(dim=1) + 0.5)).unbind(dim=1)
        return torch.column_stack([peaks, rise + fall, rise / fall]).log()
