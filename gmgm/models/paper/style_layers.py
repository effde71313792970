"""The authors' StyleGAN2 layers. Feature maps are (batch, channels, 1, time), and styles (batch, latent)."""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from gmgm.models.layers import Dense, ModulatedConv, ModulatedSum, blur, leaky
from gmgm.models.networks import normal
from gmgm.models.paper import fused
from gmgm.models.paper.design import PaperDesign

GAIN = math.sqrt(2)  # between the bias and the activation
_FEW_CHANNELS = 32  # up to here a longer kernel costs less than a separate blur


class DenseStack(nn.ModuleList):
    """Dense layers with `gain` and leaky ReLU between them. The last is linear."""

    def __init__(self, sizes: Sequence[int], gain: float = 1.0, rate: float = 1.0) -> None:
        super().__init__(Dense(inputs, outputs, rate=rate) for inputs, outputs in pairwise(sizes))
        self.gain = gain

    def forward(self, x: Tensor) -> Tensor:
        *hidden, last = self
        for layer in hidden:
            x = leaky(self.gain * layer(x))
        return last(x)


class StyledLayer(nn.Module):
    """A modulated convolution, blurred if it doubles the samples; then noise, bias, the gain and the activation."""

    noise: Tensor | None

    def __init__(self, inputs: int, outputs: int, samples: int, design: PaperDesign, up: bool, elu: bool) -> None:
        super().__init__()
        self.conv = ModulatedConv(inputs, outputs, 3, design.latent, up=up)
        if up and not design.centred_weights:
            nn.init.normal_(self.conv.weight, mean=1.0)
        self.strength = nn.Parameter(torch.zeros(1))
        self.bias = nn.Parameter(torch.zeros(outputs))
        self.register_buffer("noise", None if design.fresh_noise else torch.randn(1, 1, 1, samples))
        self.samples, self.elu = samples, elu

    def forward(self, x: Tensor, w: Tensor, rng: np.random.Generator) -> Tensor:
        noise = normal(rng, (len(x), 1, 1, self.samples), x.device) if self.noise is None else self.noise
        bias, noise, up = GAIN * self.bias, GAIN * self.strength * noise, self.conv.up
        if fused.applies(x):
            x, gain = self.conv.convolve(x, w)
            # The compiled blur sums to 2, and the authors' to 1.
            return fused.finish(x, gain * (GAIN / 2 if up else GAIN), bias, noise, blur=up, elu=self.elu)
        style, weight = self.conv.style(w) * self.conv.scale, self.conv.weight
        gain = GAIN * torch.rsqrt(style.square() @ weight.square().sum(dim=(2, 3)).T + 1e-8)
        x = x * style[:, :, None, None]
        x = _doubled_and_blurred(x, weight) if up else functional.conv2d(x, weight, padding=(0, 1))
        x = torch.addcmul(bias[:, None, None], x, gain[:, :, None, None]).add_(noise)
        return functional.elu(x) if self.elu else leaky(x)


class Output(nn.Module):
    """A feature map's share of the waveform."""

    def __init__(self, inputs: int, latent: int) -> None:
        super().__init__()
        self.conv = ModulatedSum(inputs, latent)
        self.bias = nn.Parameter(torch.zeros(1))

    def forward(self, x: Tensor, w: Tensor) -> Tensor:
        return self.conv(x, w) + self.bias


def doubled(waveforms: Tensor) -> Tensor:
    """Zeros between the samples, then [1, 3, 3, 1] / 8. So each doubling halves the amplitude."""
    padded = functional.pad(waveforms, (1, 1))
    own = 3 * waveforms
    return torch.stack([own + padded[..., :-2], own + padded[..., 2:]], dim=-1).flatten(-2) / 8


class StyleConv(nn.Module):
    """`gain` times a convolution and its bias. One that halves the samples blurs them first."""

    def __init__(
        self, inputs: int, outputs: int, kernel: int, gain: float = GAIN, down: bool = False, bias: bool = True
    ) -> None:
        super().__init__()
        self.weight = nn.Parameter(torch.randn(outputs, inputs, 1, kernel))
        self.bias = nn.Parameter(torch.zeros(outputs)) if bias else None
        self.gain, self.scale, self.down, self.reach = gain, gain / math.sqrt(inputs * kernel), down, kernel // 2

    def forward(self, x: Tensor) -> Tensor:
        weight, bias = self.scale * self.weight, None if self.bias is None else self.gain * self.bias
        if not self.down:
            return functional.conv2d(x, weight, bias, padding=(0, self.reach))
        if x.shape[1] <= _FEW_CHANNELS:
            return functional.conv2d(x, _with_blur(weight), bias, stride=(1, 2), padding=(0, self.reach + 1))
        return functional.conv2d(blur(x, padding=self.reach + 1), weight, bias, stride=(1, 2))


def _doubled_and_blurred(x: Tensor, weight: Tensor) -> Tensor:
    if x.shape[1] <= _FEW_CHANNELS:
        return functional.conv_transpose2d(x, _with_blur(weight).transpose(0, 1), stride=(1, 2), padding=(0, 2))
    return blur(functional.conv_transpose2d(x, weight.transpose(0, 1), stride=(1, 2)), padding=1)


def _with_blur(weight: Tensor) -> Tensor:
    """A kernel convolved with [1, 3, 3, 1] / 8, which makes it three taps longer."""
    taps = weight.shape[-1]
    return weight @ weight.new_tensor([[0] * k + [1, 3, 3, 1] + [0] * (taps - 1 - k) for k in range(taps)]).div(8)
