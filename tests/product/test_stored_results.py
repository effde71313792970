"""Results and jobs of every format version open whole. Add to the fixtures; never rewrite one."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hazard_cases import Lognormal, Triaxial, curve, run

import gmgm
from gmgm.files.settings import read_toml
from gmgm.hazard.job.settings import parse_job
from gmgm.hazard.results.events import weighted_events
from gmgm.hazard.results.extend import add_measures
from gmgm.hazard.results.stored import TABLES, Stored
from gmgm.hazard.sampling.workers import open_workers

HERE = Path(__file__).parent


def copy(name, folder):
    return shutil.copytree(HERE / name, folder / "result")


def extended(folder, model, measure):
    """Without the report and the MLflow record."""
    with open_workers(None, 1) as workers:
        return add_measures(Stored.open(folder, {"test": model}), {measure: []}, None, workers)


def test_a_version_1_result_by_importance_replays_and_is_put_right_when_extended(tmp_path):
    """One fault in 25 parts, on two source branches. Its own tables have 0.118 and 0.235."""
    folder, model = copy("version_1/result-by-importance", tmp_path), Lognormal(epsilons=2)
    result = gmgm.HazardResult(folder, {"test": model})
    assert "reads low with many sources" in result.run["warnings"][-1]
    events = result.catalogue("test | busy")
    np.testing.assert_allclose(gmgm.measure(result.waveforms(events.event, "test | busy"), "PGA").PGA, events.PGA, 1e-6)
    stored = extended(folder, model, "PGV")
    for branch, rate in ("test | quiet", 0.003), ("test | busy", 0.003 * (1 + 24 / 25)):
        row = curve(stored, branch).iloc[0]
        assert row["cov"] < 0.04
        assert row.poe == pytest.approx(1 - np.exp(-50 * rate * model.chance(30, 6.8, 20)), rel=3 * row["cov"] + 1e-3)
    assert not any("reads low" in warning for warning in stored.run["warnings"])
    pooled = weighted_events(Stored.open(folder))
    assert pooled.poe(pooled.table.PGA > 30) == pytest.approx(curve(stored).poe.item())
    pd.testing.assert_frame_equal(gmgm.HazardResult(folder).catalogue("test | busy").drop(columns="PGV"), events)


def test_a_version_1_result_exports_and_is_known_as_its_jobs(tmp_path, gmgm_command):
    folder = copy("version_1/result", tmp_path)
    before = (folder / "run.json").read_bytes()
    (model,) = (folder / "models").iterdir()
    shutil.copytree(model, tmp_path / "fixture")
    gmgm_command("export", "waveforms", folder, "--events", "3,70", "--format", "opensees", "--out", tmp_path / "two")
    assert list(pd.read_csv(tmp_path / "two/manifest.csv").event) == [3, 70]
    gmgm_command("export", "openquake", folder, "--out", tmp_path / "curves")
    assert (tmp_path / "curves/hazard_curve-mean-PGV.csv").exists()
    gmgm_command("hazard", shutil.copy(HERE / "version_1/job.toml", tmp_path), "--out", folder)
    assert (folder / "run.json").read_bytes() == before
    assert "Design levels" in (folder / "report.html").read_text()


def test_a_version_1_result_with_plain_source_branches_warns_of_its_cov(tmp_path):
    folder = copy("version_1/result-by-importance", tmp_path)
    content = json.loads((folder / "run.json").read_text())
    content["job"]["sampling"]["method"] = "plain"
    (folder / "run.json").write_text(json.dumps(content))
    assert "share random numbers" in gmgm.HazardResult(folder).run["warnings"][-1]


def test_a_version_2_result_opens_replays_and_extends(tmp_path):
    folder, model = copy("version_2/result", tmp_path), Triaxial(epsilons=2)
    result = gmgm.HazardResult(folder, {"test": model})
    before = {name: result.table(name) for name in TABLES[:7]}
    assert all(len(table) for name, table in before.items() if name != "uhs")
    events = result.catalogue("test #2 | early")
    again = gmgm.measure(result.waveforms(events.event, "test #2"), ["PGA", "PGA:V"], component="RotD100")
    np.testing.assert_allclose(again, events[["PGA", "PGA:V"]], rtol=1e-6)
    stored = extended(folder, model, "PGA:H2")
    for name in ("curves", "levels", "fractiles", "disaggregation"):
        pd.testing.assert_frame_equal(
            stored.table(name).query("measure != 'PGA:H2'")[list(before[name])], before[name], rtol=1e-6
        )


def test_a_version_2_job_gives_the_curves_that_it_gave(tmp_path):
    content = read_toml(HERE / "version_2/job.toml")
    content["source_model"]["file"] = str(HERE / "version_2/sources.xml")
    content["sampling"]["waveforms"] = 5000
    then, now = curve(Stored.open(HERE / "version_2/result")), curve(run(content, tmp_path, test=Triaxial(epsilons=2)))
    assert (abs(then.poe / now.poe - 1) < 4 * then["cov"]).all()


@pytest.mark.filterwarnings("ignore::gmgm.RangeWarning")
def test_a_version_3_result_opens_replays_and_extends(tmp_path):
    result = gmgm.HazardResult(folder := copy("version_3/result", tmp_path))
    before = {name: result.table(name) for name in TABLES}
    assert all(len(table) for name, table in before.items() if name != "uhs")
    branch = "crust"
    events = result.catalogue(branch).head(8)
    again = gmgm.measure(result.waveforms(events.event, branch), ["PGA"], component="RotD50")
    np.testing.assert_allclose(again.PGA, events.PGA, rtol=5e-3)
    with open_workers(None, 1) as workers:
        stored = add_measures(Stored.open(folder), {"CAV": []}, None, workers)
    for name in ("curves", "levels", "amplitudes"):
        after = stored.table(name).query("measure != 'CAV'").reset_index(drop=True)
        pd.testing.assert_frame_equal(after, before[name], rtol=1e-4, check_dtype=False)


def test_a_version_3_job_opens():
    job = parse_job(read_toml(HERE / "version_3/job.toml"), "job.toml")
    assert (job.truncation, job.return_periods, job.sites[0].z1_m) == (3, (475,), 200)


@pytest.mark.filterwarnings("ignore::gmgm.RangeWarning")
def test_a_version_4_result_replays_through_its_soil_and_its_rotation():
    result = gmgm.HazardResult(HERE / "version_4/result")
    assert parse_job(read_toml(HERE / "version_4/job.toml"), "job.toml") == Stored.open(result.folder).job
    assert all(len(result.table(name)) for name in ("curves", "depth_curves"))
    events = result.catalogue().iloc[[1, 9]]
    motions = result.waveforms(events.event)
    again = gmgm.measure(motions, ["PGA", "SA(1.0):H1"], component="RotD50")
    np.testing.assert_allclose(again, events[["PGA", "SA(1.0):H1"]], rtol=5e-3)
    np.testing.assert_allclose(motions.byproducts["PeakStrain"], events.PeakStrain, rtol=0.01)
