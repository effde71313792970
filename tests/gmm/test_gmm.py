import numpy as np
import pytest

from gmgm.errors import InputError
from gmgm.gmm import GMMS, Scenarios, get_gmm
from gmgm.motions import G

OF_THE_PAPER = ["SM99", "MF13", "ASK14", "BSSA14", "CB14", "CY14"]


@pytest.mark.parametrize("name", OF_THE_PAPER)
def test_medians_and_sigmas_match_openquake(name, reference):
    groups = reference("gmm_values").query("model == @name").groupby(["region", "im"])
    assert len(groups) >= 2
    for (region, measure), rows in groups:
        ln_median, sigma = get_gmm(name, region).predict([measure], rows.mw, rows.rrup_km, rows.vs30_mps)
        on_median, on_sigma = (5e-3, 5e-4) if name == "ASK14" else (1e-6, 1e-6)
        np.testing.assert_allclose(ln_median[:, 0], np.log(rows["median"]), atol=on_median, rtol=0, err_msg=measure)
        np.testing.assert_allclose(sigma[:, 0], rows.sigma_ln, atol=on_sigma, rtol=0, err_msg=measure)


def test_default_regions_are_the_papers():
    assert [get_gmm(name).region for name in OF_THE_PAPER] == ["japan"] * 4 + ["global"] * 2


@pytest.mark.parametrize("name", ["ASK14", "BSSA14", "CB14", "CY14"])
def test_every_region_offered_changes_the_prediction(name):
    values = {region: get_gmm(name, region).predict(["PGA"], 6.5, 150, 300)[0].item() for region in GMMS[name].regions}
    assert all(value != values["global"] for region, value in values.items() if region != "global")


def test_nga_west2_alone_answers_for_the_unfiltered_pgv():
    ln_median, _ = get_gmm("CY14").predict(["PGV", "PGV_raw", "PGA"], 7.5, 20, 400)
    assert ln_median[0, 0] == ln_median[0, 1] != ln_median[0, 2]
    assert get_gmm("SM99").refusal("PGV_raw")


def test_between_periods_it_is_linear_in_ln_period():
    ln_median, _ = get_gmm("cy14").predict(["SA(2)", f"SA({6**0.5})", "SA(3)"], 6.5, 20, 400)
    assert ln_median[0, 1] == pytest.approx(ln_median[0, [0, 2]].mean())


@pytest.mark.parametrize(
    ("name", "measure", "words"), [("MF13", "SA(0.02)", r"SA\(0.05\)"), ("SM99", "SA(1)", "PGA"), ("CB14", "CAV", "PG")]
)
def test_a_measure_out_of_range_names_the_nearest(name, measure, words):
    with pytest.raises(InputError, match=words):
        get_gmm(name).predict([measure], 6, 10, 400)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", ["ASK14", "BSSA14", "CB14", "CY14"])
def test_with_true_geometry_every_region_matches_pygmm(name):
    import pygmm

    rng, peer = np.random.default_rng(0), getattr(pygmm, GMMS[name]._pygmm_name)
    regions = [region for region in GMMS[name].regions if (name, region) != ("CB14", "china")]  # pygmm ignores it
    for region in regions * 30:
        mw, vs30, dip, ztor, width, rx = rng.uniform([4, 210, 20, 0, 2, -20], [8.3, 1400, 90, 14, 30, 60])
        rjb = max(-rx, rx - width * np.cos(np.radians(dip)), 0) + rng.choice([0, 5, 100])
        rrup, zhyp = np.hypot(rjb, ztor + 2), ztor + 6
        mechanism, rake = [("SS", 175), ("RS", 80), ("NS", -100)][rng.integers(3)]
        distances = {"dist_rup": rrup, "dist_jb": rjb, "dist_x": rx, "on_hanging_wall": rx >= 0}
        depths = {"depth_tor": ztor, "depth_hyp": zhyp, "dip": dip, "width": width}
        place = {"v_s30": vs30, "region": region.replace("global", "california")}
        one = peer(pygmm.Scenario(mag=mw, mechanism=mechanism, **distances, **depths, **place))
        floor = one.pga * {"CB14": one.periods < 0.25, "CY14": one.periods <= 0.3}.get(name, 0)  # which pygmm omits
        scenario = Scenarios(*np.array([[mw, rrup, vs30, rjb, rx, ztor, dip, rake, width, zhyp]]).T)
        names = ["PGA", "PGV", *(f"SA({period})" for period in one.periods[::4])]
        ln_median, sigma = get_gmm(name, region).predict_ruptures(names, scenario)
        medians = [G * one.pga, one.pgv, *G * np.maximum(one.spec_accels, floor)[::4]]
        np.testing.assert_allclose(np.exp(ln_median[0]), medians, rtol=1e-9)
        np.testing.assert_allclose(sigma[0], [one.ln_std_pga, one.ln_std_pgv, *one.ln_stds[::4]], rtol=1e-9)
