"""The time-domain solver: its loops, its weak limit, its convergence and its stability."""

import numpy as np
import pytest
from soil_data import SOFT_CLAY, bay_area_profiles, kiknet_pairs, reference_records
from soil_peers import hyperbolic_column, opensees_surface

from gmgm import Motions, measure
from gmgm.soil import read_soil, respond
from gmgm.soil.curves import at_strain, layer_curves
from gmgm.soil.hysteresis import fitted_law
from gmgm.soil.nonlinear import stress_history
from gmgm.soil.settings import Layer

TABLE_STRAINS = [0.0001, 0.0003, 0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1, 3, 10]
IDRISS_DAMPING = [0.24, 0.42, 0.8, 1.4, 2.8, 5.1, 9.8, 15.5, 21, 25, 28]
SEED_IDRISS_SAND = [1, 1, 0.99, 0.96, 0.85, 0.64, 0.37, 0.18, 0.08, 0.05, 0.035]
SEED_SUN_CLAY = [1, 1, 1, 0.981, 0.941, 0.847, 0.656, 0.438, 0.238, 0.144, 0.11]
SOILS = {
    "shallow sand": ({}, 10),
    "deep sand": ({}, 800),
    "clay": ({"plasticity_index": 50, "ocr": 2}, 60),
    "clay with a strength": ({"plasticity_index": 15, "strength_kpa": 40}, 40),
    "gravel": ({"curves": "menq", "uniformity_coefficient": 15, "d50_mm": 5}, 100),
    "sand table": (
        {"curves": {"strain_percent": TABLE_STRAINS, "modulus": SEED_IDRISS_SAND, "damping_percent": IDRISS_DAMPING}},
        100,
    ),
    "clay table": (
        {"curves": {"strain_percent": TABLE_STRAINS, "modulus": SEED_SUN_CLAY, "damping_percent": IDRISS_DAMPING}},
        100,
    ),
}


def curves_of(fields, stress, count):
    layer = Layer.model_validate({"thickness_m": 1, "vs_mps": 150, "unit_weight_kn_m3": 18} | fields)
    strength = (layer.strength_kpa or 0) / layer.shear_modulus_kpa
    return layer_curves(layer, np.full(count, float(stress)), np.full(count, strength))


def loops(law, amplitudes, hz=1.0):
    """The secant modulus and the damping of the third of three cycles."""
    strains = np.sin(2 * np.pi * np.arange(1, 601) / 200)[:, None] * amplitudes
    stress = stress_history(law, strains, 1 / (200 * hz))[-201:]
    secant = (stress[50] - stress[150]) / (2 * amplitudes)
    return secant, np.trapezoid(stress, strains[-201:], axis=0) / (2 * np.pi * secant * amplitudes**2)


@pytest.mark.parametrize("name", SOILS)
def test_loops_have_the_given_modulus_and_damping(name):
    amplitudes = np.geomspace(1e-6, 1e-2, 47)
    modulus, damping = curves_of(*SOILS[name], len(amplitudes))
    secant, found = loops(fitted_law(modulus, damping, 1.0, masing=False), amplitudes)
    np.testing.assert_allclose(secant, at_strain(modulus, amplitudes), rtol=0.03)
    np.testing.assert_allclose(found, at_strain(damping, amplitudes), atol=0.02)


def test_masing_loops_have_the_damping_of_the_closed_form():
    """Ishihara (1996): the damping of a hyperbola's loops at x times the reference strain."""
    table = hyperbolic_column()["layers"][2]["curves"]
    x = np.array([0.1, 1, 10])
    _, found = loops(fitted_law(*curves_of({"curves": table}, 100, 3), 1.0, masing=True), 1e-3 * x)
    np.testing.assert_allclose(found, 4 / np.pi * (1 + 1 / x) * (1 - np.log1p(x) / x) - 2 / np.pi, atol=0.005)


@pytest.mark.parametrize("hz", [0.2, 1, 5, 20])
def test_the_damping_at_small_strains_does_not_depend_on_frequency(hz):
    law = fitted_law(*curves_of({"curves": "linear", "damping_percent": 2}, 100, 1), 2.0, masing=False)
    assert loops(law, np.array([1e-4]), hz)[1] == pytest.approx(0.02, rel=0.05)


@pytest.mark.parametrize("strength", [8, 40, 90])
def test_the_backbone_tends_to_the_strength(strength):
    """Darendeli's curve alone implies 23 kPa here."""
    law = fitted_law(*curves_of({"plasticity_index": 15, "strength_kpa": strength}, 40, 1), 1.0, masing=False)
    stress = 18 / 9.80665 * 150**2 * stress_history(law, np.linspace(0, 0.5, 400)[:, None], 10.0)[:, 0] / law.relaxed
    assert 0.85 * strength < stress[-1] and stress.max() < 1.03 * strength


def test_a_weak_layer_limits_the_acceleration_above_it(shaking):
    """The seam is too thin for an element of its own. It can pass 12 kPa to the 3 m above, which is 0.22 g."""
    stiff = {"vs_mps": 400, "unit_weight_kn_m3": 18, "curves": "linear", "damping_percent": 2}
    seam = {"thickness_m": 0.1, "vs_mps": 120, "unit_weight_kn_m3": 18, "strength_kpa": 12}
    layers = [stiff | {"thickness_m": 3}, seam, stiff | {"thickness_m": 30}]
    soil = read_soil({"layers": layers, "rock": {"vs_mps": 760}, "depths_m": [3.05, 3.2]})
    found = respond(shaking(400), soil).byproducts
    assert found["CSR(3.05m)"] / 0.65 * 18 * 3.05 == pytest.approx(12, rel=0.2)
    assert found["Strain(3.05m)"] > 100 * found["Strain(3.2m)"]


@pytest.mark.parametrize(("kind", "depth"), [("outcrop", 0), ("outcrop", 11), ("within", 0)])
def test_weak_motions_meet_the_closed_form_of_a_causal_solid(shaking, sa_misfit, kind, depth):
    """Kjartansson's (1979) modulus has the same damping at every frequency, and is the given one at 5 Hz here."""
    layer = {"thickness_m": 20, "vs_mps": 200, "unit_weight_kn_m3": 18, "damping_percent": 3}
    rock = shaking(0.001)
    ours = respond(rock, read_soil({"layers": [layer], "rock": {"vs_mps": 760}, "input": kind}), depth)

    hz = np.maximum(np.fft.rfftfreq(2**14, 0.01), 1e-9)
    vs = 200 * (1j * hz / 5) ** (np.arcsin(2 * 0.03) / np.pi)
    k, contrast = 2 * np.pi * hz / vs, 0 if kind == "within" else 18 * vs / (22 * 760)
    transfer = np.cos(k * depth) / (np.cos(20 * k) + 1j * contrast * np.sin(20 * k))
    exact = np.fft.irfft(transfer * np.fft.rfft(rock.acceleration, 2**14))[..., :1000]
    assert sa_misfit(ours, Motions(exact, 0.01)) < 0.015


def test_it_tends_to_the_linear_solver_as_motions_weaken(shaking, sa_misfit):
    misfits = []
    for pga in (100, 10, 0.01):
        rock = shaking(pga, 2)
        misfits.append(
            sa_misfit(*(respond(rock, read_soil(SOFT_CLAY | {"method": m})) for m in ("nonlinear", "linear")))
        )
    assert misfits[0] > 0.2 > misfits[1] > misfits[2] and misfits[2] < 0.05


@pytest.mark.parametrize("pga", [150, 600])
def test_halving_the_steps_changes_little(shaking, sa_misfit, pga):
    rock, soil = shaking(pga, 3), read_soil(SOFT_CLAY)
    finer = read_soil(SOFT_CLAY | {"time_step_s": soil.time_step_s / 2})
    assert sa_misfit(respond(rock, soil), respond(rock, finer)) < 0.02


@pytest.mark.peer
def test_masing_loops_meet_opensees(shaking, sa_misfit):
    pytest.importorskip("openseespy.opensees")
    rock = shaking(300)
    theirs = opensees_surface(rock.acceleration[0, 0], 0.01, substeps=5, element_s=0.0022)
    ours = respond(rock, read_soil(hyperbolic_column()))
    assert ours.byproducts["PeakStrain"] > 0.3
    assert sa_misfit(ours, Motions(theirs[None, None], 0.01)) < 0.03


@pytest.mark.parametrize("seed", range(12))
def test_random_columns_are_stable_and_come_to_rest(shaking, seed):
    rng = np.random.default_rng(seed)
    layers = []
    for _ in range(rng.integers(1, 9)):
        fields = dict(list(SOILS.values())[rng.integers(len(SOILS))][0])
        fields |= {"thickness_m": 10 ** rng.uniform(-1.3, 1.2), "vs_mps": 10 ** rng.uniform(1.9, 3.3)}
        layers.append(fields | {"unit_weight_kn_m3": rng.uniform(11, 24), "damping_percent": rng.uniform(1, 15)})
    layers.append({"thickness_m": 1, "vs_mps": 300, "unit_weight_kn_m3": 20, "friction_angle_deg": 30})
    table = {"layers": layers, "rock": {"vs_mps": 760}, "water_table_m": 0, "input": ["outcrop", "within"][seed % 2]}
    rock = Motions(
        np.pad(shaking(1500, seconds=4).acceleration, [(0, 0), (0, 0), (0, 1600)]), [0.01, 0.005, 0.013][seed % 3]
    )
    surface = abs(respond(rock, read_soil(table)).acceleration[0, 0])
    assert 0 < surface.max() < 30_000
    assert surface[-100:].max() < 0.2 * surface.max()


@pytest.mark.slow
@pytest.mark.parametrize("method", ["nonlinear", "equivalent-linear"])
def test_every_real_profile_takes_a_weak_and_a_very_strong_motion(shared, method):
    record = np.pad(reference_records(shared, 1, 8).acceleration[4], [(0, 0), (0, 400)])
    rock = Motions(np.array([record, 1500 * record]), 0.01)
    profiles = bay_area_profiles(shared)
    assert len(profiles) == 210
    for table in profiles:
        surface = respond(rock, read_soil(table | {"method": method, "max_iterations": 8}))
        weak, strong = abs(surface.acceleration).max(axis=(1, 2)) / [1, 1500]
        assert 0.5 < weak < 8 and 0.01 < strong < 5
        assert np.isfinite(list(surface.byproducts.values())).all()
        # A deep column is still swaying at the end. An unstable one would be ringing at the highest frequencies.
        assert abs(np.diff(surface.acceleration[1, 0, -60:-10], 2)).max() < 0.2 * 1500 * strong


@pytest.mark.slow
def test_the_error_on_strong_kiknet_records_is_that_in_the_manual(shared):
    """A lock on docs/soil.md, and no validation: nothing was tuned to these records."""
    names, residuals = ["PGA", "SA(0.1)", "SA(0.2)", "SA(0.5)", "SA(1.0)"], []
    for table, borehole, surface in kiknet_pairs(shared):
        if abs(surface.acceleration).max() > 200:
            computed = respond(borehole, read_soil(table))
            residuals.append(np.log(measure(surface, names) / measure(computed, names)).to_numpy()[0])
    assert len(residuals) == 13
    np.testing.assert_allclose(np.mean(residuals, axis=0), [0.39, 0.40, 0.45, 0.10, -0.21], atol=0.015)
