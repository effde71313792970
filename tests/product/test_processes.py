"""The product as separate processes: servers, clusters, several commands at once, kills and full disks."""

import os
import re
import subprocess
import sys
import zipfile
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pytest
import requests
import torch
from hazard_cases import ROOT
from processes import (
    GMGM,
    files_no_larger_than,
    free_port,
    gmgm,
    kill_when,
    listening,
    mlflow_server,
    started,
    wait_until,
)

from gmgm.datasets import simulate
from gmgm.experiments.checkpoints import CheckpointStore
from gmgm.registry import runs, store

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("new_store")]
CONFIG = """
[model]
gan = "cs-gmgm"
channels = 8
[training]
iterations = {iterations}
batch = 4
[checkpoints]
every = 20
score_size = 8
"""
JOB = """
site = {{ vs30 = 356 }}
sampling = {{ waveforms = {waveforms} }}
spectra = {{ periods = [] }}
branches = [{{ model = "cs-gmgm@pretrained" }}]
[[sources]]
name = "area"
geometry = {{ kind = "disc", radius_km = 90, depth_km = 15 }}
magnitudes = {{ kind = "gutenberg-richter", min = 5.5, max = 6.8, b = 0.9 }}
occurrence = {{ kind = "poisson", annual_rate = 0.5 }}
"""


@pytest.fixture(scope="module")
def simulated(tmp_path_factory):
    """Few records, since a registered model is scored on each of them."""
    simulate(folder := tmp_path_factory.mktemp("data") / "simulated", 60, seed=1)
    return folder


@pytest.fixture
def files(tmp_path):
    def write(iterations=40, waveforms=300):
        (tmp_path / "config.toml").write_text(CONFIG.format(iterations=iterations))
        (tmp_path / "job.toml").write_text(JOB.format(waveforms=waveforms))

    return write


def curves(folder):
    return pd.read_csv(f"{folder}/curves.csv")


def test_the_whole_path_runs_against_an_mlflow_server(files, simulated, tmp_path, monkeypatch):
    files()
    port = free_port()
    with mlflow_server(port):
        assert requests.get(f"http://127.0.0.1:{port}/health", timeout=120).ok
        monkeypatch.setenv("MLFLOW_TRACKING_URI", f"http://127.0.0.1:{port}")
        run = gmgm("train", "config.toml", "--data", simulated).stdout.strip()
        assert "as team/1" in gmgm("select", run, "--register", "team", "--alias", "best").stdout
        gmgm("hazard", "job.toml", "--model", "team@best", "--out", "out")
        assert str(tmp_path / "out") in gmgm("models", "show", "team/1").stdout
    assert not (tmp_path / "mlruns/mlflow.db").exists()
    assert len(list((tmp_path / "served").rglob("state.safetensors"))) == 1
    assert "does not answer" in gmgm("models", "list", succeeds=False).stderr


def test_two_commands_at_once_both_succeed_on_first_use(files, gmgm_command):
    files()
    with ThreadPoolExecutor() as pool:
        list(pool.map(lambda out: gmgm("hazard", "job.toml", "--out", out), "ab"))
    pd.testing.assert_frame_equal(curves("a"), curves("b"))
    assert gmgm_command("models", "list").count("cs-gmgm/") == 1


def test_the_ui_serves_the_store_on_loopback():
    port = free_port()
    with started(*GMGM, "ui", "--port", port) as ui:
        wait_until(lambda: listening(port), ui)
        found = requests.get(f"http://127.0.0.1:{port}/api/2.0/mlflow/registered-models/search", timeout=120).json()
    names = {f"{gan}-gmgm{suffix}" for gan in ("s", "cs", "cw") for suffix in ("", "-3c")}
    assert {model["name"] for model in found["registered_models"]} == names


def test_hazard_survives_a_kill_and_a_full_disk(files, tmp_path, gmgm_command):
    files(waveforms=24_000)
    gmgm_command("hazard", "job.toml", "--out", "whole")
    command = "hazard", "job.toml", "--out", "broken"
    kill_when(lambda: len(list(tmp_path.glob("broken/unfinished/site*"))) >= 3, *command)
    kept = {file: file.stat().st_mtime_ns for file in tmp_path.glob("broken/unfinished/site*")}
    assert "Free some space" in gmgm(*command, succeeds=False, preexec_fn=files_no_larger_than(400_000)).stderr
    assert not (tmp_path / "broken/run.json").exists()
    assert all(file.stat().st_mtime_ns == time for file, time in kept.items())
    assert "Resuming" in gmgm(*command).stderr
    pd.testing.assert_frame_equal(curves("broken"), curves("whole"))


def test_training_and_selection_survive_a_kill_and_a_full_disk(files, simulated, new_store, gmgm_command):
    files(iterations=120)
    command = "train", "config.toml", "--data", simulated
    kill_when(lambda: any(new_store.glob("artifacts/*/*/artifacts/checkpoints/0000040")), *command)
    broken = runs.find_training_run("latest")
    assert 0 < len(CheckpointStore(broken).ledger()["iterations"]) < 6
    full = gmgm(*command, "--resume", broken.id, succeeds=False, preexec_fn=files_no_larger_than(100_000))
    assert "space" in full.stderr or "disk" in full.stderr
    gmgm(*command, "--resume", broken.id)
    whole = runs.Run(gmgm_command(*command).strip())
    resumed, unbroken = CheckpointStore(broken).state(), CheckpointStore(whole).state()
    assert all(torch.equal(resumed[name], unbroken[name]) for name in unbroken)
    assert store.client().get_run(broken.id).info.status == "FINISHED"

    select = "select", broken.id, "--register", "mine"
    kill_when(lambda: any(len(log.read_text().splitlines()) > 15 for log in new_store.glob("studies/*.log")), *select)
    gmgm(*select, succeeds=False, preexec_fn=files_no_larger_than(3000))
    assert gmgm(*select).stdout.startswith(gmgm_command("select", whole.id))
    assert len(list(runs.search(runs.SELECTION))) == 2


def test_a_dask_cluster_that_loses_a_worker_gives_the_local_curves(files, tmp_path, gmgm_command):
    files(waveforms=40_000)
    port = free_port()
    address, dask = f"tcp://127.0.0.1:{port}", [sys.executable, "-m", "distributed.cli.dask_worker"]
    worker = [*dask, address, "--host", "127.0.0.1", "--nthreads", 1, "--no-nanny", "--no-dashboard"]
    scheduler = [sys.executable, "-m", "distributed.cli.dask_scheduler", "--host", "127.0.0.1", "--port", port]
    with (
        started(*scheduler, "--no-dashboard", "--dashboard-address", "127.0.0.1:0"),
        started(*worker, "--dashboard-address", "127.0.0.1:0"),
        started(*worker, "--dashboard-address", "127.0.0.1:0") as victim,
        started(*GMGM, "hazard", "job.toml", "--out", "cluster", "--scheduler", address) as hazard,
    ):
        wait_until(lambda: len(list(tmp_path.glob("cluster/unfinished/site*"))) >= 5, hazard)
        victim.kill()
        assert len(list(tmp_path.glob("cluster/unfinished/site*"))) < 15
        assert hazard.wait(timeout=600) == 0
    gmgm_command("hazard", "job.toml", "--out", "local")
    assert (tmp_path / "cluster/curves.csv").read_text() == (tmp_path / "local/curves.csv").read_text()


def test_a_wheel_holds_the_models_and_examples_and_runs_outside_the_checkout(tmp_path):
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=ROOT, check=True)
    (wheel,) = tmp_path.glob("gmgm_psha-*.whl")
    zipfile.ZipFile(wheel).extractall(tmp_path / "site")
    outside = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    where = subprocess.check_output([sys.executable, "-c", "import gmgm; print(gmgm.__file__)"], env=outside, text=True)
    assert where.startswith(str(tmp_path))
    gmgm("init", "work", env=outside)
    job = tmp_path / "work/hazard/real-site.toml"
    job.write_text(re.sub(r"waveforms = \d+", "waveforms = 64", job.read_text()))
    gmgm("hazard", "hazard/real-site.toml", cwd="work", env=outside)
    assert set(curves("work/results/real-site").site) == {"hanging wall", "basin"}
    assert any((tmp_path / "work/datasets").glob("*.toml")) and (tmp_path / "work/experiments/quick.toml").exists()
