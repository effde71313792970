"""The frequency-domain solver against closed forms, DEEPSOIL, SHAKE2000 and pystrata."""

import numpy as np
import pandas as pd
import pytest
from soil_data import SOFT_CLAY
from soil_peers import pystrata_surface

from gmgm import InputError, Motions, measure
from gmgm.motions import G
from gmgm.soil import read_soil, respond
from gmgm.soil.curves import STRAINS, darendeli, menq

FOOT, KCF = 0.3048, 157.0875


def one_layer(damping, **more):
    layer = {"thickness_m": 20, "vs_mps": 200, "unit_weight_kn_m3": 18, "curves": "linear", "damping_percent": damping}
    rock = {"vs_mps": 760, "unit_weight_kn_m3": 22, "damping_percent": 1}
    return read_soil({"method": "linear", "layers": [layer], "rock": rock} | more)


@pytest.mark.parametrize(("kind", "damping"), [("outcrop", 0), ("outcrop", 5), ("within", 5), ("within", 0.5)])
@pytest.mark.parametrize("depth", [0, 7.3, 20])
def test_one_layer_meets_the_closed_form(shaking, kind, damping, depth):
    """Kramer (1996), section 7.2.1. The light damping rings for minutes, which must not wrap round to the start."""
    rock = shaking(100)
    response = respond(rock, one_layer(damping, input=kind, depths_m=[9.5]), depth)

    vs, rock_vs = (v * np.sqrt(np.sqrt(1 - 4 * d**2) + 2j * d) for v, d in ((200, damping / 100), (760, 0.01)))
    omega = 2 * np.pi * np.fft.rfftfreq(2**16, 0.01)
    k, contrast = omega / vs, 0 if kind == "within" else 18 * vs / (22 * rock_vs)
    surface = np.fft.rfft(rock.acceleration[0, 0], 2**16) / (np.cos(20 * k) + 1j * contrast * np.sin(20 * k))
    exact = np.fft.irfft(surface * np.cos(k * depth))[:1000]
    assert abs(response.acceleration[0, 0] - exact).max() < 0.002 * abs(exact).max()

    strain_percent = abs(np.fft.irfft(surface * k * np.sin(9.5 * k) / np.maximum(omega, 1e-9) ** 2)).max()
    assert response.byproducts["Strain(9.5m)"][0] == pytest.approx(strain_percent, rel=0.005)
    stress = 18 / 9.80665 * 200**2 * strain_percent / 100
    assert response.byproducts["CSR(9.5m)"][0] == pytest.approx(0.65 * stress / (18 * 9.5), rel=0.005)


def test_a_water_table_raises_the_stress_ratio_by_total_over_effective_stress(shaking):
    dry, wet = (respond(shaking(100), one_layer(5, depths_m=[10], **more)) for more in ({}, {"water_table_m": 2}))
    assert wet.byproducts["CSR(10m)"] / dry.byproducts["CSR(10m)"] == pytest.approx(180 / (180 - 8 * 9.80665))


def test_undamped_soil_on_a_within_motion_is_refused(shaking):
    with pytest.raises(InputError, match="ring for ever"):
        respond(shaking(100), one_layer(0, input="within"))


def test_a_deep_and_damped_column_does_not_overflow(shaking):
    layer = {"thickness_m": 380, "vs_mps": 200, "unit_weight_kn_m3": 18, "curves": "linear", "damping_percent": 20}
    soil = read_soil({"method": "linear", "layers": [layer], "rock": {"vs_mps": 760}, "sublayer_time_s": 0.05})
    surface = respond(Motions(shaking(100).acceleration, 0.002), soil).acceleration
    assert 0 < abs(surface).max() < 10


@pytest.mark.parametrize(
    ("run", "damping", "method"), [("2a-le", 0, "linear"), ("4-eql", 5, "linear"), ("2a-le", 0, "nonlinear")]
)
def test_deepsoil(shared, run, damping, method):
    folder = shared / "soil/deepsoil"
    rock = Motions(G * np.loadtxt(folder / "ChiChi.txt.gz", skiprows=1)[None, None, :, 1], 0.005)
    layer = {"thickness_m": 20, "vs_mps": 500, "unit_weight_kn_m3": 20, "curves": "linear", "damping_percent": damping}
    half_space = {"vs_mps": 760, "unit_weight_kn_m3": 25, "damping_percent": 2}
    surface = respond(
        rock, read_soil({"method": method, "layers": [layer], "rock": half_space, "water_table_m": 0, "depths_m": [10]})
    )

    history, spectrum = (pd.read_csv(folder / f"{run}_{part}") for part in ("history.csv.gz", "spectrum.csv"))
    theirs = G * history["Accel (g)"].to_numpy()
    errors = {
        "history": abs(surface.acceleration[0, 0] - theirs).max() / abs(theirs).max(),
        "SA": measure(surface, [f"SA({t})" for t in spectrum.iloc[:, 0]]).iloc[0] / (G * spectrum.iloc[:, 1].to_numpy())
        - 1,
        "strain": surface.byproducts["Strain(10m)"] / history["Strain (%)"].abs().max() - 1,
        "stress": surface.byproducts["CSR(10m)"] / 0.65 / history.iloc[:, 3].abs().max() - 1,
    }
    assert all(np.max(abs(error)) < 0.02 for error in errors.values())


def test_shake2000(shared):
    """Its input file gives the curves and the layers, in feet."""
    folder = shared / "soil/shake2000"
    lines = (folder / "example.inp").read_text().splitlines()

    def numbers(first):
        return [float(word) for line in lines[first : first + 2] for word in line.split()]

    keys = ("strain_percent", "modulus", "damping_strain_percent", "damping_percent")
    curves = {
        kind: dict(zip(keys, (numbers(at + each) for each in (0, 2, 5, 7)), strict=True))
        for kind, at in [("1", 6), ("2", 16)]
    }
    rows = [line.split() for line in lines[35:51]]
    layers = [
        {
            "curves": row[1],
            "thickness_m": FOOT * float(row[2]),
            "unit_weight_kn_m3": KCF * float(row[4]),
            "vs_mps": FOOT * float(row[5]),
        }
        for row in rows
    ]
    rock = {"vs_mps": 4000 * FOOT, "unit_weight_kn_m3": 0.14 * KCF, "damping_percent": 1}
    table = {"method": "equivalent-linear", "strain_ratio": 0.5, "layers": layers, "curves": curves, "rock": rock}

    def read(name, header):
        return np.array(" ".join((folder / name).read_text().splitlines()[header:]).split()[:2000], float)

    trace, theirs = read("DIAM.ACC", 3), G * read("example.ath", 2)
    motion = Motions(0.1 * G * trace[None, None] / abs(trace).max(), 0.02)
    surface = respond(motion, read_soil(table | {"depths_m": [25 * FOOT, 65 * FOOT, 145 * FOOT]}))
    ours = surface.acceleration[0, 0]
    assert abs(ours).max() == pytest.approx(0.19043 * G, rel=0.01)
    assert np.std(ours - theirs) < 0.01 * np.std(theirs)
    strains = [values[0] for name, values in surface.byproducts.items() if name.startswith("Strain")]
    assert strains == pytest.approx([0.01950, 0.03129, 0.01727], rel=0.01)


def test_an_analysis_that_is_cut_short_says_so(shaking):
    table = SOFT_CLAY | {"method": "equivalent-linear"}
    assert respond(shaking(200), read_soil(table | {"max_iterations": 2})).byproducts["Unconverged"] == [1]
    assert respond(shaking(200), read_soil(table)).byproducts["Unconverged"] == [0]


@pytest.mark.peer
@pytest.mark.parametrize("kind", ["outcrop", "within"])
def test_equivalent_linear_meets_pystrata(shaking, sa_misfit, kind):
    pytest.importorskip("pystrata")
    layers = [
        {"thickness_m": 5, "vs_mps": 160, "unit_weight_kn_m3": 17, "plasticity_index": 30, "ocr": 2},
        {
            "thickness_m": 9,
            "vs_mps": 320,
            "unit_weight_kn_m3": 20,
            "curves": "menq",
            "uniformity_coefficient": 8,
            "d50_mm": 3,
        },
        {"thickness_m": 14, "vs_mps": 240, "unit_weight_kn_m3": 19},
    ]
    table = {
        "method": "equivalent-linear",
        "input": kind,
        "layers": layers,
        "water_table_m": 3,
        "rock": {"vs_mps": 900},
    }
    rock = Motions(np.pad(shaking(150).acceleration, [(0, 0), (0, 0), (0, 1048)]), 0.01)
    ours = respond(rock, read_soil(table))
    theirs = pystrata_surface(table, rock.acceleration[0, 0], 0.01, max_iterations=40)
    assert ours.byproducts["PeakStrain"] > 0.05
    assert sa_misfit(ours, Motions(theirs[None, None], 0.01)) < 0.03


@pytest.mark.peer
def test_the_curves_are_those_of_pystrata():
    site = pytest.importorskip("pystrata.site")
    for stress in (20.0, 400.0):
        common = {"stress_mean": stress, "strains": STRAINS[24:]}
        pairs = [
            (darendeli(np.array([stress]), 25, 3), site.DarendeliSoilType(18, 25, 3, **common)),
            (menq(np.array([stress]), 12, 4), site.MenqSoilType(18, 12, 4, **common)),
        ]
        for (modulus, damping), theirs in pairs:
            np.testing.assert_allclose(modulus[0, 24:], theirs.mod_reduc.values, rtol=1e-6)
            np.testing.assert_allclose(damping[0, 24:], theirs.damping.values, rtol=1e-4)
