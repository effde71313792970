"""The split of variance, on invented levels whose causes are known."""

import numpy as np
import pandas as pd
import pytest

from gmgm.studies.variance import CAUSES, variance_table

SDS = {"architecture": 0.3, "seed": 0.2, "epoch": 0.25, "earthquakes": 0.15, "sampling": 0.1}


def table(ln_levels, earthquakes="all", first_seed=0):
    """From an array (architectures, seeds, checkpoints, 2)."""
    names = ["architecture", "seed", "iteration", "repeat"]
    index = pd.MultiIndex.from_product([range(size) for size in ln_levels.shape], names=names)
    rows = pd.DataFrame({"level": np.exp(ln_levels.ravel())}, index).reset_index()
    return rows.assign(earthquakes=earthquakes, seed=rows.seed + first_seed, site="s", measure="PGA", unit="g", poe=0.1)


def test_a_known_split_is_recovered():
    rng, count = np.random.default_rng(0), 4000
    architectures = SDS["architecture"] * rng.standard_normal((count, 1, 1, 1))
    common_error = np.array([0.5, -0.5])  # moves every version alike, and so is no part of the variance among them

    def runs(seeds, earthquakes=0.0):
        ln_levels = architectures + common_error + earthquakes * rng.standard_normal((count, 1, 1, 1))
        ln_levels = ln_levels + SDS["seed"] * rng.standard_normal((count, seeds, 1, 1))
        ln_levels = ln_levels + SDS["epoch"] * rng.standard_normal((count, seeds, 3, 1))
        return ln_levels + SDS["sampling"] * rng.standard_normal((count, seeds, 3, 2))

    halves = [table(runs(1, np.sqrt(2) * SDS["earthquakes"]), side, 9) for side in ("1a", "1b")]
    (found,) = variance_table(pd.concat([table(runs(2)), *halves])).to_dict("records")
    total = sum(sd**2 for sd in SDS.values())
    for cause, sd in SDS.items():
        assert found[f"share_{cause}"] == pytest.approx(sd**2 / total, abs=0.025)
    assert found["sd_ln"] == pytest.approx(np.sqrt(total), rel=0.02)


def test_a_trend_that_all_seeds_share_is_the_epochs_alone():
    seeds, trend = np.array([-0.1, 0.1]), np.array([-0.3, 0.0, 0.3])
    found = variance_table(table(np.zeros((2, 2, 3, 2)) + seeds[:, None, None] + trend[:, None])).iloc[0]
    assert (found.sd_ln_seed, found.sd_ln_epoch) == pytest.approx((seeds.std(ddof=1), trend.std(ddof=1)))
    assert (found.share_architecture, found.share_sampling) == (0, 0)
    assert np.isnan(found.share_earthquakes)


def test_a_level_that_nothing_moves_has_no_shares_and_a_run_with_a_gap_is_left_out():
    ln_levels = np.ones((1, 3, 2, 2))
    ln_levels[0, 2] = [[9, 9], [9, np.nan]]
    found = variance_table(table(ln_levels)).iloc[0]
    assert (found.sd_ln, found.versions, found["median"]) == (0, 4, pytest.approx(np.e))
    assert found[[f"share_{cause}" for cause in CAUSES]].isna().all()
