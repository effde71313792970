import numpy as np
import pytest

from gmgm.errors import InputError
from gmgm.gmm import GMMS, get_gmm


@pytest.mark.parametrize("name", GMMS)
def test_medians_and_sigmas_match_openquake(name, reference):
    groups = reference("gmm_values").query("model == @name").groupby(["region", "im"])
    assert len(groups) >= 2
    for (region, measure), rows in groups:
        ln_median, sigma = get_gmm(name, region).predict([measure], rows.mw, rows.rrup_km, rows.vs30_mps)
        on_median, on_sigma = (5e-3, 5e-4) if name == "ASK14" else (1e-6, 1e-6)
        np.testing.assert_allclose(ln_median[:, 0], np.log(rows["median"]), atol=on_median, rtol=0, err_msg=measure)
        np.testing.assert_allclose(sigma[:, 0], rows.sigma_ln, atol=on_sigma, rtol=0, err_msg=measure)


def test_default_regions_are_the_papers():
    assert [get_gmm(name).region for name in GMMS] == ["japan"] * 4 + ["global"] * 2


@pytest.mark.parametrize("name", ["ASK14", "BSSA14", "CB14", "CY14"])
def test_every_region_offered_changes_the_prediction(name):
    values = {region: get_gmm(name, region).predict(["PGA"], 6.5, 150, 300)[0].item() for region in GMMS[name].regions}
    assert all(value != values["global"] for region, value in values.items() if region != "global")


def test_between_periods_it_is_linear_in_ln_period():
    ln_median, _ = get_gmm("cy14").predict(["SA(2)", f"SA({6**0.5})", "SA(3)"], 6.5, 20, 400)
    assert ln_median[0, 1] == pytest.approx(ln_median[0, [0, 2]].mean())


@pytest.mark.parametrize(
    ("name", "measure", "words"), [("MF13", "SA(0.02)", r"SA\(0.05\)"), ("SM99", "SA(1)", "PGA"), ("CB14", "CAV", "PG")]
)
def test_a_measure_out_of_range_names_the_nearest(name, measure, words):
    with pytest.raises(InputError, match=words):
        get_gmm(name).predict([measure], 6, 10, 400)
