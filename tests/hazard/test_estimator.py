"""The estimate and its COV where they are hardest: many sources, source branches, and measures that come in steps."""

import numpy as np
import pytest
from hazard_cases import AREA, FAULT, Lognormal, catalogue, curve, job, run, sampled

from gmgm.hazard.results.events import weighted_events
from gmgm.motions import Motions
from gmgm.sources.typed.occurrence import Bpt

STEERED = Lognormal(epsilons=2)
RATES = (0.05, 0.1, 0.2, 0.4, 0.8)


def poisson(rate):
    return {"kind": "poisson", "annual_rate": float(rate)}


def fault(name, mw, rrup, occurrence):
    geometry, magnitudes = {"kind": "distance", "rrup_km": float(rrup)}, {"kind": "fixed", "mw": float(mw)}
    return {"name": name, "geometry": geometry, "magnitudes": magnitudes, "occurrence": occurrence}


def faults(count):
    """Every fifth is a renewal source."""
    rng = np.random.default_rng(0)
    renewal = {"kind": "bpt", "mean_years": 9000, "elapsed_years": 6000, "alpha": 0.24}
    return [
        fault(f"f{k}", rng.uniform(6, 7.5), rng.uniform(5, 150), poisson(rng.uniform(1e-5, 3e-4)) if k % 5 else renewal)
        for k in range(count)
    ]


def exact(sources, level):
    spared = 1.0
    for source in sources:
        q, how = STEERED.chance(level, source["magnitudes"]["mw"], source["geometry"]["rrup_km"]), source["occurrence"]
        spared *= np.exp(-50 * how["annual_rate"] * q) if "annual_rate" in how else 1 - Bpt(**how).expected(50) * q
    return 1 - spared


def rate_branches(rates=RATES):
    return [{"name": f"r{rate}", "changes": {"area": {"occurrence": {"annual_rate": rate}}}} for rate in rates]


@pytest.mark.parametrize("parts", [1, 100, 1000])
def test_cutting_a_fault_into_parts_leaves_its_hazard(parts, tmp_path):
    sources = [fault(f"part {k}", 6.8, 20, poisson(0.003 / parts)) for k in range(parts)]
    content = job(sources=sources, sampling={"method": "importance", "waveforms": 3000}, measures={"PGA": [30, 300]})
    mean = sampled(content, tmp_path, test=STEERED).curves(0, "PGA")["mean"]
    for level in (30, 300):
        found = mean.estimate(level)
        assert found.cov < 0.03
        assert found.poe == pytest.approx(exact(sources, level), rel=4 * found.cov)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["plain", "importance"])
@pytest.mark.parametrize("case", ["500 sources", "source branches"])
def test_over_60_seeds_it_is_unbiased_and_its_cov_is_the_spread(case, method, tmp_path):
    if case == "500 sources":
        levels, changes = [100, 250], {"sources": faults(500)}
        truth = {"mean": [exact(changes["sources"], level) for level in levels]}
    else:
        levels, changes = [250, 400], {"source_branches": rate_branches()}
        truth = {f"test | r{rate}": [STEERED.area_poe(level, rate) for level in levels] for rate in RATES}
        truth["mean"] = np.mean(list(truth.values()), axis=0)
    sampling = {"method": method} | ({"waveforms": 2000} if "sources" in changes else {"cycles": 150})
    found = []
    for seed in range(60):
        content = job(seed=seed, sampling=sampling, measures={"PGA": levels}, **changes)
        curves = sampled(content, tmp_path / str(seed), test=STEERED).curves(0, "PGA")
        found.append([[(e.poe, e.variance) for e in map(curves[label].estimate, levels)] for label in truth])
    poes, variances = np.moveaxis(found, -1, 0)
    spread = poes.std(axis=0, ddof=1)
    assert (abs(poes.mean(axis=0) - list(truth.values())) < 3.5 * spread / np.sqrt(60)).all()
    np.testing.assert_allclose(np.sqrt(variances.mean(axis=0)), spread, rtol=0.3)  # 3.3 standard errors of a spread


def test_plain_source_branches_share_no_random_numbers(tmp_path):
    stored = sampled(job(source_branches=rate_branches([0.2, 0.4]), sampling={"cycles": 100}), tmp_path)
    quiet, busy = (catalogue(stored, f"test | r{rate}") for rate in (0.2, 0.4))
    assert not set(quiet.seed) & set(busy.seed) and not set(quiet.mw) & set(busy.mw)
    low, high, mean = (stored.curves(0, "PGA")[k].estimate(200) for k in ("test | r0.2", "test | r0.4", "mean"))
    assert mean.variance == pytest.approx((low.variance + high.variance) / 4)


def test_a_quiet_source_branch_does_not_multiply_a_busy_ones_waveforms(tmp_path):
    source = fault("fault", 6.8, 20, {"kind": "bpt", "mean_years": 3000, "elapsed_years": 3000, "alpha": 0.24})
    early = {"name": "early", "changes": {"fault": {"occurrence": {"elapsed_years": 1200}}}}
    stored = run(
        job(sources=[source], source_branches=[{"name": "due"}, early], sampling={"waveforms": 1000}), tmp_path
    )
    assert stored.run["waveforms"] == 2000
    for name, elapsed in ("due", 3000), ("early", 1200):
        row = curve(stored, f"test | {name}").iloc[1]
        truth = exact([source | {"occurrence": source["occurrence"] | {"elapsed_years": elapsed}}], row.level)
        assert row.poe == pytest.approx(truth, rel=4 * row["cov"])


def test_source_branches_are_weights_on_one_bank(tmp_path):
    larger = {"name": "larger", "changes": {"fault": {"magnitudes": {"mw": 7.4}}}}
    sampling = {"method": "importance", "waveforms": 12_000}
    content = job(sources=[AREA, FAULT], source_branches=[*rate_branches([0.01, 0.5]), larger], sampling=sampling)
    stored = run(content | {"measures": {"PGA": [300]}}, tmp_path, test=STEERED)
    assert len(stored.run["catalogues"]) == 1 and stored.run["waveforms"] == 12_600
    for name, rate, mw in ("r0.01", 0.01, 6.8), ("r0.5", 0.5, 6.8), ("larger", 0.5, 7.4):
        by_fault = exact([fault("", mw, 20.1, FAULT["occurrence"])], 300)
        truths = {"fault": by_fault, "area": STEERED.area_poe(300, rate)}
        for source, truth in (truths | {"all": 1 - (1 - truths["fault"]) * (1 - truths["area"])}).items():
            row = curve(stored, f"test | {name}", source).iloc[0]
            assert row["cov"] < 0.05 and row.poe == pytest.approx(truth, rel=4 * row["cov"])
        events = catalogue(stored, f"test | {name}").query("weight > 0")
        assert set(events.query("source == 'fault'").mw) == {mw}
        assert events.query("source == 'area' and PGA > 300").weight.sum() == pytest.approx(
            -np.log1p(-curve(stored, f"test | {name}", "area").poe.item())
        )
    for branch in ("mean", "test", "test | larger"):
        events = weighted_events(stored, branch)
        assert events.poe(events.table.PGA > 300) == pytest.approx(stored.curves(0, "PGA")[branch].poe(300))
        numbers = sum(part.weight.sum() for part in stored.curves(0, "PGA")[branch].contributions(300))
        assert events.table.query("PGA > 300").weight.sum() == pytest.approx(numbers)


def test_a_catalogues_source_is_drawn_by_its_share_on_the_path(tmp_path):
    twins = [fault(name, 6.5, 20, poisson(0.001)) for name in "ab"]
    busy = {"name": "busy", "changes": {"b": {"occurrence": {"annual_rate": 0.009}}}}
    sampling = {"method": "importance", "waveforms": 4000}
    stored = sampled(job(sources=twins, source_branches=[{"name": "even"}, busy], sampling=sampling), tmp_path)
    for branch, share in ("test | even", 0.5), ("test | busy", 0.9), ("test", 5 / 6):
        assert (catalogue(stored, branch).source == "b").mean() == pytest.approx(share, abs=0.03)


class Sine(Lognormal):
    def generate(self, *arguments, **options):
        peaks = super().generate(*arguments, **options).acceleration[:, :, 1:2]
        return Motions(peaks * np.sin(np.arange(200) * 2 * np.pi / 100), 0.01)


@pytest.mark.parametrize("method", ["plain", "importance"])
def test_a_jma_level_is_exceeded_only_by_a_higher_one(method, tmp_path):
    levels = [5.1, 5.2, 5.3, 5.4, 5.6, 5.9]
    content = job(sources=[FAULT], sampling={"method": method, "waveforms": 1000}, measures={"JMA": levels})
    stored = run(content, tmp_path, test=Sine())
    events = catalogue(stored)
    tenths = (events.JMA * 10).round()
    expected = [events.weight[tenths > round(level * 10)].sum() for level in levels]
    assert len(set(expected)) == len(levels)
    np.testing.assert_allclose(curve(stored, measure="JMA").poe, expected)


def test_design_levels_do_not_depend_on_the_years(tmp_path):
    def levels(years, **changes):
        stored = run(job(years=years, **changes), tmp_path / f"{years}{len(changes)}", test=STEERED)
        return stored.table("levels").query("branch == 'mean'"), stored.run["warnings"]

    integrated = {"branches": [{"model": "BSSA14"}]}
    short = levels(50, **integrated)[0].level.to_numpy()
    np.testing.assert_allclose(levels(10_000, **integrated)[0].level, short, rtol=1e-4)
    rows, warnings = levels(20_000, **integrated)
    assert list(rows.level) == pytest.approx([short[1]], rel=1e-4) and "Give `poes`" in warnings[-1]
    # Plain sampling cannot tell a probability of 1 - 7e-10 from certainty, and says so.
    rows, _ = levels(10_000, sources=[FAULT | {"occurrence": poisson(0.003)}], sampling={"cycles": 40})
    assert rows.level.isna().all() and "stay below" in rows.note.iloc[0]


def test_many_sources_are_named_by_their_share_and_the_rest_go_as_one(tmp_path):
    sources = faults(60)
    sampling = {"method": "importance", "waveforms": 8000}
    stored = run(
        job(sources=sources, named_sources=5, sampling=sampling, measures={"PGA": [200]}), tmp_path, test=STEERED
    )
    rows = stored.table("curves").query("branch == 'mean'").set_index("source")
    assert len(rows) == 7
    assert max(sources, key=lambda source: exact([source], 200))["name"] in rows.index
    others = exact([source for source in sources if source["name"] not in rows.index], 200)
    assert rows.poe["others"] == pytest.approx(others, rel=4 * rows["cov"]["others"])
    bins = stored.table("disaggregation").query("branch == 'mean'")
    assert set(bins.source) == set(rows.index) - {"all"}
    np.testing.assert_allclose(bins.groupby("poe").share.sum(), 1)


def test_a_table_too_long_for_a_spreadsheet_loses_its_detail_and_says_so(tmp_path, monkeypatch):
    monkeypatch.setattr("gmgm.hazard.results.layout.MOST_ROWS", 20)
    stored = run(job(sources=[AREA, FAULT], sampling={"cycles": 100}), tmp_path)
    rows = stored.table("curves")
    assert len(rows) == 16 and set(rows.query("branch == 'test'").source) == {"all"}
    assert any("curves.csv leaves out the sources of single branches" in text for text in stored.run["warnings"])
