"""A three-component flow-matching model, conditioned on Mw, Rrup, Vs30 and the hypocentre's depth.

A motion is described by its amplitude in 14 frequency bands and 32 frames of time, for each component. The network
learns a flow from standard normal noise to the logarithms of those amplitudes (Lipman et al. 2023). A waveform is then
noise that is modulated by them, band by band.
"""

import math

import pytorch_lightning as pl
import torch
from torch import nn
from torch.nn import functional

import gmgm

SAMPLES, BANDS, FRAMES = 8192, 14, 32
SERIES = 3 * BANDS  # one for each component and band
STEPS = 512  # at which an envelope is measured, before it is averaged into frames
FLOOR = 1e-3  # of a record's strongest amplitude


def band_windows():
    """(bands, frequencies): their squares sum to one from 0.1 to 25 Hz."""
    hz = torch.fft.rfftfreq(SAMPLES, 0.01).clamp(min=1e-3)
    place = (BANDS - 1) * torch.log(hz / 0.15) / math.log(20 / 0.15)
    return torch.cos(math.pi / 2 * (place - torch.arange(BANDS)[:, None]).clamp(-1, 1)).clamp(min=0)


def frame_windows():
    """(frames, steps): overlapping triangles that sum to one. They are closer at the start, where motions change
    fast."""
    place = (FRAMES - 1) * (torch.arange(STEPS) / (STEPS - 1)) ** 0.6
    return (1 - (place - torch.arange(FRAMES)[:, None]).abs()).clamp(min=0)


class Block(nn.Module):
    """A residual convolution along time, scaled and shifted by the conditions and the flow's time."""

    def __init__(self, channels, dilation):
        super().__init__()
        self.norm = nn.GroupNorm(1, channels, affine=False)
        self.modulation = nn.Linear(2 * channels, 2 * channels)
        self.first = nn.Conv1d(channels, channels, 3, padding=dilation, dilation=dilation)
        self.second = nn.Conv1d(channels, channels, 1)

    def forward(self, x, context):
        context = torch.cat([context, x.mean(dim=2)], dim=1)
        scale, shift = self.modulation(context)[..., None].chunk(2, dim=1)
        return x + self.second(functional.silu(self.first(self.norm(x) * (1 + scale) + shift)))


class Sampler(nn.Module):
    """What gmgm saves as the model. All that it learns is in its parameters and buffers."""

    def __init__(self, options):
        super().__init__()
        channels, self.steps = options["channels"], options["steps"]
        self.context = nn.Sequential(nn.Linear(4 + 8, channels), nn.SiLU(), nn.Linear(channels, channels), nn.SiLU())
        self.place = nn.Parameter(torch.zeros(channels, FRAMES))
        self.inward = nn.Conv1d(SERIES, channels, 1)
        self.blocks = nn.ModuleList(Block(channels, dilation) for dilation in (1, 2, 4, 1))
        self.outward = nn.Conv1d(channels, SERIES, 1)
        self.direct = nn.Linear(channels, SERIES)  # how much of each series passes straight through
        self.register_buffer("label_mean", torch.zeros(4))
        self.register_buffer("label_sd", torch.ones(4))
        self.register_buffer("mean", torch.zeros(SERIES, FRAMES))
        self.register_buffer("sd", torch.ones(()))
        self.register_buffer("bands", band_windows(), persistent=False)
        self.register_buffer("frames", frame_windows(), persistent=False)

    def fit(self, train):
        """gmgm calls this once with the training split. It sets the scale of the labels and of the amplitudes."""
        batch = train.batch(range(0, len(train), 1 + len(train) // 256))
        labels, (amplitudes, known) = self.labels(batch["conditions"]), self.described(batch)
        self.label_mean.copy_(labels.mean(dim=0))
        self.label_sd.copy_(labels.std(dim=0).clamp(min=0.01))
        self.mean.copy_((amplitudes * known).sum(dim=0) / known.sum(dim=0).clamp(min=1))
        self.sd.copy_((amplitudes - self.mean)[known > 0].std())

    def labels(self, conditions):
        mw, rrup, vs30, depth = conditions.unbind(dim=1)
        return torch.stack([mw, torch.log(rrup + 5), vs30.log(), depth], dim=1)

    def described(self, batch):
        """The records' ln amplitudes (records, series, frames), and 1 for each that the instrument recorded."""
        spectra = torch.fft.rfft(batch["acceleration"])[:, :, None, : SAMPLES // 2]
        power = torch.fft.ifft(spectra * self.bands[:, : SAMPLES // 2]).abs().square() / 2
        power = power.view(len(power), SERIES, STEPS, -1).mean(dim=3) @ (self.frames.T / self.frames.sum(dim=1))
        floor = FLOOR**2 * power.amax(dim=(1, 2), keepdim=True)
        return 0.5 * torch.log(power + floor), batch["has"].repeat_interleave(BANDS, dim=1)[..., None].expand_as(power)

    def velocity(self, x, time, conditions):
        """The direction in which the flow moves `x`, at a time from 0 (noise) to 1 (a motion)."""
        labels = (self.labels(conditions) - self.label_mean) / self.label_sd
        angles = time[:, None] * torch.arange(1, 5, device=x.device) * math.pi / 2
        context = self.context(torch.cat([labels, angles.sin(), angles.cos()], dim=1))
        hidden = self.inward(x) + self.place
        for block in self.blocks:
            hidden = block(hidden, context)
        return self.outward(hidden) + self.direct(context)[..., None] * x

    def forward(self, conditions, epsilon, normal):
        """Accelerations (motions, 3, samples) in cm/s^2. Every random number comes from `epsilon` or `normal`."""
        count = len(conditions)
        x = start(normal(count, SERIES, FRAMES), epsilon)
        for step in range(self.steps):
            x = x + self.velocity(x, x.new_full((count,), step / self.steps), conditions) / self.steps
        envelopes = functional.interpolate((self.mean + self.sd * x) @ self.frames, SAMPLES, mode="linear").exp()
        unit = self.bands / self.bands.square().mean(dim=1, keepdim=True).sqrt()
        noise = torch.fft.irfft(torch.fft.rfft(normal(count, 3, 1, SAMPLES)) * unit)
        return (noise * envelopes.view(count, 3, BANDS, SAMPLES)).sum(dim=2)


def start(noise, epsilon):
    """Where the flow begins. One number moves all amplitudes together, which lets importance sampling steer it."""
    return 0.6 * noise + 0.8 * epsilon[:, :, None]


class FlowMatching(pl.LightningModule):
    """An ordinary Lightning module. gmgm gives it batches, and logs, scores, saves and resumes it."""

    def __init__(self, sampler, data, settings):
        super().__init__()
        self.sampler, self.settings = sampler, settings

    def training_step(self, batch, index):
        sampler = self.sampler
        with torch.no_grad():
            amplitudes, known = sampler.described(batch)
            target = (amplitudes - sampler.mean) / sampler.sd
            # A component that was not recorded is filled from the first, and takes no part in the loss.
            target = torch.where(known > 0, target, target[:, :BANDS].repeat(1, 3, 1))
            target, known = target.repeat(4, 1, 1), known.repeat(4, 1, 1)  # each record meets four draws of noise
        origin = start(torch.randn_like(target), torch.randn_like(target[:, :1, 0]))
        time = torch.rand_like(target[:, 0, 0])
        x = torch.lerp(origin, target, time[:, None, None])
        error = sampler.velocity(x, time, batch["conditions"].repeat(4, 1)) - (target - origin)
        return (error.square() * known).sum() / known.sum()

    def configure_optimizers(self):
        optimizer = torch.optim.AdamW(self.parameters(), self.settings["learning_rate"])
        falling = torch.optim.lr_scheduler.LambdaLR(optimizer, lambda step: 1 / (1 + (step / 1000) ** 2))
        return {"optimizer": optimizer, "lr_scheduler": {"scheduler": falling, "interval": "step"}}


PLUGIN = gmgm.Plugin(
    name="band-flow",
    sampler=Sampler,
    module=FlowMatching,
    components=3,
    samples=SAMPLES,
    conditions=("zhyp",),
    epsilons=1,
    options={"channels": 128, "steps": 16},
    training={"iterations": 3000, "batch": 16, "learning_rate": 0.002},
    weaknesses=("Its waveforms are modulated noise, with no pulses and no polarisation.",),
)
