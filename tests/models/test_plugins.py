"""A user's own architecture, with the manual's example as the package."""

import json
import shutil
import site
import subprocess
import venv
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch
from hazard_cases import ROOT

import gmgm
from gmgm.experiments import training
from gmgm.experiments.checkpoints import CheckpointStore
from gmgm.experiments.config import as_toml, parse_config, read_config
from gmgm.models.model import like_records, save_model

EXAMPLE = ROOT / "docs/own-architecture"
pytestmark = pytest.mark.filterwarnings("ignore::gmgm.RangeWarning")


@pytest.fixture
def example(offer):
    offer()
    import octave_gan

    return octave_gan


def config(iterations=1, model=(), **recipe):
    tables = {"model": {"gan": "Octave-GAN", "channels": 4, **dict(model)}, "checkpoints": {"score_size": 4}}
    return parse_config(tables | {"training": {"iterations": iterations, "batch": 4} | recipe}, "mine.toml")


@pytest.fixture
def train(simulated):
    def fit(settings, run=None):
        data = training.load_data(settings, simulated)
        run = run or training.start(settings, data, simulated, "mine")
        training.fit(run, settings, data)
        return run

    return fit


def test_a_configuration_takes_the_packages_defaults_and_records_it(example, tmp_path):
    settings = read_config(EXAMPLE / "octave-gan.toml")
    assert (settings.model.latent, settings.training.batch, settings.training.iterations) == (16, 16, 2000)
    assert (settings.model.package, settings.model.package_version) == ("octave-gan", "1.0")
    (tmp_path / "again.toml").write_text(as_toml(settings))
    assert read_config(tmp_path / "again.toml") == settings
    with pytest.raises(gmgm.InputError, match="nearest valid choice is 'octave-gan'"):
        parse_config({"model": {"gan": "octav-gan"}}, "mine.toml")
    with pytest.raises(gmgm.InputError, match="has no paper preset"):
        config(model={"preset": "paper"})


@pytest.mark.slow
def test_a_model_resumes_replays_and_names_a_package_that_is_changed_or_missing(offer, train, tmp_path):
    installed = offer()
    whole, halves = train(config(2)), train(config(2), train(config(1)))
    (folder := tmp_path / "model").mkdir()
    assert save_model(CheckpointStore(whole).load(2), folder).title.startswith("OCTAVE-GAN, from octave-gan")
    first, second = (m.generate(6, 20, 400, 2, 1) for m in (gmgm.load_model(folder), CheckpointStore(halves).load(2)))
    assert first.acceleration.shape == (2, 1, 4096)
    np.testing.assert_array_equal(first.acceleration, second.acceleration)

    shutil.rmtree(installed)
    offer("another")
    with pytest.raises(gmgm.InputError, match=r"model\.json.*not installed.*Install octave-gan==1\.0"):
        gmgm.load_model(folder)
    offer(version="2.0")
    with pytest.warns(UserWarning, match=r"built with octave-gan 1\.0, and 2\.0 is installed"):
        gmgm.load_model(folder)
    with pytest.raises(gmgm.InputError, match="offered by another and octave-gan"):
        config()
    with pytest.raises(gmgm.InputError, match="package_version"):
        training.check_resumable(whole, config(model={"package": "octave-gan"}))


def test_a_joint_architecture_trains_on_the_wasserstein_loss(example, train, monkeypatch):
    class Joint(example.Generator):
        def forward(self, conditions, normal):
            assert conditions.shape[1] == 0
            waveforms, pga = super().forward(scenarios := normal(len(conditions), 3), normal)
            return waveforms, torch.cat([scenarios, pga], dim=1)

    joint = replace(example.ARCHITECTURE, generator=Joint, joint=True, loss="wasserstein")
    monkeypatch.setattr(example, "ARCHITECTURE", joint)
    model = CheckpointStore(train(config())).load(1)
    assert len(like_records(model, np.ones((3, 3)), seed=1)) == 3
    assert model.with_tolerance(0.5, 20, 200).generate(6, 40, 400, seed=1).acceleration.any()


def test_shared_layers_and_buffers_that_training_changes_are_stored(example, train, monkeypatch):
    class Counting(example.Generator):
        def __init__(self, latent, channels):
            super().__init__(latent, channels)
            self.same = self.pga
            self.register_buffer("calls", torch.zeros(()))

        def forward(self, conditions, normal):
            self.calls += self.training
            return super().forward(conditions, normal)

    monkeypatch.setattr(example, "ARCHITECTURE", replace(example.ARCHITECTURE, generator=Counting))
    assert CheckpointStore(train(config(2))).load(2)._generator.network.calls == 2


@pytest.mark.parametrize(
    ("network", "forward", "words"),
    [
        ("Generator", lambda _, c, n: (torch.randn(len(c), 4096), n(len(c), 1)), "two outputs for one seed"),
        ("Generator", lambda _, c, n: (n(len(c), 1, 4096), n(len(c))), r"returned \(\(4, 1, 4096\), \(4,\)\)"),
        ("Generator", lambda _, c, n: n(len(c), 4096), r"labels of the shape \(4, 1\)"),
        ("Discriminator", lambda _, waveforms, labels: labels, r"returned \(4, 4\)\. Return 4 scores"),
    ],
)
def test_a_network_that_breaks_the_interface_is_told_how(network, forward, words, example, train, monkeypatch):
    monkeypatch.setattr(getattr(example, network), "forward", forward)
    with pytest.raises(gmgm.GmgmError, match=words):
        train(config())


@pytest.mark.parametrize(
    ("target", "words"), [("no_such_module:A", "cannot be loaded.*no_such_module"), ("octave_gan:DT", "is a float")]
)
def test_a_broken_package_is_named_and_spoils_no_other_model(target, words, offer):
    offer(target=target)
    assert parse_config({"model": {"gan": "cs-gmgm"}}, "mine.toml")
    with pytest.raises(gmgm.GmgmError, match=f"package octave-gan.*{words}"):
        config()


@pytest.mark.parametrize("wrong", [{"loss": "hinge"}, {"samples": 10}, {"weaknesses": "One."}])
def test_a_wrong_declaration_is_refused(wrong):
    with pytest.raises(gmgm.InputError, match=next(iter(wrong))):
        gmgm.Architecture(generator=print, discriminator=print, **wrong)


@pytest.mark.slow
def test_the_example_goes_from_train_to_hazard_in_a_new_environment(simulated, new_store, tmp_path):
    """The environment borrows this one's libraries, and has the example to itself."""
    venv.create(tmp_path / "venv")
    (packages,) = (tmp_path / "venv").glob("lib/*/site-packages")
    (packages / "borrowed.pth").write_text("\n".join([str(ROOT), *site.getsitepackages()]))

    def python(*arguments):
        done = subprocess.run([tmp_path / "venv/bin/python", *arguments], capture_output=True, text=True, timeout=1800)
        assert done.returncode == 0, done.stderr

    source = shutil.copytree(EXAMPLE, tmp_path / "source")
    python("-m", "pip", "install", "--no-index", "--no-deps", "--no-build-isolation", source)
    short = (source / "octave-gan.toml").read_text().replace("2000", "20").replace("250", "10\nscore_size = 8")
    (tmp_path / "short.toml").write_text(short)
    job = (ROOT / "hazard/example1.toml").read_text().replace("cycles = 20000", "cycles = 20")
    (tmp_path / "job.toml").write_text(job)
    commands = [
        ["train", "short.toml", "--data", str(simulated)],
        ["tune", "short.toml", "--data", str(simulated), "--trials", "1", "--out", "best.toml"],
        ["select", "short", "--register", "mine", "--alias", "best", "--budget", "400"],
        ["hazard", "job.toml", "--model", "mine@best", "--out", "result"],
    ]
    python("-c", f"from gmgm.cli import app\nfor command in {commands}: app(command, standalone_mode=False)")
    assert 'package = "octave-gan"' in (tmp_path / "best.toml").read_text()
    curves = pd.read_csv("result/curves.csv").query("branch == 'mean' and measure == 'PGV'")
    poe = curves.groupby("level")["poe"].max().dropna()
    assert poe.is_monotonic_decreasing
    assert poe.iloc[0] > 0.5
    (card,) = (tmp_path / "result/models").glob("*/model.json")
    assert json.loads(card.read_text())["network"]["gan"] == "octave-gan"
