import numpy as np
import pytest
import torch
from scipy import signal
from torch.nn import functional

from gmgm.models import layers
from gmgm.models.compact.regression import CompactRegression
from gmgm.models.compact.traits import Traits
from gmgm.models.parts.bands import BANDS, FRAMES, Bands
from gmgm.motions import Motions
from gmgm.motions.measures import measure


@pytest.mark.parametrize("up", [False, True])
def test_a_modulated_convolution_equals_one_with_a_weight_per_sample(up):
    torch.manual_seed(0)
    conv, x, w = layers.ModulatedConv(5, 7, 3, 6, up=up), torch.randn(3, 5, 1, 16), torch.randn(3, 6)
    for found, sample, style in zip(conv(x, w), x[:, :, 0], conv.style(w), strict=True):
        weight = conv.weight[:, :, 0] * style[:, None]
        weight = weight / weight.norm(dim=(1, 2), keepdim=True)
        if up:
            wide = functional.conv_transpose1d(sample, weight.transpose(0, 1), stride=2).detach().numpy()
            expected = signal.convolve(wide, [[0.25, 0.75, 0.75, 0.25]])[:, 2:-2]
        else:
            expected = functional.conv1d(sample, weight, padding=1).detach()
        np.testing.assert_allclose(found[:, 0].detach(), expected, atol=1e-5)


def test_band_energies_sum_to_the_waveforms_and_find_it_in_time():
    time = np.arange(8192) * 0.01
    burst = np.sin(2 * np.pi * 3.2 * time) * np.exp(-(((time - 20) / 6) ** 2)) + 0.1 * np.sin(2 * np.pi * 0.5 * time)
    burst *= signal.windows.tukey(8192, 0.2)
    energies = Bands().energies(torch.tensor(burst[None], dtype=torch.float32))[0]
    assert energies[:, -1].sum() == pytest.approx(np.mean(burst**2), rel=1e-3)
    assert energies[:, -1].argmax() == 10  # 0.1 Hz x 2^(10/2)
    assert energies[10, :-1].max() == pytest.approx(0.5, rel=0.05)


def test_synthesis_gives_each_band_the_power_asked_for():
    envelopes = torch.zeros(300, BANDS, FRAMES)
    envelopes[:, 8], envelopes[:, 13] = 2.0, 1.0
    waveforms = torch.fft.irfft(Bands().spectrum(envelopes, np.random.default_rng(0))).numpy()
    frequency, power = signal.periodogram(waveforms, 100)
    by_band = [power.mean(axis=0)[(frequency > f / 1.42) & (frequency < f * 1.42)].sum() / 81.92 for f in (1.6, 9.05)]
    assert by_band == pytest.approx([4, 1], rel=0.03)
    assert np.mean(waveforms**4) / np.mean(waveforms**2) ** 2 == pytest.approx(3, rel=0.03)  # Gaussian


def test_traits_track_the_measures(prepared):
    waveforms = prepared.waveforms[::10]
    true = np.log(
        measure(
            Motions(waveforms[:, None], 0.01), "PGV,SA(0.1),SA(0.15),SA(0.2),SA(0.3),SA(1.0),SA(3.0),D5-95"
        ).to_numpy()
    )
    assert abs(np.median(Traits()(torch.tensor(waveforms))[:, :8].numpy() - true, axis=0)).max() < 0.06


def test_the_regression_recovers_a_known_model_despite_one_large_odd_earthquake():
    rng = np.random.default_rng(0)
    events = np.r_[np.repeat(np.arange(300), 10), np.full(1000, 300)]
    terms, mw = np.append(rng.normal(0, 0.3, 300), 1.0), np.append(rng.uniform(5, 7.5, 300), 6.2)
    scenarios = np.column_stack([mw[events], np.exp(rng.uniform(0, 5, 4000)), rng.uniform(200, 900, 4000)])

    def median(x):
        return 0.8 * x[:, 0] - 1.1 * np.log(np.hypot(x[:, 1], 6)) - 0.5 * np.log(x[:, 2]) + 6

    first = terms[events] + rng.normal(0, 0.5, 4000)
    residuals = np.column_stack([first, 0.6 * first + rng.normal(0, 0.4, 4000)])
    regression, inputs = CompactRegression(2), torch.tensor(scenarios, dtype=torch.float32)
    regression.fit(inputs, torch.tensor(median(scenarios)[:, None] + residuals), events)
    assert abs(regression(inputs, torch.zeros(4000, 2)).numpy() - median(scenarios)[:, None]).mean() < 0.06
    np.testing.assert_allclose(regression.cholesky @ regression.cholesky.T, residuals.T @ residuals / 4000, rtol=0.1)
