import numpy as np
import pytest
from hazard_cases import AREA, FAULT, FAULT_PROBABILITY, Lognormal, catalogue, curve, example, job, run, sampled

from gmgm.hazard.curves.bank import Bank, BankCurve

STEERED = Lognormal(epsilons=2)


def importance(waveforms, **more):
    return {"method": "importance", "waveforms": waveforms} | more


def truth(levels):
    return [1 - (1 - STEERED.area_poe(x)) * (1 - FAULT_PROBABILITY * STEERED.chance(x, 6.8, 20.1)) for x in levels]


def assert_honest(poes, covs, levels):
    spread = poes.std(axis=0, ddof=1)
    assert (abs(poes.mean(axis=0) - truth(levels)) < 3 * spread / np.sqrt(len(poes))).all()
    np.testing.assert_allclose(np.sqrt(((covs * poes) ** 2).mean(axis=0)), spread, rtol=0.25)


@pytest.mark.slow
def test_over_100_seeds_it_is_unbiased_and_its_cov_is_the_spread(tmp_path):
    levels = [300, 600, 1000]
    content = job(sources=[AREA, FAULT], sampling=importance(2048), measures={"PGA": levels}, poes=[])
    runs = [sampled(content | {"seed": seed}, tmp_path / str(seed), test=STEERED) for seed in range(100)]
    estimates = [[(e.poe, e.cov) for e in map(each.curves(0, "PGA")["mean"].estimate, levels)] for each in runs]
    assert_honest(*np.moveaxis(estimates, 2, 0), levels)


@pytest.mark.slow
def test_it_is_honest_without_epsilon_too(tmp_path):
    # The spread of 30 runs is itself uncertain by 13%, so this takes 300 parts of one long run.
    levels, size = [150, 300], 1024
    content = job(sources=[AREA, FAULT], sampling=importance(300 * size), measures={"PGA": levels})
    stored = sampled(content, tmp_path)
    whole, estimates = stored.sample("site1-branch1"), []
    pga = whole.values("PGA")
    for rows in np.arange(len(pga)).reshape(300, size):
        events = whole.events.iloc[rows].assign(cycle=np.arange(size), chance=lambda events: 300 * events.chance)
        part = BankCurve(Bank(events, pga[rows], whole.rates, size, 0), 0)
        estimates.append([(found.poe, found.cov) for found in map(part.estimate, levels)])
    assert_honest(*np.moveaxis(estimates, 2, 0), levels)


def test_it_needs_far_fewer_waveforms_than_plain_sampling(tmp_path):
    stored = run(job(sampling=importance(8192), measures={"PGA": [200, 400, 600, 900]}), tmp_path, test=STEERED)
    rare = curve(stored).iloc[-1]
    assert stored.run["waveforms"] > 8192  # the pilot counts
    assert 25 * (1 - rare.poe) / rare.poe > 100 * rare["cov"] ** 2 * stored.run["waveforms"]


def test_the_rarest_sources_get_curves(tmp_path, reference):
    sources = example("example2")["sources"]
    stored = run(job(sources=sources, sampling=importance(60_000)), tmp_path, test=STEERED)
    for source, fault in zip(sources, reference("example2_occurrence").itertuples(), strict=False):
        rows = curve(stored, source=source["name"])
        exceedances = fault.expected_events * STEERED.chance(rows.level.to_numpy(), fault.mw, fault.rrup_km)
        exact = exceedances if fault.model == "BPT" else -np.expm1(-exceedances)
        assert (rows["cov"] < 0.2).all()
        assert (abs(rows.poe / exact - 1) < 4 * rows["cov"]).all()


def test_weights_restore_the_events_that_nature_gives(tmp_path):
    stored = run(job(sampling=importance(40_000), measures={"PGA": [10, 50, 600]}), tmp_path, test=STEERED)
    events = catalogue(stored)
    assert events.weight.sum() == pytest.approx(25, rel=0.03)
    assert np.average(events.rrup_km**2, weights=events.weight) == pytest.approx(90**2 / 2 + 15**2, rel=0.03)
    for name in ("epsilon_1", "epsilon_2"):
        assert abs(events[name].mean()) > 0.2
        assert np.average(events[name], weights=events.weight) == pytest.approx(0, abs=0.03)
        assert np.average(events[name] ** 2, weights=events.weight) == pytest.approx(1, abs=0.04)


@pytest.mark.slow
def test_disaggregation_agrees_with_plain_sampling(tmp_path):
    shares = []
    for name, sampling in ("a", importance(30_000)), ("b", {"cycles": 10_000}):
        stored = run(job(sampling=sampling, poes=[], disaggregation={"PGA": [200]}), tmp_path / name, test=STEERED)
        shares.append(stored.table("disaggregation").query("branch == 'mean'").groupby("mw_low").share.sum())
    np.testing.assert_allclose(*shares, atol=0.02)


@pytest.mark.parametrize(("method", "cov"), [("importance", 0.006), ("plain", 0.1)])
def test_a_target_stops_the_run_when_it_is_met(method, cov, tmp_path):
    sampling = {"method": method, "target_cov": cov, "target_poe": 0.05}
    stored = run(job(sampling=sampling, poes=[0.05]), tmp_path, test=STEERED)
    row = stored.table("levels").iloc[0]
    assert 0.8 * cov < row["cov"] <= cov
    assert STEERED.area_poe(row.level) == pytest.approx(0.05, rel=4 * cov)


def test_a_target_out_of_budget_is_said(tmp_path):
    stored = run(job(sampling=importance(3000, target_cov=0.001, target_poe=0.01)), tmp_path)
    assert stored.run["cycles"] == 3000
    assert "target_cov was not reached" in stored.run["warnings"][0]
