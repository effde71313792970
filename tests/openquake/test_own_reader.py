"""gmgm's own NRML reader and disaggregation, against the OpenQuake engine on fine steps. `make peers` runs these."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from openquake_server import ENVIRONMENT, run_engine

import gmgm

CASES = Path(__file__).with_name("sources")  # invented
pytestmark = pytest.mark.peer

LEVELS = {"PGA": np.geomspace(0.002, 1.5, 24), "SA(1.0)": np.geomspace(0.001, 1.0, 24)}  # g
NRML = '<nrml xmlns="http://openquake.org/xmlns/nrml/0.5"><logicTree logicTreeID="t">{}</logicTree></nrml>'
BRANCH_SET = (
    '<logicTreeBranchSet branchSetID="{name}" uncertaintyType="{kind}" {more}><logicTreeBranch branchID="{name}">'
    "<uncertaintyModel>{model}</uncertaintyModel><uncertaintyWeight>1</uncertaintyWeight></logicTreeBranch>"
    "</logicTreeBranchSet>"
)


def theirs(openquake, file, regions, site, km, **settings):
    """By CY14 in every region, with no simplifying of distant ruptures."""
    folder, tree = file.parent, file
    if "<logicTree" not in file.read_text():
        tree = folder / "one-model.xml"
        tree.write_text(NRML.format(BRANCH_SET.format(name="m", kind="sourceModel", more="", model=file.name)))
    gmms = [
        BRANCH_SET.format(
            name=f"g{k}", kind="gmpeModel", more=f'applyToTectonicRegionType="{region}"', model="ChiouYoungs2014"
        )
        for k, region in enumerate(regions)
    ]
    (folder / "cy14.xml").write_text(NRML.format("".join(gmms)))
    settings = {
        "calculation_mode": "classical",
        "sites": "{} {}".format(*site),
        "reference_vs30_value": 500,
        "reference_vs30_type": "measured",
        "reference_depth_to_1pt0km_per_sec": -999,
        "source_model_logic_tree_file": tree.name,
        "gsim_logic_tree_file": "cy14.xml",
        "intensity_measure_types_and_levels": json.dumps({name: each.tolist() for name, each in LEVELS.items()}),
        "investigation_time": 50,
        "truncation_level": 3,
        "maximum_distance": km,
        "minimum_magnitude": 5,
        "pointsource_distance": 1000,
        "width_of_mfd_bin": 0.1,
        "rupture_mesh_spacing": 1,
        "area_source_discretization": 2.5,
        "mean": "true",
    } | settings
    (folder / "peer.ini").write_text("[general]\n" + "".join(f"{k} = {v}\n" for k, v in settings.items()))
    return run_engine(openquake, folder / "peer.ini")


def ours(file, regions, site, km, out, mw_step=0.1, **more):
    job = {
        "site": {"lon": site[0], "lat": site[1], "vs30": 500},
        "source_model": {"file": str(file), "regions": regions, "mw_step": mw_step},
        "branches": [{"model": "CY14", "region": "global"}],
        "measures": {name: {"g": each.tolist()} for name, each in LEVELS.items()},
        "spectra": {"periods": []},
        "truncation": 3,
        "max_distance_km": km,
    }
    return gmgm.run_hazard(job | more, out)


def difference(result, found):
    """The largest, at probabilities of 1e-4 or more."""
    curves = result.table("curves").query("branch == 'mean' and source == 'all'")
    poes, wanted = np.array([curves[curves.measure == name].poe for name in LEVELS]), np.array(found["poes"][0])
    assert (wanted >= 1e-4).sum() >= 8
    return float(abs(poes[wanted >= 1e-4] / wanted[wanted >= 1e-4] - 1).max())


CRUST = ["Active Shallow Crust"]
# File, regions, a site at the source's edge, the largest distance, the test model's own steps, and finer ones.
EDGES = {
    "classical/case_04": (
        *("sm.xml", ["Shallow Default"], (-5.34, 36.13), 200),
        *({"rupture_mesh_spacing": 5}, {"rupture_mesh_spacing": 0.5}),
    ),
    "classical/case_49": (
        *("ssm/as/area_source_CC_00.xml", CRUST, (-77.6146, 8.4448), 50),
        *({"area_source_discretization": 50}, {"area_source_discretization": 2}),
    ),
    "classical/case_70": (
        *("area.xml", ["Subduction IntraSlab"], (-78.7932, 0.1921), 50),
        *({"area_source_discretization": 10}, {"area_source_discretization": 3}),
    ),
    "event_based/case_16": (
        *("as_model_full.xml", CRUST, (15.6, 46.2), 50),
        *({"area_source_discretization": 20}, {"area_source_discretization": 1.25}),
    ),
    "logictree/case_28": (
        *("GridSources.xml", ["Tectonic_Type_B", "Tectonic_Type_C"], (6.0, 32.5), 200),
        *({"width_of_mfd_bin": 0.1}, {"width_of_mfd_bin": 0.01}),
    ),
}


@pytest.mark.slow  # whole zones on grids of 1 to 3 km: `make peers ALL=1` runs these
@pytest.mark.parametrize("case", EDGES)
def test_openquake_comes_to_our_rates_at_a_sources_edge_as_its_steps_shrink(case, openquake, tmp_path):
    name, regions, site, km, coarse, fine = EDGES[case]
    file = Path(
        shutil.copy(next(ENVIRONMENT.glob(f"lib/*/site-packages/openquake/qa_tests_data/{case}/{name}")), tmp_path)
    )
    result = ours(file, regions, site, km, tmp_path / "out", fine.get("width_of_mfd_bin", 0.1))
    before, after = (
        difference(result, theirs(openquake, file, regions, site, km, **steps)) for steps in (coarse, fine)
    )
    print(f"\n{case}: {before:.1%} with {coarse}, and {after:.1%} with {fine}")
    assert after < 0.03


@pytest.mark.parametrize(
    ("case", "name"),
    [
        ("above-sea-level", "model.xml"),
        ("extend-model", "tree.xml"),
        pytest.param("scaling-relations", "model.xml", marks=pytest.mark.slow),
        pytest.param("tree-in-subfolder", "trees/tree.xml", marks=pytest.mark.slow),
    ],
)
def test_an_nrml_feature_gives_openquakes_rates(case, name, openquake, tmp_path):
    folder = Path(shutil.copytree(CASES / case, tmp_path / case))
    regions, mesh = (["Subduction Interface"], 1.8) if case == "scaling-relations" else (CRUST, 0.5)
    job = {"file": folder / name, "regions": regions, "site": (30, 10), "km": 200}
    found = theirs(openquake, **job, area_source_discretization=2, rupture_mesh_spacing=mesh)
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        worst = difference(ours(**job, out=tmp_path / "out"), found)
    print(f"\n{case}: {worst:.1%}")
    assert worst < 0.02


def test_mean_magnitude_distance_and_epsilon_are_those_of_openquakes_disaggregation(openquake, tmp_path):
    """A zone and a fault in two regions, each with a largest distance of its own."""
    file = tmp_path / "model.xml"
    file.write_text(TWO_REGIONS)
    regions, km = [*CRUST, "Stable Shallow Crust"], {"default": 200, "Stable Shallow Crust": 30}
    bins = {"mag_bin_width": 0.05, "distance_bin_width": 0.5, "coordinate_bin_width": 10, "num_epsilon_bins": 60}
    more = {
        "calculation_mode": "disaggregation",
        "poes": 0.02,
        "epsilon_star": "true",
        "disagg_outputs": "Mag_Dist_Eps",
    }
    found = theirs(
        openquake, file, regions, (30, 10), km, rupture_mesh_spacing=0.5, area_source_discretization=2, **bins, **more
    )
    result = ours(file, regions, (30, 10), km, tmp_path / "out", poes=[0.02])
    assert difference(result, found) < 0.02
    rows = result.table("scenarios").query("branch == 'mean' and region == 'all'").set_index("measure")
    for column, measure in enumerate(LEVELS):
        rates = -np.log1p(-np.array(found["matrix"])[..., column, 0])
        centres = np.meshgrid(
            *(np.convolve(found[k], [0.5, 0.5], "valid") for k in ("Mag", "Dist", "Eps")), indexing="ij"
        )
        mw, rrup, epsilon = (np.average(each, weights=rates) for each in centres)
        row = rows.loc[measure]
        print(
            f"\n{measure}: {mw:.3f}, {rrup:.2f} km, {epsilon:.3f}",
            row[["mean_mw", "mean_rrup_km", "mean_epsilon"]].tolist(),
        )
        assert row.mean_mw == pytest.approx(mw, abs=0.03)
        assert row.mean_rrup_km == pytest.approx(rrup, rel=0.02)
        assert row.mean_epsilon == pytest.approx(epsilon, abs=0.03)


TWO_REGIONS = """<nrml xmlns="http://openquake.org/xmlns/nrml/0.5" xmlns:gml="http://www.opengis.net/gml">
<sourceModel name="invented"><sourceGroup tectonicRegion="Stable Shallow Crust"><areaSource id="zone" name="zone">
<areaGeometry><gml:Polygon><gml:exterior><gml:LinearRing><gml:posList>29.6 9.6 30.4 9.6 30.4 10.4 29.6 10.4
</gml:posList></gml:LinearRing></gml:exterior></gml:Polygon>
<upperSeismoDepth>0</upperSeismoDepth><lowerSeismoDepth>20</lowerSeismoDepth></areaGeometry>
<magScaleRel>CEUS2011</magScaleRel><ruptAspectRatio>1.5</ruptAspectRatio>
<truncGutenbergRichterMFD aValue="3.6" bValue="1.0" minMag="5.0" maxMag="6.8"/>
<nodalPlaneDist><nodalPlane probability="1" strike="20" dip="90" rake="0"/></nodalPlaneDist>
<hypoDepthDist><hypoDepth probability="1" depth="10"/></hypoDepthDist></areaSource></sourceGroup>
<sourceGroup tectonicRegion="Active Shallow Crust"><simpleFaultSource id="fault" name="fault">
<simpleFaultGeometry><gml:LineString><gml:posList>30.2 9.7 30.25 10.3</gml:posList></gml:LineString><dip>60</dip>
<upperSeismoDepth>1</upperSeismoDepth><lowerSeismoDepth>16</lowerSeismoDepth></simpleFaultGeometry>
<magScaleRel>WC1994</magScaleRel><ruptAspectRatio>2</ruptAspectRatio>
<truncGutenbergRichterMFD aValue="4.0" bValue="0.9" minMag="6.5" maxMag="7.4"/><rake>90</rake>
</simpleFaultSource></sourceGroup></sourceModel></nrml>"""
