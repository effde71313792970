import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gmgm
from gmgm.demands.answers import answer, warnings_of
from gmgm.demands.plan import AnalysisPlan
from gmgm.demands.responses import read_responses
from gmgm.demands.tables import tabulate
from gmgm.hazard.exports.pelicun import write_demands
from gmgm.hazard.exports.population import population
from gmgm.motions import G
from gmgm.structures import ShearBuilding


def answers(folder, table, failed=None):
    plan = AnalysisPlan.open(folder)
    return answer(plan, read_responses(table.to_csv(index=False).encode(), "r.csv", plan.motions, failed))


def mean_rows(result, table, measure):
    return result.table(table).query("branch == 'mean' and measure == @measure")


def from_files(folder, manifest):
    names = manifest[["file_H1", "file_H2", "file_V"]].to_numpy()
    return gmgm.Motions(np.array([[np.loadtxt(folder / name) for name in row] for row in names]), manifest.dt_s[0])


def test_the_files_are_the_catalogues_motions_and_their_weights_its_hazard(result, exported):
    folder, manifest = exported
    pd.testing.assert_frame_equal(pd.read_csv(folder / "manifest.csv"), manifest, check_dtype=False, rtol=1e-6)
    assert set(manifest.branch) == {"weak", "strong"}
    again = gmgm.measure(from_files(folder, manifest), ["SA(0.7)"], component="RotD50")["SA(0.7)"]
    np.testing.assert_allclose(manifest[["SA(0.7)", "intensity"]].T, [again, again], rtol=1e-4)
    level = mean_rows(result, "levels", "SA(0.7)").query("poe == 0.02").level.item()
    assert manifest.weight[again > level].sum() == pytest.approx(0.02, rel=0.15)


def test_responses_come_back_as_the_whole_catalogues_levels(result, exported, tmp_path, gmgm_command):
    folder, manifest = exported
    limit = mean_rows(result, "levels", "Drift(1)").query("poe == 0.02").level.item()
    table = pd.DataFrame(
        {
            "motion": manifest.motion,
            "<b>drift": manifest["Drift(2)"],
            "PFA-2-1 (cm/s^2)": manifest["PFA(2)"],
            "PID-1-2": manifest["Drift(1)"] / 400,
            "collapse": manifest["Drift(1)"] > 1.25 * limit,
        }
    )
    table.sample(frac=1, random_state=0).to_csv(tmp_path / "r.csv", index=False)
    assert "Collapse: probability" in gmgm_command("demands", folder, tmp_path / "r.csv", "--out", tmp_path / "out")
    found = {file.stem: pd.read_csv(file) for file in (tmp_path / "out").glob("*.csv")}
    assert list(found["levels"])[:5] == ["measure", "poe", "level", "low", "high"]
    drift = found["levels"].query("measure == 'PID-1-2'")
    np.testing.assert_allclose(400 * drift.level, mean_rows(result, "levels", "Drift(1)").level, rtol=0.1)
    assert ((drift.low < drift.level) & (drift.level < drift.high)).all()
    true = result._stored.curves(0, "Drift(1)")["mean"].poe(1.25 * limit)
    assert found["collapse"].poe.item() == pytest.approx(true, rel=0.3)
    assert found["fragility"].probability.is_monotonic_increasing
    ours = found["disaggregation"].query("measure == 'PID-1-2' and poe == 0.1").groupby("source").share.sum()
    theirs = mean_rows(result, "disaggregation", "Drift(1)").query("poe == 0.1").groupby("source").share.sum()
    np.testing.assert_allclose(ours, theirs, atol=0.04)
    page = (tmp_path / "out/report.html").read_text()
    assert "&lt;b&gt;drift" in page
    assert "<b>drift" not in page
    samples = pd.read_csv(tmp_path / "out/pelicun/samples.csv").set_index("file")
    assert samples.share_collapsed["demands-0.02.csv"] > 0.3 > samples.share_collapsed["demands-all.csv"]
    demands = pd.read_csv(tmp_path / "out/pelicun/demands-0.1.csv", index_col=0)
    assert demands.loc["Units"].to_dict() == {"1-PFA-2-1": "mps2", "1-PID-1-2": "rad"}
    with pytest.raises(gmgm.InputError, match="would be replaced"):
        gmgm.run_demands(folder, tmp_path / "out/analyses.csv", tmp_path / "out", overwrite=True)


def test_failures_mean_what_the_user_says(exported):
    folder, manifest = exported
    table = manifest[["motion", "Drift(1)"]]
    whole = tabulate(answers(folder, table))["levels"]
    by_lot = answers(folder, table.sample(frac=0.7, random_state=0), "unrelated")
    np.testing.assert_allclose(tabulate(by_lot)["levels"].level, whole.level, rtol=0.08)
    assert not any("too low" in warning for warning in warnings_of(by_lot))
    weak = table[table["Drift(1)"] < 0.8 * whole.level[1]]
    assert any("too low" in warning for warning in warnings_of(answers(folder, weak, "unrelated")))
    counted = tabulate(answers(folder, weak, "collapse"))["levels"]
    assert list(counted.level) == pytest.approx([whole.level[0], np.inf], rel=0.08)


def test_responses_in_the_wrong_order_are_warned_of(exported):
    folder, manifest = exported
    table = manifest[["motion", "PFA(1)"]]
    assert not warnings_of(answers(folder, table))
    shuffled = table.assign(motion=np.random.default_rng(0).permutation(table.motion))
    assert "No response grows" in warnings_of(answers(folder, shuffled))[0]


def test_a_second_batch_joins_the_first_and_loses_nothing(result, exported, tmp_path):
    folder, first = shutil.copytree(exported[0], tmp_path / "analyses"), exported[1]
    (folder / "responses.csv").write_text("dear")
    first.assign(mine=1).to_csv(folder / "manifest.csv")
    with pytest.raises(gmgm.InputError, match="other events"):
        gmgm.export_analyses(result, folder, count=10, add=True, branch="weak")
    with pytest.raises(gmgm.InputError, match="Leave out --period"):
        gmgm.export_analyses(result, folder, count=10, add=True, period=2)
    both = gmgm.export_analyses(result, folder, count=120, add=True)
    assert list(both.motion[:120]) == list(first.motion)
    assert both.motion.nunique() == len(both.drop_duplicates(["branch", "event"])) == 240
    assert np.median(both.weight[:120] / first.weight) == pytest.approx(0.5, abs=0.05)
    np.testing.assert_allclose(
        gmgm.measure(from_files(folder, both[::40]), "PGA:RotD50").T.iloc[0], both.PGA[::40], 1e-5
    )
    assert "mine" in next(folder.glob("manifest-*.csv")).read_text()
    narrow, wide = (tabulate(answers(f, m[["motion", "PFA(2)"]]))["curves"] for f, m in ((folder, both), exported))
    assert (narrow.high / narrow.low).median() < (wide.high / wide.low).median()
    with pytest.raises(gmgm.InputError, match="no part of the export"):
        gmgm.export_analyses(result, folder, period=1, overwrite=True)
    assert (folder / "responses.csv").read_text() == "dear"


def test_every_batch_is_turned_to_the_fault_if_the_first_was(result, tmp_path):
    for name, orientation in {"plain": None, "turned": "fault"}.items():
        gmgm.export_analyses(result, tmp_path / name, period=0.7, count=10, orientation=orientation)
        manifest = gmgm.export_analyses(result, tmp_path / name, count=3, add=True)
    plain, turned = (from_files(tmp_path / name, manifest).acceleration for name in ("plain", "turned"))
    np.testing.assert_allclose(np.hypot(*turned[:, :2].swapaxes(0, 1)), np.hypot(*plain[:, :2].swapaxes(0, 1)), 1e-4)
    assert (np.abs(turned - plain)[:, 0].max(axis=1) > 0.005 * manifest.PGA).all()
    assert AnalysisPlan.open(tmp_path / "turned").about.orientation == "fault"
    with pytest.raises(gmgm.InputError, match="orientation 'random'"):
        gmgm.export_analyses(result, tmp_path / "plain", count=3, add=True, orientation="fault")


def test_a_table_from_another_export_is_refused(result, exported, tmp_path):
    other = gmgm.export_analyses(result, tmp_path / "other", period=(0.5, 1), count=10, format="seisbench")
    with pytest.raises(gmgm.InputError, match="another export"):
        gmgm.run_demands(exported[0], other[["motion", "PGA"]], tmp_path / "out", failed="unrelated")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("options", "words"),
    [([], "--period needs"), (["--period", "1,5"], "decimal point"), (["--period", 1, "--count", 500], "motions left")],
)
def test_bad_options_are_explained(options, words, gmgm_command, tmp_path):
    old = Path(__file__).parents[1] / "product/version_1/result"
    with pytest.raises(gmgm.InputError, match=words):
        gmgm_command("export", "analyses", old, "--out", tmp_path / "out", *options)
    assert not list(tmp_path.iterdir())


def test_a_version_1_result_gives_analyses(gmgm_command, tmp_path):
    old = Path(__file__).parents[1] / "product/version_1/result"
    gmgm_command("export", "analyses", old, "--out", tmp_path / "out", "--period", "0.6-1.2", "--count", 30)
    manifest = pd.read_csv(tmp_path / "out/manifest.csv")
    motions = gmgm.Motions(np.array([[np.loadtxt(tmp_path / "out" / file)] for file in manifest.file]), 0.01)
    np.testing.assert_allclose(gmgm.measure(motions, ["PGV"]).PGV, manifest.PGV, rtol=5e-3)


@pytest.mark.filterwarnings("ignore:.*falls as the shaking grows")
@pytest.mark.parametrize(("version", "names"), [(1, ("levels", "collapse")), (2, ("levels", "curves"))])
@pytest.mark.usefixtures("undrawn")
def test_stored_analyses_give_the_answers_that_they_gave(version, names, tmp_path):
    fixture = Path(__file__).parent / f"version_{version}"
    folder = shutil.copytree(fixture / "analyses", tmp_path / "analyses")
    tables = gmgm.run_demands(folder, fixture / "responses.csv", tmp_path / "out")
    for name in names:
        stored = pd.read_csv(fixture / f"demands/{name}.csv").drop(columns="note").select_dtypes("number")
        pd.testing.assert_frame_equal(tables[name][list(stored)], stored, rtol=0.02, check_dtype=False)
    assert (
        json.loads((tmp_path / "out/demands.json").read_text()).keys()
        >= json.loads((fixture / "demands/demands.json").read_text()).keys()
    )
    next(folder.glob("plan/motions-*")).write_bytes(b"cut")
    with pytest.raises(gmgm.InputError, match="damaged"):
        gmgm.run_demands(folder, fixture / "responses.csv", tmp_path / "again")


def waveforms_of(result, rows):
    each = [result.waveforms([row.event], row.branch).acceleration for row in rows.itertuples()]
    return gmgm.Motions(np.concatenate(each), 0.02)


def test_pelicun_gets_the_built_in_building_in_both_directions(result, tmp_path):
    events = population(result._stored, poe=0.02)
    write_demands(events, 6, 1, tmp_path / "demands.csv")
    written = pd.read_csv(tmp_path / "demands.csv", index_col=0).drop("Units").astype(float)
    motions = waveforms_of(result, events.resampled(6, 1))
    responses = ShearBuilding(**result.run["job"]["building"]).respond(motions).to_numpy().reshape(6, 2, 4)
    np.testing.assert_allclose(400 * written[["1-PID-2-1", "1-PID-2-2"]], responses[..., 1], rtol=1e-6)
    np.testing.assert_allclose(G * written[["1-PFA-0-1", "1-PFA-0-2"]], abs(motions.acceleration[:, :2]).max(-1), 1e-6)
