import numpy as np
import pytest
import torch
from model_cases import networks
from peers import textbook_generator
from scipy import signal
from torch.nn import functional

from gmgm.models import layers
from gmgm.models.compact.bands import BANDS, FRAMES, Bands
from gmgm.models.compact.regression import Regression
from gmgm.models.compact.traits import Traits
from gmgm.models.paper import fused
from gmgm.motions import Motions
from gmgm.motions.measures import measure


def shapes(module, kind, dimensions=2):
    return [tuple(m.weight.shape[:dimensions]) for m in module.modules() if isinstance(m, kind)]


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


def test_the_paper_generator_equals_the_textbook_form_in_training_and_in_inference():
    generator, labels = networks("cs-gmgm", "paper")[0], torch.randn(3, 4)
    with torch.no_grad():
        for stage in generator.stages:  # these are zero until trained
            for weight in (stage.bias, *stage.noises.parameters()):
                weight.normal_(0, 0.5)
        expected = textbook_generator(generator, labels, np.random.default_rng(0))
    for training in (True, False):
        with torch.set_grad_enabled(training):
            fake = generator(labels, np.random.default_rng(0))
        for found, wanted in zip((fake.waveforms, fake.labels[:, 3]), expected, strict=True):
            np.testing.assert_allclose(found.detach(), wanted, rtol=0, atol=1e-5 * float(wanted.abs().max()))


@torch.no_grad()
def test_the_compiled_elu_is_true_at_any_size_and_keeps_nan():
    sizes = np.geomspace(1e-20, 1e6, 5000, dtype=np.float32)
    x = torch.tensor([*-sizes, *sizes, 0, -np.inf, np.nan], dtype=torch.float32).view(1, 1, 1, -1)
    found = fused.finish(x.clone(), torch.ones(1, 1), layers.NoiseAndBias(1), torch.zeros_like(x), blur=False, elu=True)
    np.testing.assert_allclose(found, functional.elu(x.double()), rtol=1e-6)


@pytest.mark.parametrize(
    ("gan", "head"), [("s-gmgm", [8192, 2048, 512, 256, 128, 64, 32, 4]), ("cs-gmgm", [1024, 128, 1])]
)
def test_the_style_presets_have_the_published_shapes(gan, head):
    with torch.device("meta"):  # shapes without the memory
        generator, discriminator = networks(gan, "paper")
        fake = generator(torch.zeros(4, 4), np.random.default_rng(0), mixing=1)
        assert discriminator(fake.waveforms, fake.labels).shape == (4,)
    assert (fake.waveforms.shape, fake.labels.shape, fake.styles.shape) == ((4, 8192), (4, 4), (9, 4, 512))
    assert [outputs for outputs, _ in shapes(generator.mapping, layers.Dense)] == [512] * 8
    assert [stage.conv.weight.shape[0] for stage in generator.stages] == [512, 512, 256, 128, 64, 32, 16, 8, 4]
    assert shapes(generator.head, layers.Dense) == list(zip(head, [32768, *head], strict=False))
    assert [block.down.weight.shape[0] for block in discriminator.blocks] == [32, 64, 128, 256, *[512] * 5]
    assert shapes(discriminator.embed, layers.Dense) == [(128, 4), (1024, 128), (8192, 1024)]
    if gan == "s-gmgm":
        assert round(sum(weight.numel() for weight in generator.head.parameters()) / 1e6) == 286


def test_the_wasserstein_preset_has_the_published_shapes():
    with torch.device("meta"):
        generator, critic = networks("cw-gmgm", "paper")
        fake = generator(torch.zeros(4, 4), np.random.default_rng(0))
        assert (fake.waveforms.shape, critic(fake.waveforms, fake.labels).shape) == ((4, 4000), (4,))
    channels = [outputs for outputs, _ in shapes(generator, torch.nn.Conv1d)]
    assert channels == [6, 6, 3, 16, 16, 32, 32, 64, 64, 128, 128, 64, 64, 32, 32, 16, 16, 1]
    assert [n for n, _ in shapes(generator.embeds[0], torch.nn.Linear)] == [32, 64, 256, 512, 1024, 2048, 150]
    assert shapes(critic.body, torch.nn.Conv1d, 3)[-2:] == [(256, 128, 32), (256, 256, 31)]
    assert shapes(critic.body, torch.nn.Linear) == [(110, 125), (128, 110), (100, 128), (1, 25600)]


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
    regression, inputs = Regression(2), torch.tensor(scenarios, dtype=torch.float32)
    regression.fit(inputs, torch.tensor(median(scenarios)[:, None] + residuals), events)
    assert abs(regression(inputs, torch.zeros(4000, 2)).numpy() - median(scenarios)[:, None]).mean() < 0.06
    np.testing.assert_allclose(regression.cholesky @ regression.cholesky.T, residuals.T @ residuals / 4000, rtol=0.1)
