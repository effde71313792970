"""All that follows a convolution of the style generator, in one compiled pass for inference on a CPU.

In torch these steps each go through memory and, with few channels, are not vectorised.
"""

import numpy as np
import torch
from torch import Tensor

from gmgm.motions.compiled import compiled

_F = np.float32  # a Python number would carry a loop into double precision


def applies(x: Tensor) -> bool:
    return x.is_cpu and x.dtype == torch.float32 and not (torch.is_grad_enabled() or torch.is_autocast_enabled("cpu"))


def finish(x: Tensor, gain: Tensor, bias: Tensor, noise: Tensor, blur: bool, elu: bool) -> Tensor:
    """Blur if asked, scale by `gain` (batch, channels), add bias and noise, and apply ELU or else leaky ReLU."""
    maps = x[:, :, 0].transpose(1, 2).contiguous()
    out = maps.new_empty(len(x), noise.shape[-1], x.shape[1]) if blur else maps
    bias, shifts = bias.detach().flatten(), noise.flatten(1).expand(len(x), -1).contiguous()
    _finish(maps.numpy(), gain.numpy(), bias.numpy(), shifts.numpy(), out.numpy(), blur, elu)
    return out[:, None].permute(0, 3, 1, 2)


@compiled(fastmath={"contract"})
def _finish(
    maps: np.ndarray, gain: np.ndarray, bias: np.ndarray, noise: np.ndarray, out: np.ndarray, blur: bool, elu: bool
) -> None:
    """Maps have the shape (batch, time, channels), and are one sample longer than `out` before a blur."""
    channels = len(bias)
    for k in range(len(maps)):
        flat, scale = out[k].ravel(), gain[k]
        if blur:
            _blur(maps[k].ravel(), channels, flat)
        for t in range(out.shape[1]):
            shift = noise[k, t]
            for c in range(channels):
                out[k, t, c] = out[k, t, c] * scale[c] + bias[c] + shift
        if elu:
            for i in range(len(flat)):
                flat[i] = _elu(flat[i])
        else:
            for i in range(len(flat)):
                flat[i] = flat[i] if flat[i] > 0 else _F(0.2) * flat[i]


@compiled(fastmath={"contract"})
def _blur(x: np.ndarray, step: int, out: np.ndarray) -> None:
    """[1, 3, 3, 1] / 4 over samples that lie `step` apart, with a zero beyond each end."""
    after, later = x[step:], x[2 * step :]
    for i in range(len(out)):
        out[i] = _F(0.75) * (x[i] + after[i])
    rest = out[step:]
    for i in range(len(rest)):
        rest[i] += _F(0.25) * x[i]
    for i in range(len(later)):
        out[i] += _F(0.25) * later[i]


@compiled(inline="always")
def _elu(x: np.float32) -> np.float32:
    """expm1 as a series at a 64th of the argument, doubled six times: unlike the library's, it is vectorised."""
    y = (_F(-17) if x < _F(-17) else x) * _F(1 / 64)  # below -17 it rounds to -1
    e = y * (_F(1) + y * (_F(1 / 2) + y * (_F(1 / 6) + y * (_F(1 / 24) + y * _F(1 / 120)))))
    for _ in range(6):
        e *= e + _F(2)
    return x if x > 0 else e
