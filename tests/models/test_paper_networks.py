"""The `paper` preset against the authors' networks, and against what earlier releases stored."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import torch
from paper_cases import Latent, authors_tensors, made_up_weights, misfit, normal, paper_networks, sampled_waveforms
from peers import textbook_generator

import gmgm
from gmgm.experiments.config import as_toml, parse_config, read_config
from gmgm.models.architectures import Network, architecture
from gmgm.models.model import save_tensors
from gmgm.models.paper import checkpoint, fused
from gmgm.motions.filters import PostProcessing

REVISIONS = Path(__file__).parent / "paper_revisions"
TOLERANCE = 1e-4  # of an output's root mean square


def slow(*values):
    """For the S-GMGM's 1.2 GB of weights."""
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.mark.parametrize("kind", [slow("s"), "cs", "cw"])
def test_a_generator_gives_the_authors_outputs_in_training_and_in_inference(kind):
    with torch.device("meta"):
        generator = paper_networks(f"{kind}-gmgm")[0].eval()
    weights = checkpoint.weights_for(generator, authors_tensors(name := f"{kind}-generator"), Path(name))
    generator.load_state_dict(weights | {"label_mean": torch.zeros(4), "label_sd": torch.ones(4)}, assign=True)
    for training in (True, False):
        with torch.set_grad_enabled(training):
            fake = generator(10 * torch.tensor(normal("labels", (4, 3))), Latent())
        assert misfit(name, "waveform", fake.waveforms) < TOLERANCE
        assert misfit(name, "labels", fake.labels[:, 0 if kind == "s" else 3 :] / 10) < TOLERANCE


@pytest.mark.parametrize(("gan", "name"), [("cs-gmgm", "style-discriminator"), ("cw-gmgm", "cw-critic")])
def test_a_discriminator_gives_the_authors_scores(gan, name):
    with torch.device("meta"):
        generator, discriminator = paper_networks(gan)
    tensors = [values for key, values in authors_tensors(name).items() if "blur" not in key]
    labels = 10 * torch.tensor(normal("labels", (4, 4)))
    if gan == "cw-gmgm":  # its reference has time on the other axis, and PGA first
        tensors, labels = [v.transpose(2, 3) if v.ndim == 4 else v for v in tensors], labels.roll(-1, dims=1)
    discriminator.load_state_dict(dict(zip(discriminator.state_dict(), tensors, strict=True)), assign=True)
    with torch.no_grad():
        scores = discriminator(torch.tensor(normal("waveform", (4, generator.samples))), labels)
    assert misfit(name, "score", scores) < TOLERANCE


@torch.no_grad()
def test_the_benchmarks_peer_computes_the_same_generator():
    generator, labels = paper_networks("cs-gmgm", latent=8, channels=16)[0], torch.randn(3, 4)
    generator.load_state_dict(made_up_weights(generator.state_dict()))
    fake, expected = generator(labels, Latent()), textbook_generator(generator, labels, Latent())
    for found, wanted in zip((fake.waveforms, fake.labels[:, 3]), expected, strict=True):
        np.testing.assert_allclose(found, wanted, rtol=0, atol=1e-5 * float(wanted.abs().max()))


@torch.no_grad()
def test_the_compiled_elu_is_true_at_any_size_and_keeps_nan():
    sizes = np.geomspace(1e-20, 1e6, 5000, dtype=np.float32)
    x = torch.tensor([*-sizes, *sizes, 0, -np.inf, np.nan], dtype=torch.float32).view(1, 1, 1, -1)
    found = fused.finish(x.clone(), torch.ones(1, 1), torch.zeros(1), torch.zeros_like(x), blur=False, elu=True)
    np.testing.assert_allclose(found, torch.where(x > 0, x, x.double().clamp(max=0).expm1()), rtol=1e-6)


@torch.no_grad()
def test_each_of_twenty_styles_reaches_the_layers_that_the_authors_give_it():
    generator = paper_networks("cs-gmgm", latent=8, channels=4)[0]
    styles, seen = torch.arange(20.0)[:, None, None].expand(20, 1, 8), []
    for layer in (*generator.layers, *generator.outputs):
        layer.register_forward_pre_hook(lambda _, inputs: seen.append(int(inputs[1][0, 0])))
    generator.synthesise(styles, np.random.default_rng(0))
    assert seen == [0, 1, *(2 * stage + k for stage in range(9) for k in (1, 2, 3))]
    mixed = generator(torch.zeros(1, 4), np.random.default_rng(0), mixing=1).styles
    assert len(mixed) == 20
    assert (mixed.diff(dim=0).abs().sum(dim=(1, 2)) > 0).sum() == 1


@torch.no_grad()
@pytest.mark.parametrize("departs", [False, True])
def test_each_departure_is_an_option_and_off_by_default(departs):
    options = dict.fromkeys(["linear_head", "fresh_noise", "centred_weights"], True) if departs else {}
    generator = paper_networks("cs-gmgm", latent=8, channels=16, **options)[0]
    assert generator.layers[1].conv.weight.mean() == pytest.approx(0 if departs else 1, abs=0.15)
    generator.layers[-1].strength.fill_(1)
    first, second = generator.synthesise(torch.ones(20, 2, 8), np.random.default_rng(0))[0]
    assert torch.allclose(first, second, atol=1e-4) != departs
    critic_trained = paper_networks("cw-gmgm", channels=4, **{"linear_head": True} if departs else {})[0]
    for network, bent in (generator, 0.2 * -2), (critic_trained, np.tanh(-2)):
        network.head[-1].weight.zero_()
        network.head[-1].bias.fill_(-2)
        pga = network(torch.zeros(2, 4), np.random.default_rng(0)).labels[0, 3] / 10
        assert pga == pytest.approx(-2 if departs else bent)


@pytest.mark.parametrize(
    "stored", [slow("1/s-gmgm"), "1/cs-gmgm", "1/cw-gmgm", "2/s-gmgm", "2/cs-gmgm", "2/cw-gmgm"], ids=str
)
def test_a_stored_model_gives_the_waveforms_that_it_gave(stored, tmp_path):
    """Release 1 wrote the cards and waveforms of revision 1. The weights are drawn again, to the card's checksum."""
    card = Path(shutil.copy(REVISIONS / stored / "model.json", tmp_path))
    network = Network(**json.loads(card.read_text())["network"])
    with torch.device("meta"):
        blank = architecture(network).generator(network, PostProcessing()).state_dict()
    save_tensors(made_up_weights(blank), tmp_path / "weights.safetensors")
    expected = np.loadtxt(REVISIONS / stored / "waveforms.txt")
    found = sampled_waveforms(gmgm.load_model(tmp_path))
    np.testing.assert_allclose(found, expected, atol=1e-3 * abs(expected).max())
    (tmp_path / "weights.safetensors").unlink()


@pytest.mark.parametrize(
    ("table", "revision", "latent", "channels"),
    [
        ({"gan": "cs-gmgm"}, 2, 512, 512),
        ({"GAN": " CW-GMGM"}, 2, 100, 256),
        ({"gan": "s-gmgm", "channels": 48}, 2, 512, 48),
        ({"gan": "s-gmgm", "latent": 32, "channels": 48}, 1, 32, 48),  # as release 1 stored it
        ({"gan": "s-gmgm", "latent": 32, "channels": 48, "revision": 2}, 2, 32, 48),
        ({"gan": "cw-gmgm", "revision": 1}, 1, 32, 48),
    ],
)
def test_a_configuration_keeps_its_revision_and_sizes_when_written_back(table, revision, latent, channels, tmp_path):
    config = parse_config({"model": table | {"preset": "Paper"}}, "mine.toml")
    assert (config.model.revision, config.model.latent, config.model.channels) == (revision, latent, channels)
    (tmp_path / "again.toml").write_text(as_toml(config))
    assert read_config(tmp_path / "again.toml") == config


def test_other_presets_store_what_they_always_did():
    assert Network(gan="s-gmgm").model_dump() == {"gan": "s-gmgm", "preset": "compact", "latent": 32, "channels": 48}


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ({"gan": "cs-gmgm", "linear_head": True}, "linear_head does not apply"),
        ({"gan": "cs-gmgm", "revision": 1}, "revision does not apply"),
        ({"gan": "cs-gmgm", "package": "mine"}, "package does not apply"),
        ({"gan": "cs-gmgm", "preset": "plugin"}, "no plugin preset"),
        ({"gan": "cw-gmgm", "preset": "paper", "fresh_noise": True}, "fresh_noise does not apply"),
        ({"gan": "cw-gmgm", "preset": "paper", "channels": 300}, "256 at most"),
        ({"gan": "cs-gmgm", "preset": "paper", "revision": 1, "channels": 8}, "fixed sizes"),
        ({"gan": "cs-gmgm", "preset": "paper", "revision": 1, "linear_head": True}, "at revision 1"),
        ({"gan": "cs-gmgm", "preset": "paper", "revision": 3}, "revision"),
    ],
)
def test_a_key_that_would_do_nothing_is_refused(table, words):
    with pytest.raises(gmgm.InputError, match=f"mine.toml.*{words}"):
        parse_config({"model": table}, "mine.toml")
