"""Motions for given spectra, some rows of a call, and what `generate` warns of."""

import warnings

import numpy as np
import pandas as pd
import pytest

import gmgm
from gmgm.amplitudes.given_spectra import read_spectra
from gmgm.gmm import get_gmm

NAMES = ["PGA", "SA(0.1)", "SA(0.2)", "SA(0.5)", "SA(1.0)", "SA(2.0)", "SA(4.0)"]
SCENARIO = {"mw": 6.8, "rrup": 20.0, "vs30": 400.0}


@pytest.fixture(scope="module")
def model():
    return gmgm.load_model("cs-gmgm-3c@recommended")


@pytest.fixture(scope="module")
def table():
    """A median spectrum, and one that is three times as strong and lacks its longest period."""
    spectra = np.exp(get_gmm("BSSA14").predict(NAMES, *SCENARIO.values())[0]) * [[1], [3]]
    spectra[1, -1] = np.nan
    return pd.DataFrame(spectra, columns=NAMES).assign(**SCENARIO)


def test_each_motion_has_its_rows_spectrum_and_says_how_closely(model, table):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        motions = model.generate_for(table, n=8, seed=1)
    ln_ratios = np.log(gmgm.measure(motions, NAMES, component="RotD50") / table[NAMES].to_numpy().repeat(8, axis=0))
    assert abs(ln_ratios.mean()).max() < 0.12
    np.testing.assert_allclose(motions.byproducts["misfit"], np.sqrt((ln_ratios**2).mean(axis=1)), atol=1e-4)
    assert not motions.byproducts["impossible"].any()


def test_a_file_in_g_gives_the_motions_of_the_table_in_cm(model, table, tmp_path, gmgm_command):
    in_g = (table[NAMES] / 980.665).rename(columns=lambda name: f"{name} (g)")
    in_g.assign(Mw=6.8, Rrup_km=20, Vs30=400).to_excel(tmp_path / "code.xlsx", index=False)
    options = ["--spectra", tmp_path / "code.xlsx", "--format", "opensees", "--out", tmp_path / "out"]
    gmgm_command("generate", "cs-gmgm-3c@recommended", *options)
    manifest, motions = pd.read_csv(tmp_path / "out/manifest.csv"), model.generate_for(table, seed=1)
    np.testing.assert_allclose(manifest.misfit, motions.byproducts["misfit"], atol=1e-3)
    np.testing.assert_allclose(np.loadtxt(tmp_path / "out" / manifest.file_H2[1]), motions.acceleration[1, 1], atol=0.1)


@pytest.mark.parametrize(
    ("spectrum", "said"),
    [
        ({"PGA": 300, "SA(0.05)": 150}, r"SA\(0.05\) is 0.5 times PGA"),
        ({"PGA": 30, "SA(0.5)": 600}, r"PGA is 0.05 times SA\(0.5\)"),
        ({"SA(1.0)": 300, "SA(1.02)": 100}, r"SA\(1.02\) is 0.33 times SA\(1.0\)"),
    ],
)
def test_an_impossible_spectrum_is_named(model, spectrum, said):
    with pytest.warns(gmgm.RangeWarning, match=f"line 2 is impossible for any accelerogram: {said}"):
        assert model.generate_for(SCENARIO | spectrum, seed=1).byproducts["impossible"].all()


@pytest.mark.filterwarnings("ignore::gmgm.RangeWarning")
def test_no_accelerograms_own_spectrum_is_called_impossible():
    """Noise, a sine, a square wave and a spike have the flattest and the sharpest spectra that there are."""
    time, rng = np.arange(4000) * 0.01, np.random.default_rng(0)
    sine = np.sin(2 * np.pi * time) * np.hanning(4000)
    traces = [
        np.convolve(rng.standard_normal(4000), np.hanning(9), "same"),
        sine,
        np.sign(sine),
        np.exp(-((time - 9) ** 2) * 50),
    ]
    names = ["PGA", *(f"SA({period:.3g})" for period in [*np.geomspace(0.02, 10, 40), 1.0])]
    spectra = gmgm.measure(gmgm.Motions(100 * np.array(traces)[:, None], 0.01), list(dict.fromkeys(names)))
    assert read_spectra(spectra.add_suffix(" (cm/s^2)").assign(**SCENARIO)).impossible() == {}


@pytest.mark.parametrize(
    ("columns", "said"),
    [
        ({"PGA": 0.2, "SA(1.0)": 0.2}, "in another unit"),
        ({"SA(1.0)": 200, "Sa(T=1s)": 210}, r"both give SA\(1.0\)"),
        ({"SA(1.0) RotD100": 200}, "not 5%-damped RotD50"),
        ({"PGA": -3}, "line 2: PGA"),
        ({"PGA": 200, "tectonics": "slab"}, "'intraslab'"),
        ({"PGA": 200, "vs30": None}, "has no vs30"),
        ({}, "0 columns such as PGA"),
        ({"PGA (g)": 457, "SA(1.0) (g)": 500}, "is 457 g, stronger than any earthquake gives. Check the unit in its"),
        ({"PGA": 200, "tectonics": "Subduction"}, "'interface' or 'intraslab'"),
        ({"PGA": 200, "mw": 9.0}, "has no tectonics"),
        ({"Period (s)": 1.0, "SA (g)": 0.3}, "periods down a column"),
    ],
)
def test_a_table_that_cannot_be_right_is_refused(columns, said):
    with pytest.raises(gmgm.InputError, match=said):
        read_spectra(SCENARIO | columns)


def test_a_column_that_is_not_used_is_named():
    with pytest.warns(UserWarning, match="not used: 'PGV' and 'site'|not used: 'PGV', 'site'"):
        read_spectra(SCENARIO | {"PGA": 200, "PGV": 20, "site": "A"})


@pytest.mark.parametrize("rows", [[-10], [40], np.arange(40) > 30, [1.5]])
def test_rows_that_are_no_rows_are_refused(model, rows):
    with pytest.raises(gmgm.InputError, match="rows must be"):
        model.generate_some(rows, np.full(40, 6.5), 20, 400, seed=1)


def test_generate_warns_beyond_the_networks_records_as_hazard_does(model):
    with pytest.warns(gmgm.RangeWarning, match="interface ones beyond the records"):
        model.with_amplitudes("Parker20", tectonics="interface").generate(9, 900, 400, seed=1)


def test_a_limit_in_single_precision_is_inside_its_range():
    limits = gmgm.ValidRange((5, 7.9), (0, 200), (150, 1500))
    assert list(limits.outside([float(np.float32(7.9)), 7.91], 25, 400)) == [False, True]
