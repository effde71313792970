"""A stage reaches everything that a run gives, with no change to the code but its entry in `STAGES`."""

import json
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest
from hazard_cases import AREA, job, run
from structure_cases import Shaking

import gmgm
from gmgm.hazard.job.stages import STAGES, StageKind
from gmgm.hazard.results.extend import add_measures
from gmgm.hazard.results.stored import Stored
from gmgm.hazard.results.surface import add_soil
from gmgm.hazard.sampling.workers import open_workers
from gmgm.soil import read_soil

pytestmark = pytest.mark.filterwarnings("ignore::gmgm.RangeWarning")
FAULT = {
    "name": "fault",
    "geometry": {"kind": "distance", "rrup_km": 15},
    "magnitudes": {"kind": "fixed", "mw": 6.5},
    "occurrence": {"kind": "poisson", "annual_rate": 0.01},
}
ROCK = {"vs_mps": 760, "unit_weight_kn_m3": 22, "damping_percent": 0}


def layers(thickness_m):
    return [
        {"thickness_m": thickness_m, "vs_mps": 200, "unit_weight_kn_m3": 18, "curves": "linear", "damping_percent": 5}
    ]


@dataclass(frozen=True)
class Scale:
    factor: float

    def __call__(self, motions, events):
        return replace(motions, acceleration=self.factor * motions.acceleration)


def halve(monkeypatch, factor=0.5):
    monkeypatch.setitem(STAGES, "scale", StageKind(Scale, lambda job, predictor: Scale(factor)))


def design_levels(stored, branch="mean"):
    return stored.table("levels").query("branch == @branch").set_index(["measure", "poe"]).level


def peaks(folder):
    """The largest acceleration of each H1 file of an export, in cm/s^2."""
    manifest = pd.read_csv(folder / "manifest.csv")
    return np.array([abs(np.loadtxt(folder / name)).max() for name in manifest.file_H1]), manifest


@pytest.mark.usefixtures("undrawn")
def test_a_stage_that_halves_motions_halves_the_hazard_the_exports_and_the_demands(tmp_path, monkeypatch):
    content = job(
        sources=[AREA | {"occurrence": {"kind": "poisson", "annual_rate": 0.02}}],
        sampling={"waveforms": 600},
        measures={"PGA": [], "PGA:H1": []},
        spectra={"periods": [0.1, 0.2, 0.4, 0.7, 1.0, 2.0]},
        building={"mass_t": [50], "stiffness_kn_m": [12000], "height_m": [4]},
        poes=[0.1],
    )
    models = {"test": Shaking()}
    whole = gmgm.HazardResult(run(content, tmp_path / "whole", **models).folder, models)
    halve(monkeypatch)
    half = gmgm.HazardResult(run(content, tmp_path / "half", **models).folder, models)
    halve(monkeypatch, 0.1)  # a result keeps the constants of its own stages
    np.testing.assert_allclose(design_levels(half), design_levels(whole) / 2, rtol=1e-5)
    np.testing.assert_allclose(half.waveforms([3, 550]).acceleration, whole.waveforms([3, 550]).acceleration / 2)
    np.testing.assert_allclose(half.catalogue()["rock:PGA"], whole.catalogue().PGA)

    found = []
    for result in whole, half:
        out = result.folder.with_name(f"{result.folder.name}-exports")
        gmgm.export_waveforms(result, out / "waveforms", events=[1, 2], format="opensees")
        gmgm.export_suite(result, out / "suite", count=5, measure="PGA", poe=0.1, format="opensees")
        gmgm.export_design(result, out / "design", period=0.7, poe=0.1, count=3, format="opensees")
        gmgm.export_analyses(result, out / "analyses", period=0.7, count=60, format="opensees")
        (uhs,) = (file for file in gmgm.export_openquake(result, out / "openquake") if "uhs" in file.name)
        pelicun = pd.read_csv(gmgm.export_pelicun(result, out / "pelicun", count=20, measure="PGA", poe=0.1))
        responses, manifest = peaks(out / "analyses")
        table = pd.DataFrame({"motion": manifest.motion, "peak": responses})
        demands = gmgm.run_demands(out / "analyses", table, out / "demands")
        found.append(
            [
                *(peaks(out / name)[0] for name in ("waveforms", "suite", "design")),
                gmgm.export_catalogue(result, out / "catalogue").PGA,
                pd.read_csv(uhs, skiprows=1).iloc[0, 2:].astype(float),
                pelicun.filter(like="PFA").iloc[1:, 0].astype(float),
                demands["levels"].level,
            ]
        )
    for before, after in zip(*found, strict=True):
        assert len(before)
        np.testing.assert_allclose(after, np.asarray(before) / 2, rtol=2e-3)


@pytest.mark.slow
def test_importance_sampling_under_a_gmm_aims_at_what_a_stage_leaves(tmp_path, monkeypatch):
    content = job(sources=[FAULT], sampling={"method": "importance", "waveforms": 256}, measures={"SA(1.0)": []})
    summed = design_levels(run(content | {"branches": [{"model": "BSSA14"}]}, tmp_path / "gmm"))
    halve(monkeypatch)
    content["sampling"]["waveforms"] = 512
    stored = run(content | {"branches": [{"model": "cs-gmgm-3c@recommended", "amplitudes": "BSSA14"}]}, tmp_path / "w")
    np.testing.assert_allclose(design_levels(stored), summed / 2, rtol=0.05)
    assert stored.table("levels")["cov"].max() < 0.06
    assert "differs-from-gmm" not in [warning.code for warning in stored.warnings]


def test_orientation_to_the_fault_leaves_rotd50_and_is_stored(tmp_path):
    content = job(sources=[FAULT], sampling={"waveforms": 100}, measures={"PGA": [], "PGA:H1": []})
    plain, turned = (run(content | {"orientation": o}, tmp_path / o, test=Shaking()) for o in ("random", "fault"))
    before, after = (each.catalogue(*each.find()) for each in (plain, turned))
    np.testing.assert_allclose(after.PGA, before.PGA, rtol=0.01)
    assert not np.allclose(after["PGA:H1"], before["PGA:H1"], rtol=0.05)
    assert json.loads((turned.folder / "run.json").read_text())["stages"]["test"][0]["strength"] > 0
    with pytest.raises(gmgm.InputError, match="orientation: the model test"):
        run(job(orientation="fault"), tmp_path / "one")


@pytest.fixture(scope="module")
def two_profiles():
    profiles = [
        {"name": "thin", "weight": 0.25, "layers": layers(5)},
        {"name": "deep", "weight": 0.75, "layers": layers(25)},
    ]
    return {"method": "linear", "rock": ROCK, "profiles": profiles}


@pytest.mark.slow
def test_a_site_has_one_profile_whichever_region_an_earthquake_is_in(two_profiles, tmp_path):
    content = job(
        site={"vs30": 760},
        sources=[FAULT, FAULT | {"name": "slab", "region": "Slab"}],
        branches=[
            {"model": "test", "weight": 0.6},
            {"model": "other", "weight": 0.4},
            {"model": "test", "name": "s", "serves": ["Slab"]},
        ],
        sampling={"waveforms": 40},
        soil=two_profiles,
        compare=["CY14"],
    )
    stored = run(content, tmp_path, test=Shaking(), other=Shaking(scale=2))
    assert not stored.table("curves").branch.str.contains("CY14").any()
    assert "compared-on-rock" in [warning.code for warning in stored.warnings]
    expected = {"test / thin + s / thin": 0.15, "other / thin + s / thin": 0.1}
    assert stored.weights == pytest.approx(expected | {"test / deep + s / deep": 0.45, "other / deep + s / deep": 0.3})
    assert {leaf.label: w for leaf, w in stored.tree.by_branch["s / thin"].items()} == pytest.approx(
        {"test / thin + s / thin": 0.6, "other / thin + s / thin": 0.4}
    )


@pytest.mark.slow
def test_soil_added_to_a_run_on_rock_gives_the_run_with_that_soil_and_keeps_the_rocks(two_profiles, tmp_path):
    content = job(site={"vs30": 760}, sources=[FAULT], sampling={"waveforms": 60}, orientation="fault")
    content["measures"] |= {"PGV:H1": []}
    models = {"test": Shaking()}
    direct = run(content | {"soil": two_profiles}, tmp_path / "direct", **models)
    rock = run(content, tmp_path / "extended", **models)
    curves = rock.table("curves")
    with open_workers(None, 1) as workers:
        extended = add_soil(rock, read_soil(two_profiles), workers)
        pd.testing.assert_frame_equal(extended.table("curves"), direct.table("curves"))
        with pytest.raises(gmgm.InputError, match="already has a soil column"):
            add_soil(extended, read_soil(two_profiles), workers)
        add_measures(Stored.open(extended.folder, models), {"CAV": []}, None, workers)
    pd.testing.assert_frame_equal(gmgm.HazardResult(extended.folder / "rock").table("curves"), curves)

    result = gmgm.HazardResult(extended.folder, models)
    events = result.catalogue("test / deep").head(4)
    on_rock = gmgm.HazardResult(extended.folder / "rock", models).waveforms(events.event)
    surface = gmgm.site_response(on_rock, {"method": "linear", "rock": ROCK, "layers": layers(25)}).surface
    replayed = result.waveforms(events.event, "test / deep")
    np.testing.assert_allclose(*(gmgm.measure(x, "PGA", component="RotD100") for x in (replayed, surface)), rtol=1e-3)
    np.testing.assert_allclose(events["rock:PGV:H1"], gmgm.measure(on_rock, "PGV", component="H1").PGV, rtol=1e-5)
    np.testing.assert_allclose(events["rock:CAV"], gmgm.measure(on_rock, "CAV", component="RotD50").CAV, rtol=1e-5)
    assert Stored.open(extended.folder).byproduct_curves(0, "rock:PGA")["mean"].poe(100) == pytest.approx(
        curves.query("branch == 'mean' and source == 'all' and measure == 'PGA' and level == 100").poe.item()
    )
    run(content, extended.folder, overwrite=True, **models)
    assert not (extended.folder / "rock").exists()


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"site": {"vs30": 250}}, "site.vs30 is 250"),
        ({"branches": [{"model": "BSSA14"}]}, r"branches\[1\].model: BSSA14 makes no waveforms"),
    ],
)
def test_soil_that_cannot_mean_what_it_says_is_refused(changes, said, two_profiles, tmp_path):
    with pytest.raises(gmgm.InputError, match=said):
        run(job(site={"vs30": 760}, soil=two_profiles) | changes, tmp_path)
