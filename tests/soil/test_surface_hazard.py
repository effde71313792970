"""Hazard at the surface and within the soil, against closed forms and over seeds."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from hazard_cases import AREA, ROOT, Lognormal, job, run, sampled
from scipy import integrate, optimize, signal, stats
from structure_cases import Shaking

import gmgm
from gmgm import InputError, Motions
from gmgm.hazard.exports.population import population
from gmgm.hazard.job.stages import STAGES, StageKind
from gmgm.hazard.results.replay import replay
from gmgm.reports.hazard import write_report
from gmgm.sources.rupture_table.table import read_table

pytestmark = pytest.mark.filterwarnings("ignore::gmgm.RangeWarning", "ignore:.*soil:UserWarning")
CLAY = {"thickness_m": 12, "vs_mps": 180, "unit_weight_kn_m3": 18, "plasticity_index": 15, "strength_kpa": 50}
SOIL = {"layers": [CLAY], "rock": {"vs_mps": 760}, "water_table_m": 1, "depths_m": [3, 9]}
LINEAR = SOIL | {"method": "linear", "layers": [CLAY | {"vs_mps": 220}]}
FAULT = {
    "name": "fault",
    "geometry": {"kind": "distance", "rrup_km": 15},
    "magnitudes": {"kind": "fixed", "mw": 6.5},
    "occurrence": {"kind": "poisson", "annual_rate": 0.02},
}
RARE = AREA | {"occurrence": {"kind": "poisson", "annual_rate": 0.1}}


@dataclass(frozen=True)
class BazzurroCornell:
    """ln(surface / rock) = 1.6 - 0.3 ln(rock), with a scatter of 0.25 (Bazzurro and Cornell, 2004)."""

    def __call__(self, motions, events):
        scatter = np.array([stream.normal(0, 0.25) for stream in events.streams("amplification")])
        factor = np.exp(1.6 + scatter) * abs(motions.acceleration).max(axis=(1, 2)) ** -0.3
        return replace(motions, acceleration=factor[:, None, None] * motions.acceleration)


class AtTheSurface(Lognormal):
    def chance(self, level, mw, rrup):
        return stats.norm.sf(np.log(level), 1.6 + 0.7 * self.ln_median(mw, rrup), np.hypot(0.7 * 0.6, 0.25))


@dataclass(frozen=True)
class Noise(Lognormal):
    """Lognormal's PGA, on 3 s of noise. With `alike`, every motion has the same shape."""

    alike: bool = False

    def generate(self, mw, rrup, vs30, n=1, seed=None, epsilon=None):
        pga = super().generate(mw, rrup, vs30, n, seed, epsilon).acceleration.max(axis=2, keepdims=True)
        noise = np.random.default_rng(1 if self.alike else [seed, 1]).standard_normal(
            (1 if self.alike else len(mw), 1, 150)
        )
        shape = signal.lfilter([1, 0, -1], [1, -1.4, 0.6], noise) * np.hanning(150)
        return Motions(pga * shape / abs(shape).max(axis=2, keepdims=True), 0.02)


def soil_job(soil, waveforms, **changes):
    sampling = {"method": "importance", "waveforms": waveforms}
    return job(site={"vs30": 760}, sources=[RARE], sampling=sampling, soil=soil, measures={"PGA": []}) | changes


@pytest.mark.parametrize("sampling", [{"method": "importance", "waveforms": 20_000}, {"cycles": 8000}])
def test_a_known_amplification_gives_the_closed_form(tmp_path, monkeypatch, sampling):
    monkeypatch.setitem(STAGES, "known", StageKind(BazzurroCornell, lambda job, predictor: BazzurroCornell()))
    stored = sampled(job(sources=[RARE], sampling=sampling), tmp_path, test=Lognormal(epsilons=2))
    for level in (170, 260):  # about 10% and 2% in 50 years, at which sampling aims
        estimate = stored.curves(0, "PGA")["mean"].estimate(level)
        assert estimate.poe == pytest.approx(AtTheSurface().area_poe(level, 0.1), rel=3 * estimate.cov)
        assert estimate.cov < (0.03 if "method" in sampling else 0.1)


@pytest.fixture(scope="module")
def linear(tmp_path_factory):
    """Every motion has one shape and the soil is linear, so whatever happens in it is a multiple of the rock's PGA."""
    model = Noise(epsilons=2, alike=True)
    content = soil_job(LINEAR, 1500, spectra={"periods": [0.1, 0.3, 1.0]})
    unit = model.generate(np.array([6.0]), np.array([20.0]), 760, seed=1)
    response = gmgm.site_response(Motions(unit.acceleration / abs(unit.acceleration).max(), 0.02), content["soil"])
    return run(content, tmp_path_factory.mktemp("linear"), test=model), response


def rock_level(poe):
    return optimize.brentq(lambda level: Lognormal().area_poe(level, 0.1) - poe, 10, 5000)


def test_the_hazard_within_the_soil_meets_the_closed_form(linear):
    stored, per_pga = linear
    level = rock_level(0.02)
    mw, r = np.meshgrid(np.linspace(5.5, 6.8, 131), np.linspace(0, 90, 181), indexing="ij")
    by_mw = integrate.simpson(10 ** (-0.9 * mw) * r * Lognormal().chance(level, mw, np.hypot(r, 15)), axis=1)

    rows = stored.table("depth_levels").query("poe == 0.02").set_index(["measure", "depth_m"])
    for at_depth in per_pga.by_depth.itertuples():
        assert rows.level["CSR", at_depth.depth_m] == pytest.approx(level * at_depth.csr, rel=0.05)
        assert rows.level["Strain", at_depth.depth_m] == pytest.approx(level * at_depth.strain_percent, rel=0.05)
    np.testing.assert_allclose(rows.mean_mw, np.average(mw[:, 0], weights=by_mw), atol=0.06)

    shares = stored.table("depth_magnitudes").query("measure == 'CSR' and depth_m == 3 and poe == 0.02")
    assert shares.share.sum() == pytest.approx(1)
    assert shares.share[shares.mw_low >= 6.25].sum() == pytest.approx(by_mw[75:].sum() / by_mw.sum(), abs=0.08)
    point = stored.table("depth_curves").query("measure == 'CSR' and depth_m == 3 and level == 0.5").iloc[0]
    assert point.poe == pytest.approx(Lognormal().area_poe(0.5 / per_pga.by_depth.csr[0], 0.1), rel=3 * point["cov"])


def test_the_surface_stands_beside_the_rock_and_the_gmm_for_its_vs30(linear, tmp_path):
    stored, per_pga = linear
    rows = stored.table("amplification").query("poe == 0.02").set_index("measure")
    assert rows.rock_level["PGA"] == pytest.approx(rock_level(0.02), rel=0.05)
    assert rows.ratio["PGA"] == pytest.approx(per_pga.summary.surface_pga_cmps2[0], rel=0.05)
    conventional = job(site={"vs30": 30 / (12 / 220 + 18 / 760)}, sources=[RARE], branches=[{"model": "CY14"}])
    levels = run(conventional | {"measures": {"SA(1.0)": []}}, tmp_path).table("levels")
    assert rows.gmm_level["SA(1.0)"] == pytest.approx(levels.query("poe == 0.02").level.iloc[0], rel=1e-4)


@pytest.mark.slow
def test_the_rocks_level_is_the_rocks_where_only_some_branches_follow_a_gmm(tmp_path):
    model = "cs-gmgm-3c@recommended"
    branches = [{"model": model, "amplitudes": "BSSA14", "weight": 0.2}, {"model": "test", "weight": 0.8}]
    content = soil_job(LINEAR, 30, branches=branches, sources=[FAULT], poes=[0.3], sampling={"cycles": 40})
    stored = run(content, tmp_path, test=Shaking())
    (row,) = stored.table("amplification").itertuples()
    assert row.rock_level == pytest.approx(stored.byproduct_curves(0, "rock:PGA")["mean"].level_at(0.3))
    assert row.ratio > 1.3


def test_a_warning_gives_the_share_of_the_hazard_that_strains_the_soil_too_far(linear):
    """The motions beyond a linear analysis's 0.1% are those above one PGA, so their share is a ratio of two rates."""
    stored, per_pga = linear
    beyond = Lognormal().area_poe(0.1 / per_pga.summary.peak_strain_percent[0], 0.1)
    share = min(np.log1p(-beyond) / np.log1p(-0.02), 1)
    (warning,) = (each for each in stored.warnings if each.code == "soil-overstrained")
    assert 0.05 < share < 0.8
    assert (warning.factor - 1) / 0.5 == pytest.approx(share, rel=0.2)
    assert "soil-unconverged" not in [each.code for each in stored.warnings]


def test_motions_at_a_depth_are_those_of_the_column(linear):
    stored, _ = linear
    ((_, surface),), ((_, base),) = (replay(stored, stored.find()[0], np.array([3, 8]), depth) for depth in (0, 12))
    assert abs(base.acceleration).max() < 0.7 * abs(surface.acceleration).max()
    again = gmgm.site_response(base, LINEAR | {"input": "within"}).surface
    assert np.std(again.acceleration - surface.acceleration) < 0.05 * np.std(surface.acceleration)
    with pytest.raises(InputError, match="from 0 to 12 m"):
        list(replay(stored, stored.find()[0], np.array([3]), 13))


@pytest.mark.parametrize(("depth", "place"), [(0, "at the surface of"), (4.5, "at 4.5 m depth in")])
def test_an_at2_header_says_where_in_the_column_its_motion_is(linear, depth, place, tmp_path):
    events = population(linear[0], None, None, None, None, None, None).at_depth(depth)
    manifest = events.write_waveforms(events.numbered([3]), "at2", tmp_path)
    file = tmp_path / manifest.file[0]
    assert f" km {place} a soil column on rock of Vs30 760 m/s, H1" in file.read_text().splitlines()[1]
    assert manifest.depth_m[0] == depth and len(gmgm.read_records(file)) == 1


def test_a_run_on_rock_has_no_depths(tmp_path):
    stored = run(job(sampling={"cycles": 20}), tmp_path)
    with pytest.raises(InputError, match="no soil column"):
        stored.table("depth_levels")
    with pytest.raises(InputError, match="no soil column"):
        list(replay(stored, stored.find()[0], np.array([0]), 5))


@pytest.mark.slow
def test_several_varying_profiles_are_reported_with_their_warnings(tmp_path):
    profiles = [
        {"name": "soft <b>", "weight": 0.6, "layers": [CLAY]},
        {"name": "stiff", "weight": 0.4, "layers": [CLAY | {"vs_mps": 300}]},
    ]
    soil = SOIL | {
        "layers": None,
        "profiles": profiles,
        "variation": {},
        "method": "equivalent-linear",
        "max_iterations": 1,
    }
    stored = run(soil_job(soil, 150, spectra={"periods": [0.2, 1.0]}), tmp_path, test=Noise(epsilons=2))
    assert {"soil-unconverged", "soil-variation", "soil-left-out"} <= {each.code for each in stored.warnings}
    curves = stored.table("depth_curves").query("measure == 'CSR' and depth_m == 3 and level == 0.2")
    poe = curves.set_index("branch").poe
    assert poe["mean"] == pytest.approx(0.6 * poe["test / soft <b>"] + 0.4 * poe["test / stiff"])
    write_report(stored, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert all(words in page for words in ("Within the soil", "pore pressure", "soft &lt;b&gt;, with a weight of 0.6"))


@pytest.mark.slow
def test_the_stated_cov_is_honest_over_30_seeds_of_a_nonlinear_column(tmp_path):
    """With 30 seeds, a ratio of standard deviations is itself uncertain by 13%."""
    names, levels, estimates = ["PGA", "SA(0.3)", "CSR(3m)", "PeakStrain"], [], []
    for seed in range(31):
        content = soil_job(SOIL, 200, seed=seed, measures={"PGA": [], "SA(0.3)": []})
        stored = sampled(content, tmp_path / str(seed), test=Noise(epsilons=2))
        curves = [stored.byproduct_curves(0, name)["mean"] for name in names]
        if levels:
            estimates.append([curve.estimate(level) for curve, level in zip(curves, levels, strict=True)])
        else:  # the first run only finds the levels at 2% in 50 years
            levels = [curve.level_at(0.02) for curve in curves]
    poes = np.array([[each.poe for each in row] for row in estimates])
    stated = np.sqrt(np.mean([[each.variance for each in row] for row in estimates], axis=0))
    ratios = poes.std(axis=0, ddof=1) / stated
    assert ((ratios > 0.65) & (ratios < 1.4)).all()


@pytest.mark.slow
def test_a_rupture_table_goes_through_the_soil_on_dask_and_is_exported_at_a_depth(new_store, tmp_path):
    from distributed import LocalCluster

    table = ROOT / "tests/amplitudes/table_version_1/table.toml"
    vs30 = read_table(table.parent).site.vs30
    soil = SOIL | {"rock": {"vs_mps": vs30}}
    content = job(sources=[], rupture_table=str(table), site={"vs30": vs30}, soil=soil, sampling={"waveforms": 24})
    content["branches"] = [{"model": "cs-gmgm-3c@recommended", "amplitudes": "table"}]
    local = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": None, "worker_dashboard_address": None}
    with LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **local) as cluster:
        result = gmgm.run_hazard(content, tmp_path / "out", scheduler=cluster.scheduler_address)
    assert "Soil column" in (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert result.table("amplification").gmm_level.isna().all()

    gmgm.export_waveforms(result, tmp_path / "base", events=[2], depth_m=12, format="opensees")
    base = np.loadtxt(next((tmp_path / "base").glob("*_H1.txt")))
    surface = result.waveforms([2]).acceleration[0, 0, : len(base)]
    again = gmgm.site_response(Motions(base[None, None], 0.01), soil | {"input": "within"}).surface.acceleration[0, 0]
    assert np.std(again - surface) < 0.1 * np.std(surface) < 0.2 * np.std(base - surface)
