"""Log-gamma, incomplete gamma and the inverse normal, against SciPy and quadrature."""

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import integrate, special, stats

from bayeshurdle.maths import gamma, normal
from bayeshurdle.maths import log_gamma_distribution as law

SKEWS = [-6, -1.3, -0.16, -0.14, -0.02, 0.02, 0.14, 0.16, 0.5, 1.0, 2.5, 12]


def slopes(function, *values):
    symbols = [pt.dvector() for _ in values]
    gradient = pytensor.grad(function(*symbols).sum(), symbols)
    return pytensor.function(symbols, gradient, mode="FAST_COMPILE")(*values)


def test_log_gamma_and_its_slope():
    x = np.concatenate([np.geomspace(1e-100, 1e100, 401), np.linspace(0.01, 20, 2000)])
    np.testing.assert_allclose(gamma.log_gamma(x), special.gammaln(x), rtol=1e-14, atol=1e-14)
    np.testing.assert_allclose(slopes(gamma.log_gamma, x)[0], special.digamma(x), 1e-13, 1e-14)


@pytest.mark.parametrize("x", [1e-8, 0.3, 7.9, 8.1, 1e4, 1e9, 1e15, 1e100])
def test_a_ratio_of_gammas_keeps_its_digits_at_any_shape(x):
    exact = np.cumsum(np.log1p(np.arange(300) / x))
    np.testing.assert_allclose(gamma.log_rising_ratio(x, np.arange(1.0, 301)), exact, 1e-13, 2e-13)


@pytest.mark.parametrize("skew", SKEWS)
def test_tails_are_incomplete_gammas(skew):
    w, k = np.linspace(-12, 12, 193), skew**-2.0
    x = k * np.exp(skew * w)
    tails = special.gammaincc(k, x), special.gammainc(k, x)
    for ours, theirs in zip((law.log_sf, law.log_cdf), tails[:: int(np.sign(skew))], strict=True):
        known = theirs > 1e-300
        np.testing.assert_allclose(ours(w, skew)[known], np.log(theirs[known]), 1e-10, 1e-11)
    density = stats.loggamma.logpdf(np.log(x), k) + np.log(abs(skew))
    np.testing.assert_allclose(law.log_pdf(w, skew), density, rtol=1e-10)


@pytest.mark.parametrize("skew", [0.0, 1e-12, -1e-12])
def test_no_skew_is_the_normal(skew):
    w = np.linspace(-40, 40, 161)
    np.testing.assert_allclose(law.log_sf(w, skew), stats.norm.logsf(w), rtol=1e-10, atol=1e-15)


@pytest.mark.parametrize("skew", [*SKEWS, 0.0, 0.15])
def test_slopes_of_the_tail(skew):
    w, h = np.linspace(-30, 30, 121), 1e-6
    q = np.full(len(w), float(skew))
    in_w, in_skew = slopes(law.log_sf, w, q)
    for ours, (dw, dq) in ((in_w, (h, 0)), (in_skew, (0, h))):
        numeric = (law.log_sf(w + dw, q + dq) - law.log_sf(w - dw, q - dq)) / (2 * h)
        np.testing.assert_allclose(ours, numeric, rtol=1e-6, atol=1e-7)


@pytest.mark.parametrize("skew", [*SKEWS, 0.0, 1e-5])
def test_the_inverse_tail(skew):
    logs = -np.geomspace(1e-12, 2000, 60)
    np.testing.assert_allclose(law.log_sf(law.inverse_log_sf(logs, skew), skew), logs, rtol=1e-8)


@pytest.mark.parametrize("skew", [-0.9, -1e-9, 0.0, 0.3, 2.0])
def test_exponential_moments(skew):
    log_mean, shift, scale = law.tilted(np.float64(skew), 0.8)
    for low in (-150, 0.5):
        part = integrate.quad(
            lambda w: np.exp(0.8 * w + law.log_pdf(w, skew)), low, 150, points=[1]
        )
        ours = log_mean + law.log_sf((low - shift) / scale, skew * scale)
        assert np.exp(ours) == pytest.approx(part[0], rel=1e-8)


def test_the_inverse_normal():
    z = np.concatenate([-np.geomspace(1e-9, 1e8, 200), np.linspace(0, 30, 100)])
    logs = special.log_ndtr(z)
    np.testing.assert_allclose(normal.inverse_log_cdf(logs), z, rtol=1e-13, atol=2e-15)
    near = z > -100
    slope = np.exp(logs[near] - stats.norm.logpdf(z[near]))
    np.testing.assert_allclose(slopes(normal.inverse_log_cdf, logs[near])[0], slope, rtol=1e-10)
