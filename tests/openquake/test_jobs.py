"""Small invented jobs, converted and held against OpenQuake's own run of the job as a user would have edited it."""

import json
import re
import tomllib
import zipfile

import numpy as np
import pandas as pd
import pytest
from openquake_server import ENVIRONMENT, run_engine
from scipy.stats import truncnorm

import gmgm

pytestmark = pytest.mark.peer

LEVELS = np.geomspace(0.01, 3, 16)  # g
NRML = '<nrml xmlns:gml="http://www.opengis.net/gml" xmlns="http://openquake.org/xmlns/nrml/0.5">{}</nrml>'
SOURCE = """<sourceModel name="invented"><sourceGroup name="g" tectonicRegion="{region}">
<pointSource id="p" name="p"><pointGeometry><gml:Point><gml:pos>{lon} 40</gml:pos></gml:Point>
<upperSeismoDepth>0</upperSeismoDepth><lowerSeismoDepth>{bottom}</lowerSeismoDepth></pointGeometry>
<magScaleRel>WC1994</magScaleRel><ruptAspectRatio>1.5</ruptAspectRatio>
<truncGutenbergRichterMFD aValue="3.2" bValue="1.0" minMag="5" maxMag="7.5"/>
<nodalPlaneDist><nodalPlane probability="1" strike="0" dip="60" rake="90"/></nodalPlaneDist>
<hypoDepthDist><hypoDepth probability="1" depth="{depth}"/></hypoDepthDist></pointSource></sourceGroup></sourceModel>"""
CRUST = {"region": "Active Shallow Crust", "lon": 20.06, "depth": 6, "bottom": 18}
SLAB = {"region": "Subduction IntraSlab", "lon": 20.9, "depth": 80, "bottom": 120}
INTERFACE = {"region": "Subduction Interface", "lon": 20.4, "depth": 20, "bottom": 40}
SETTINGS = {
    "calculation_mode": "classical",
    "sites": "20.0 40.0",
    "rupture_mesh_spacing": 2,
    "width_of_mfd_bin": 0.25,
    "reference_vs30_type": "measured",
    "reference_vs30_value": 760,
    "reference_depth_to_1pt0km_per_sec": 40,
    "reference_depth_to_2pt5km_per_sec": 0.6,
    "source_model_file": "source.xml",
    "gsim_logic_tree_file": "gmms.xml",
    "investigation_time": 1,
    "truncation_level": 3,
    "maximum_distance": 300,
}


def write_job(folder, gmms="ChiouYoungs2014", source=CRUST, measures=("PGA", "SA(2.0)"), files=None, **settings):
    """`gmms` is one GMM, or a dictionary of GMMs and the NRML of their weights. A setting of None is left out."""
    folder.mkdir()
    gmms = {gmms: weight(1)} if isinstance(gmms, str) else gmms
    branches = "".join(
        f'<logicTreeBranch branchID="b{k}"><uncertaintyModel>{gmm}</uncertaintyModel>{weights}</logicTreeBranch>'
        for k, (gmm, weights) in enumerate(gmms.items())
    )
    tree = (
        '<logicTree logicTreeID="t"><logicTreeBranchSet uncertaintyType="gmpeModel" branchSetID="s" '
        f'applyToTectonicRegionType="{source["region"]}">{branches}</logicTreeBranchSet></logicTree>'
    )
    levels = {name: (LEVELS * (100 if name == "PGV" else 1)).tolist() for name in measures}
    settings = SETTINGS | {"intensity_measure_types_and_levels": json.dumps(levels)} | settings
    ini = "[general]\n" + "".join(f"{key} = {value}\n" for key, value in settings.items() if value is not None)
    texts = {"job.ini": ini, "gmms.xml": NRML.format(tree), "source.xml": NRML.format(SOURCE.format(**source))}
    for name, text in (texts | (files or {})).items():
        (folder / name).write_text(text)
    return folder / "job.ini"


def weight(value, measure=None):
    named = f' imt="{measure}"' if measure else ""
    return f"<uncertaintyWeight{named}>{value}</uncertaintyWeight>"


class Written:
    """A converted folder, read without gmgm."""

    def __init__(self, folder):
        self.header = tomllib.loads((folder / "table.toml").read_text())
        self.job = tomllib.loads((folder / "job.toml").read_text())
        self.rows = pd.read_parquet(folder / "table-rows.parquet")
        self.check = pd.read_csv(folder / "openquake-curves.csv")
        self.warnings = {each["code"]: each["text"] for each in self.header.get("warnings", [])}

    def has(self, measure):
        return f"sigma:{measure}" in self.rows and self.rows[f"sigma:{measure}"].notna().all()

    def rates(self, measure):
        assert self.has(measure)
        weights = self.rows.gmm.map({gmm["name"]: gmm["weight"] for gmm in self.header["gmms"]})
        ln_median, sigma = self.rows[f"ln_median:{measure}"].to_numpy(), self.rows[f"sigma:{measure}"].to_numpy()
        epsilon = (np.log(980.665 * LEVELS)[:, None] - ln_median) / sigma
        return truncnorm.sf(epsilon, -3, 3) @ (weights * self.rows.annual_rate).to_numpy()


@pytest.fixture
def convert(openquake, tmp_path, gmgm_command):
    def call(job, *options):
        gmgm_command("openquake", job, "--python", openquake, "--out", tmp_path / "out", *options)
        return Written(tmp_path / "out")

    return call


@pytest.fixture
def assert_as_openquake(openquake):
    def check(written, job, site=0):
        found = run_engine(openquake, job)
        for measure, poes in zip(found["measures"], found["poes"][site], strict=True):
            rates = -np.log1p(-np.array(poes))
            assert (rates > 2e-5).sum() >= 3
            np.testing.assert_allclose(written.rates(measure), rates, rtol=0.01, atol=3e-7, err_msg=measure)

    return check


BACK_ARC = {"gmms": "AbrahamsonEtAl2015SSlab", "source": SLAB, "sites": None}
GROUND = "lon,lat,vs30,z1pt0,z2pt5,vs30measured\n20.0,40.0,{},200,1.0,0\n"
JAPAN = {
    "gmms": "[CampbellBozorgnia2014]\nSJ = true",
    "reference_depth_to_1pt0km_per_sec": -999,
    "reference_depth_to_2pt5km_per_sec": -999,
}
# The job, the options, a user's edits to the same effect, and the warnings that are due.
SITES = {
    "back-arc in sites_csv": (
        BACK_ARC | {"sites_csv": "s.csv", "files": {"s.csv": "lon,lat,backarc\n18.7,40.1,0\n20.0,40.0,1\n"}},
        ["--site=20,40"],
        {"files": {"s.csv": "lon,lat,backarc\n20.0,40.0,1\n"}},
        [],
    ),
    "back-arc of the nearest site": (
        BACK_ARC | {"sites_csv": "s.csv", "files": {"s.csv": "lon,lat,backarc\n18.7,40.1,0\n20.0,40.0,1\n"}},
        ["--site=20.1,40", "--vs30=400"],
        {"reference_vs30_value": 400, "files": {"s.csv": "lon,lat,backarc\n20.1,40.0,1\n"}},
        ["site-borrowed"],
    ),
    "elevation": ({"sites": "20.0 40.0 -1.5"}, ["--vs30=760"], {}, []),
    "elevation of one of two": ({"sites": "19 40 0, 20 40 -1.5"}, ["--site=20,40"], {"sites": "20 40 -1.5"}, []),
    "basin depths left to the GMM": (JAPAN, ["--vs30=250"], {"reference_vs30_value": 250}, []),
    "basin depths of the job": ({}, ["--vs30=250"], {"reference_vs30_value": 250}, ["basin-depth-kept"]),
    "basin depth given": (
        {},
        ["--vs30=250", "--z1-m=-999"],
        {"reference_vs30_value": 250, "reference_depth_to_1pt0km_per_sec": -999},
        [],
    ),
    "no Vs30 in the job": ({"reference_vs30_value": None}, ["--vs30=500"], {"reference_vs30_value": 500}, []),
    "no site in the job": ({"sites": None}, ["--site=20,40.1"], {"sites": "20 40.1"}, []),
    "override_vs30": (
        {"site_model_file": "g.csv", "override_vs30": 760, "files": {"g.csv": GROUND.format(500)}},
        ["--vs30=300"],
        {"override_vs30": 300},
        [],
    ),
    "site model nearer than the job's site": (
        {"site_model_file": "g.csv", "files": {"g.csv": GROUND.format(500) + "20.2,40.0,220,600,3.0,1\n"}},
        ["--site=20.19,40"],
        {"sites": "20.19 40"},
        ["site-borrowed"],
    ),
}


@pytest.mark.parametrize("case", SITES)
def test_site_and_vs30_change_only_what_was_asked(case, convert, assert_as_openquake, tmp_path):
    job, options, edits, codes = SITES[case]
    written = convert(write_job(tmp_path / "job", **job), *options)
    assert_as_openquake(written, write_job(tmp_path / "edited", **job | edits))
    assert list(written.warnings) == codes


def test_a_site_that_is_in_doubt_is_refused(convert, tmp_path):
    ground = {"site_model_file": "g.csv", "files": {"g.csv": GROUND.format(500)}}
    with pytest.raises(gmgm.InputError, match=r"no point within 43 km.*--vs30"):
        convert(write_job(tmp_path / "far", **ground), "--site=20.5,40")
    with pytest.raises(gmgm.InputError, match=r"several Vs30 \(300, 760\)"):
        convert(write_job(tmp_path / "two", override_vs30="300 760", **ground))


def test_hard_rock_does_not_pass_for_soil(convert, tmp_path):
    rock = {"ToroEtAl2002": weight(0.5), "Campbell2003": weight(0.5)}
    with pytest.raises(gmgm.InputError, match=r"none of its GMMs \(ToroEtAl2002, Campbell2003\) takes a Vs30"):
        convert(write_job(tmp_path / "all", rock, reference_vs30_value=2800), "--vs30=250")
    mixed = {"ToroEtAl2002": weight(0.5), "BooreEtAl2014": weight(0.5)}
    written = convert(write_job(tmp_path / "one", mixed, reference_vs30_value=250))
    assert "250 m/s has no effect on ToroEtAl2002." in written.warnings["vs30-ignored"]


WRAPPED = {
    "AvgGMPE": "[AvgGMPE]\nb1.AkkarBommer2010.weight=0.4\nb2.ChiouYoungs2014.weight=0.6",
    "AvgPoeGMPE": "[AvgPoeGMPE]\nb1.BooreEtAl2014.weight=0.5\nb2.AkkarEtAlRjb2014.weight=0.5",
    "mixture": "[ChiouYoungs2014.mixture_model]\nfactors = [0.8, 1.2]\nweights = [0.5, 0.5]",
    "mixture of equals": "[ChiouYoungs2014.mixture_model]\nfactors = [1.2, 1.2]\nweights = [0.5, 0.5]",
    "NSHMP": "BooreEtAl2014NSHMPMean",
    "modified": "[ModifiableGMPE]\ngmpe.BooreEtAl2014 = {}\nset_scale_median_scalar.scaling_factor = 1.5",
}


@pytest.mark.parametrize("case", WRAPPED)
def test_a_wrapped_gmm_has_openquakes_hazard_at_periods_that_the_job_lacks(
    case, convert, assert_as_openquake, tmp_path
):
    written = convert(write_job(tmp_path / "job", WRAPPED[case], measures=("PGA", "SA(0.1)", "SA(2.0)")))
    assert_as_openquake(written, write_job(tmp_path / "more", WRAPPED[case], measures=("PGA", "SA(0.5)", "SA(3.0)")))
    added = written.check.query("measure == 'SA(0.5)' and checked")
    assert len(added) >= 3
    np.testing.assert_allclose(added.ratio, 1, atol=0.01)


def test_mirrored_ruptures_are_not_taken_for_rows_given_twice(openquake, assert_as_openquake, tmp_path):
    planes = "".join(f'<nodalPlane probability="0.5" strike="{strike}" dip="90" rake="0"/>' for strike in (0, 180))
    source = re.sub("<nodalPlane .*?/>", planes, SOURCE.format(**CRUST))
    job = write_job(tmp_path / "job", "BooreEtAl2014", files={"source.xml": NRML.format(source)})
    assert gmgm.convert_openquake(job, tmp_path / "out", openquake).warnings == []
    assert_as_openquake(Written(tmp_path / "out"), job)


def test_a_job_with_few_levels_is_checked_between_them(convert, tmp_path):
    written = convert(write_job(tmp_path / "job", intensity_measure_types_and_levels='{"PGA": [0.001, 5.0]}'))
    assert len(written.check.query("measure == 'PGA' and checked")) >= 4
    assert not written.warnings


def test_a_mean_of_saturated_probabilities_is_warned_of(convert, tmp_path):
    """Over 1,000 years the mean of two GMMs' probabilities is far from the probability of their mean rate."""
    gmms = {"ChiouYoungs2014": weight(0.5), WRAPPED["modified"].replace("1.5", "6"): weight(0.5)}
    written = convert(write_job(tmp_path / "job", gmms, investigation_time=1000))
    assert "averages the probabilities" in written.warnings["differs-from-openquake"]


def test_weights_of_a_period_that_the_job_lacks_are_warned_of(convert, openquake, tmp_path):
    gmms = {
        "BooreEtAl2014": weight(0.1) + weight(0.9, "SA(1.0)"),
        "CauzziEtAl2014": weight(0.9) + weight(0.1, "SA(1.0)"),
    }
    written = convert(write_job(tmp_path / "job", gmms, measures=["PGA"]))
    assert "other weights for SA(1.0)" in written.warnings.get("weights-by-period", "")
    assert "SA(1.0)" not in written.job["measures"]
    assert 1.0 not in written.job["spectra"]["periods"]
    check = written.check.query("measure == 'SA(1.0)' and checked")
    levels = json.dumps({"SA(1.0)": (check.level / 980.665).tolist()})
    found = run_engine(openquake, write_job(tmp_path / "more", gmms, intensity_measure_types_and_levels=levels))
    np.testing.assert_allclose(check.openquake_rate, found["poes"][0][0], rtol=0.02)


@pytest.mark.parametrize("measures", [["PGA"], ["PGA", "PGV"]])
def test_a_pgv_in_another_unit_is_left_out(measures, convert, tmp_path):
    written = convert(write_job(tmp_path / "job", "NBCC2015_AA13_activecrust_central", measures=measures))
    assert not written.has("PGV_raw")
    assert "another unit" in written.warnings["implausible-gmm"]


@pytest.mark.parametrize(
    "gmm",
    [
        "StewartEtAl2016VH",
        "[ModifiableGMPE]\ngmpe.StewartEtAl2016 = {}\nset_scale_median_scalar.scaling_factor = 1.5",
        "GarciaEtAl2005SSlabVert",
    ],
)
def test_a_gmm_that_is_not_horizontal_is_refused(gmm, convert, tmp_path):
    with pytest.raises(gmgm.InputError, match=r"vertical.*horizontal GMMs"):
        convert(write_job(tmp_path / "job", gmm))


@pytest.mark.parametrize(("gmm", "source"), [("AtkinsonBoore2003SInter", INTERFACE), ("ToroEtAl2002", CRUST)])
def test_filler_beyond_a_gmms_last_period_is_left_out(gmm, source, convert, tmp_path):
    written = convert(write_job(tmp_path / "job", gmm, source))
    assert written.has("SA(2.0)")
    assert not written.has("SA(3.5)")
    assert not written.has("SA(4.0)")
    assert "SA(3.5), SA(4.0)" in written.warnings["implausible-gmm"]


DISAGGREGATION = {
    "calculation_mode": "disaggregation",
    **{"mag_bin_width": 0.5, "distance_bin_width": 20, "coordinate_bin_width": 1, "num_epsilon_bins": 2},
}


@pytest.mark.parametrize(
    "settings",
    [
        {"mean_hazard_curves": "true"},
        {"mean_hazard_curves": "false", "individual_curves": "true", "quantile_hazard_curves": 0.5},
        DISAGGREGATION | {"intensity_measure_types_and_levels": None, "iml_disagg": "{'PGA': .35, 'SA(2.)': 1e-1,}"},
        DISAGGREGATION | {"poes_disagg": 0.001},
        {"calculation_mode": "event_based", "ses_per_logic_tree_path": 10, "hazard_curves_from_gmfs": "true"},
        {
            "calculation_mode": "event_based",
            "intensity_measure_types_and_levels": None,
            "intensity_measure_types": "PGA",
        },
    ],
    ids=["mean_hazard_curves", "old names", "iml_disagg", "poes_disagg", "event_based", "no levels"],
)
def test_a_job_that_openquake_runs_is_converted(settings, convert, assert_as_openquake, tmp_path):
    assert_as_openquake(convert(write_job(tmp_path / "job", **settings)), write_job(tmp_path / "plain"))


def test_openquakes_variables_for_debugging_do_not_thin_out_the_model(convert, tmp_path, monkeypatch):
    monkeypatch.setenv("OQ_REDUCE", "0.5")
    assert "SA(2.0)" in set(convert(write_job(tmp_path / "job")).check.query("in_job").measure)


def test_a_job_that_openquake_itself_refuses_is_told_apart(convert, tmp_path):
    with pytest.raises(gmgm.InputError, match=r"(?s)does not accept this job.*truncation_level"):
        convert(write_job(tmp_path / "job", truncation_level=None))


def test_a_finished_calculation_is_converted_unless_it_lost_its_gmms(convert, assert_as_openquake, openquake, tmp_path):
    job = write_job(tmp_path / "job", sites="20 40, 20.2 40")
    assert_as_openquake(convert(run_engine(openquake, job)["file"], "--site=20.2,40"), job, site=1)
    for case in ("AvgGMPE", "mixture"):
        finished = run_engine(openquake, write_job(tmp_path / case, WRAPPED[case]))["file"]
        with pytest.raises(gmgm.InputError, match=rf"{case}.*Give its job\.ini"):
            convert(finished, "--overwrite")


def test_a_zipped_job_goes_from_python_to_waveforms_and_leaves_nothing_behind(openquake, tmp_path, monkeypatch):
    """This one starts OpenQuake's own Python, as a user's call does."""
    with zipfile.ZipFile(tmp_path / "job.zip", "w") as archive:
        for file in write_job(tmp_path / "job").parent.iterdir():
            archive.write(file, file.name)
    (tmp_path / "scratch").mkdir()
    with monkeypatch.context() as patch:
        patch.setenv("TMPDIR", str(tmp_path / "scratch"))
        patch.setattr("tempfile.tempdir", None)
        conversion = gmgm.convert_openquake(str(tmp_path / "job.zip"), str(tmp_path / "out"), ENVIRONMENT)
    assert not list((tmp_path / "scratch").iterdir())
    assert conversion.warnings == []
    np.testing.assert_allclose(conversion.curves.query("checked").ratio, 1, atol=0.01)
    text = conversion.job.read_text()
    conversion.job.write_text(
        text[: text.index("target_cov")] + "waveforms = 64\n" + text[text.index("\n[[branches]]") :]
    )
    assert len(gmgm.run_hazard(conversion.job, tmp_path / "result").table("curves"))
