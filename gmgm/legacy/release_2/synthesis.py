"""The synthesis for envelopes at fixed times, whose major and minor axes are turned to a random azimuth."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from gmgm.models.parts.bands import frame_shares, hats
from gmgm.models.triaxial.synthesis import (
    BANDS,
    FADE_S,
    IMPULSE_BANDS,
    PLACES,
    Synthesis,
    impulse_places,
    random_impulses,
)
from gmgm.motions.filters import PostProcessing
from gmgm.motions.layout import DT, SAMPLES

_TURN = 0.5  # radians; the major axis wanders by this standard deviation from one band to the next
_FADE_BY_DURATION_S = (60.0, 35.0)  # D5-95 at which the shortest and the longest fade are reached


@dataclass(frozen=True)
class Excitation:
    """`log_envelopes` (batch, bands, 3, frames) are of the major axis, the minor axis and the vertical, at any level.
    `shares` (batch, bands, 2, 1 + impulses) split the horizontal and the vertical energy between noise and impulses."""

    log_envelopes: Tensor
    shares: Tensor


class FixedSynthesis(Synthesis):
    """For envelopes at fixed times, in a window of 82 s."""

    frame_seconds: Tensor
    frame_weights: Tensor

    def __init__(self, passband: PostProcessing) -> None:
        super().__init__(passband)
        frames = frame_shares()
        self._keep("frame_seconds", frames * SAMPLES * DT)
        self._keep("frame_weights", hats(np.arange(SAMPLES) / SAMPLES, frames).mean(axis=1))
        for _, rate, _ in self.groups:
            self._keep(f"to_samples{rate}", hats(np.arange(rate) / rate, frames) / np.sqrt(rate))

    def white_spectrum(self, excitation: Excitation, rng: np.random.Generator) -> Tensor:
        """(batch, 3, bins), at a random azimuth, with an expected power of about 1 in each bin of each component."""
        envelopes = self._unit_energy(excitation.log_envelopes)
        batch = len(envelopes)
        amplitudes = (excitation.shares[:, :, [0, 0, 1]] + 1e-12).sqrt()  # (batch, bands, 3, 1 + impulses)
        steps = _TURN * rng.standard_normal((batch, BANDS))
        azimuths = rng.uniform(0, 2 * np.pi, (batch, 1)) + steps.cumsum(axis=1)
        turns = envelopes.new_tensor(_rotations(azimuths))
        places = impulse_places(envelopes.detach()[:, IMPULSE_BANDS, 0] @ self.get_buffer(f"to_samples{PLACES}"), rng)
        unit_impulses = envelopes.new_tensor(random_impulses(azimuths[:, IMPULSE_BANDS], rng))
        impulses = amplitudes[..., 1:, None] * unit_impulses[:, None]  # (batch, bands, 3, impulses, 2)

        counts = [count for count, _, _ in self.groups]
        parts = (each.split(counts, dim=1) for each in (envelopes * amplitudes[..., :1], turns))
        signals = []
        for (count, rate, _), envelope, turn in zip(self.groups, *parts, strict=True):
            signal = self._noise(batch, rate, rng) * (envelope.contiguous() @ self.get_buffer(f"to_samples{rate}"))
            signals.append((turn @ torch.view_as_real(signal).flatten(3)).view(batch, count, 3, rate, 2))
        return self._spectrum(signals, impulses, places)

    def taper(self, duration: Tensor) -> Tensor:
        """(batch, 1, samples), for motions whose D5-95 in s is `duration`."""
        (longest, shortest), (least, most) = _FADE_BY_DURATION_S, FADE_S
        return self._taper(least + (most - least) * ((longest - duration) / (longest - shortest)).clamp(0, 1))

    def _unit_energy(self, log_envelopes: Tensor) -> Tensor:
        """Envelopes with a mean square of 1 in each band: the vertical's, and the two horizontals' on average."""
        envelopes = torch.exp((log_envelopes - log_envelopes.detach().amax(dim=(2, 3), keepdim=True)).clamp(min=-14))
        energy = envelopes.square() @ self.frame_weights
        pair = energy[:, :, :2].mean(dim=2)
        return envelopes * torch.stack([pair, pair, energy[:, :, 2]], dim=2).rsqrt()[..., None]


def _rotations(azimuths: np.ndarray) -> np.ndarray:
    """Matrices (..., 3, 3) that turn the two horizontals and leave the vertical."""
    cos, sin, zero = np.cos(azimuths), np.sin(azimuths), np.zeros_like(azimuths)
    return np.stack([cos, -sin, zero, sin, cos, zero, zero, zero, zero + 1], axis=-1).reshape(*azimuths.shape, 3, 3)
