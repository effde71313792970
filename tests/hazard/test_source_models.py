"""Waveform hazard from NRML: regions, source-model trees, and sources that are not Poisson."""

import shutil

import numpy as np
import pytest
from hazard_cases import FAULT, FAULT_PROBABILITY, Lognormal, catalogue, curve, job, run, sampled
from source_cases import entry_of, nrml, sites_of

import gmgm
from gmgm.hazard.results.events import weighted_events

MODEL, DEEP = Lognormal(epsilons=2), Lognormal(scale=2.0)
SITE = {"lon": 0.0, "lat": 0.0, "vs30": 400}
CRUST, SLAB = "Active Shallow Crust", "Subduction IntraSlab"
METHODS = [{"method": "plain", "waveforms": 6000}, {"method": "importance", "waveforms": 6000}]


def source_model(*groups):
    return nrml(f'<sourceModel name="invented" investigation_time="50">{"".join(groups)}</sourceModel>')


def group(region, *sources, more=""):
    return f'<sourceGroup tectonicRegion="{region}" {more}>{"".join(sources)}</sourceGroup>'


def point(name, mw, depth, rate):
    """Under the site, so that Rrup is its depth."""
    return f"""<pointSource id="{name}" name="The {name}"><pointGeometry><gml:Point><gml:pos>0 0</gml:pos></gml:Point>
    <upperSeismoDepth>0</upperSeismoDepth><lowerSeismoDepth>150</lowerSeismoDepth></pointGeometry>
    <magScaleRel>PointMSR</magScaleRel><ruptAspectRatio>1</ruptAspectRatio>
    <arbitraryMFD><occurRates>{rate}</occurRates><magnitudes>{mw}</magnitudes></arbitraryMFD>
    <nodalPlaneDist><nodalPlane probability="1" strike="0" dip="90" rake="0"/></nodalPlaneDist>
    <hypoDepthDist><hypoDepth probability="1" depth="{depth}"/></hypoDepthDist></pointSource>"""


def scenario(name, mw, top, probabilities):
    """A vertical plane under the site, so that Rrup is the depth of its top."""
    corners = {"topLeft": (-0.1, top), "topRight": (0.1, top), "bottomLeft": (-0.1, 40), "bottomRight": (0.1, 40)}
    plane = "".join(f'<{corner} lon="0" lat="{lat}" depth="{depth}"/>' for corner, (lat, depth) in corners.items())
    return f"""<nonParametricSeismicSource id="{name}" name="{name}"><singlePlaneRupture probs_occur="{probabilities}">
    <magnitude>{mw}</magnitude><rake>0</rake><hypocenter lon="0" lat="0" depth="35"/>
    <planarSurface>{plane}</planarSurface></singlePlaneRupture></nonParametricSeismicSource>"""


def on(folder, text, **changes):
    (folder / "model.xml").write_text(text)
    regions = {"regions": changes.pop("regions")} if "regions" in changes else {}
    file = {"file": str(folder / changes.pop("file", "model.xml"))} | regions
    return job(site=SITE, sources=[], source_model=file, measures={"PGA": [300]}, sampling=METHODS[1]) | changes


def assert_within_its_error(stored, truth, branch="mean", source="all"):
    row = curve(stored, branch, source).iloc[0]
    assert 0 < row["cov"] < 0.05
    assert row.poe == pytest.approx(truth, rel=4 * row["cov"])


@pytest.mark.parametrize("sampling", METHODS, ids=lambda sampling: sampling["method"])
def test_counted_and_exclusive_sources_give_their_closed_form(sampling, tmp_path):
    exclusive = 'src_interdep="mutex" rup_interdep="indep" srcs_weights="0.6 0.4" grp_probability="0.9"'
    ways = group(CRUST, scenario("one", 7.0, 6, "0.1 0.9"), scenario("two", 7.2, 10, "0.1 0.5 0.4"), more=exclusive)
    text = source_model(ways, group(CRUST, scenario("free", 6.5, 12, "0.6 0.3 0.1"), point("zone", 6.0, 10, 0.01)))
    stored = run(on(tmp_path, text, sampling=sampling), tmp_path / "out", test=MODEL)
    one, two, free, zone = (1 - MODEL.chance(300, *event) for event in [(7.0, 6), (7.2, 10), (6.5, 12), (6.0, 10)])
    by_two = 0.9 * 0.4 * (0.9 - 0.5 * two - 0.4 * two**2)
    spared = (1 - 0.9 * 0.6 * 0.9 * (1 - one) - by_two) * (0.6 + 0.3 * free + 0.1 * free**2) * np.exp(-0.5 * (1 - zone))
    assert_within_its_error(stored, 1 - spared)
    assert_within_its_error(stored, by_two, source="two")
    events = weighted_events(stored)
    assert events.poe(events.table.PGA > 300) == pytest.approx(1 - spared, rel=0.04)


@pytest.mark.parametrize("sampling", METHODS, ids=lambda sampling: sampling["method"])
def test_each_region_goes_to_the_branches_that_serve_it(sampling, tmp_path):
    text = source_model(group(CRUST, point("zone", 6.5, 15, 0.01)), group(SLAB, point("slab", 7.5, 80, 0.02)))
    slab = [{"model": "deep", "weight": 0.75, "serves": [SLAB]}, {"model": "test", "name": "same", "weight": 0.25}]
    branches = [{"model": "test"}, slab[0], slab[1] | {"serves": [SLAB.lower()]}]
    content = on(tmp_path, text, regions=[CRUST, SLAB], branches=branches, sampling=sampling, sources=[FAULT])
    stored = run(content | {"compare": ["CY14"]}, tmp_path / "out", test=MODEL, deep=DEEP)
    crust = np.exp(-0.5 * MODEL.chance(300, 6.5, 15)) * (1 - FAULT_PROBABILITY * MODEL.chance(300, 6.8, 20.1))
    deep, same = (np.exp(-model.chance(300, 7.5, 80)) for model in (DEEP, MODEL))
    assert_within_its_error(stored, 1 - crust * deep, "test + deep")
    assert_within_its_error(stored, 1 - crust * (0.75 * deep + 0.25 * same))
    assert_within_its_error(stored, 1 - 0.75 * deep - 0.25 * same, source="slab")
    assert set(catalogue(stored, "deep").source) == {"slab"} and set(catalogue(stored, "test").source) == {
        "zone",
        "fault",
    }
    assert curve(stored, "CY14").poe.item() > curve(stored, source="slab").poe.item()  # with the slab's own models
    assert not any("SUBDUCTION" in warning for warning in stored.run["warnings"])
    events = weighted_events(stored)
    assert events.poe(events.table.PGA > 300) == pytest.approx(curve(stored).poe.item(), rel=0.03)


def test_a_waveform_model_and_a_conventional_one_share_the_regions(tmp_path):
    text = source_model(group(CRUST, point("zone", 6.5, 15, 0.01)), group("Cratonic", point("old", 6.8, 12, 0.01)))
    branches = [{"model": "test"}, {"model": "BSSA14", "serves": ["Cratonic"]}]
    sampling = {"method": "importance", "target_cov": 0.004, "target_poe": 0.1}
    content = on(tmp_path, text, regions=[CRUST, "Cratonic"], branches=branches, sampling=sampling, poes=[0.1])
    stored = run(content, tmp_path / "out", test=MODEL)
    old = curve(stored, source="old").iloc[0]
    assert old["cov"] == 0 and np.isnan(old.exceedances)
    assert_within_its_error(stored, 1 - (1 - old.poe) * np.exp(-0.5 * MODEL.chance(300, 6.5, 15)))
    assert stored.table("levels")["cov"].max() <= 0.004


def test_subduction_is_never_taken_or_left_in_silence(tmp_path):
    text = source_model(group(CRUST, point("zone", 6.5, 15, 0.01)), group(SLAB, point("slab", 7.5, 80, 0.03)))
    warnings = run(on(tmp_path, text, regions=[CRUST, SLAB]), tmp_path / "both", test=MODEL).run["warnings"]
    assert any(
        w.startswith(f"75% of the events are SUBDUCTION earthquakes ({SLAB})") and "hazard" in w for w in warnings
    )
    warnings = run(on(tmp_path, text, regions=[CRUST]), tmp_path / "crust", test=MODEL).run["warnings"]
    assert any(f"'{SLAB}' is left out: 1 source in range, with 0.03 events a year" in w for w in warnings)


@pytest.mark.parametrize(
    ("region", "serves", "warned"),
    [("Non_cratonic", False, True), ("SSC", False, True), ("Stable crust", True, False), ("Unstable", False, False)],
)
def test_a_stable_region_is_not_given_to_a_model_of_active_crust_in_silence(region, serves, warned, tmp_path):
    text = source_model(group(CRUST, point("zone", 6.5, 15, 0.01)), group(region, point("old", 6.5, 15, 0.03)))
    branches = [{"model": "CY14"}, *[{"model": "BSSA14", "serves": [region]}] * serves]
    warnings = run(on(tmp_path, text, regions=[CRUST, region], branches=branches), tmp_path / "out").run["warnings"]
    found = [w for w in warnings if "STABLE" in w]
    assert len(found) == warned
    assert all(w.startswith(f"75% of the events are in STABLE crust ({region})") and "at most 75%" in w for w in found)


@pytest.mark.parametrize(
    ("serves", "words"),
    [
        ([[CRUST]], f"none serves {SLAB}"),
        ([None, ["Subduction"]], f"'subduction', which is no region kept.*'{SLAB}'"),
        ([[CRUST, SLAB], [SLAB]], "in two different `serves`"),
        ([None, [CRUST, SLAB]], "no region is left"),
    ],
)
def test_every_region_needs_one_set_of_branches(serves, words, tmp_path):
    text = source_model(group(CRUST, point("zone", 6.5, 15, 0.01)), group(SLAB, point("slab", 7.5, 80, 0.03)))
    branches = [{"model": "test", "name": f"b{k}", "serves": regions} for k, regions in enumerate(serves)]
    with pytest.raises(gmgm.InputError, match=f"job.toml: branches: .*{words}"):
        run(on(tmp_path, text, regions=[CRUST, SLAB], branches=branches), tmp_path / "out")


@pytest.mark.parametrize("sampling", METHODS, ids=lambda sampling: sampling["method"])
def test_a_source_tree_gives_its_mean_and_its_result_stands_alone(sampling, tmp_path):
    (inputs := tmp_path / "inputs").mkdir()
    (inputs / "more").mkdir()
    (inputs / "more/large.xml").write_text(source_model(group(CRUST, point("large", 7.0, 12, 0.004))))
    choices = "".join(
        f"<logicTreeBranch branchID='{name}'><uncertaintyModel>{file}</uncertaintyModel>"
        f"<uncertaintyWeight>{weight}</uncertaintyWeight></logicTreeBranch>"
        for name, file, weight in [("a", "model.xml", 0.7), ("b", "more/large.xml", 0.3)]
    )
    branch_set = f"<logicTreeBranchSet uncertaintyType='sourceModel' branchSetID='s'>{choices}</logicTreeBranchSet>"
    (inputs / "tree.xml").write_text(nrml(f"<logicTree logicTreeID='t'>{branch_set}</logicTree>"))
    content = on(inputs, source_model(group(CRUST, point("zone", 6.5, 15, 0.01))), file="tree.xml", sampling=sampling)
    stored = run(content, tmp_path / "out", test=MODEL)
    a, b = 1 - np.exp(-0.5 * MODEL.chance(300, 6.5, 15)), 1 - np.exp(-0.2 * MODEL.chance(300, 7.0, 12))
    for branch, truth in ("test | a", a), ("test | b", b), ("test", 0.7 * a + 0.3 * b), ("mean", 0.7 * a + 0.3 * b):
        assert_within_its_error(stored, truth, branch)

    (inputs / "more/large.xml").write_text(source_model(group(CRUST, point("large", 7.1, 12, 0.004))))
    with pytest.raises(gmgm.InputError, match="whose source model has changed"):
        run(content, tmp_path / "out", test=MODEL)
    shutil.rmtree(inputs)
    before, moved = stored.table("curves"), shutil.move(tmp_path / "out", tmp_path / "moved")
    result = gmgm.HazardResult(moved, {"test": MODEL})
    assert result._stored.curves(0, "PGA")["mean"].poe(300) == pytest.approx(
        before.query("branch == 'mean'").poe.iloc[0]
    )
    assert len(result.waveforms([3], "test | b")) == 1
    (copy,) = moved.glob("models/*/more/large.xml")
    copy.write_text(copy.read_text().replace("7.0", "7.5"))
    with pytest.raises(gmgm.InputError, match="is not the source model"):
        gmgm.HazardResult(moved, {"test": MODEL}).add_measures(["PGV"])


@pytest.mark.parametrize("sampling", METHODS, ids=lambda sampling: sampling["method"])
def test_typed_sources_are_cut_at_min_mw_and_max_distance(sampling, tmp_path):
    stored = sampled(job(min_mw=6.0, max_distance_km=60, sampling=sampling), tmp_path, test=MODEL)
    events = catalogue(stored)
    assert events.mw.min() >= 6 and events.rrup_km.max() <= 60.001
    by_mw = (10 ** (-0.9 * 6) - 10 ** (-0.9 * 6.8)) / (10 ** (-0.9 * 5.5) - 10 ** (-0.9 * 6.8))
    assert events.weight.sum() == pytest.approx(25 * by_mw * (60**2 - 15**2) / 90**2, rel=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["plain", "importance"])
@pytest.mark.parametrize("case", ["09-nonparametric", "10-mutex", "11-logic-tree"])
def test_the_reference_models_give_their_integrated_curves(case, method, tmp_path):
    site, file, levels = sites_of(case)[0].model_dump(), entry_of(case), [100, 300, 600]
    sampling = {"method": method, "waveforms": 8000 if "tree" in case and method == "plain" else 60_000}
    content = job(site=site, sources=[], source_model={"file": str(file)}, sampling=sampling, measures={"PGA": levels})
    stored = sampled(content, tmp_path, test=MODEL)
    at, curves = stored.tree.at(0), stored.curves(0, "PGA")
    for level in levels:
        chance = MODEL.chance(level, at.ruptures.mw, at.ruptures.rrup)
        truths = {}
        for leaf in stored.tree.leaves:
            processes = at.processes(leaf.path)
            numbers = np.bincount(at.ruptures.process, at.expected(leaf.path) * chance, len(processes))
            truths[leaf.label] = processes.poe(numbers)[0]
        truths["mean"] = sum(weight * truths[label] for label, weight in stored.weights.items())
        for label, truth in truths.items():
            found = curves[label].estimate(level)
            assert found.exceedances >= 10 and abs(found.poe - truth) < 4 * np.sqrt(found.variance) + 1e-9
