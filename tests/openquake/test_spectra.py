"""The test of a GMM's spectrum, on gmgm's own GMMs: whole, and with the faults that some of OpenQuake's have."""

import numpy as np
import pytest

from gmgm.amplitudes.margins import HELD_MEASURES
from gmgm.gmm import get_gmm
from gmgm.motions import G
from gmgm.openquake.spectra import gap_warnings, leave_out_implausible

MEASURES = list(HELD_MEASURES)


def rows_of(name="CY14", mw=6.5, rrup=20.0, vs30=400.0):
    names = [name.removesuffix("_raw") for name in MEASURES]
    ln_median, sigma = get_gmm(name, "global").predict(names, np.array([mw]), np.array([rrup]), vs30)
    in_g = np.log([1 if name == "PGV" else G for name in names])
    return {"gmm": np.zeros(1, int), "mean_rate": np.ones(1), "ln_median": ln_median - in_g, "sigma": sigma.copy()}


def left_out(rows, job=("PGA",)):
    warnings = leave_out_implausible(rows, MEASURES, job, ["A"])
    return [name for name, value in zip(MEASURES, rows["ln_median"][0], strict=True) if np.isnan(value)], warnings


@pytest.mark.parametrize("name", ["CY14", "BSSA14", "ASK14", "CB14"])
def test_a_sound_gmm_keeps_every_measure(name):
    for scenario in np.random.default_rng(1).uniform([5, 1, 180], [8, 200, 1400], (12, 3)):
        assert left_out(rows_of(name, *scenario)) == ([], []), scenario


@pytest.mark.parametrize("measure", ["PGA", "PGV_raw", "SA(0.04)", "SA(0.3)", "SA(10.0)"])
@pytest.mark.parametrize("factor", [1 / 981, 1 / 9.81, 9.81, 100])
def test_a_measure_in_another_unit_is_left_out(measure, factor):
    rows = rows_of()
    rows["ln_median"][0, MEASURES.index(measure)] += np.log(factor)
    dropped, (warning,) = left_out(rows, job=["SA(1.0)"])
    assert dropped == [measure]
    assert measure.removesuffix("_raw") in warning


def test_everything_beyond_a_copied_row_is_left_out():
    rows, last = rows_of(), MEASURES.index("SA(5.0)")
    rows["ln_median"][0, last + 1] = rows["ln_median"][0, last]
    assert left_out(rows)[0] == ["SA(6.0)", "SA(7.5)", "SA(10.0)"]


def test_a_period_of_the_job_is_kept_with_a_warning():
    rows = rows_of()
    rows["ln_median"][0, MEASURES.index("SA(4.0)")] -= 3
    dropped, (warning,) = left_out(rows, job=["SA(4.0)"])
    assert dropped == []
    assert "SA(4.0) of A is far out of line" in warning


def test_only_a_wide_gap_between_periods_is_warned_of():
    assert not gap_warnings(["PGA", "SA(0.1)", "SA(0.2)", "SA(0.5)", "SA(1.0)"])
    assert "0.1 to 2 s" in gap_warnings(["PGA", "SA(0.1)", "SA(2.0)"])[0]
