"""Layers of StyleGAN2 (Karras et al. 2020) in one dimension.

Feature maps have the shape (batch, channels, 1, time) and are stored channels-last, the fastest form on a CPU.
Weights are stored at unit variance and scaled when used, which equalises their learning rates.
"""

import math
from collections.abc import Sequence
from itertools import pairwise

import torch
from torch import Tensor, nn
from torch.nn import functional


def channels_last(x: Tensor) -> Tensor:
    return x.contiguous(memory_format=torch.channels_last)


def leaky(x: Tensor) -> Tensor:
    return functional.leaky_relu(x, 0.2)


def unit_variance(x: Tensor) -> Tensor:
    return x * torch.rsqrt(x.square().mean(dim=1, keepdim=True) + 1e-8)


def blur(x: Tensor, padding: int, gain: float = 1.0) -> Tensor:
    """Filter each channel by [1, 3, 3, 1] / 8."""
    kernel = x.new_tensor([1, 3, 3, 1]).mul(gain / 8).expand(x.shape[1], 1, 1, 4)
    return functional.conv2d(x, kernel, padding=(0, padding), groups=x.shape[1])


def double(x: Tensor) -> Tensor:
    """Twice the samples, by linear interpolation: the same as inserting zeros and blurring."""
    return functional.interpolate(x, scale_factor=(1.0, 2.0), mode="bilinear")


class Dense(nn.Module):
    def __init__(self, inputs: int, outputs: int, gain: float = 1.0, bias: float = 0.0, rate: float = 1.0) -> None:
        super().__init__()
        self.weight = nn.Parameter(torch.randn(outputs, inputs) / rate)
        self.bias = nn.Parameter(torch.full((outputs,), bias / rate))
        self.scale, self.rate = gain * rate / math.sqrt(inputs), rate

    def forward(self, x: Tensor) -> Tensor:
        return torch.addmm(self.bias, x, self.weight.T, beta=self.rate, alpha=self.scale)


def dense_stack(sizes: Sequence[int], rate: float = 1.0, activate_last: bool = True) -> nn.Sequential:
    """Dense layers with leaky ReLU between them."""
    layers: list[nn.Module] = []
    for inputs, outputs in pairwise(sizes):
        layers += [Dense(inputs, outputs, gain=math.sqrt(2), rate=rate), nn.LeakyReLU(0.2)]
    return nn.Sequential(*(layers if activate_last else layers[:-1]))


class Conv(nn.Module):
    def __init__(self, inputs: int, outputs: int, kernel: int, stride: int = 1, gain: float = math.sqrt(2)) -> None:
        super().__init__()
        self.weight = nn.Parameter(torch.randn(outputs, inputs, 1, kernel))
        self.bias = nn.Parameter(torch.zeros(outputs))
        self.scale, self.stride, self.padding = gain / math.sqrt(inputs * kernel), stride, (kernel - 1) // 2

    def forward(self, x: Tensor) -> Tensor:
        return functional.conv2d(x, self.weight * self.scale, self.bias, (1, self.stride), (0, self.padding))


class ModulatedConv(nn.Module):
    """A convolution whose input channels are scaled by a style, and whose outputs are brought back to unit variance.

    The scale goes on the activations. That equals a weight per sample in a grouped convolution, and is far faster.
    """

    def __init__(self, inputs: int, outputs: int, kernel: int, style: int, up: bool = False) -> None:
        super().__init__()
        self.weight = nn.Parameter(torch.randn(outputs, inputs, 1, kernel))
        self.style = Dense(style, inputs, bias=1.0)
        self.scale, self.up = 1 / math.sqrt(inputs * kernel), up

    def forward(self, x: Tensor, w: Tensor) -> Tensor:
        return self.demodulate(*self.convolve(x, w))

    def convolve(self, x: Tensor, w: Tensor) -> tuple[Tensor, Tensor]:
        """The bare convolution, and the gain (batch, outputs) that demodulates it."""
        style = self.style(w) * self.scale
        x = x * style[:, :, None, None]
        if self.up:
            x = functional.conv_transpose2d(x, self.weight.transpose(0, 1), stride=(1, 2))
        else:
            x = functional.conv2d(x, self.weight, padding=(0, self.weight.shape[-1] // 2))
        taps = self.weight[:, :, 0].square().unbind(dim=2)  # adding these is far faster than a sum over a short axis
        return x, torch.rsqrt(style.square() @ sum(taps[1:], taps[0]).T + 1e-8)

    def demodulate(self, x: Tensor, gain: Tensor) -> Tensor:
        return (blur(x, padding=1, gain=2) if self.up else x).mul_(gain[:, :, None, None])


class ModulatedSum(nn.Module):
    """One channel from many: a modulated convolution of width 1, not demodulated."""

    def __init__(self, inputs: int, style: int) -> None:
        super().__init__()
        self.weight = nn.Parameter(torch.randn(1, inputs, 1, 1))
        self.style = Dense(style, inputs, bias=1.0)
        self.scale = 1 / math.sqrt(inputs)

    def forward(self, x: Tensor, w: Tensor) -> Tensor:
        return ((self.style(w) * self.scale * self.weight.flatten())[:, None] @ x[:, :, 0])[:, :, None]


class NoiseAndBias(nn.Module):
    """Adds a bias for each channel, and fresh noise of a learnt strength, in place."""

    def __init__(self, channels: int, strengths: int = 1) -> None:
        super().__init__()
        self.strength = nn.Parameter(torch.zeros(1, strengths, 1, 1))
        self.bias = nn.Parameter(torch.zeros(1, channels, 1, 1))

    def forward(self, x: Tensor, noise: Tensor) -> Tensor:
        return x.add_(self.bias).add_(self.strength * noise)


def with_batch_deviation(x: Tensor, group: int = 4) -> Tensor:
    """Append a channel holding the standard deviation within small groups of the batch."""
    group = math.gcd(group, len(x))
    deviation = (x.reshape(group, len(x) // group, -1).var(dim=0, unbiased=False) + 1e-8).sqrt().mean(dim=1)
    return torch.cat([x, deviation.repeat(group).view(-1, 1, 1, 1).expand(-1, 1, 1, x.shape[-1])], dim=1)
