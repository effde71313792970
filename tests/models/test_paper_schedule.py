"""The authors' training loops."""

import json
from pathlib import Path

import numpy as np
import pytest
import torch
from paper_cases import paper_networks

from gmgm.experiments import training
from gmgm.experiments.checkpoints import CheckpointStore
from gmgm.experiments.config import parse_config
from gmgm.models.networks import Fake
from gmgm.models.paper import preset
from gmgm.models.paper.schedule import PaperStyleGan, PaperWassersteinGan
from gmgm.models.records import Records
from gmgm.registry import store


def narrow(gan, iterations, **tables):
    content = {
        "model": {"gan": gan, "preset": "paper", "latent": 4, "channels": 2},
        "training": {"iterations": iterations, "batch": 2, "discriminator_steps": 2, "generator_steps": 1},
        "checkpoints": {"score_size": 4},
    }
    return parse_config(content | tables, "test.toml")


def loop_on(kind, recipe, count):
    """A loop whose records carry their own row number."""
    loop = kind(*paper_networks("cs-gmgm", latent=2, channels=2), recipe, seed=1)
    rows = torch.arange(count)
    loop.learn_from(Records(rows[:, None].float(), torch.ones(count, 3), torch.ones(count), rows.numpy(), rows))
    return loop


def steps_of(loop, iteration):
    """The name of each step of an iteration, and the rows of its batch."""
    steps, rng = [], np.random.default_rng(iteration)
    loop.iteration = iteration
    loop.train_discriminator = lambda _: loop.step("discriminator")
    loop.train_generator = lambda _: loop.step("generator")
    loop.step = lambda name, *_: steps.append((name, loop.records(rng)[2].tolist()))
    loop.iterate(rng)
    return steps


@pytest.mark.parametrize(("iteration", "r1", "path"), [(1, 4, 4), (2, 0, 0), (5, 0, 4), (16, 0, 0), (17, 4, 4)])
def test_a_style_iteration_takes_the_authors_steps_each_on_other_records(iteration, r1, path):
    names, batches = zip(*steps_of(loop_on(PaperStyleGan, preset.STYLE, 1100), iteration), strict=True)
    assert list(names) == ["discriminator"] * 4 + ["r1"] * r1 + ["generator"] * 4 + ["path_length"] * path
    assert len(np.unique(batches)) == 64 * len(names)


def test_the_critic_sees_each_record_once_in_an_epoch_of_28_iterations():
    loop = loop_on(PaperWassersteinGan, preset.WASSERSTEIN, 21_696)
    epoch = [steps_of(loop, iteration) for iteration in range(1, 30)]
    assert [name for name, _ in epoch[0]] == ["discriminator"] * 12 + ["generator"]
    seen = np.array([[rows for _, rows in steps[:12]] for steps in epoch])
    assert len(np.unique(seen[:28])) == 28 * 12 * 64
    assert not np.array_equal(seen[28], seen[0])
    assert preset.WASSERSTEIN.iterations == 1000 * 28


def test_the_path_penalty_of_a_linear_generator_has_its_closed_form():
    """Every sample is 1 of 20 styles' first value, so a path is 8,192 ** 0.5 probes long, over 20 ** 0.5."""
    loop = loop_on(PaperStyleGan, preset.STYLE.model_copy(update={"batch": 512}), 10)
    styles = torch.ones(20, 512, 2, requires_grad=True)
    loop.generator.forward = lambda labels, *_: Fake(styles[0, :, :1].expand(-1, 8192), labels, styles)
    loop.rows = loop.shuffled(rng := np.random.default_rng(0))
    mean_square = 8192 / 512 / 20  # the authors' probe has a variance of 1 / 512
    assert loop._path_penalty(rng).item() == pytest.approx(2 * 4 * mean_square, rel=0.2)
    assert loop.path_length == pytest.approx(0.01 * np.sqrt(mean_square * 2 / np.pi), rel=0.1)


@pytest.mark.parametrize("gan", [pytest.param("s-gmgm", marks=pytest.mark.slow), "cw-gmgm"])
@pytest.mark.slow
def test_a_narrowed_run_resumes_to_the_weights_of_an_unbroken_one(gan, simulated):
    data = training.load_data(config := narrow(gan, 2), simulated)
    whole, halves = (training.start(config, data, simulated, name) for name in ("whole", "halves"))
    training.fit(halves, narrow(gan, 1), data)
    before = CheckpointStore(halves).state()
    for run in (whole, halves):
        training.fit(run, config, data)
    first, second = CheckpointStore(whole).state(), CheckpointStore(halves).state()
    assert all(torch.equal(first[name], second[name]) for name in first)
    for network in ("generator.head", "discriminator."):
        assert any(not torch.equal(first[name], before[name]) for name in first if name.startswith(network))
    assert ("path_length" in first and first["path_length"] > 0) == (gan != "cw-gmgm")


@pytest.mark.slow
@pytest.mark.parametrize("compute", [{"precision": "bf16-mixed"}, {"processes": 2}], ids=str)
def test_the_style_loop_runs_in_bfloat16_and_in_two_processes(compute, prepared, simulated):
    run = training.start(config := narrow("cs-gmgm", 2, compute=compute), prepared, simulated, "test")
    training.fit(run, config, prepared)
    assert CheckpointStore(run).state()["path_length"] > 0


@pytest.mark.slow
def test_a_run_of_release_1_resumes_on_its_own_networks_to_its_losses(prepared, simulated, new_store, gmgm_command):
    stored = json.loads((Path(__file__).parent / "paper_revisions/1/cs-gmgm/run.json").read_text())
    run = training.start(parse_config(stored, "run.json"), prepared, simulated, "old")
    run.set_tag("gmgm.configuration", stored)
    training.fit(run, training.configuration(run), prepared)
    recipe = [f"training.{key} = {value}" for key, value in (stored["training"] | {"iterations": 2}).items()]
    lines = ['model = { gan = "cs-gmgm", preset = "paper" }', "checkpoints.score_size = 4", *recipe]
    Path("old.toml").write_text("\n".join(lines))
    gmgm_command("train", "old.toml", "--data", simulated, "--resume", run.id)
    logged = store.client().get_run(run.id).data.metrics
    # Release 1's, at iteration 2. Its R1 penalty is no guide: rounding moves it twofold from one processor to another.
    assert logged["loss/path_length"] == pytest.approx(1.4512, rel=0.03)
    assert 0.01 < logged["loss/r1"] < 0.05
