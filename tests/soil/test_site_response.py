"""The stage, random profiles, `gmgm.site_response` and `gmgm soil`."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from soil_data import SOFT_CLAY

import gmgm
from gmgm import InputError, Motions
from gmgm.soil import byproduct_units, read_soil
from gmgm.soil.column import Column
from gmgm.soil.settings import Variation
from gmgm.soil.variation import model_of, varied
from gmgm.stages import Events
from gmgm.stages.orientation import FaultOrientation
from gmgm.stages.soil import AtDepth, SoilStage

METHODS = ["nonlinear", "equivalent-linear", "linear"]


def events(count):
    same = np.ones(count)
    return Events(7 * same, 3 * same, 760 * same, np.zeros(count, int), np.full(count, 5), np.arange(count))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("variation", [None, {"layering": True}])
def test_a_motion_does_not_depend_on_its_neighbours_or_its_padding(shaking, method, variation):
    stage = pickle.loads(pickle.dumps(SoilStage(read_soil(SOFT_CLAY | {"method": method, "variation": variation}))))
    acceleration = shaking(200, 3, 3, seconds=4).acceleration.astype(np.float32)
    acceleration[0], acceleration[2, :, 250:] = 0, 0
    batch = stage(Motions(acceleration, 0.01, np.array([400, 400, 250]), {"earlier": np.arange(3)}), events(3))
    alone = stage(Motions(acceleration[2:, :, :250], 0.01), events(3).take(slice(2, 3)))

    np.testing.assert_array_equal(batch.acceleration[2:, :, :250], alone.acceleration)
    assert list(batch.byproducts) == ["earlier", *byproduct_units(stage.soil)]
    assert all(batch.byproducts[name][2] == values[0] for name, values in alone.byproducts.items())
    assert not batch.acceleration[0].any() and not batch.acceleration[2, :, 250:].any()
    np.testing.assert_array_equal(batch.acceleration[:, 2], acceleration[:, 2])
    assert batch.acceleration.dtype == np.float32


def test_version_1_gives_the_waveforms_that_stored_results_rest_on():
    """A lock. If these move, old results no longer replay, and the change needs a new `Soil.version`."""
    time = np.arange(400) / 100
    rock = Motions(400 * (np.sin(3 * time**2) * np.sin(np.pi * time / 4))[None, None], 0.01)
    table = SOFT_CLAY | {"variation": {"layering": True}}
    found = [SoilStage(read_soil(table | {"method": m}))(rock, events(1)).acceleration[0, 0, 150::100] for m in METHODS]
    stored = [[38.93, -49.98, -49.16], [144.60, -50.90, -29.28], [-239.50, -1026.72, 347.58]]
    np.testing.assert_allclose(found, stored, atol=0.5)


def test_motions_at_a_depth_are_turned_as_the_surface_is(shaking):
    """The rotation follows a motion's own strong axis, which is another at depth."""
    column, rock = SoilStage(read_soil(SOFT_CLAY | {"method": "linear"})), shaking(100, 4, 2)
    stages = (column, FaultOrientation(period=0.5))
    surface, deep = stages[1](column(rock, events(4)), events(4)), AtDepth(stages, 40)(rock, events(4))
    again = gmgm.site_response(deep, SOFT_CLAY | {"method": "linear", "input": "within"}).surface
    assert np.std(again.acceleration - surface.acceleration) < 0.02 * np.std(surface.acceleration)


def test_other_stages_reach_the_motions_at_a_depth(shaking):
    def halve(motions, events):
        return Motions(motions.acceleration / 2, motions.dt)

    column, rock = SoilStage(read_soil(SOFT_CLAY | {"method": "linear"})), shaking(100, 1, 2)
    deep = AtDepth((halve, column, halve), 5)(rock, events(1)).acceleration
    np.testing.assert_allclose(4 * deep, SoilStage(column.soil, 5)(rock, events(1)).acceleration, atol=1e-3)


def test_random_velocities_have_toros_scatter_and_correlation():
    column = Column.of(read_soil(SOFT_CLAY))
    model, rng = model_of(Variation(ln_std=0.2), 200), np.random.default_rng(0)
    ln_ratio = np.log([varied(column, model, False, rng).vs / column.vs for _ in range(3000)])
    np.testing.assert_allclose(ln_ratio.mean(axis=0), 0, atol=0.012)
    np.testing.assert_allclose(ln_ratio.std(axis=0), 0.2 * 0.959, rtol=0.04)  # of a normal held within 2 sigma
    by_depth = 0.98 * (5 / 200) ** 0.344  # class C; the first two layers' middles are at 2 and 8 m
    expected = (1 - by_depth) * 0.99 * np.exp(-6 / 3.9) + by_depth
    assert np.corrcoef(ln_ratio[:, :2].T)[0, 1] == pytest.approx(expected, abs=0.04)


def test_random_boundaries_have_toros_rate():
    column, rng = Column.of(read_soil(SOFT_CLAY)), np.random.default_rng(0)
    drawn = [varied(column, model_of(Variation(), 200), True, rng).edges for _ in range(1500)]
    assert all(edges[-1] == 40 for edges in drawn)
    counts, _ = np.histogram(np.concatenate([edges[1:-1] for edges in drawn]), [0, 5, 10, 35, 40])
    np.testing.assert_allclose(
        counts[[0, 1, 3]] / 1500, 5 * 1.98 * (np.array([2.5, 7.5, 37.5]) + 10.86) ** -0.89, rtol=0.1
    )


def test_each_motion_draws_its_own_profile_and_a_seed_repeats_them(shaking):
    twice = Motions(np.repeat(shaking(10).acceleration, 2, axis=0), 0.01)
    table = SOFT_CLAY | {"method": "linear", "variation": {"ln_std": 0.2}}
    first, again, other = (gmgm.site_response(twice, table, seed=seed).summary.surface_pga_cmps2 for seed in (1, 1, 2))
    assert first[0] != first[1] and list(first) == list(again) and first[0] != other[0]


def test_motions_beyond_the_method_are_named(shaking):
    rock = Motions(shaking(1, 2).acceleration * np.array([5, 900])[:, None, None], 0.01)
    with pytest.warns(UserWarning) as caught:
        response = gmgm.site_response(rock, SOFT_CLAY | {"method": "equivalent-linear", "max_iterations": 4})
    assert [each.code for each in response.warnings] == ["soil-overstrained", "soil-unconverged"]
    assert all("1 of 2 motions (1)" in str(each.message) for each in caught)
    assert len(response.by_depth) == 2 * len(response.soil.depths)


def test_a_motion_in_g_and_a_forgotten_water_table_are_named(shaking):
    with pytest.warns(UserWarning) as caught:
        response = gmgm.site_response(shaking(0.3, seconds=2), SOFT_CLAY | {"water_table_m": None})
    assert [each.code for each in response.warnings] == ["implausible-amplitudes", "soil-dry"]
    assert len(caught) == 2


@pytest.mark.parametrize(
    ("scale", "options", "said"),
    [
        (np.nan, {}, "Motion 0 holds NaN"),
        (981, {}, "reaches 100 g"),
        (1, {"depth_m": 41}, "from 0 to 40 m"),
        (1, {"profile": "a"}, "no profile 'a'"),
        (1, {"unit": "g"}, "unit and dt are for files"),
    ],
)
def test_bad_arguments_are_refused(shaking, scale, options, said):
    with pytest.raises(InputError, match=said):
        gmgm.site_response(Motions(scale * shaking(100).acceleration, 0.01), SOFT_CLAY, **options)


def test_the_command_writes_what_the_function_gives(shaking, tmp_path, gmgm_command):
    (tmp_path / "log.csv").write_text("Thickness (m),Vs (m/s),Unit weight (kN/m3)\n12,200,18\n,760,22")
    job = tmp_path / "job.toml"
    job.write_text('years = 50\n[soil]\nwater_table_m = 1\nlayers = "log.csv"\ndepths_m = [6]')
    trace = shaking(150).acceleration[0, 0]
    for name, dt in (("coarse", 0.02), ("fine", 0.005)):
        np.savetxt(tmp_path / f"{name}.txt", np.column_stack([dt * np.arange(1000), trace / 980.665]))
    files, out = [tmp_path / "coarse.txt", tmp_path / "fine.txt"], tmp_path / "out"
    printed = gmgm_command("soil", job, *files, "--unit", "g", "--depth-m", 4, "--out", out, "--format", "opensees")

    expected = gmgm.site_response(Motions(trace[None, None], 0.02), job, depth_m=4)
    manifest = pd.read_csv(out / "manifest.csv")
    np.testing.assert_allclose(np.loadtxt(out / manifest.file[0]), expected.at_depth.acceleration[0, 0], atol=0.02)
    assert list(manifest.dt_s) == [0.02, 0.005] and manifest.record[0] in printed
    assert manifest.csr_at_6m[0] == pytest.approx(expected.by_depth.csr[0], rel=1e-3)
    spectra = pd.read_csv(out / "spectra.csv").query("period_s == 0.3")
    assert spectra.surface_cmps2.iloc[0] == pytest.approx(
        gmgm.measure(expected.surface, "SA(0.3)").iloc[0, 0], rel=1e-3
    )
    written = Motions(np.loadtxt(out / manifest.file[0])[None, None], 0.02)
    assert spectra.at_depth_cmps2.iloc[0] == pytest.approx(gmgm.measure(written, "SA(0.3)").iloc[0, 0], rel=1e-3)
    assert manifest.at_depth_pga_cmps2[0] == pytest.approx(abs(written.acceleration).max(), rel=1e-3)
    assert read_soil(json.loads((out / "export.json").read_text())["soil"]) == expected.soil
    assert gmgm.site_response(files, job, unit="g").surface.dt == 0.005

    (out / "notes.txt").write_text("mine")
    gmgm_command("soil", job, files[0], "--unit", "g", "--out", out, "--overwrite")
    assert (out / "notes.txt").exists() and len(gmgm.read_records(out / "motion_00000.AT2")) == 1
