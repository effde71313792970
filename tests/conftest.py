import os
import shutil
import sys
from pathlib import Path

import pytest

# Tests run side by side; more than one thread each only slows them.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("GLOO_SOCKET_IFNAME", "lo0" if sys.platform == "darwin" else "lo")  # processes meet on loopback


@pytest.fixture(scope="session")
def shared():
    """The folder of recordings that may not be published."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "corpus").is_dir():
        pytest.skip("needs the recordings in ../shared, which are not ours to publish")
    return folder


@pytest.fixture(scope="session", autouse=True)
def _private_store(tmp_path_factory):
    """No test touches the user's own MLflow store."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("MLFLOW_TRACKING_URI", f"sqlite:///{tmp_path_factory.mktemp('mlruns')}/mlflow.db")
        yield


@pytest.fixture(scope="session")
def reference():
    """Read a table of tests/reference."""
    import pandas as pd

    return lambda name: pd.read_csv(Path(__file__).parent / "reference" / f"{name}.csv")


@pytest.fixture
def reference_motion(request):
    """Load a motion of the reference tables. ObsPy ships one; the others need ../shared."""
    import numpy as np
    import obspy

    from gmgm.motions import Motions

    def load(name, scale=1.0):
        if name == "knet_akt013":
            trace = obspy.read(Path(obspy.__file__).parent / "io/nied/tests/data/test.knet")[0]
            values = (trace.data - trace.data.mean()) * trace.stats.calib * 100
        else:
            values = np.load(request.getfixturevalue("shared") / "reference/motions.npz")[name]
        return Motions(scale * values[None, None], 0.01)

    return load


@pytest.fixture(scope="session")
def empty_database(tmp_path_factory):
    """MLflow takes seconds to build its tables, so new stores get a copy of these."""
    from gmgm.registry import store

    store._build_tables(f"sqlite:///{(file := tmp_path_factory.mktemp('empty') / 'mlflow.db')}")
    return file


@pytest.fixture
def new_store(tmp_path, monkeypatch, empty_database):
    """An empty store, in the working folder as a user's would be."""
    monkeypatch.setattr(
        "gmgm.registry.store._build_tables", lambda uri: shutil.copy(empty_database, uri.removeprefix("sqlite:///"))
    )
    monkeypatch.delenv("MLFLOW_TRACKING_URI")
    monkeypatch.chdir(tmp_path)
    return tmp_path / "mlruns"


@pytest.fixture(scope="session")
def simulated(tmp_path_factory):
    """The folder of a small simulated dataset."""
    from gmgm.datasets import simulate

    folder = tmp_path_factory.mktemp("data") / "simulated"
    simulate(folder, 200, seed=1)
    return folder


@pytest.fixture(scope="session")
def prepared(simulated):
    from gmgm.datasets import prepare

    return prepare(simulated)


@pytest.fixture
def undrawn(monkeypatch):
    """Reports get empty pictures, since drawing takes most of their time. For tests of something else."""
    monkeypatch.setattr("matplotlib.figure.Figure.draw", lambda *_: None)


@pytest.fixture
def gmgm_command():
    """Run a command in this process and return its output. Errors are raised as they are."""
    from typer.testing import CliRunner

    from gmgm import progress
    from gmgm.cli import app

    def call(*arguments):
        result = CliRunner().invoke(app, [str(argument) for argument in arguments], catch_exceptions=False)
        assert result.exit_code == 0, result.output
        return result.stdout

    yield call
    progress.show(False)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    """Where ../shared exists, a test that skips for lack of one of its files fails."""
    report = yield
    exists = (Path(__file__).resolve().parents[2] / "shared").is_dir()
    if exists and report.skipped and not hasattr(report, "wasxfail") and "../shared" in str(report.longrepr[-1]):
        report.outcome, report.longrepr = "failed", f"../shared exists, and yet: {report.longrepr[-1]}"
    return report


@pytest.fixture
def offer(tmp_path, monkeypatch):
    """Leave the metadata that installing a plug-in would, in a folder on the path. The manual's examples are there."""
    for folder in ("docs/own-architecture", "docs/own-model"):
        monkeypatch.syspath_prepend(Path(__file__).parents[1] / folder)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def install(package="octave_gan", version="1.0", target="octave_gan:ARCHITECTURE", name="octave-gan"):
        (folder := tmp_path / f"{package}-{version}.dist-info").mkdir()
        (folder / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {package}\nVersion: {version}\n")
        (folder / "entry_points.txt").write_text(f"[gmgm.architectures]\n{name} = {target}\n")
        os.utime(tmp_path, ns=(0, hash(folder) % 10**18))  # a listing is cached by this time
        return folder

    return install
