"""What a run leaves out or counts twice, and the defaults that depend on its site."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pytest
from hazard_cases import AREA, FAULT, ROOT, Lognormal, Triaxial, catalogue, curve, example, job, run

import gmgm
from gmgm.gmm import get_gmm
from gmgm.hazard.job.habits import read_job
from gmgm.hazard.sampling.streams import EARTHQUAKES, EXPORTS, IMPORTANCE, PILOT, SOURCES, WAVEFORMS, apart
from gmgm.registry.models import resolve

CY14 = {"branches": [{"model": "CY14"}], "measures": {"PGA": [], "SA(1.0)": [], "SA(3.0)": []}}
FAR = FAULT | {
    "name": "big",
    "geometry": {"kind": "distance", "rrup_km": 208},
    "magnitudes": {"kind": "fixed", "mw": 7.8},
}
FAR |= {"occurrence": {"kind": "poisson", "annual_rate": 0.05}}
QUIET = AREA | {"occurrence": {"kind": "poisson", "annual_rate": 0.02}}


def levels(stored, branch="mean"):
    return stored.table("levels").query("branch == @branch").level.to_numpy()


def coast(**changes):
    """The example's sources, under conventional branches."""
    content = example("coast") | {"source_model": {"file": str(ROOT / "hazard/coast-sources.xml")}} | CY14
    content["branches"] = [{"model": "CY14", "serves": ["Active Shallow Crust"]}]
    for kind, region in ("interface", "Subduction Interface"), ("intraslab", "Subduction IntraSlab"):
        content["branches"].append({"model": "Parker20", "tectonics": kind, "serves": [region]})
    return content | {"spectra": {"periods": []}, "truncation": None} | changes


SMALL = AREA | {"magnitudes": {"kind": "gutenberg-richter", "min": 4.0, "max": 6.5, "b": 1.2}}
ON_THE_MAP = AREA | {"geometry": AREA["geometry"] | {"rake_deg": 0, "dip_deg": 90, "bottom_km": 20}}
WITHOUT_INTERFACE = coast(branches=coast()["branches"][::2])
WITHOUT_INTERFACE["source_model"]["regions"] = ["Active Shallow Crust", "Subduction IntraSlab"]


@pytest.mark.parametrize(
    ("code", "faulty", "mended"),
    [
        ("beyond-max-distance", job(sources=[QUIET, FAR], max_distance_km=200, **CY14), {"max_distance_km": 300}),
        ("beyond-max-distance", coast(max_distance_km={"Subduction Interface": 50}), {"max_distance_km": 400}),
        ("below-min-mw", job(sources=[SMALL], min_mw=5.5, **CY14), {"min_mw": 4}),
        ("source-twice", job(sources=[ON_THE_MAP, ON_THE_MAP | {"name": "copy"}], **CY14), {"sources": [ON_THE_MAP]}),
        ("region-left-out", WITHOUT_INTERFACE, coast()),
    ],
)
def test_the_warning_gives_the_size_that_mending_the_job_shows(code, faulty, mended, tmp_path):
    before, after = run(faulty, tmp_path / "before"), run(faulty | mended, tmp_path / "after")
    moved = np.exp(abs(np.log(levels(after) / levels(before))).max())
    assert moved > 1.05
    assert (before.warnings[0].code, before.warnings[0].factor) == (
        code,
        pytest.approx(moved, abs=0.5 * min(moved - 1, 0.16 * moved)),
    )
    assert code not in [warning.code for warning in after.warnings]


@pytest.mark.parametrize(
    ("place", "region"), [({}, "japan"), ({"lon": 139.7, "lat": 35.7}, "japan"), ({"lon": 20, "lat": 0}, "global")]
)
def test_a_gmm_is_japans_only_in_japan_and_a_comparison_takes_a_region(place, region, tmp_path):
    compare = ["BSSA14", {"model": "BSSA14", "region": "japan"}, {"model": "BSSA14", "region": "global"}]
    stored = run(
        job(sources=[FAR], site={"vs30": 400, **place}, compare=compare, branches=[{"model": "CY14"}]), tmp_path
    )
    assert list(levels(stored, "BSSA14")) == list(levels(stored, f"BSSA14 ({region})"))
    assert levels(stored, "BSSA14 (japan)")[0] < 0.85 * levels(stored, "BSSA14 (global)")[0]


def test_basin_depths_reach_a_gmm_and_one_that_ignores_them_says_so(tmp_path):
    plain, deep = (run(job(site={"vs30": 300, **more}, **CY14), tmp_path / str(more)) for more in ({}, {"z1_m": 1200}))
    assert levels(deep)[-1] > 1.1 * levels(plain)[-1]
    assert "ignores the site's z1_m" in run(job(site={"vs30": 300, "z1_m": 900}), tmp_path / "own").run["warnings"][0]


def test_cb14_on_rock_stands_on_the_sediment_of_rock(tmp_path):
    content = job(sources=[FAR], site={"vs30": 1100}, measures={"SA(3.0)": []}, branches=[{"model": "CB14"}])
    usual = {"vs30": 1100, "z2p5_km": float(np.exp(7.089 - 1.144 * np.log(1100)))}
    found, given = levels(run(content, tmp_path / "a")), levels(run(content | {"site": usual}, tmp_path / "b"))
    np.testing.assert_allclose(found, given, 1e-6)
    assert get_gmm("CB14").basin_depth == "z2p5_km"


def test_convergence_ends_at_the_curve_of_the_same_name_under_serves(tmp_path):
    branches = [{"model": "test", "name": "A"}, {"model": "test", "name": "B", "serves": ["far"]}]
    sources = [QUIET, FAR | {"region": "far", "geometry": {"kind": "distance", "rrup_km": 90}}]
    stored = run(job(sources=sources, branches=branches, measures={"PGA": [100]}), tmp_path)
    assert stored.table("convergence").query("branch == 'A'").poe.iloc[-1] == pytest.approx(
        curve(stored, "A").poe.item()
    )


def test_no_two_random_streams_meet():
    keys = [[1, PILOT], *([1, PILOT, 1, site, member] for site in range(3) for member in range(3))]
    for a, b, path, other in np.ndindex(3, 3, 5, 3):
        keys += [[1, EARTHQUAKES, a, b, *apart(path, 0)], [1, SOURCES, path], [1, EXPORTS]]
        for stratum in range(3):
            keys += [[1, WAVEFORMS, a, b, *apart(path, other, stratum)], [1, IMPORTANCE, a, *apart(0, other, stratum)]]
    distinct = set(map(tuple, keys))
    assert len({np.random.default_rng(list(key)).integers(2**63) for key in distinct}) == len(distinct)


def test_the_fourth_paths_events_have_its_own_sources(tmp_path):
    twins = [FAR | {"name": name, "geometry": {"kind": "distance", "rrup_km": 20}} for name in "ab"]
    paths = [{"name": str(k), "changes": {"a": {"occurrence": {"annual_rate": 0.05 + k * 1e-4}}}} for k in range(5)]
    content = job(sources=twins, source_branches=paths, sampling={"method": "importance", "waveforms": 2000})
    events = catalogue(run(content, tmp_path, test=Lognormal(epsilons=2)), "test | 3")
    assert abs(np.corrcoef(events.source == "a", np.log(events.PGA))[0, 1]) < 0.07


def test_chunks_without_a_plan_are_not_taken_for_this_jobs(tmp_path):
    content = job(sampling={"cycles": 50})
    clean = catalogue(run(content, tmp_path / "clean"))
    (tmp_path / "out/unfinished").mkdir(parents=True)
    stale = clean.drop(columns="event").assign(source=0, PGA=1.0, fingerprint=0.0)
    stale.to_parquet(tmp_path / "out/unfinished/site1-branch1-50.parquet")
    assert list(catalogue(run(content, tmp_path / "out")).PGA) == list(clean.PGA)


def test_a_renamed_copy_of_a_crustal_model_is_still_known_as_crustal(tmp_path):
    shutil.copytree(resolve("cs-gmgm@pretrained").folder, tmp_path / "mine")
    content = job(sources=[FAR | {"region": "Subduction Interface"}], sampling={"waveforms": 20})
    stored = run(
        content | {"branches": [{"model": str(tmp_path / "mine"), "serves": ["Subduction Interface"]}]},
        tmp_path / "out",
    )
    assert (stored.warnings[0].code, "which is for crustal ones" in stored.warnings[0]) == ("wrong-tectonics", True)


def test_exports_state_their_component_carry_the_warnings_and_refuse_a_vertical(tmp_path, gmgm_command):
    content = job(sources=[QUIET, FAR], max_distance_km=200, sampling={"cycles": 3000})
    run(content, tmp_path / "pair", test=replace(Triaxial()))
    for kind in ("openquake", "catalogue"):
        gmgm_command("export", kind, tmp_path / "pair", "--out", tmp_path / kind)
        note = json.loads((tmp_path / kind / "export.json").read_text())
        assert (note["component"], note["warning_codes"][0]["code"]) == ("RotD50", "beyond-max-distance")
    run(content | {"component": "V"}, tmp_path / "vertical", test=Triaxial())
    with pytest.raises(gmgm.InputError, match="of the vertical component"):
        gmgm_command("export", "openquake", tmp_path / "vertical", "--out", tmp_path / "no")


def test_an_openquake_job_is_sent_to_the_command_for_it(tmp_path):
    (tmp_path / "job.ini").write_text("[general]\ncalculation_mode = classical\n")
    with pytest.raises(gmgm.InputError, match=r"gmgm openquake .*job.ini --out"):
        read_job(tmp_path / "job.ini")


@pytest.mark.parametrize(
    ("case", "paths", "level"),
    [
        ("above-sea-level", 1, 113.7),
        ("extend-model", 2, None),
        ("paths-of-far-sources", 3, None),
        ("tree-in-subfolder", 1, 113.7),
    ],
)
def test_source_models_that_were_refused_run_and_reopen(shared, tmp_path, monkeypatch, case, paths, level):
    monkeypatch.chdir(shared / "cases/jobs" / case)
    run(read_job(shared / "cases/jobs" / case / "job.toml"), tmp_path / "out")
    monkeypatch.chdir(tmp_path)
    stored = gmgm.HazardResult("out")._stored
    assert len(stored.tree.paths) == paths
    assert stored.curves(0, "PGA")["mean"].level_at(0.1) == pytest.approx(level or levels(stored)[0], rel=1e-3)
