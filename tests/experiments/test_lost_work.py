"""A run keeps its newest state, whatever an old outbox, a metric's name or a cluster's scheduler does."""

import json

import numpy as np
import pytest
import torch
from plugin_cases import installed, tables, trained

import gmgm
from gmgm.api import training as api
from gmgm.experiments.checkpoints import write_checkpoint
from gmgm.experiments.outbox import Outbox
from gmgm.registry import runs, store
from gmgm.registry.lease import Lease, LeaseLostError

LEDGER = "gmgm.checkpoints"


def leave(run, number, item):
    """An item in the outbox, as a command that could not reach its server leaves it."""
    folder = store.work_folder() / "outbox" / run.id / f"{number:09d}"
    folder.mkdir(parents=True)
    (folder / "item.json").write_text(json.dumps(item))
    return folder


def history(run, name):
    return [(each.step, each.value) for each in store.client().get_metric_history(run.id, name)]


def test_an_old_outbox_leaves_a_newer_state_alone(offer, monkeypatch, simulated):
    installed(offer, monkeypatch)
    checkpoints = trained(simulated, 3)
    run, newest, losses = checkpoints.run, checkpoints.state(), history(checkpoints.run, "loss")
    leave(run, 1, {"metrics": {"loss": 99.0}, "step": 2, "time": 1.0})
    old = leave(run, 2, {"checkpoint": 2, "score": None, "keep": 60})
    write_checkpoint(checkpoints.load(3), {"stale": torch.zeros(1)}, old)
    trained(simulated, 3, run)
    assert checkpoints.ledger()["iterations"] == [3]
    torch.testing.assert_close(checkpoints.state(), newest)
    assert history(run, "loss") == losses
    assert not old.exists()


def test_a_run_whose_state_release_3_set_back_goes_on_from_that_state(offer, monkeypatch, simulated):
    installed(offer, monkeypatch)
    checkpoints = trained(simulated, 2)
    checkpoints.run.set_tag(LEDGER, checkpoints.ledger() | {"iterations": [4, 2]})
    trained(simulated, 5, checkpoints.run)
    assert checkpoints.state()["optimizer.0.0.step"] == 5
    assert checkpoints.ledger()["iterations"] == [2, 4, 5]


def test_any_name_of_a_metric_is_logged_and_blocks_nothing():
    run = runs.Run.start(runs.TRAINING, "odd names")
    names = ["KL (nats)", "KL nats", "KL [nats]", "../up", "/a//b/", "%", "", "x" * 300, "β·σ²", "a\nb", ".", "..x"]
    leave(run, 1, {"metrics": {"left (by release 3)": 1.0}, "step": 1, "time": 1.0})
    for _ in range(2):
        with Outbox(run).open() as outbox:
            outbox.metrics({name: float(number) for number, name in enumerate(names)}, 50)
    logged = store.client().get_run(run.id).data.metrics
    assert logged.pop("left by release 3") == 1
    assert sorted(logged.values()) == list(range(len(names)))
    assert history(run, "KL nats") == [(50, 1)]


def test_a_requeued_job_goes_on_with_its_own_run(offer, monkeypatch, simulated):
    installed(offer, monkeypatch)
    monkeypatch.setattr(api, "plot_samples", None)
    monkeypatch.setenv("SLURM_JOB_ID", "4711")
    first = gmgm.train(tables(1), simulated)
    monkeypatch.setenv("SLURM_RESTART_COUNT", "1")
    assert gmgm.train(tables(2), simulated) == first
    assert first.checkpoints == [1, 2]

    monkeypatch.setattr(api.training, "fit", lambda *_, **__: None)
    assert gmgm.train(tables(2) | {"seed": 2}, simulated) != first  # the script's next command
    monkeypatch.setenv("SLURM_JOB_ID", "4712")
    assert gmgm.train(tables(2), simulated) != first


def test_a_requeued_job_takes_the_lease_of_its_dead_self_and_of_no_other(monkeypatch):
    run = runs.Run.start(runs.TRAINING, "leased")
    monkeypatch.setenv("SLURM_JOB_ID", "4711")
    Lease(run).renew()
    with pytest.raises(LeaseLostError):
        Lease(run).renew()
    monkeypatch.setenv("SLURM_RESTART_COUNT", "1")
    Lease(run).renew()
    monkeypatch.setenv("SLURM_JOB_ID", "4712")
    monkeypatch.setenv("SLURM_RESTART_COUNT", "2")
    with pytest.raises(LeaseLostError):
        Lease(run).renew()


def test_an_apple_gpu_gives_way_to_the_cpu_and_a_missing_device_is_named():
    with pytest.warns(UserWarning, match="Apple GPU"):
        model = gmgm.load_model("cs-gmgm@pretrained", device="mps")
    assert np.isfinite(model.generate(6, 20, 400, seed=1).acceleration).all()
    for device in "gpu", "cuda:99":
        with pytest.raises(gmgm.InputError, match=f"device is '{device}'"):
            gmgm.load_model("cs-gmgm@pretrained", device=device)
