"""A whole study of a plug-in that trains in no time."""

import shutil
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from plugin_cases import SAMPLES, Fit, Noise, tables

import gmgm
from gmgm.api import study as api
from gmgm.datasets import Flatfile
from gmgm.experiments.checkpoints import thinned
from gmgm.experiments.halves import Half, half_of, half_of_flatfile
from gmgm.files.atomic import read_json
from gmgm.registry import runs
from gmgm.studies import running
from gmgm.studies.design import plan_runs
from gmgm.studies.folder import StudyFolder
from gmgm.studies.jobs import StudyJob

ROOT = Path(__file__).parents[2]
JOB = tomllib.loads((ROOT / "hazard/study.toml").read_text()) | {
    "poes": [0.2],
    "sampling": {"waveforms": 120},
    "spectra": {"periods": []},
    "measures": {"PGA": [100]},
    "building": {"mass_t": [50], "stiffness_kn_m": [8000], "height_m": [3]},
}
CONFIG = tables(4, gmgm.Plugin(sampler=Noise, module=Fit, samples=SAMPLES, name="studied"))
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def study(data, out, config=CONFIG, job=JOB, **options):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(api, "plot_samples", None)
        return gmgm.study([config], data, job, out, **{"seeds": 2, "checkpoints": 2, "threads": 1} | options)


@pytest.fixture(scope="module")
def whole(simulated, tmp_path_factory):
    return study(simulated, tmp_path_factory.mktemp("study"))


@pytest.mark.slow
def test_a_study_is_one_parent_run_and_its_tree_gives_its_levels(whole, tmp_path):
    children = list(runs.search(runs.TRAINING, f"tags.mlflow.parentRunId = '{whole.run}'"))
    names = {child.info.run_name.removeprefix("studied-") for child in children}
    assert names == {"seed-1", "seed-2", "half-1a", "half-1b"}
    assert list(whole.variance.measure) == ["PGA", "D5-95", "CAV", "Drift(1)", "PFA(1)"]
    assert whole.variance.filter(like="share").sum(axis=1).iloc[0] == pytest.approx(1)
    assert any("same D5-95" in warning for warning in whole.warnings)  # white noise, however it is scaled
    assert "Training earthquakes" in (whole.folder / "report.html").read_text()

    first = whole.levels.query("measure == 'PGA' and repeat == 1")
    trained_on = {row.earthquakes: gmgm.load_model(row.model).card.data.records for row in first.itertuples()}
    assert trained_on["1a"] + trained_on["1b"] == trained_on["all"]
    tree = gmgm.run_hazard(whole.logic_tree, tmp_path, threads=1).table("levels")
    in_tree = tree.query("measure == 'PGA' and branch != 'mean'")
    np.testing.assert_allclose(in_tree.level, first.query("earthquakes == 'all'").level, rtol=1e-5)
    assert in_tree.level.nunique() == 4


@pytest.mark.slow
def test_an_interrupted_study_resumes_to_the_same_table_and_spares_other_files(whole, simulated, tmp_path, monkeypatch):
    def interrupted(target, name, at_call):
        function, calls = getattr(target, name), []

        def failing(*arguments):
            calls.append(name)
            if len(calls) == at_call:
                raise MemoryError
            return function(*arguments)

        with monkeypatch.context() as patch, pytest.raises(MemoryError):
            patch.setattr(target, name, failing)
            study(simulated, tmp_path, seeds=1, halves=0)

    (tmp_path / "notes.txt").write_text("mine")
    interrupted(running.training.Monitor, "_score", 2)
    interrupted(running, "design_levels", 2)
    resumed = study(simulated, tmp_path, seeds=1, halves=0)
    wanted = whole.levels.query("seed == 1").reset_index(drop=True)
    pd.testing.assert_frame_equal(resumed.levels.drop(columns="model"), wanted.drop(columns="model"))
    assert len(list(runs.search(runs.TRAINING, f"tags.mlflow.parentRunId = '{resumed.run}'"))) == 1

    with pytest.raises(gmgm.InputError, match=r"another study \(changed: job\)"):
        study(simulated, tmp_path, job=JOB | {"seed": 2})
    with pytest.raises(gmgm.InputError, match="changed: configuration studied"):
        study(simulated, tmp_path, iterations=6)
    another_job = study(simulated, tmp_path, job=JOB | {"seed": 2}, seeds=1, halves=0, overwrite=True).levels
    assert list(another_job.model) == list(resumed.levels.model)  # nothing was trained again
    np.testing.assert_allclose(another_job.query("repeat == 1").level, resumed.levels.query("repeat == 2").level)
    StudyFolder.open(tmp_path, {}, overwrite=True)
    assert {file.name for file in tmp_path.iterdir()} - {".lock"} == {"notes.txt", "study.json"}


@pytest.mark.slow
def test_a_version_that_gives_no_hazard_does_not_cost_the_others_theirs(simulated, tmp_path, monkeypatch):
    design_levels, asked = running.design_levels, []

    def failing_for_the_first(planned, references, *others):
        asked.extend(references)
        if asked[0] in references:
            raise gmgm.InputError("It cannot reach Mw 6.")
        return design_levels(planned, references, *others)

    monkeypatch.setattr(running, "design_levels", failing_for_the_first)
    found = study(simulated, tmp_path, halves=0)
    levels = found.levels.query("measure == 'PGA'")
    assert list(levels.level.isna()) == list(levels.model == asked[0])
    assert any("1 of the versions" in warning and "cannot reach Mw 6" in warning for warning in found.warnings)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"seeds": 10**6}, "seeds.* is 1000000"),
        ({"checkpoints": 5}, "4 iterations, too few for 5 checkpoints"),
        ({"job": JOB | {"component": "RotD50"}}, "makes a single horizontal"),
        ({"job": JOB | {"sources": []}}, "sources: there are none"),
        ({"flatfile": "flat.csv"}, "Only the triaxial preset takes a flatfile"),
    ],
)
def test_a_study_that_cannot_work_is_refused_before_it_trains(options, words, simulated, tmp_path):
    with pytest.raises(gmgm.InputError, match=words):
        study(simulated, tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


def test_a_file_of_the_users_is_never_replaced(tmp_path):
    (tmp_path / "levels.csv").write_text("mine")
    with pytest.raises(gmgm.InputError, match=r"levels\.csv is in the way"):
        StudyFolder.open(tmp_path, {}, overwrite=True)


def test_the_tree_keeps_the_gmms_of_a_job_and_shares_their_weights():
    gmms = [{"model": "any", "amplitudes": name, "weight": weight} for name, weight in (("CY14", 0.75), ("CB14", 0.25))]
    job = StudyJob.read(JOB | {"branches": gmms, "title": 'A "quoted" é'}, one_component=False)
    tree = tomllib.loads(job.logic_tree({"a": "runs:/a/1", "b": "runs:/b/1"}))
    branches = [(each["model"], each["amplitudes"], each["weight"]) for each in tree.pop("branches")]
    assert branches[1:3] == [("runs:/a/1", "CB14", 0.125), ("runs:/b/1", "CY14", 0.375)]
    assert tree == job.content


def test_two_halves_share_out_the_earthquakes_of_a_dataset_and_its_flatfile(prepared):
    training = prepared.records[prepared.records.split == "train"]
    others = training.assign(event="other " + training.event, record="x" + training.record, mw=training.mw + 3)
    flatfile = Flatfile(pd.concat([training, others], ignore_index=True), "flat", "")
    sides = []
    for half in Half(1, 0), Half(1, 1):
        records, rows = half_of(prepared, half).records, half_of_flatfile(flatfile, prepared, half).table
        assert (records.split != "train").sum() == len(prepared.records) - len(training)
        assert set(rows.event) & set(training.event) == set(records.event[records.split == "train"])
        assert len(rows) == pytest.approx(len(training), rel=0.15)
        sides.append(set(rows.event))
    assert not sides[0] & sides[1]
    assert sides[0] | sides[1] == set(flatfile.table.event)


def test_the_checkpoints_of_a_study_are_never_thinned():
    assert {7, 8, 20} <= set(thinned(range(1, 21), 3, best=0, pinned=[7, 8]))


def test_a_study_of_version_1_opens(tmp_path):
    shutil.copy(Path(__file__).parent / "version_1/study.json", tmp_path)
    folder = StudyFolder.open(tmp_path, read_json(tmp_path / "study.json", "study", 1)["question"], overwrite=False)
    planned = plan_runs({"studied": api.configuration_of(CONFIG)}, seeds=2, checkpoints=2, halves=1)
    levels = running.Study(folder, planned, [], None).levels()
    assert len(levels) == 4 * 2 * 2 * 5
    assert (levels.level > 0).all()
