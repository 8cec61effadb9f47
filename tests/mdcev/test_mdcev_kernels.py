"""The compiled routines against high-precision arithmetic and quadrature."""

import itertools

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.special import expit, ndtr
from scipy.stats import norm

from bayeshurdle.families.mdcev.kernels.abstention import LOG_ABSTENTION
from bayeshurdle.families.mdcev.kernels.threshold import THRESHOLD

CURVATURES = st.one_of(st.just(0.0), st.floats(1e-9, 0.999))


def exact_surplus(v, bite, size, outside, inside):
    """Of owning over not owning, in units of the outside good, with a net budget of one."""

    def box_cox(x, power):
        return (x**power - 1) / power if power else mpmath.log(x)

    share, left = 1 / (1 + mpmath.exp(-v)), 1 / (1 + mpmath.exp(v))
    ratio = 1 + share / size
    gain = size * ratio ** (1 - inside) * box_cox(ratio, inside)
    return gain - left * box_cox(mpmath.exp(bite) / left, outside)


@settings(derandomize=True, deadline=None, max_examples=300)
@given(st.floats(-10, 1.3), st.floats(-14, 4), CURVATURES, CURVATURES)
def test_the_threshold_brackets_indifference(log_bite, log_size, outside, inside):
    arguments = 10**log_bite, 10**log_size, outside, inside
    v = float(THRESHOLD.of(*arguments))
    with mpmath.workdps(60):
        exact, step = list(map(mpmath.mpf, arguments)), 1e-6 * max(1, abs(v))
        below, above = (exact_surplus(mpmath.mpf(v + s), *exact) for s in (-step, step))
    assert below < 0 < above


@pytest.mark.parametrize(
    "point",
    [
        (0.09, 0.003, 0.19, 0.19),
        (2.0, 1e-8, 0.5, 1e-6),
        (1e-4, 3.0, 1e-6, 0.8),
        (0.5, 0.1, 0.97, 0.9),
    ],
)
def test_threshold_partials(point):
    partials = THRESHOLD.evaluate(point, 5)[1:]
    with mpmath.workdps(60):
        exact = list(map(mpmath.mpf, point))
        v = mpmath.findroot(lambda v: exact_surplus(v, *exact), float(THRESHOLD.of(*point)))
        slopes = [
            mpmath.diff(exact_surplus, (v, *exact), order)
            for order in np.eye(5, dtype=int).tolist()
        ]
    np.testing.assert_allclose(partials, [float(-s / slopes[0]) for s in slopes[1:]], rtol=2e-6)


def test_an_undefined_row_leaves_its_neighbours_alone():
    values = THRESHOLD.of(np.array([0.09, np.nan, 0.09]), 0.003, 0.19, 0.19)
    assert np.isnan(values[1])
    np.testing.assert_allclose(values[[0, 2]], THRESHOLD.of(0.09, 0.003, 0.19, 0.19))


def mean_of(function, a, b, r):
    start = (a - b) / r
    marks = [x for x in (-b / r - 30 / r, -b / r, -b / r + 30 / r, -r, r, 0) if start < x < 38]
    edges = sorted({min(max(start, -38), 38), 38, *(max(x, -38) for x in marks)})
    return function(a) * ndtr(start) + sum(
        quad(lambda x: norm._pdf(x) * function(b + r * x), *ends, epsabs=0, epsrel=1e-12)[0]
        for ends in itertools.pairwise(edges)
    )


@settings(derandomize=True, deadline=None, max_examples=150)
@given(st.floats(-100, 40), st.floats(-40, 40), st.floats(-4, 1.3))
def test_abstention_and_its_complement_keep_their_digits(b, height, log_r):
    a, r = b - height, 10**log_r
    value = float(LOG_ABSTENTION.of(a, b, r))
    assert value == pytest.approx(np.log(mean_of(expit, a, b, r)), abs=1e-9)
    assert -np.expm1(value) == pytest.approx(mean_of(lambda x: expit(-x), a, b, r), rel=1e-7, abs=0)


@pytest.mark.parametrize(
    "point",
    [
        *[(-3, -1, 0.5), (-40, -2, 4.0), (0.5, 2, 1.0), (-1, 1, 0.01), (-900, -800, 2.0)],
        *[(-1, -3, 0.5), (-2, -2.5, 1.0), (2, -1, 2.0), (-800, -900, 2.0), (-2, -300, 0.1)],
    ],
)
def test_abstention_partials(point):
    steps = 1e-5 * np.eye(3)
    numeric = (LOG_ABSTENTION.of(*(point + steps).T) - LOG_ABSTENTION.of(*(point - steps).T)) / 2e-5
    np.testing.assert_allclose(LOG_ABSTENTION.evaluate(point, 4)[1:], numeric, atol=1e-6)
