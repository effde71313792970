import json
import shutil
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pytest
from hazard_cases import AREA, FAULT, Lognormal, example, job, run

import gmgm
from gmgm.hazard.results.folder import holding
from gmgm.registry import models, store, usage

SMALL = {"sampling": {"waveforms": 700}, "branches": [{"model": "cs-gmgm@pretrained"}], "measures": {"PGV": [5, 10]}}


@dataclass(frozen=True)
class Failing(Lognormal):
    """Fails as on a full disk after so many blocks, and counts them."""

    after: float = np.inf
    calls: list = field(default_factory=list)

    def generate(self, *arguments, **options):
        if len(self.calls) >= self.after:
            raise OSError(28, "No space left on device")
        self.calls.append(1)
        return super().generate(*arguments, **options)


@pytest.mark.parametrize(("name", "method"), [("cs-gmgm", "plain"), ("s-gmgm", "importance")])
@pytest.mark.usefixtures("undrawn")
def test_any_waveform_can_be_had_again_from_the_folder_alone(name, method, tmp_path, monkeypatch):
    content = job(**SMALL) | {"sampling": {"method": method, "waveforms": 700}}
    gmgm.run_hazard(content, tmp_path / "out", model=f"{name}@pretrained")
    monkeypatch.setenv("MLFLOW_TRACKING_URI", "not a store")
    result = gmgm.HazardResult(shutil.move(tmp_path / "out", tmp_path / "moved"))
    events = [690, 3, 512, 3]
    again = gmgm.measure(result.waveforms(events), ["PGV"]).PGV
    np.testing.assert_array_equal(again.astype(np.float32), result.catalogue().PGV[events])
    with pytest.raises(gmgm.InputError, match="numbered from 0"):
        result.waveforms([10**6])


def test_a_run_records_its_models_and_is_found_from_them(tmp_path):
    result = gmgm.run_hazard(job(poes=[0.5], **SMALL), tmp_path, seed=7)
    run_json, model = json.loads((tmp_path / "run.json").read_text()), models.resolve("cs-gmgm@pretrained")
    assert run_json["models"]["cs-gmgm@pretrained"] == {
        "kind": "saved",
        "name": "cs-gmgm",
        "version": 1,
        "checksum": model.card.checksum,
    }
    assert (run_json["seed"], run_json["waveforms"]) == (7, len(result.catalogue()))
    assert (run_json["mlflow_run"], str(tmp_path)) in [(r[0], r[2]) for r in usage.hazard_runs_using("cs-gmgm", 1)]
    level = result.table("levels").query("branch == 'mean' and measure == 'PGV'").level.item()
    assert store.client().get_run(run_json["mlflow_run"]).data.metrics["PGV in cm per s at 0.5"] == pytest.approx(level)
    assert (tmp_path / "curves.csv").read_text().startswith("branch,source,measure,level,unit,poe,cov,")
    page = (tmp_path / "report.html").read_text()
    assert model.card.checksum in page and page.count('src="data:image/png') >= 3
    assert "http" not in page.replace("https://doi", "").split("<body>")[0] and 'src="http' not in page


@pytest.mark.slow
def test_measures_added_later_equal_those_of_a_run_that_had_them(tmp_path):
    building = example("building")["building"]
    result = gmgm.run_hazard(job(**SMALL), tmp_path / "later")
    result.add_measures({"SA(1)": [], "CAV": [100]}, building=building)
    measures = SMALL["measures"] | {"SA(1)": [], "CAV": [100]}
    whole = run(job(**SMALL) | {"measures": measures, "building": building}, tmp_path / "whole")
    pd.testing.assert_frame_equal(gmgm.HazardResult(tmp_path / "later").table(), whole.table("curves"))
    assert "Building response" in (tmp_path / "later/report.html").read_text()
    assert len(list((tmp_path / "later/catalogues").iterdir())) == 1


@pytest.mark.parametrize("sampling", [{"cycles": 800}, {"method": "importance", "waveforms": 20_000}])
def test_a_failed_run_resumes_from_its_finished_chunks(sampling, tmp_path):
    content, counting, resuming = job(sampling=sampling), Failing(), Failing()
    with pytest.raises(OSError, match="space"):
        run(content, tmp_path / "broken", test=Failing(after=25))
    with pytest.raises(gmgm.InputError, match="unfinished"):
        gmgm.HazardResult(tmp_path / "broken")
    with pytest.raises(gmgm.InputError, match=r"unfinished run of another job \(changed: seed\)"):
        run(content | {"seed": 2}, tmp_path / "broken", test=resuming)
    resumed, whole = run(content, tmp_path / "broken", test=resuming), run(content, tmp_path / "whole", test=counting)
    pd.testing.assert_frame_equal(resumed.table("curves"), whole.table("curves"))
    assert len(resuming.calls) <= len(counting.calls) - 15


def test_nothing_is_overwritten_unasked(tmp_path):
    models.register(models.SHIPPED_FOLDER / "cs-gmgm", "moving", "current")
    content = job(**SMALL) | {"branches": [{"model": "moving@current"}]}
    run(content, tmp_path)
    before = (tmp_path / "curves.csv").read_bytes()
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(gmgm.InputError, match=r"another job.*--overwrite"):
        run(content | {"years": 30}, tmp_path)
    models.register(models.SHIPPED_FOLDER / "cw-gmgm", "moving", "current")
    with pytest.raises(gmgm.InputError, match="'moving@current' was another model"):
        run(content, tmp_path)
    assert (tmp_path / "curves.csv").read_bytes() == before
    assert run(content, tmp_path, overwrite=True).run["models"]["moving@current"]["version"] == 2
    assert (tmp_path / "notes.txt").read_text() == "mine"


def test_a_folder_that_another_command_holds_is_refused(tmp_path):
    with holding(tmp_path), pytest.raises(gmgm.GmgmError, match="Another command is writing"):
        gmgm.run_hazard(job(), tmp_path, models={"test": Lognormal()})
    assert not (tmp_path / "unfinished").exists()


def test_a_users_own_files_are_never_taken_for_a_run(tmp_path):
    (tmp_path / "curves.csv").write_text("mine")
    for overwrite in (False, True):
        with pytest.raises(gmgm.InputError, match=r"curves\.csv"):
            run(job(), tmp_path, overwrite=overwrite)
    assert (tmp_path / "curves.csv").read_text() == "mine"


def test_a_damaged_catalogue_is_named_by_its_checksum(tmp_path):
    run(job(sampling={"cycles": 10}), tmp_path)
    (file,) = (tmp_path / "catalogues").iterdir()
    file.write_bytes(file.read_bytes()[:-9])
    with pytest.raises(gmgm.InputError, match=f"{file.name} is damaged.*checksum"):
        gmgm.HazardResult(tmp_path).catalogue()


def test_a_model_that_ignores_its_seed_is_caught(tmp_path):
    class Unseeded(Lognormal):
        def generate(self, mw, rrup, vs30, n=1, seed=None):
            return super().generate(mw, rrup, vs30)

    run(job(sampling={"cycles": 10}), tmp_path, test=Unseeded())
    with pytest.raises(gmgm.GmgmError, match="no longer gives the waveforms"):
        gmgm.HazardResult(tmp_path, {"test": Unseeded()}).waveforms(range(50))


def test_typed_names_stay_text(tmp_path):
    script, formula = "<script>alert(1)</script> $x^$", "=HYPERLINK(1)"
    content = job(title=script, sources=[AREA | {"name": script}, FAULT | {"name": formula}], sampling={"cycles": 200})
    result = gmgm.run_hazard(content | {"branches": [{"model": "NA"}]}, tmp_path, models={"NA": Lognormal()})
    assert "<script>" not in (tmp_path / "report.html").read_text()
    assert set(pd.read_csv(tmp_path / "curves.csv").source) == {"all", script, f"'{formula}"}
    assert set(result.table().source) == {"all", script, formula}
    assert set(result.table().branch) == {"NA", "mean"}


@pytest.mark.parametrize(
    "changes", [{"branches": [{"model": "SM99"}], "spectra": {}}, {"sources": [FAULT], "years": 1e-9}]
)
def test_a_run_with_no_waveforms_still_has_a_report(changes, tmp_path):
    result = gmgm.run_hazard(job(**changes), tmp_path, models={"test": Lognormal()})
    assert result.run["waveforms"] == 0
    assert "Hazard curves" in (tmp_path / "report.html").read_text()
