"""Runs in a store that users and MLflow change: deleted runs, long tags, and what release 1 left."""

import json
from pathlib import Path

import pytest
from model_cases import tiny_config

from gmgm.errors import InputError
from gmgm.experiments import selection, training, tuning, winner_checks
from gmgm.experiments.checkpoints import CheckpointStore
from gmgm.motions import Motions
from gmgm.registry import runs, store

LONG_CARD = {"credit": "防災科学技術研究所" * 150}
LEDGER = "gmgm.checkpoints"
HERE = Path(__file__).parent


@pytest.fixture(scope="module")
def run(prepared, simulated):
    config = tiny_config(iterations=2, every=1, card=LONG_CARD)
    started = training.start(config, prepared, simulated, "long card")
    training.fit(started, config, prepared)
    return started


@pytest.fixture
def select(run, prepared, monkeypatch):
    monkeypatch.setattr(selection, "RUNGS", (1, 2))
    return lambda: selection.select(run, prepared)[0]


def test_a_run_with_a_long_card_is_selected_and_may_resume(run, select):
    assert training.configuration(run).card.credit == LONG_CARD["credit"]
    training.check_resumable(run, tiny_config(iterations=9, every=1, card=LONG_CARD))
    assert sorted(select().ranking) == [1, 2]


def test_a_tag_of_any_length_is_kept_whole_and_once():
    run = runs.Run.start(runs.IMPORTS, "tags")
    for count in (3, 900, 901, 901):
        run.set_tag(LEDGER, ledger := {"iterations": list(range(10**7, 10**7 + count))})
        assert run.json_tag(LEDGER) == ledger
    assert len(store.client().list_artifacts(run.id, "tags")) == 1


def test_selection_goes_on_after_its_run_is_deleted(run, select):
    first = select()
    (log,) = runs.search(runs.SELECTION, f"params.training_run = '{run.id}'")
    store.client().delete_run(log.info.run_id)
    assert select() == first
    (again,) = runs.search(runs.SELECTION, f"params.training_run = '{run.id}'")
    assert (again.data.metrics["winner"], again.data.params["split"]) == (first.ranking[0], "train")


def test_tuning_goes_on_after_its_run_is_deleted(prepared, simulated, tmp_path, monkeypatch):
    monkeypatch.setattr(training, "load_data", lambda config, folder: prepared)
    monkeypatch.setattr(training, "fit", lambda run, config, data, on_score: on_score(1, config.training.learning_rate))
    arguments = tiny_config(), tmp_path / "deleted.toml", simulated
    tuning.tune(*arguments, 1)
    (parent,) = runs.search(runs.TRAINING, "run_name = 'tune deleted'")
    store.client().delete_run(parent.info.run_id)
    best, _, score = tuning.tune(*arguments, 2)
    (parent,) = runs.search(runs.TRAINING, "run_name = 'tune deleted'")
    assert json.loads(parent.data.tags["gmgm.best"])["learning_rate"] == best.training.learning_rate == score


def test_a_winner_that_copies_its_records_is_doubted(select, prepared, monkeypatch):
    assert not select().warning
    copies = Motions(prepared.waveforms[prepared.table.split == "train"][:5, None], 0.01)
    monkeypatch.setattr(winner_checks, "like_records", lambda model, scenarios, seed: copies)
    assert "replays training records" in select().verdict


def test_a_run_shows_its_dataset(run, prepared):
    (logged,) = store.client().get_run(run.id).inputs.dataset_inputs
    assert logged.dataset.name == prepared.name and prepared.checksum.startswith(logged.dataset.digest)


def test_the_tags_that_release_1_wrote_open_even_where_mlflow_cut_them():
    run, config = runs.Run.start(runs.IMPORTS, "release 1"), tiny_config(card=LONG_CARD)
    content = config.model_dump(mode="json", exclude={"tune", "flatfile"}) | {"format_version": 1}
    store.client().set_tag(run.id, "gmgm.configuration", json.dumps(content)[:8000])
    assert training.configuration(run).training == config.training
    store.client().set_tag(run.id, LEDGER, '{"format_version": 3}')
    with pytest.raises(InputError, match="Upgrade gmgm"):
        CheckpointStore(run).ledger()


@pytest.mark.parametrize(("version", "best"), [(1, None), (2, [12, pytest.approx(6.254, abs=1e-3)])])
def test_a_stored_run_opens_and_resumes(version, best, prepared):
    """Release 1 trained this run. Version 2's ledger is of a twin, stopped at iteration 4 and resumed by release 2."""
    run = runs.Run.start(runs.IMPORTS, "stored")
    run.upload(HERE / "version_1/artifacts")
    store.client().set_tag(run.id, "gmgm.configuration", (HERE / "version_1/configuration.json").read_text())
    store.client().set_tag(run.id, LEDGER, (HERE / f"version_{version}/ledger.json").read_text())
    checkpoints, config = CheckpointStore(run), training.configuration(run)
    assert checkpoints.ledger()["best"] == best
    assert checkpoints.load(4).card.training["iteration"] == 4
    longer = config.model_copy(update={"training": config.training.model_copy(update={"iterations": 13})})
    training.check_resumable(run, longer)
    training.fit(run, longer, prepared)
    assert checkpoints.ledger()["iterations"] == [4, 8, 12, 13]
    assert checkpoints.state()["optimizer.0.0.step"] == 13
