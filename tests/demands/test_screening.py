"""Responses that do not mean what they seem to."""

import numpy as np
import pandas as pd
import pytest

import gmgm
from gmgm.demands.responses import read_responses
from gmgm.demands.screening import diverged, wrong_scale

RNG = np.random.default_rng(0)
INTENSITY = np.sort(np.exp(RNG.normal(5.5, 1.0, 80)))
MOTIONS = pd.DataFrame({"motion": 123450001 + np.arange(80), "event": range(80), "intensity": INTENSITY})
MOTIONS = MOTIONS.assign(PGA=0.5 * INTENSITY, unit="cm/s^2")
DRIFT = INTENSITY / 40_000 * np.exp(0.3 * RNG.standard_normal(80))


def read(failed=None, **columns):
    return read_responses(MOTIONS[["motion"]].assign(**columns).to_csv(index=False).encode(), "r.csv", MOTIONS, failed)


def test_a_column_of_flags_is_asked_about_unless_it_has_a_unit():
    flag = (DRIFT > 0.02).astype(int)
    with pytest.raises(gmgm.InputError, match=r"'fell_down' holds only 0 and 1.*Rename it 'collapse'"):
        read(drift=DRIFT, fell_down=flag)
    assert list(read(drift=DRIFT, **{"damaged (state)": flag}).values) == ["drift", "damaged (state)"]


@pytest.mark.parametrize("wild", [np.full(15, 1e20), np.geomspace(10, 1e20, 15), np.full(1, 999.0)])
def test_diverged_peaks_are_asked_about_and_then_counted_as_told(wild):
    peaks = np.r_[DRIFT[: -len(wild)], wild]
    with pytest.raises(gmgm.InputError, match=f"{len(wild)} analyses have peaks of up to"):
        read(x=peaks)
    assert list(read("collapse", x=peaks).collapsed) == list(peaks > 5)


def test_an_empty_column_is_named():
    assert read(drift=DRIFT, force=np.nan).ignored == ["force"]


@pytest.mark.parametrize("heading", ["PID-1-1 (mrad)", "PID-1-1 (cm)"])
def test_a_drift_in_a_smaller_unit_is_not_judged_as_a_ratio(heading):
    assert not read(**{heading: 0.04 * DRIFT / DRIFT.min()}).failed.any()


@pytest.mark.parametrize("seed", range(20))
def test_honest_responses_are_not_taken_for_diverged(seed):
    demand = INTENSITY * np.exp(0.4 * np.random.default_rng(seed).standard_normal(80))
    values = pd.DataFrame({"energy": demand**2, "plastic": np.maximum(demand - 400, 0), "fatigue": demand**3})
    assert not diverged(values, dict.fromkeys(values, ""), INTENSITY).any()


@pytest.mark.parametrize(("name", "unit"), [("PFA-0-1 (g)", "g"), ("PFA-0-1", "")])
def test_the_grounds_own_peak_shows_a_wrong_scale_factor(name, unit):
    in_g = MOTIONS.PGA / 980.665 * np.exp(0.1 * np.random.default_rng(1).standard_normal(80))
    assert wrong_scale(pd.DataFrame({name: in_g}), {name: unit}, MOTIONS) == []
    (warning,) = wrong_scale(pd.DataFrame({name: in_g * (9.81 if unit else 3.5e-2)}), {name: unit}, MOTIONS)
    assert "times the PGA of the motions" in warning


@pytest.mark.parametrize(
    ("case", "said"),
    [("blown-up", "15 analyses have peaks"), ("flag-column", "only 0 and 1"), ("wrong-factor", "wrong scale factor")],
)
def test_the_reported_cases(shared, tmp_path, case, said):
    folder = shared / f"cases/jobs/demands-{case}"
    with (
        pytest.warns(UserWarning, match=said) if case == "wrong-factor" else pytest.raises(gmgm.InputError, match=said)
    ):
        gmgm.run_demands(folder / "export", folder / "responses.csv", tmp_path / "out")
