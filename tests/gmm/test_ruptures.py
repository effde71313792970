"""Basin depths, subduction and stable crust."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from gmgm.errors import InputError
from gmgm.gmm import GMMS, Scenarios, get_gmm
from gmgm.motions import G

OPENQUAKE = pd.read_csv(Path(__file__).parents[1] / "reference/gmm_ruptures.csv.gz")
VARIANTS = [(name, region, kind) for name, gmm in GMMS.items() for region in gmm.regions for kind in gmm.settings]
SPECTRUM = ["PGA", "SA(0.2)", "SA(1.0)", "SA(3.0)"]


def scenario(**changes):
    values = {"mw": 7, "rrup": 20, "vs30": 760, "rjb": 20, "rx": -20, "ztor": 0, "dip": 90, "rake": 0, "width": 15}
    values |= {"zhyp": 7.5} | changes
    return Scenarios(**{name: np.atleast_1d(value).astype(float) for name, value in values.items()})


def codes(gmm, measures=SPECTRUM, **changes):
    return [warning.code for warning in gmm.warnings(measures, scenario(**changes))]


@pytest.mark.parametrize("name", OPENQUAKE.model.unique())
def test_every_variant_matches_openquake(name):
    for (region, tectonics), rows in OPENQUAKE[OPENQUAKE.model == name].groupby(["region", "tectonics"]):
        measures = [column[3:] for column in rows.dropna(axis=1) if column.startswith("ln ")]
        assert len(measures) >= 11
        scenarios = Scenarios(*(rows[field].to_numpy(float) for field in Scenarios._fields if field != "row"))
        ln_median, sigma = get_gmm(name, region, tectonics).predict_ruptures(measures, scenarios)
        in_g = ln_median - [0 if measure == "PGV" else np.log(G) for measure in measures]
        tolerance = 0.01 if name == "ASK14" else 0.001  # pygmm's table for ASK14 has fewer digits than OpenQuake's
        np.testing.assert_allclose(in_g, rows[[f"ln {m}" for m in measures]], atol=tolerance, err_msg=region)
        if (name, region) != ("CY14", "japan"):  # OpenQuake leaves out Japan's own sigma; test_gmm.py has pygmm's
            np.testing.assert_allclose(sigma, rows[[f"sigma {m}" for m in measures]], atol=0.001, err_msg=region)


def test_the_reference_covers_every_subduction_and_stable_variant():
    covered = set(zip(OPENQUAKE.model.str.upper(), OPENQUAKE.region, OPENQUAKE.tectonics, strict=True))
    assert {variant for variant in VARIANTS if variant[2] != "crustal"} <= covered


@pytest.mark.parametrize("rake", [0, np.nan])
def test_cb14_on_rock_stands_on_the_sediment_of_rock(rake):
    gmm, rock = get_gmm("CB14"), scenario(vs30=1500, rake=rake)
    usual = gmm.predict_ruptures(SPECTRUM, rock)[0]
    thin = gmm.predict_ruptures(SPECTRUM, rock._replace(z2p5_km=np.array([0.279])))[0]
    as_before = gmm.without_basin().predict_ruptures(SPECTRUM, rock)[0]
    np.testing.assert_allclose(usual, thin, atol=1e-3)
    assert np.exp(as_before - usual)[0, -1] == pytest.approx(1.29, abs=0.01)


def test_cb14_warns_where_it_keeps_the_papers_form():
    japan = get_gmm("CB14", "japan")
    assert codes(japan, rake=np.nan, vs30=1100) == ["basin-assumed"]
    assert codes(japan, rake=np.nan, vs30=1100, z2p5_km=0.1) == codes(japan, vs30=1100) == []
    assert codes(get_gmm("CB14"), rake=np.nan, vs30=1100) == []


def test_a_depth_that_a_gmm_cannot_use_is_reported():
    assert codes(get_gmm("CY14"), z2p5_km=4) == codes(get_gmm("MF13"), z1_m=300) == ["basin-depth-unused"]
    assert codes(get_gmm("CY14"), z1_m=300, z2p5_km=4) == []


@pytest.mark.parametrize("name", ["BCHydro", "Parker20"])
def test_a_slab_without_a_depth_is_put_at_60_km_and_reported(name):
    slab = get_gmm(name, tectonics="intraslab")
    given = slab.predict_ruptures(SPECTRUM, scenario(rrup=90, zhyp=60, rhypo=90))[0]
    np.testing.assert_allclose(slab.predict(SPECTRUM, 7, 90, 760)[0], given)
    assert [codes(slab, zhyp=depth) for depth in (np.nan, 10, 60)] == [["slab-depth-assumed"], ["slab-too-shallow"], []]


def test_a_subduction_gmm_needs_its_tectonics():
    with pytest.raises(InputError, match="'interface' or 'intraslab'"):
        get_gmm("Parker20")
    assert get_gmm("parker20", "Cascadia", "interface").label == "Parker20 (interface, Cascadia)"


def test_what_a_gmm_lacks_is_refused():
    assert "does not predict PGV" in get_gmm("BCHydro", tectonics="interface").refusal("PGV")
    assert "SA(5.0)" in get_gmm("AB06").refusal("SA(10)")


def test_ab06_warns_between_its_site_term_and_hard_rock():
    assert [codes(get_gmm("AB06"), vs30=vs30) for vs30 in (760, 1800, 2000)] == [[], ["site-term-extrapolated"], []]


@pytest.mark.filterwarnings("error")
def test_every_variant_is_finite_with_odd_or_missing_inputs():
    rng, count = np.random.default_rng(0), 300
    rrup = rng.choice([0, 0.5, 30, 1500], count)
    inputs = {"mw": rng.uniform(4, 9.6, count), "rrup": rrup, "rjb": rrup, "vs30": rng.choice([100, 760, 3400], count)}
    inputs |= {name: rng.choice([np.nan, 0, top], count) for name, top in [("z1_m", 3000), ("z2p5_km", 12)]}
    reduced = dict.fromkeys(["rjb", "rx", "ztor", "dip", "rake", "width", "zhyp"], np.nan)
    for name, region, tectonics in VARIANTS:
        gmm = get_gmm(name, region, tectonics)
        measures = [measure for measure in SPECTRUM if not gmm.refusal(measure)]
        for scenarios in scenario(**inputs), scenario(**inputs | reduced):
            ln_median, sigma = gmm.predict_ruptures(measures, scenarios)
            assert np.isfinite(ln_median).all() and (sigma > 0.2).all() and (sigma < 1.3).all(), gmm.label
