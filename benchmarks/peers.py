"""Other implementations of what gmgm does, to measure against."""

from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional


def opensees_drifts(building: dict[str, Any], file: Path, dt: float, samples: int, substeps: int) -> np.ndarray:
    """Peak drifts in cm from OpenSeesPy, for a [building] table and a file of accelerations in cm/s^2."""
    import openseespy.opensees as ops

    storeys = list(range(1, len(building["mass_t"]) + 1))
    ops.wipe()
    ops.model("basic", "-ndm", 1, "-ndf", 1)
    ops.node(0, 0.0)
    ops.fix(0, 1)
    for n, mass, stiffness, height in zip(
        storeys, building["mass_t"], building["stiffness_kn_m"], building["height_m"], strict=True
    ):
        ops.node(n, 0.0, "-mass", mass)
        strength = stiffness * 100 * height * building["yield_drift_ratio"]
        ops.uniaxialMaterial("Steel01", n, strength, float(stiffness), building["hardening_ratio"])
        ops.element("zeroLength", n, n - 1, n, "-mat", n, "-dir", 1, "-doRayleigh", 1)
    ops.rayleigh(0.0, 0.0, 2 * building["damping_ratio"] / ops.eigen(1)[0] ** 0.5, 0.0)
    ops.timeSeries("Path", 1, "-dt", dt, "-filePath", str(file))
    ops.pattern("UniformExcitation", 1, 1, "-accel", 1)
    ops.constraints("Plain")
    ops.numberer("Plain")
    ops.system("BandGeneral")
    ops.test("NormDispIncr", 1e-8, 30)
    ops.algorithm("Newton")
    ops.integrator("Newmark", 0.5, 0.25)
    ops.analysis("Transient")
    with TemporaryDirectory() as scratch:
        peaks = Path(scratch, "peaks.txt")
        ops.recorder("EnvelopeElement", "-file", str(peaks), "-precision", 9, "-ele", *storeys, "deformation")
        if ops.analyze((samples - 1) * substeps, dt / substeps) != 0:
            raise RuntimeError("OpenSees did not converge")
        ops.wipe()
        return np.loadtxt(peaks)[2]


def textbook_generator(network: Any, labels: Tensor, rng: np.random.Generator) -> tuple[Tensor, Tensor]:
    """A published CS generator's waveforms and PGA labels, with its synthesis as StyleGAN2's paper writes it.

    The authors' code computes it so too. This is our own writing of that form, not their code.
    """
    w = network.style(labels, rng)
    x = network.constant[:, :, 0].expand(len(w), -1, -1)
    waveforms = x.new_zeros(len(w), 1, x.shape[-1] // 2)
    blur = x.new_tensor([1, 3, 3, 1]).div(8).view(1, 1, 4)
    for k, layer in enumerate(network.layers):
        x = _modulated_conv(layer.conv, x, w, up=k % 2 == 1)
        x = (x + layer.strength * layer.noise[:, :, 0] + layer.bias[:, None]) * 2**0.5
        x = functional.leaky_relu(x, 0.2) if x.shape[-1] == network.samples else functional.elu(x)
        if k % 2 == 0:
            output = network.outputs[k // 2]
            waveforms = functional.conv_transpose1d(waveforms, blur, stride=2, padding=1)
            waveforms = waveforms + _modulated_conv(output.conv, x, w, demodulate=False) + output.bias
    return waveforms[:, 0], functional.leaky_relu(network.head(x.flatten(1)), 0.2)[:, 0] / 0.1


def _modulated_conv(conv: Any, x: Tensor, w: Tensor, demodulate: bool = True, up: bool = False) -> Tensor:
    """A weight for each sample, in a grouped convolution."""
    batch, inputs, samples = x.shape
    weight = conv.scale * conv.weight[None, :, :, 0] * conv.style(w)[:, None, :, None]
    if demodulate:
        weight = weight * torch.rsqrt(weight.square().sum(dim=(2, 3), keepdim=True) + 1e-8)
    x, kernel = x.reshape(1, batch * inputs, samples), weight.shape[-1]
    if up:
        x = functional.conv_transpose1d(x, weight.transpose(1, 2).flatten(0, 1), stride=2, groups=batch)
        blur = x.new_tensor([1, 3, 3, 1]).div(8).view(1, 1, 4)
        x = functional.conv1d(x.view(-1, 1, x.shape[-1]), blur, padding=1)
    else:
        x = functional.conv1d(x, weight.flatten(0, 1), padding=kernel // 2, groups=batch)
    return x.view(batch, -1, x.shape[-1])
