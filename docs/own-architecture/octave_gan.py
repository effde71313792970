"""A small GAN for gmgm, from outside it: noise in eight octaves, each under an envelope that a network draws."""

from collections.abc import Callable

import torch
from torch import Tensor, nn
from torch.nn import functional

import gmgm

SAMPLES, DT = 4096, 0.01  # s
OCTAVES, FRAMES = 8, 16  # from 0.1 Hz, and of 2.56 s each
CONDITIONS, LABELS = 3, 4  # Mw, ln Rrup and log10 Vs30; and log10 PGA too


def dense(inputs: int, hidden: int, outputs: int) -> nn.Sequential:
    return nn.Sequential(
        nn.Linear(inputs, hidden),
        nn.LeakyReLU(0.2),
        nn.Linear(hidden, hidden),
        nn.LeakyReLU(0.2),
        nn.Linear(hidden, outputs),
    )


class Octaves(nn.Module):
    """Splits traces (batch, samples) into bands (batch, octaves, samples)."""

    def __init__(self) -> None:
        super().__init__()
        frequency = torch.fft.rfftfreq(SAMPLES, DT)
        lowest = 0.1 * 2.0 ** torch.arange(OCTAVES)[:, None]
        # A buffer is saved with the weights, and moves to the GPU with them.
        self.register_buffer("masks", ((frequency >= lowest) & (frequency < 2 * lowest)).float())

    def forward(self, traces: Tensor) -> Tensor:
        return torch.fft.irfft(torch.fft.rfft(traces)[:, None] * self.masks, SAMPLES)


class Generator(nn.Module):
    def __init__(self, latent: int, channels: int) -> None:
        super().__init__()
        self.latent, self.octaves = latent, Octaves()
        self.envelopes = dense(latent + CONDITIONS, channels, OCTAVES * FRAMES)
        self.pga = nn.Linear(latent + CONDITIONS, 1)

    def forward(self, conditions: Tensor, normal: Callable[..., Tensor]) -> tuple[Tensor, Tensor]:
        """Waveforms (batch, samples) with a peak of 1, and their standardised log10 PGA (batch, 1).

        Every random number comes from `normal`, so that a seed replays a waveform.
        """
        batch = len(conditions)
        inputs = torch.cat([normal(batch, self.latent), conditions], dim=1)
        ln_envelopes = self.envelopes(inputs).view(batch, OCTAVES, FRAMES)
        envelopes = functional.interpolate(ln_envelopes.exp(), SAMPLES, mode="linear")
        waveforms = (envelopes * self.octaves(normal(batch, SAMPLES))).sum(dim=1)
        return waveforms / waveforms.abs().amax(dim=1, keepdim=True), self.pga(inputs)


class Discriminator(nn.Module):
    def __init__(self, latent: int, channels: int) -> None:
        super().__init__()
        self.octaves = Octaves()
        self.score = dense(OCTAVES * FRAMES + LABELS, channels, 1)

    def forward(self, waveforms: Tensor, labels: Tensor) -> Tensor:
        """A score for each waveform, from its energy by octave and frame. Higher is more like a record."""
        energy = self.octaves(waveforms).square().unflatten(2, (FRAMES, -1)).mean(dim=3)
        features = (torch.log10(energy + 1e-6) + 4) / 4  # about 0, and within 1 of it
        return self.score(torch.cat([features.flatten(1), labels], dim=1))[:, 0]


ARCHITECTURE = gmgm.Architecture(
    generator=Generator,
    discriminator=Discriminator,
    loss="logistic",
    samples=SAMPLES,
    latent=16,
    channels=128,
    # Any key of a configuration's [training] table.
    training={"batch": 16, "learning_rate": 0.001, "gradient_penalty": 0.01, "average_iterations": 200},
    weaknesses=("An example: 41 s of modulated noise, whose spectrum has one step to an octave.",),
)
