"""The triaxial preset's parts, each against a truth from elsewhere."""

import numpy as np
import torch
from scipy import signal

import gmgm
from gmgm.amplitudes import traits
from gmgm.models.devices import exact_device
from gmgm.models.triaxial import measuring
from gmgm.models.triaxial.responses import Responses
from gmgm.models.triaxial.windows import by_window


def shaking(count, seed=0):
    noise = np.random.default_rng(seed).standard_normal((count, 3, 8192)) * np.exp(-((np.arange(8192) / 900 - 3) ** 2))
    return signal.sosfiltfilt(signal.butter(2, [0.1, 8], "band", fs=100, output="sos"), noise).astype(np.float32)


def test_traits_are_the_measures_that_users_take():
    motions = gmgm.Motions(shaking(120), 0.01)
    found = measuring.measure_traits(torch.from_numpy(motions.acceleration)).numpy()
    names = [name.replace("PGV", "PGV_raw") for name in traits.PEAK_NAMES]
    exact = np.log(gmgm.measure(motions, names, component="RotD50").to_numpy())
    assert abs((found[:, traits.PEAKS] - exact).mean(axis=0)).max() < 0.02  # four directions stand for 180
    vertical = np.log(gmgm.measure(motions, names[2:], component="V").to_numpy())
    np.testing.assert_allclose(found[:, traits.VERTICAL] + found[:, traits.SPECTRUM], vertical, atol=0.04)


def test_the_gradient_of_a_peak_is_its_finite_difference():
    responses, (trace, step) = Responses([0.1, 1.0, 10.0]), torch.from_numpy(shaking(2)[:, 0])
    slopes = torch.autograd.functional.jacobian(responses, trace) @ step
    difference = (responses(trace + 1e-3 * step) - responses(trace - 1e-3 * step)) / 2e-3
    np.testing.assert_allclose(slopes, difference, rtol=0.03)


def test_a_gpu_is_asked_for_full_precision_and_deterministic_kernels(monkeypatch):
    asked = []
    monkeypatch.setattr(torch, "use_deterministic_algorithms", lambda on, **_: asked.append(on))
    monkeypatch.setenv("CUBLAS_WORKSPACE_CONFIG", ":4096:8")
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 1)
    with torch.backends.cudnn.flags(benchmark=True, deterministic=False, allow_tf32=True):
        exact_device("cpu")
        assert torch.backends.cudnn.allow_tf32 and not asked
        exact_device("cuda")
        cudnn = torch.backends.cudnn
        assert (cudnn.allow_tf32, cudnn.benchmark, cudnn.deterministic, asked) == (False, False, True, [True])


def test_peaks_are_the_same_with_a_gradient_and_without():
    motions = torch.from_numpy(shaking(5))
    plain, traced = (measuring.ln_peaks(each) for each in (motions, motions.clone().requires_grad_()))
    assert traced[0].requires_grad and not plain[0].requires_grad
    for first, second in zip(plain, traced, strict=True):
        np.testing.assert_allclose(first, second.detach(), atol=1e-4)


def test_the_gradient_through_windows_of_three_lengths_is_its_finite_difference():
    windows = torch.tensor([8, 4, 12, 4, 8])
    motions = torch.randn(6, 3, 12, dtype=torch.float64, generator=torch.Generator().manual_seed(0)).requires_grad_()

    def through(values):
        return by_window(windows, lambda rows, _, part: (part.cumsum(dim=2).sin(), part.square().sum(dim=2)), values)

    padded, totals = through(motions)
    inside = torch.arange(12) < windows[:, None, None]
    torch.testing.assert_close(padded, motions[:5].cumsum(dim=2).sin() * inside)
    torch.testing.assert_close(totals, (motions[:5].square() * inside).sum(dim=2))
    assert torch.autograd.gradcheck(through, motions)
