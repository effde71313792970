"""The sparse solution for terms of earthquakes and stations, against dense algebra."""

import numpy as np
import pandas as pd
import pytest

from gmgm.amplitudes.effects import Effects
from gmgm.errors import InputError


@pytest.mark.parametrize(("earthquakes", "stations"), [(25, 4), (3, 30)])  # each block is eliminated once
def test_the_posterior_is_that_of_the_dense_equations(earthquakes, stations):
    rng = np.random.default_rng(0)
    events, sites = pd.factorize(rng.integers(earthquakes, size=90))[0], rng.integers(-1, stations, size=90)
    prior = rng.uniform(0.1, 1, 2 + events.max() + 1 + sites.max() + 1)
    noise, residuals = rng.uniform(0.2, 1, 90), rng.standard_normal((90, 3))
    effects = Effects(rng.standard_normal((90, 2)), events, sites, prior, noise)

    def dense(rows):
        design = effects.design.toarray()[rows]
        covariance = np.linalg.inv(design.T / noise[rows] @ design + np.diag(1 / prior))
        return covariance @ design.T / noise[rows] @ residuals[rows], covariance

    np.testing.assert_allclose(effects.solve(residuals), dense(events >= 0)[0], atol=1e-10)
    for rows, means, covariance in effects.without_each_earthquake(residuals):
        expected = dense(events != events[rows[0]])
        np.testing.assert_allclose(means, expected[0][:2], atol=1e-10)
        np.testing.assert_allclose(covariance, expected[1][:2, :2], atol=1e-10)


@pytest.mark.parametrize("events", [np.arange(5001), np.zeros(5001, int)], ids=["both many", "one earthquake"])
def test_records_beyond_the_limits_are_refused(events):
    with pytest.raises(InputError, match="the limit is 5,000"):
        Effects(np.ones((5001, 1)), events, np.arange(5001), np.ones(10_003), np.ones(5001))
