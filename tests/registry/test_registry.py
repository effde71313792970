import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import mlflow.pyfunc
import numpy as np
import pandas as pd
import pytest
import requests
from processes import free_port, listening, started, wait_until

import gmgm
from gmgm.registry import models, origin, store

SCENARIO = {"mw": 6.5, "rrup": 20.0, "vs30": 400.0, "n": 2, "seed": 1}


def waveforms(reference):
    return gmgm.load_model(reference).generate(**SCENARIO).acceleration


@pytest.fixture
def exported(tmp_path):
    models.export_model("cw-gmgm@pretrained", tmp_path / "exported")
    return tmp_path / "exported"


def test_every_form_of_reference_gives_the_same_model(exported):
    for reference in ("cw-gmgm/1", "models:/cw-gmgm/1", "models:/cw-gmgm@pretrained", exported, str(exported)):
        np.testing.assert_array_equal(waveforms(reference), waveforms("cw-gmgm@pretrained"))


@pytest.mark.parametrize(
    ("reference", "nearest"),
    [("cs-gmgm", "cs-gmgm/1"), ("cs-gmgm/9", "cs-gmgm/1"), ("cw-gmm@pretrained", "cw-gmgm@pretrained")],
)
def test_an_unknown_model_names_the_nearest(reference, nearest):
    with pytest.raises(gmgm.InputError, match=f"nearest valid choice is '{nearest}'"):
        gmgm.load_model(reference)


def test_a_model_moves_to_another_registry_and_that_store_can_move_too(exported, new_store, gmgm_command, monkeypatch):
    assert gmgm_command("models", "import", exported, "--name", "theirs", "--alias", "ok") == "theirs/1\n"
    gmgm_command("models", "alias", "theirs/1", "checked")
    assert "checked, ok" in gmgm_command("models", "list")
    assert "Valid range" in gmgm_command("models", "show", "theirs@checked")
    elsewhere = new_store.parent / "a folder é"
    shutil.move(new_store, elsewhere / "mlruns")
    monkeypatch.chdir(elsewhere)
    np.testing.assert_array_equal(waveforms("theirs@ok"), waveforms(exported))
    assert elsewhere in models.register(models.SHIPPED_FOLDER / "s-gmgm", "theirs").folder.parents
    assert not new_store.exists()


def test_mlflow_loads_it_as_a_pyfunc(exported):
    table = pd.DataFrame({"mw": [6.5, 6.5], "rrup": 20.0, "vs30": 400.0, "seed": 1})
    np.testing.assert_array_equal(
        mlflow.pyfunc.load_model("models:/cw-gmgm@pretrained").predict(table), waveforms(exported)
    )


def test_damage_and_edits_are_named_by_checksum(exported):
    card = json.loads((exported / "model.json").read_text())
    (exported / "weights.safetensors").write_bytes(b"cos\nsystem\n(S'true'\ntR.")
    with pytest.raises(gmgm.InputError, match=rf"weights\.safetensors is damaged.*{card['weights_sha256'][:12]}"):
        gmgm.load_model(exported)
    card["valid_range"]["mw"] = [3, 9]
    (exported / "model.json").write_text(json.dumps(card))
    with pytest.raises(gmgm.InputError, match=r"model\.json is damaged or was edited"):
        gmgm.load_model(exported)
    (exported / "model.json").write_text(json.dumps(card | {"format_version": 99}))
    with pytest.raises(gmgm.InputError, match="Upgrade gmgm"):
        gmgm.load_model(exported)


def test_a_server_that_does_not_answer_is_named_without_its_password(monkeypatch):
    port = free_port()
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"http://me:secret@127.0.0.1:{port}")
    with pytest.raises(gmgm.GmgmError, match=f"server at http://127.0.0.1:{port} does not answer"):
        store.client()


def test_generate_writes_what_python_gives(gmgm_command, tmp_path):
    options = [part for key, value in SCENARIO.items() for part in (f"--{key}", value)]
    gmgm_command("generate", "cs-gmgm@pretrained", *options, "--format", "opensees", "--out", tmp_path)
    np.testing.assert_allclose(np.loadtxt(tmp_path / "motion_00001.txt"), waveforms("cs-gmgm/1")[1, 0], rtol=1e-7)


def test_the_registry_from_python_and_an_export_that_spares_the_users_files(exported, tmp_path):
    registry = gmgm.Registry()
    assert registry.import_model(exported, "from-python", alias="new") == "from-python/1"
    assert registry.alias("from-python@new", "approved") == "from-python/1"
    assert registry.list().set_index("model").aliases["from-python/1"] == ["approved", "new"]
    assert "None in this store" in registry.describe("from-python@approved")
    assert mlflow.MlflowClient(registry.uri).get_model_version_by_alias("from-python", "new").version in (1, "1")

    for name in "notes.txt", "requirements.txt":
        (exported / name).write_text("mine")
    with pytest.warns(UserWarning, match=r"requirements\.txt is not gmgm's"):
        assert registry.export("cs-gmgm@pretrained", exported, overwrite=True) == "cs-gmgm/1"
    assert (exported / "notes.txt").read_text() == (exported / "requirements.txt").read_text() == "mine"
    np.testing.assert_array_equal(waveforms(exported), waveforms("cs-gmgm@pretrained"))


def test_a_run_is_tagged_with_the_commit_of_the_working_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert "mlflow.source.git.commit" not in origin.commits()
    git = ["git", "-c", "user.name=test", "-c", "user.email=test@example.org", "-c", "commit.gpgsign=false"]
    for command in ["init", "-q"], ["commit", "-qm", "empty", "--allow-empty"]:
        subprocess.run([*git, *command], check=True)
    (head,) = (tmp_path / ".git/refs/heads").iterdir()
    assert origin.commits()["mlflow.source.git.commit"] == head.read_text().strip()


@pytest.mark.slow
def test_mlflow_serves_a_registered_model(exported):
    registry, port = gmgm.Registry(), free_port()
    registry.import_model(exported, "served", alias="live")
    command = ["models", "serve", "-m", "models:/served@live", "--env-manager", "local", "-h", "127.0.0.1", "-p", port]
    # MLflow starts its server by name, so this environment's programs must come first.
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    with started(sys.executable, "-m", "mlflow", *command, env=os.environ | {"PATH": path}) as server:
        wait_until(lambda: listening(port), server)
        rows = [{"mw": 6.5, "rrup": 20, "vs30": 400, "seed": 1}] * 2
        reply = requests.post(f"http://127.0.0.1:{port}/invocations", json={"dataframe_records": rows}, timeout=300)
    assert reply.status_code == 200, reply.text
    np.testing.assert_array_equal(np.float32(reply.json()["predictions"]), waveforms(exported))


@pytest.mark.slow
def test_the_manuals_examples_of_the_registry_run(new_store, capsys):
    page = (Path(__file__).parents[2] / "docs/training.md").read_text()
    names = {}
    try:
        exec("\n".join(re.findall(r"^```python\n(.*?)^```", page, re.MULTILINE | re.DOTALL)), names)
    finally:
        mlflow.set_tracking_uri(None)
    assert (names["version"], names["motions"].shape) == ("regional/1", (2, 1, 8192))
    assert "Hazard runs that used it" in capsys.readouterr().out
