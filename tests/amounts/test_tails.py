"""The beta's and the Tweedie's series against SciPy, over wide ranges of their parameters."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

from bayeshurdle.amounts import AMOUNTS
from bayeshurdle.amounts.base import AmountValues
from bayeshurdle.amounts.kernels import beta, tweedie
from bayeshurdle.analysis.population.common_numbers import CommonNumbers
from tests.amounts.oracle import Tweedie

BETA, TWEEDIE = AMOUNTS["beta"], AMOUNTS["tweedie"]
CHANCES = np.array([1e-7, 0.01, 0.3, 0.5, 0.9, 1 - 1e-7])
seeded = settings(derandomize=True, deadline=None, max_examples=25)


def assert_slopes(primitive, *arguments, count=None):
    """A kernel's derivatives are those of its value."""
    _, *slopes = primitive.evaluate(arguments, primitive.arity + 1)
    for j, slope in enumerate(slopes[:count]):
        step = 1e-6 * (1.0 if j == 0 else min(abs(arguments[j]), 1.0) or 1.0)
        ends = [
            primitive.of(*arguments[:j], arguments[j] + h, *arguments[j + 1 :])
            for h in (step, -step)
        ]
        np.testing.assert_allclose(slope * step, (ends[0] - ends[1]) / 2, rtol=1e-5, atol=1e-11)


@seeded
@given(st.floats(-3, 2), st.floats(2, 11))
def test_the_beta_is_scipys(index, log_precision):
    precision = np.exp(log_precision)
    shapes = precision * special.expit(index), precision * special.expit(-index)
    law, p = stats.beta(*shapes), AmountValues(BETA, {"amount": index, "precision": precision})
    y = law.ppf(CHANCES)
    at = y, np.log(y)
    np.testing.assert_allclose(BETA.log_density(p, *at), law.logpdf(y), atol=1e-8)
    np.testing.assert_allclose(np.exp(BETA.log_sf(p, *at)), law.sf(y), 1e-7)
    np.testing.assert_allclose(-np.expm1(BETA.log_sf(p, *at)), law.cdf(y), 1e-7)
    np.testing.assert_allclose(np.exp(BETA.log_cdf(p, *at)), law.cdf(y), 1e-7)
    np.testing.assert_allclose(BETA.quantile(p, np.log1p(-CHANCES)), y, 1e-7)
    assert_slopes(beta.LOG_TAIL, special.logit(y), *shapes)


@pytest.mark.parametrize(("a", "b"), [(0.02, 0.05), (0.5, 1.0), (2.0, 3.0), (1e-3, 40.0)])
def test_a_beta_that_heaps_at_its_ends(a, b):
    p, law = AmountValues(BETA, {"amount": np.log(a / b), "precision": a + b}), stats.beta(a, b)
    y = np.array([1e-200, 1e-5, 0.2, 0.9, 1 - 1e-6])
    log_sf = BETA.log_sf(p, y, np.log(y))
    np.testing.assert_allclose(np.exp(log_sf), law.sf(y), 1e-8)
    np.testing.assert_allclose(BETA.quantile(p, log_sf)[1:], y[1:], 1e-7)
    assert_slopes(beta.LOG_TAIL, special.logit(y), a, b)
    with np.errstate(invalid="ignore"):  # As the population calls it.
        drawn = BETA.draw(p, (1, 20_000), CommonNumbers(0))[0]
    assert drawn.max() < 1
    np.testing.assert_allclose((drawn[:, None] > y).mean(axis=0), law.sf(y), atol=0.012)


@seeded
@given(st.floats(-3, 6), st.floats(-4, 7), st.floats(1.03, 1.97))
def test_the_tweedie_is_the_sum_of_all_its_terms(index, log_rate, power):
    dispersion = np.exp((2 - power) * index - log_rate) / (2 - power)
    p = AmountValues(TWEEDIE, {"amount": index, "dispersion": dispersion, "variance_power": power})
    law = Tweedie(np.exp(index), dispersion, power)
    chances = -np.expm1(-law.rate) * CHANCES[:-1]
    y = TWEEDIE.quantile(p, np.log(chances))
    at = y, np.log(y)
    np.testing.assert_allclose(law.sf(y), chances, 1e-8)
    np.testing.assert_allclose(np.exp(TWEEDIE.log_sf(p, *at)), chances, 1e-8)
    np.testing.assert_allclose(TWEEDIE.log_density(p, *at), law.logpdf(y), atol=1e-8)
    low = np.exp(index) / 3
    assert np.exp(TWEEDIE.log_cdf(p, low, np.log(low))) == pytest.approx(
        law.cdf(low)[0], 1e-8, 1e-300
    )
    shape = (2 - power) / (power - 1)
    assert_slopes(tweedie.LOG_SERIES, log_rate + np.array([-9.0, 0, 2]), shape)
    log_x = at[1] - index + log_rate + np.log(shape)
    assert_slopes(tweedie.LOG_TAIL, log_x, log_rate, shape, 0.0, count=3)


@pytest.mark.parametrize("gap", [1e-4, 1e-8, 1e-12])
def test_the_tweedie_tends_to_the_gamma_without_losing_digits(gap):
    p = AmountValues(TWEEDIE, {"amount": 1.0, "dispersion": 0.5, "variance_power": 2 - gap})
    y, law = np.array([0.05, 2.0, 30.0]), stats.gamma(2, scale=np.e / 2)
    close = {"atol": 100 * gap + 1e-8}
    np.testing.assert_allclose(TWEEDIE.log_density(p, y, np.log(y)), law.logpdf(y), **close)
    np.testing.assert_allclose(TWEEDIE.log_sf(p, y, np.log(y)), law.logsf(y), **close)


@pytest.mark.parametrize("dispersion", [0.05, 2.0, 1e9])
@pytest.mark.parametrize("rng", [np.random.default_rng, CommonNumbers])
def test_a_tweedie_buyer_is_drawn_without_rejection(dispersion, rng):
    p = AmountValues(TWEEDIE, {"amount": 0.0, "dispersion": dispersion, "variance_power": 1.6})
    law, drawn = Tweedie(1.0, dispersion, 1.6), TWEEDIE.draw_buyers(p, (1, 1000), rng(0))[0]
    assert stats.kstest(law.sf(drawn) / -np.expm1(-law.rate), "uniform").pvalue > 0.001


@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf, 0.0, 1e300])
def test_a_series_ends_whatever_it_is_given(value):
    for primitive in (beta.LOG_TAIL, tweedie.LOG_SERIES, tweedie.LOG_TAIL):
        found = primitive.of(*np.where(np.eye(primitive.arity), value, 1.5))
        assert np.isnan(found).all() or not np.isnan(value)


@pytest.mark.parametrize("reach", [0.0, 1.0, 3.0, 12.0])
def test_a_quantile_of_many_households_is_each_ones_own(reach):
    rng = np.random.default_rng(0)
    index, precision = rng.uniform(-reach, reach, (60, 100)), rng.uniform(20, 30, (60, 1))
    law = stats.beta(precision * special.expit(index), precision * special.expit(-index))
    p = AmountValues(BETA, {"amount": index, "precision": precision})
    np.testing.assert_allclose(BETA.quantile(p, np.log(0.2)), law.isf(0.2), 1e-8, 1e-300)
    gamma, shape = AMOUNTS["gamma"], np.exp(index / 3)
    found = gamma.quantile(AmountValues(gamma, {"amount": 0.0, "shape": shape}), np.log(0.2))
    np.testing.assert_allclose(found, stats.gamma.isf(0.2, shape) / shape, 1e-8)
