import numpy as np
import pytest
import torch
from model_cases import tiny_config

from gmgm.datasets import simulate
from gmgm.errors import GmgmError, InputError
from gmgm.experiments import training
from gmgm.experiments.checkpoints import CheckpointStore, thinned
from gmgm.experiments.config import parse_config
from gmgm.models.gan import StyleGan
from gmgm.registry import store
from gmgm.reports.samples import plot_samples


@pytest.fixture
def train(prepared, simulated):
    def start(config, **options):
        run = training.start(config, prepared, simulated, "test")
        training.fit(run, config, prepared, **options)
        return run

    return start


def same(a, b):
    first, second = CheckpointStore(a).state(), CheckpointStore(b).state()
    return first.keys() == second.keys() and all(torch.equal(first[name], second[name]) for name in first)


def test_a_run_logs_all_that_is_needed_to_judge_and_repeat_it(train, prepared):
    run = train(tiny_config(), plot=plot_samples)
    logged = store.client().get_run(run.id)
    assert logged.info.status == "FINISHED"
    assert (logged.data.params["seed"], logged.data.params["dataset.checksum"]) == ("1", prepared.checksum)
    assert logged.data.params["training.learning_rate"] == "0.003"
    for name in (
        "loss/generator",
        "loss/discriminator",
        *(f"sinkhorn/{s}{f}" for s in ("train", "validation") for f in ("", "_floor")),
    ):
        assert [metric.step for metric in store.client().get_metric_history(run.id, name)] == [2, 4]
    for folder, count in ("samples", 2), ("checkpoints", 2), ("state", 1):
        assert len(store.client().list_artifacts(run.id, folder)) == count
    assert "SIMULATED" in CheckpointStore(run).load(4).card.title


@pytest.mark.parametrize("gan", ["s-gmgm", "cs-gmgm", "cw-gmgm"])
@pytest.mark.slow
def test_an_interrupted_run_resumes_to_the_same_weights(gan, train, prepared, simulated):
    config = tiny_config(gan, iterations=6, every=3)
    broken = training.start(config, prepared, simulated, "broken")

    def interrupt(iteration, score):
        raise OSError("No space left on device")

    with pytest.raises(OSError, match="space"):
        training.fit(broken, config, prepared, on_score=interrupt)
    whole = train(config)
    assert not same(broken, whole)
    training.fit(broken, config, prepared)
    assert same(broken, whole)
    assert store.client().get_run(broken.id).info.status == "FINISHED"


def test_a_resume_with_other_settings_or_data_is_refused(prepared, simulated, tmp_path):
    run = training.start(tiny_config(), prepared, simulated, "test")
    training.check_resumable(run, tiny_config(iterations=100))
    with pytest.raises(InputError, match=r"training\.learning_rate is 0\.1"):
        training.check_resumable(run, tiny_config(training={"learning_rate": 0.1}))
    simulate(tmp_path / "other", 60, seed=2)
    with pytest.raises(InputError, match="checksum"):
        training.data_of(run, tmp_path / "other")


def test_nan_stops_the_run_and_keeps_the_last_good_checkpoint(prepared, simulated, monkeypatch):
    loss = StyleGan.generator_loss
    monkeypatch.setattr(StyleGan, "generator_loss", lambda gan, x: loss(gan, x) * (np.nan if gan.iteration == 3 else 1))
    run = training.start(tiny_config(), prepared, simulated, "test")
    with pytest.raises(GmgmError, match=r"generator loss became nan at iteration 3.*iteration 2 is kept"):
        training.fit(run, tiny_config(), prepared)
    assert store.client().get_run(run.id).info.status == "FAILED"
    assert np.isfinite(CheckpointStore(run).load(2).generate(6, 20, 400, seed=1).acceleration).all()


def test_a_damaged_state_is_named_by_its_checksum(train, new_store):
    run = train(tiny_config(iterations=2))
    (file,) = new_store.rglob("state.safetensors")
    file.write_bytes(file.read_bytes()[:-1] + b"x")
    with pytest.raises(InputError, match="checksum"):
        CheckpointStore(run).state()


def test_thinning_keeps_the_best_and_the_last_and_spreads_the_rest(train):
    kept = []
    for iteration in range(100, 50_001, 100):
        kept = thinned([*kept, iteration], 20, best=300)
    assert (len(kept), kept[0], kept[-1]) == (20, 300, 50_000)
    assert max(np.diff(kept)) < 7000
    assert sum(iteration > 25_000 for iteration in kept) > 10
    run = train(tiny_config(iterations=5, every=1, checkpoints={"keep": 3}))
    folders = [int(item.path[-7:]) for item in store.client().list_artifacts(run.id, "checkpoints")]
    assert folders == CheckpointStore(run).ledger()["iterations"]
    assert len(folders) == 3


def test_bfloat16_trains_to_other_finite_weights(train):
    half = train(tiny_config("s-gmgm", iterations=2, compute={"precision": "bf16-mixed"}))
    assert not same(half, train(tiny_config("s-gmgm", iterations=2)))


@pytest.mark.slow
@pytest.mark.parametrize(("gan", "recipe"), [("s-gmgm", {"moment_match": 2}), ("cw-gmgm", {})], ids=str)
def test_two_ddp_processes_share_their_gradients_and_resume(gan, recipe, train, prepared):
    config = tiny_config(gan, training=recipe, compute={"processes": 2})
    whole, halves = train(config), train(tiny_config(gan, iterations=2, training=recipe, compute={"processes": 2}))
    training.fit(halves, config, prepared)
    assert CheckpointStore(whole).ledger()["iterations"] == [2, 4]
    assert same(whole, halves)
    # The first process sees the same batches as a lone one, so only the second's gradients can make a difference.
    assert not same(whole, train(tiny_config(gan, training=recipe)))


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ({"model": {"gan": "cs-gmgn"}}, "'cs-gmgm'"),
        ({"model": {"gan": "cs-gmgm"}, "training": {"learningrate": 1}}, "'learning_rate'"),
        ({"model": {"gan": "cs-gmgm", "preset": "paper", "channels": 600}}, "512 at most"),
        ({}, r"model: is missing\. Add it\.$"),
    ],
)
def test_a_bad_configuration_names_the_file_and_the_remedy(content, words):
    with pytest.raises(InputError, match=f"mine.toml.*{words}"):
        parse_config(content, "mine.toml")
