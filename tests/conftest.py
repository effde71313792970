import os
from pathlib import Path

import pytest

# Tests run side by side; more than one thread each only slows them.
os.environ.setdefault("OMP_NUM_THREADS", "1")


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
