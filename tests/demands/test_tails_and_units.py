"""A factor of safety, pelicun's units, and analyses at one of several sites."""

import json

import numpy as np
import pandas as pd
import pytest
from hazard_cases import AREA, job, run
from structure_cases import Shaking

import gmgm

# One demand in the units that users bring: its heading, its value, and that value in m and s.
DEMANDS = [
    ("PFA-1-1 (g)", 0.5, 4.903325),
    ("PFA-2-1 (cm/s^2)", 490.3325, 4.903325),
    ("PFA-3-1 (mm/s2)", 4903.325, 4.903325),
    ("PFA-4-1 (Gal)", 490.3325, 4.903325),
    ("PFA-5-1 [m/sec²]", 4.903325, 4.903325),
    ("PFA-6-1 (%g)", 50, 4.903325),
    ("PFA-7-1(in/s^2)", 100, 2.54),
    ("PFA-8-1 (ft/s/s)", 10, 3.048),
    ("PFV-1-1 (mm/s)", 500, 0.5),
    ("PFV-2-1 (cm/s)", 50, 0.5),
    ("PFV-3-1 (inps)", 10, 0.254),
    ("PFD-1-1 (in)", 10, 0.254),
    ("pfd-2-1 \uff08mm\uff09", 10, 0.01),
    ("PID-1-1", 0.001, 0.001),
    ("PID-2-1 (%)", 0.1, 0.001),
    ("PID-3-1 (mrad)", 1, 0.001),
]
# Those of pelicun 3.10's default_units.json that these quantities may have. It gives any other the factor 1.
PELICUNS = {"g": 9.80665, "mps2": 1, "inchps2": 0.0254, "ftps2": 0.3048, "mps": 1, "cmps": 0.01, "inchps": 0.0254}
PELICUNS |= {"ftps": 0.3048, "m": 1, "cm": 0.01, "mm": 0.001, "inch": 0.0254, "ft": 0.3048, "rad": 1}


def with_responses(exported, **columns):
    return exported[1][["motion"]].assign(**columns)


@pytest.fixture(scope="module")
def in_many_units(exported, tmp_path_factory):
    """pelicun's file, in which every column is one number times the same factor of each row."""
    out, factor = tmp_path_factory.mktemp("units") / "out", exported[1].PGA / exported[1].PGA.median()
    gmgm.run_demands(exported[0], with_responses(exported, **{h: value * factor for h, value, _ in DEMANDS}), out)
    return out / "pelicun/demands-0.02.csv"


def assert_in_metres(table):
    factor = table["PID-1-1"] / 0.001
    for heading, _, in_metres in DEMANDS:
        np.testing.assert_allclose(table[heading[:7].upper()], in_metres * factor, rtol=1e-5, err_msg=heading)


def test_pelicun_is_given_only_units_that_it_knows(in_many_units):
    written = pd.read_csv(in_many_units, index_col=0).rename(columns=lambda name: name[2:])
    assert_in_metres(written.drop("Units").astype(float) * [PELICUNS.get(unit, 1) for unit in written.loc["Units"]])


@pytest.mark.peer
def test_pelicun_itself_reads_every_unit_rightly(in_many_units):
    assessment = pytest.importorskip("pelicun.assessment").Assessment({"PrintLog": False})
    from gmgm.structures.pelicun import PELICUN_UNITS

    assert set(assessment.unit_conversion_factors) >= PELICUN_UNITS
    assessment.demand.load_sample(str(in_many_units))
    sample = assessment.demand.sample
    assert_in_metres(sample.set_axis(["-".join(column) for column in sample], axis=1))


@pytest.mark.usefixtures("undrawn")
def test_a_demand_that_pelicun_would_misread_is_left_out_and_named(exported, tmp_path):
    size = 0.1 + exported[1].PGA / exported[1].PGA.median()
    wrong = {"PID-1-1 (cm)": size, "PID-2-1": size, "PFA-1-1": size, "PFA-2-1 (cm/s)": size, "PFV-1-1 (knots)": size}
    with pytest.warns(UserWarning, match="pelicun does not get it") as warned:
        gmgm.run_demands(exported[0], with_responses(exported, **wrong, **{"PID-3-1": size / 1000}), tmp_path / "out")
    assert [str(each.message)[:7] for each in warned] == [heading[:7] for heading in wrong]
    assert list(pd.read_csv(tmp_path / "out/pelicun/demands-all.csv", index_col=0)) == ["1-PID-3-1"]


def test_a_factor_of_safety_gets_its_lower_tail(result, exported, tmp_path):
    pga, curve = exported[1].PGA, result._stored.curves(0, "PGA")["mean"]
    levels = result.table("levels").query("branch == 'mean' and measure == 'PGA'").level.to_numpy()
    strength = levels.mean()
    table = with_responses(
        exported,
        FS=strength / pga,
        capped=np.where(pga < pga.quantile(0.2), 1e10, strength / pga),  # as a program writes for "does not slide"
        margin=np.maximum(1 - pga / strength, 0),
    )
    with pytest.warns(UserWarning, match="falls as the shaking grows"):
        tables = gmgm.run_demands(exported[0], table, tmp_path / "out")
    found = tables["levels"].set_index("measure")
    for name in ("FS", "capped"):
        np.testing.assert_allclose(found.level[name], strength / levels, rtol=0.06)
    assert list(found.level["margin"]) == pytest.approx([1 - levels[0] / strength, 0], abs=0.05)
    assert ((found.low <= found.level) & (found.level <= found.high) & (found["tail"] == "lower")).all()
    below_one = tables["curves"].query("measure == 'FS' and level == 1").poe.item()
    assert below_one == pytest.approx(curve.poe(strength), rel=0.15)
    assert "falls below" in (tmp_path / "out/report.html").read_text()


@pytest.mark.filterwarnings("ignore:.*falls as the shaking grows")
def test_a_collapse_is_below_every_factor_of_safety(result, exported, tmp_path):
    pga = exported[1].PGA
    common, rare = result.table("levels").query("branch == 'mean' and measure == 'PGA'").level
    table = with_responses(exported, FS=common / pga, collapse=pga > np.sqrt(common * rare))
    levels = gmgm.run_demands(exported[0], table, tmp_path / "out")["levels"]
    assert list(levels.level) == pytest.approx([1, 0], rel=0.06)
    assert levels.note[1] == "collapse is more probable than this"


@pytest.mark.usefixtures("undrawn")
def test_analyses_at_one_of_two_sites_say_that_the_sites_share_no_earthquake(tmp_path):
    sites = [{"name": "pier1", "vs30": 760}, {"name": "pier2", "vs30": 760}]
    content = job(sources=[AREA], branches=[{"model": "m"}], sampling={"method": "importance", "waveforms": 256})
    content = {key: value for key, value in content.items() if key != "site"} | {"sites": sites}
    result = gmgm.HazardResult(run(content, tmp_path, m=Shaking()).folder, {"m": Shaking()})
    manifest = gmgm.export_analyses(result, tmp_path / "analyses", period=0.1, count=20, site="pier2")
    gmgm.run_demands(tmp_path / "analyses", manifest[["motion"]].assign(drift=manifest.intensity), tmp_path / "out")
    for file in ("analyses/export.json", "analyses/analyses.json", "out/demands.json"):
        assert "not one earthquake" in " ".join(json.loads((tmp_path / file).read_text())["warnings"]), file
