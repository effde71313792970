import numpy as np
import pandas as pd
import pytest
from hazard_cases import AREA, FAULT, FAULT_PROBABILITY, Lognormal, catalogue, curve, example, job, run

from gmgm.errors import GmgmError
from gmgm.motions import ValidRange


def test_the_curve_matches_the_closed_form_and_the_papers_cov(tmp_path):
    rows = curve(run(job(sampling={"cycles": 12_000}), tmp_path))
    truth = np.array([Lognormal().area_poe(level) for level in rows.level])
    assert truth[-1] * 12_000 > 20
    assert (abs(rows.poe - truth) <= 4 * np.sqrt(truth * (1 - truth) / 12_000) + 1e-12).all()
    np.testing.assert_allclose(rows["cov"], np.sqrt((1 - rows.poe) / (12_000 * rows.poe)), atol=1e-7)


def test_a_seed_gives_one_result_however_many_threads(tmp_path):
    first, again = (run(job(), tmp_path / str(n), threads=n) for n in (1, 3))
    pd.testing.assert_frame_equal(catalogue(first), catalogue(again), check_exact=True)
    assert not curve(run(job(seed=2), tmp_path / "other")).poe.equals(curve(first).poe)


def test_sources_combine_as_in_the_paper(tmp_path):
    quiet = AREA | {"occurrence": {"kind": "poisson", "annual_rate": 0.01}}
    stored = run(job(sources=[quiet, FAULT], sampling={"cycles": 100_000}, measures={"PGA": [50, 200, 400]}), tmp_path)
    fault, area = curve(stored, source="fault"), curve(stored, source="area")
    truth = FAULT_PROBABILITY * Lognormal().chance(fault.level.to_numpy(), 6.8, 20.1)
    assert (abs(fault.poe - truth) <= 4 * np.sqrt(truth / 100_000)).all()
    np.testing.assert_allclose(curve(stored).poe, 1 - (1 - fault.poe.to_numpy()) * (1 - area.poe.to_numpy()))
    # Straight from the catalogue: the share of cycles in which the source exceeded.
    events = catalogue(stored)
    assert area.poe.iloc[1] == events.query("source == 'area' and PGA > 200").cycle.nunique() / 100_000
    assert events.query("source == 'fault'").cycle.is_unique


def test_example_2_takes_the_expected_cycles_and_finishes_the_last(tmp_path):
    stored = run(job(sources=example("example2")["sources"], sampling={"waveforms": 20_000}), tmp_path)
    assert abs(stored.run["cycles"] - 227_982) < 4 * 1596
    cycles = catalogue(stored).cycle
    assert (cycles < stored.run["cycles"] - 1).sum() < 20_000 <= len(cycles) == stored.run["waveforms"]
    assert any("Nagai" in warning and "Fukushima" in warning for warning in stored.run["warnings"])


def test_stopping_by_waveforms_keeps_the_whole_last_cycle(tmp_path):
    stopped = run(job(sampling={"waveforms": 3001}), tmp_path / "a")
    counted = run(job(sampling={"cycles": stopped.run["cycles"]}), tmp_path / "b")
    assert 3001 <= stopped.run["waveforms"] == counted.run["waveforms"] < 3001 + 50


def test_what_the_samples_cannot_support_is_empty_and_said(tmp_path):
    stored = run(job(sources=[FAULT], poes=[0.1, 0.02, 1e-4], measures={"PGA": [100, 1e5]}), tmp_path)
    supported, beyond = curve(stored).to_dict("records")
    assert supported["poe"] > 0 and not supported["note"]
    assert np.isnan(beyond["poe"]) and "no waveform" in beyond["note"]
    too_common, fine, too_rare = stored.table("levels").query("branch == 'mean'").to_dict("records")
    assert np.isnan(too_common["level"]) and "rarer" in too_common["note"]
    assert fine["level"] > 0
    assert np.isnan(too_rare["level"]) and "sample more" in too_rare["note"]
    assert len(stored.run["warnings"]) == 3


def test_a_catalogue_with_no_event_is_no_zero_hazard(tmp_path):
    never = FAULT | {"occurrence": FAULT["occurrence"] | {"elapsed_years": 100}}
    stored = run(job(sources=[never]), tmp_path)
    assert stored.run["waveforms"] == 0
    assert stored.table("curves").poe.isna().all()


def test_levels_and_disaggregation_match_the_closed_form(tmp_path):
    near = FAULT | {"name": "near", "geometry": {"kind": "distance", "rrup_km": 8}}
    near["magnitudes"] = {"kind": "table", "mw": [6.0, 7.0], "probabilities": [0.75, 0.25]}
    stored = run(job(sources=[FAULT, near], sampling={"cycles": 400_000}, poes=[0.02]), tmp_path)
    level = stored.table("levels").level.iloc[0]
    parts = (
        FAULT_PROBABILITY
        * np.array([1, 0.75, 0.25])
        * Lognormal().chance(level, *np.array([[6.8, 6, 7], [20.1, 8, 8]]))
    )
    assert 1 - (1 - parts[0]) * (1 - parts[1:].sum()) == pytest.approx(0.02, rel=0.045)
    bins = stored.table("disaggregation").query("branch == 'mean'")
    assert bins[["source", "mw_low", "rrup_low_km"]].to_numpy().tolist() == [
        ["fault", 6.75, 20],
        ["near", 6.0, 5],
        ["near", 7.0, 5],
    ]
    np.testing.assert_allclose(bins.share, parts / parts.sum(), atol=0.025)


def test_convergence_is_that_of_shorter_runs(tmp_path):
    rows = run(job(), tmp_path / "long").table("convergence").query("level == 200")
    assert list(rows.cycles)[-3:] == [500, 1000, 2000]
    assert rows["cov"].iloc[-3] / rows["cov"].iloc[-1] == pytest.approx(2, rel=0.2)


def test_the_share_outside_the_valid_range_is_reported(tmp_path):
    narrow = Lognormal(valid_range=ValidRange((5, 8), (0, np.hypot(45, 15)), (100, 1000)))
    (warning,) = [text for text in run(job(), tmp_path, test=narrow).run["warnings"] if "valid range" in text]
    assert float(warning.partition("%")[0]) == pytest.approx(75, abs=1.5)


def test_a_model_that_gives_nan_stops_the_run(tmp_path):
    with pytest.raises(GmgmError, match="NaN"):
        run(job(), tmp_path, test=Lognormal(scale=np.nan))
