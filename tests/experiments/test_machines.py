"""Training on two nodes, and through an outage of the MLflow server. All of it stays on loopback."""

import os
import signal
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager

import pytest
from processes import GMGM, free_port, gmgm, mlflow_server, started, wait_until

from gmgm.experiments.checkpoints import CheckpointStore
from gmgm.registry import runs, store

pytestmark = pytest.mark.slow


def configure(folder, iterations, every):
    text = f'[model]\ngan = "cs-gmgm"\nchannels = 4\n[training]\nbatch = 4\niterations = {iterations}\n'
    (folder / "c.toml").write_text(f"{text}[checkpoints]\nevery = {every}\nscore_size = 4\nkeep = 800\n")


def has_checkpoint(folder):
    return any(folder.rglob("artifacts/state/*/state.safetensors"))


def test_two_torchrun_nodes_train_one_run_stop_on_sigterm_and_resume(simulated, new_store, tmp_path):
    @contextmanager
    def nodes(*more):
        meeting = ["--nnodes", 2, "--nproc-per-node", 1, "--master-addr", "127.0.0.1", "--master-port", free_port()]
        first, second = (
            [sys.executable, "-m", "torch.distributed.run", *meeting, "--node-rank", rank, "-m", "gmgm", "train"]
            for rank in (0, 1)
        )
        arguments = ["c.toml", "--data", simulated, *more]
        with started(*first, *arguments) as leader, started(*second, *arguments) as follower:
            yield leader, follower

    configure(tmp_path, 100_000, 20)
    with nodes() as (leader, follower):
        wait_until(lambda: has_checkpoint(tmp_path), leader)
        follower.send_signal(signal.SIGTERM)  # torchrun passes it on, and the leader hears of it from the follower
        assert leader.wait(120) != 0
        follower.wait(120)
    (found,) = runs.search(runs.TRAINING)
    checkpoints = CheckpointStore(runs.Run(found.info.run_id))
    assert (found.info.status, found.data.params["compute.processes"]) == ("KILLED", "2")
    stopped = checkpoints.ledger()["iterations"][-1]

    configure(tmp_path, stopped + 3, 20)
    with nodes("--resume", found.info.run_id) as pair:
        assert [node.wait(300) for node in pair] == [0, 0]
    assert checkpoints.ledger()["iterations"][-1] == stopped + 3
    assert len(list(runs.search(runs.TRAINING))) == 1


def test_an_outage_loses_nothing_and_a_second_command_is_kept_out(simulated, new_store, tmp_path, monkeypatch):
    port, seconds = free_port(), float(os.environ.get("GMGM_TEST_OUTAGE_S", "10"))

    configure(tmp_path, 100_000, 100)
    (tmp_path / "elsewhere").mkdir()
    command = [*GMGM, "train", tmp_path / "c.toml", "--data", simulated]
    with ExitStack() as stack:
        with mlflow_server(port):
            monkeypatch.setenv("MLFLOW_TRACKING_URI", f"http://127.0.0.1:{port}")
            trainer = stack.enter_context(started(*command, stdout=subprocess.PIPE, text=True))
            run = runs.Run(trainer.stdout.readline().strip())
            wait_until(lambda: has_checkpoint(tmp_path / "served"), trainer)
            assert (
                "is being trained by" in gmgm(*command[3:], "--resume", run.id, succeeds=False, cwd="elsewhere").stderr
            )
            monkeypatch.delenv("MLFLOW_TRACKING_URI")
        time.sleep(seconds)
        wait_until(lambda: any((tmp_path / "mlruns/outbox").glob("*/[0-9]*/model")), trainer)
        with mlflow_server(port):
            monkeypatch.setenv("MLFLOW_TRACKING_URI", f"http://127.0.0.1:{port}")
            wait_until(lambda: not any((tmp_path / "mlruns/outbox").glob("*/[0-9]*")), trainer)
            trainer.send_signal(signal.SIGTERM)
            trainer.wait(120)
            *scored, last = CheckpointStore(run).ledger()["iterations"]
            assert scored == list(range(100, last, 100))
            steps = sorted(each.step for each in store.client().get_metric_history(run.id, "loss/generator"))
            assert steps == [*range(50, last, 50), last]


NORMED = """
import torch, gmgm

class Network(torch.nn.Module):
    def __init__(self, latent, channels):
        super().__init__()
        self.out = torch.nn.utils.parametrizations.spectral_norm(torch.nn.Linear(1000, 1))

    def forward(self, first, second):
        if callable(second):
            return (noise := second(len(first), 1000)), self.out(noise)
        return self.out(first) + second.sum(dim=1, keepdim=True)

NORMED = gmgm.Architecture(generator=Network, discriminator=Network, samples=1000)
"""


def test_a_plugin_with_spectral_norm_trains_in_two_processes(offer, simulated, new_store, tmp_path, monkeypatch):
    (tmp_path / "normed.py").write_text(NORMED)
    offer("normed", target="normed:NORMED", name="normed")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    text = 'model.gan = "normed"\ntraining = { iterations = 3, batch = 4 }\ncheckpoints.score_size = 4\n'
    (tmp_path / "c.toml").write_text(text + "compute.processes = 2\n")
    gmgm("train", "c.toml", "--data", simulated)
    assert CheckpointStore(runs.find_training_run("latest")).ledger()["iterations"] == [3]
