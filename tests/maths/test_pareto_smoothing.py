"""Smoothing many rows at once gives what the installed ArviZ gives a row at a time."""

import numpy as np
import pytest
from scipy.special import logsumexp

from bayeshurdle import compat
from bayeshurdle.analysis.comparison.cross_validation import smoothed
from bayeshurdle.maths.pareto import left_out_log_mean, log_sum, smooth_tails


@pytest.mark.parametrize(("draws", "efficiency"), [(40, 1.0), (400, 0.3), (4000, 1.4)])
def test_weights_and_k_equal_arvizs(draws, efficiency):
    rng = np.random.default_rng(draws)
    spreads = np.geomspace(1e-5, 30, 12)[:, None]
    shapes = rng.normal, rng.exponential, rng.uniform
    ratios = np.vstack([spreads * draw(size=(12, draws)) - 5 for draw in shapes])
    assert np.isfinite(smooth_tails(ratios, draws // 5)[1]).all()
    repeated = ratios[:, np.r_[: 3 * draws // 4, : draws // 4]]
    for rows in (ratios, repeated):
        with np.errstate(all="ignore"):
            expected, expected_k = compat.smooth_log_weights(rows.copy(), efficiency)
        found, k = smoothed(rows, efficiency)
        np.testing.assert_allclose(np.sort(found), np.sort(expected), atol=1e-8)
        np.testing.assert_allclose(k, np.where(np.isnan(expected_k), np.inf, expected_k), atol=1e-8)


@pytest.mark.parametrize("powers", [[1.0], [0.05, 1.0, 4.0]])
@pytest.mark.parametrize(("draws", "efficiency"), [(40, 1.0), (4000, 1.4), (20_000, 0.02)])
def test_the_mean_without_a_household_equals_that_under_arvizs_weights(draws, efficiency, powers):
    rng = np.random.default_rng(draws)
    spreads = np.geomspace(1e-5, 15, 12)[:, None]
    shapes = rng.normal, rng.exponential, rng.uniform
    loglik = np.vstack([-spreads * draw(size=(12, draws)) - 5 for draw in shapes])
    powers = np.resize(powers, len(loglik))
    with np.errstate(all="ignore"):
        weights, expected_k = compat.smooth_log_weights(-powers[:, None] * loglik, efficiency)
    found, k = left_out_log_mean(loglik, powers, compat.pareto_tail_length(draws, efficiency))
    np.testing.assert_allclose(found, logsumexp(weights + loglik, axis=1), atol=1e-8)
    np.testing.assert_allclose(k, expected_k, atol=1e-8)


def test_log_sums_equal_scipys():
    values = np.random.default_rng(0).normal(0, 300, (6, 301))
    values[0], values[1, 0], values[2, 0], values[3, 0] = -np.inf, -np.inf, np.inf, np.nan
    np.testing.assert_allclose(log_sum(values), logsumexp(values, axis=1), rtol=1e-14)
