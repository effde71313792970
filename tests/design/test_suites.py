"""The choice of motions, their files and their report."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hazard_cases import FAULT, job, run
from structure_cases import Shaking

import gmgm
from gmgm.design.checks import _main_source
from gmgm.design.extremes import at_the_target, beyond_records, usual_peaks
from gmgm.design.limits import parse_limits
from gmgm.design.record import DesignRecord
from gmgm.hazard.exports.pelicun import write_sample
from gmgm.motions import G

USUAL = {"period": 1.0, "poe": 0.02}


def from_files(folder, manifest):
    names = manifest[["file_H1", "file_H2", "file_V"]].to_numpy()
    return gmgm.Motions(np.array([[np.loadtxt(folder / name) for name in row] for row in names]), manifest.dt_s[0])


@pytest.fixture(scope="module")
def exported(site, tmp_path_factory):
    out = tmp_path_factory.mktemp("design") / "out"
    options = {"deterministic": True, "vertical": "conditional", "orientation": "fault", "format": "opensees"}
    return out, gmgm.export_design(site, out, **USUAL, **options)


def test_the_files_meet_the_target_with_the_hazards_kinds_and_pulses(exported, site):
    out, tables = exported
    manifest, spectra = pd.read_csv(out / "manifest.csv"), pd.read_csv(out / "spectra.csv")
    motions, periods = from_files(out, manifest), np.geomspace(0.2, 2, 70)
    mean = gmgm.measure(motions, [f"SA({period})" for period in periods], component="RotD50").mean()
    ratio = mean / np.exp(np.interp(np.log(periods), np.log(spectra.period_s), np.log(spectra.target)))
    assert 0.9 < ratio.min() < 1 < ratio.max() < 1.25
    vertical = gmgm.measure(motions, [f"SA({period}):V" for period in tables["vertical"].period_s]).mean()
    np.testing.assert_allclose(vertical, tables["vertical"].mean_V, rtol=1e-4)

    above = site.catalogue().loc[lambda table: table["SA(1.0)"] > spectra.set_index("period_s").target[1.0]]
    is_pulse = gmgm.measure(site.waveforms(above.event), "Pulse:RotD50").iloc[:, 0] > 0.5
    assert manifest.pulse.mean() == pytest.approx(np.average(is_pulse, weights=above.weight), abs=0.15)
    crustal = np.average(above.source == "fault", weights=above.weight)
    assert (manifest.tectonics == "crustal").sum() == round(11 * crustal) < 11
    assert manifest.event.nunique() == 11
    assert manifest.pulse_period_s.notna().tolist() == manifest.pulse.tolist()
    assert manifest.pulse_period_s.median() == pytest.approx(1.5, rel=0.25)  # that of the test model's pulse


def test_the_report_has_a_page_for_each_motion_and_says_what_they_lack(exported):
    page = (exported[0] / "report.html").read_text()
    assert page.count("<svg") == 11
    assert "&lt;b&gt;slab" in page
    assert "<b>slab" not in page
    assert "nan" not in page.split("<svg")[1]
    for words in (
        "Fling",
        "Directivity",
        "Basin waves",
        "claims no compliance",
        "fault-normal",
        "Scenario earthquakes",
    ):
        assert words in page
    assert all(found in page for found in exported[1]["checks"].found.str.replace("'", "&#39;"))


def test_rejecting_a_motion_replaces_it_alone_and_for_good(exported, design, tmp_path):
    out = shutil.copytree(exported[0], tmp_path / "out")
    (out / "notes.txt").write_text("mine")
    before = exported[1]["manifest"]
    first = design(reject=3)
    (out / "candidates.parquet").unlink()
    second = design(reject=[11])["manifest"]
    assert list(second.motion) == [0, 1, 2, 4, 5, 6, 7, 8, 9, 10, 12]
    assert second.event.iloc[-1] not in {*before.event, *first["manifest"].event}
    for name in before.drop(3).file_H1:
        assert (out / name).read_bytes() == (exported[0] / name).read_bytes()
    assert not list(out.glob("motion_00003*"))
    assert (out / "notes.txt").read_text() == "mine"
    np.testing.assert_array_equal(first["spectra"].target, exported[1]["spectra"].target)
    assert first["spectra"].ratio.min() >= 0.9

    with pytest.raises(gmgm.InputError, match="has no motion 3"):
        design(reject=3)
    with pytest.raises(gmgm.InputError, match="keeps the settings"):
        design(reject=4, **USUAL)


def test_a_suite_is_not_mended_from_another_run(exported, tmp_path):
    out, models = shutil.copytree(exported[0], tmp_path / "out"), {"test": Shaking()}
    other = run(job(sources=[FAULT], sampling={"waveforms": 20}), tmp_path / "other", **models)
    with pytest.raises(gmgm.InputError, match="from another run"):
        gmgm.export_design(gmgm.HazardResult(other.folder, models), out, reject=1)


def test_a_stored_design_opens():
    record = DesignRecord.open(Path(__file__).parent / "version_1")
    assert (record.request.count, len(record.suites[0]), len(record.rejected)) == (3, 3, 1)
    assert record.request.floor.at(np.array([1.0])).item() == pytest.approx(0.05 * G)
    assert record.request.limits[0].allows(np.array([6.4, 6.5])).tolist() == [False, True]


def test_limits_and_one_kind_of_earthquake_hold_for_every_motion(design, tmp_path):
    limits = ["Mw=6.5-7.1", "d5-95 > 3.3 s", "PGA:V<0.6g", "Tp=1:2"]
    free = design(**USUAL, count=5)["manifest"]
    limited = design(**USUAL, count=5, tectonics="Crustal", limits=limits, pulses=2)["manifest"]
    measured = gmgm.measure(from_files(tmp_path / "out", limited), ["D5-95:RotD50", "PGA:V"])
    assert (set(limited.tectonics), limited.pulse.sum()) == ({"crustal"}, 2)
    assert limited.mw.between(6.5, 7.1).all()
    assert measured["D5-95:RotD50"].min() > 3.3 > free["D5-95_s"].min()
    assert measured["PGA:V"].max() < 0.6 * G


@pytest.mark.parametrize(
    ("typed", "expected"),
    [
        ("rrup<=15km", ("rrup_km", None, 15)),
        ("PGA=0.3-0.9g", ("PGA", 0.3 * G, 0.9 * G)),
        ("arias > 1.5 m/s", ("Arias", 150, None)),
        ("SA(1.0,0.02):v=100:", ("SA(1.0,0.02):V", 100, None)),
        ({"D5-75": (5, "12 s")}, ("D5-75", 5, 12)),
    ],
)
def test_limits_are_read_as_they_are_typed(typed, expected, site):
    (limit,) = parse_limits(typed, site._stored.job)
    assert (limit.name, limit.low, limit.high) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"limits": ["PGA<0.8"]}, "State its unit: '0.8g'"),
        ({"limits": ["PGV<1g"]}, "in cm/s"),
        ({"limits": ["mw=6,5-7"]}, "decimal point"),
        ({"limits": {"mw": (7, 6)}}, "lower end first"),
        ({"limits": ["depth<5"]}, "mw, rrup or a measure"),
        ({"limits": ["mw>8"]}, "only 0 motions qualify"),
        ({"tectonics": "intraslab"}, "no intraslab earthquakes"),
        ({"target": "risk-targeted"}, "takes no probability"),
        ({"target": "uhs.csv"}, "or a file that holds"),
        ({"component": "V"}, "vertical target goes in"),
        ({"vertical_range": (0.1, 0.3)}, "needs a vertical target"),
        ({"period": float("nan")}, "from 0.05 to 10 s"),
        ({"period_range": (2, 3)}, "must include"),
        ({"poe": 1e-7}, "fewer than 10"),
        ({"orientation": "north"}, "not an orientation"),
        ({"reject": 1}, "holds no design suite"),
    ],
)
def test_a_bad_request_is_named_and_writes_nothing(arguments, words, design, tmp_path):
    with pytest.raises(gmgm.InputError, match=words):
        design(**USUAL | arguments)
    assert not list(tmp_path.iterdir())


def test_a_suite_that_cannot_fit_says_so_and_writes_no_motions(site, tmp_path):
    (tmp_path / "odd.csv").write_text("period,SA (g)\n0.2,0.3\n2.0,1.5\n")
    with pytest.raises(gmgm.GmgmError, match=r"No suite of 2 .* of the target at"):
        gmgm.export_design(site, tmp_path / "out", period=1.0, target=tmp_path / "odd.csv", count=2)
    assert "No suite fits" in (tmp_path / "out/report.html").read_text()
    assert not list(tmp_path.glob("out/m*"))


def test_a_suite_that_cannot_fit_leaves_the_earlier_one(design, tmp_path):
    design(**USUAL)
    before = {file: file.read_bytes() for file in (tmp_path / "out").iterdir()}
    (tmp_path / "odd.csv").write_text("period,SA (g)\n0.2,0.3\n2.0,1.5\n")
    with pytest.raises(gmgm.GmgmError, match=r"No suite of 2 .* is as it was"):
        design(period=1.0, target=tmp_path / "odd.csv", count=2)
    assert {file: file.read_bytes() for file in (tmp_path / "out").iterdir()} == before


@pytest.mark.parametrize("role", ["floor", "lower_limit", "vertical"])
def test_a_file_that_is_ten_times_too_weak_is_named(role, design, tmp_path):
    (tmp_path / "weak.csv").write_text("period,SA (m/s2)\n0.05,0.2\n0.2,0.4\n1.0,0.2\n3.0,0.06\n")
    with pytest.warns(UserWarning, match=r"weak\.csv is .* Check its unit"):
        design(**USUAL, **{role: tmp_path / "weak.csv"}, deterministic=role == "lower_limit", conditional=True)


def test_a_risk_targeted_spectrum_says_if_it_is_not_of_the_maximum_direction(design):
    with pytest.warns(UserWarning, match="ASCE 7's is of the maximum direction"):
        design(period=1.0, target="risk-targeted")


def test_one_component_gives_no_pairs(gmgm_command, tmp_path):
    old = Path(__file__).parents[1] / "product/version_1/result"
    with pytest.raises(gmgm.InputError, match="two horizontals"):
        gmgm_command("export", "design", old, "--out", tmp_path / "out", "--poe", 0.3, "--period", 1)


def test_the_records_bound_a_motion_by_its_magnitude_and_its_kind():
    motions = pd.DataFrame(
        {
            "mw": [6.3, 7.4, 7.4, 7.0, 9.0, 9.0],
            "tectonics": ["crustal"] * 5 + ["interface"],
            "PGV_raw:RotD50": [254, 254, 100, 100, 100, 100],
            "SA(0.1):V": G * np.array([1, 1, 7.3, 1, 1, 1]),
            "PGA:RotD50": G * np.array([1, 1, 1, 1, 2, 2]),
            "roughness": [1, 1, 1, 4.6, 1, 1],
        }
    )
    expected = ["PGV", "", "vertical SA(0.1)", "a notch in the Fourier spectrum", "PGA", ""]
    assert list(beyond_records(motions)) == expected


def test_what_is_usual_at_the_target_is_no_outlier_but_a_flawed_spectrum_is():
    over = np.tile([1.0, 2.0], 50)  # half of the motions are twice the target
    hazard = pd.DataFrame({"PGV_raw:RotD50": np.linspace(100, 200, 100) * over, "roughness": 4.6})
    usual = usual_peaks(at_the_target(hazard, np.outer(over, [0.5, 2.0])))
    assert usual == pytest.approx({"PGV_raw:RotD50": 195})
    motions = pd.DataFrame(
        {"mw": [6.3, 6.3, 7.4, 7.4], "PGV_raw:RotD50": [180, 254, 254, 100], "roughness": [1, 1, 1, 4.6]}
    ).assign(tectonics="crustal")
    assert beyond_records(motions)[0] == "PGV"
    assert list(beyond_records(motions, usual)) == ["", "PGV", "", "a notch in the Fourier spectrum"]


def test_a_hazard_beyond_the_records_keeps_its_motions_and_they_are_marked(design, monkeypatch):
    records = pd.read_csv(Path(gmgm.__file__).with_name("design") / "record_extremes.csv")
    lenient = records.assign(**dict.fromkeys(records.columns[2:], np.inf))
    monkeypatch.setattr("gmgm.design.extremes._table", lambda: lenient.assign(PGV_raw=1.0))
    tables = design(**USUAL, count=5)
    assert list(tables["manifest"].beyond_records) == ["PGV"] * 5
    assert list(tables["checks"].iloc[-2:].found.str[0]) == ["5", "0"]


def test_a_suite_that_leaves_out_the_main_source_fails_that_check(design):
    checks = design(**USUAL, count=5)["checks"]
    assert list(checks.met[checks.rule.str.contains("main source")]) == ["yes"]
    rows = pd.DataFrame({"source": ["near"] * 6 + ["far"] * 5})
    check = _main_source("near", 0.85, rows, is_limited=False)
    assert (check.required, check.found, check.met) == ("8 to 11 (the hazard's 85%)", "6", False)


def test_motions_beyond_the_records_are_passed_over_unless_nothing_else_fits(design, monkeypatch, tmp_path):
    def marking(is_beyond):
        def beyond(table, usual):
            return is_beyond(table).map({True: "PGV", False: ""})

        monkeypatch.setattr("gmgm.design.selection.beyond_records", beyond)

    marking(lambda table: table.mw.between(6.6, 7.0))
    tables = design(**USUAL, count=5)
    assert not tables["manifest"].mw.between(6.6, 7.0).any()
    assert int(tables["checks"].found.iloc[-1].split()[1]) > 10
    assert design(**USUAL, count=5, keep_outliers=True)["manifest"].mw.between(6.6, 7.0).any()
    marking(lambda table: table.mw > 0)
    assert design(**USUAL, count=5)["checks"].met.iloc[-1] == "no"
    assert "No suite fits without them" in (tmp_path / "out/export.json").read_text()


def test_an_export_turns_motions_as_a_job_does_and_never_twice(tmp_path):
    models = {"test": Shaking()}
    near = FAULT | {"geometry": {"kind": "distance", "rrup_km": 3}}
    content = job(sources=[near], sampling={"waveforms": 60}, measures={"PGA": [], "PGA:H1": []})
    results = {
        each: gmgm.HazardResult(run(content | {"orientation": each}, tmp_path / each, **models).folder, models)
        for each in ("random", "fault")
    }
    expected = results["fault"].waveforms([40, 7]).acceleration
    assert not np.allclose(expected, results["random"].waveforms([40, 7]).acceleration, atol=1)
    for name, result in results.items():
        out = tmp_path / f"{name}-export"
        manifest = gmgm.export_waveforms(result, out, events=[40, 7], orientation="fault", format="opensees")
        np.testing.assert_allclose(from_files(out, manifest).acceleration, expected, atol=1e-2)
        assert ("PGA:H1" in manifest) == (name == "fault")
        assert json.loads((out / "export.json").read_text())["orientation"] == "fault"
    with pytest.raises(gmgm.InputError, match="turning them would change"):
        gmgm.export_waveforms(results["random"], tmp_path / "no", measure="PGA:H1", level=10, orientation="fault")
    with pytest.raises(gmgm.InputError, match="already"):
        gmgm.export_waveforms(results["fault"], tmp_path / "no", orientation="random")


def test_pelicun_is_never_given_a_unit_that_it_would_misread(tmp_path):
    with pytest.raises(gmgm.InputError, match="does not know the unit 'cmps2'"):
        write_sample({"1-PFA-1-1": ("cmps2", np.ones(2))}, tmp_path / "demands.csv")


def test_motions_at_a_depth_are_turned_as_those_at_the_surface_and_chosen_by_them(tmp_path, monkeypatch):
    models, layer = {"test": Shaking()}, {"thickness_m": 20, "vs_mps": 200, "unit_weight_kn_m3": 18}
    soil = {
        "method": "linear",
        "rock": {"vs_mps": 760, "unit_weight_kn_m3": 22},
        "layers": [layer | {"damping_percent": 3}],
    }
    near = FAULT | {"geometry": {"kind": "distance", "rrup_km": 3}}
    content = job(site={"vs30": 760}, sources=[near], soil=soil, sampling={"waveforms": 100}, measures={"SA(0.5)": []})
    plain, turned = (
        gmgm.HazardResult(run(content | {"orientation": each}, tmp_path / each, **models).folder, models)
        for each in ("random", "fault")
    )
    monkeypatch.setattr("gmgm.api.design.write_report", lambda *_: None)
    options = {"format": "opensees", "depth_m": 15}
    suite = gmgm.export_design(
        plain, tmp_path / "a", period_range=(0.4, 0.5), poe=0.01, count=2, orientation="fault", **options
    )
    deep = from_files(tmp_path / "a", suite["manifest"])
    expected = gmgm.export_waveforms(turned, tmp_path / "b", events=suite["manifest"].event, **options)
    np.testing.assert_allclose(deep.acceleration, from_files(tmp_path / "b", expected).acceleration, atol=0.1)
    assert list(suite["manifest"].depth_m) == [15, 15]
    assert gmgm.measure(deep, "SA(0.5):RotD50").mean().item() < 0.8 * suite["spectra"].mean_RotD50.iloc[-1]
