"""Array code gives the same numbers on the compiled loop as in NumPy."""

import numpy as np
import pytest
from scipy import special

from bayeshurdle.engine.assembler import Output
from bayeshurdle.engine.program import Program
from bayeshurdle.engine.tracing import Trace, Untraceable
from bayeshurdle.maths import normal

ODD = np.array([-np.inf, -3.5, -1.0, -0.0, 0.0, 1e-9, 0.5, 1.0, 2.0, 40.0, np.inf, np.nan])
X, Y = (values.ravel() for values in np.meshgrid(ODD, ODD))
BINARY = [np.add, np.subtract, np.multiply, np.divide, np.maximum, np.minimum, np.logaddexp]
BINARY += [np.less, np.greater, np.less_equal, np.greater_equal, np.equal, np.not_equal]
UNARY = [np.exp, np.expm1, np.log, np.log1p, np.sqrt, np.tanh, np.arctan, np.arcsinh, np.abs]
UNARY += [np.negative, np.square, np.isnan, np.isfinite, np.nan_to_num, special.ndtr, normal.cdf]


def added_in_place(x, y):
    total = x * 2
    total += y
    return total + x


def traced(function):
    trace = Trace(len(X), np.ones((1, 1)))
    result = function(trace.product(X[:, None], 0), Y)
    output = Output(trace.node(result), trace.stage, 0)
    return Program(trace.tape, [output], 1, len(X))(np.ones(1))


@pytest.mark.parametrize(
    "function",
    [
        *BINARY,
        *(lambda x, y, f=f: f(y, x) for f in BINARY),
        *(lambda x, y, f=f: f(x) for f in UNARY),
        lambda x, y: np.where(~(x > 0) & (y < 1) | (x == 2), x**3, 1 - y),
        lambda x, y: 1.0 - (x > y),
        added_in_place,
    ],
)
def test_each_operation_agrees_with_numpy_at_odd_values_too(function):
    with np.errstate(all="ignore"):
        found, expected = traced(function), function(X + 0.0, Y).astype(float)
    np.testing.assert_allclose(found, expected, rtol=1e-14, atol=1e-300)


@pytest.mark.parametrize(
    "function",
    [
        lambda x, y: x if (x > 0).all() else y,
        lambda x, y: x if x else y,
        lambda x, y: x[..., None],
        lambda x, y: np.sort(x),
        lambda x, y: np.asarray(x),
        lambda x, y: x * np.ones((3, 1)),
        lambda x, y: x**0.5,
        lambda x, y: special.gammaln(x),
    ],
)
def test_code_that_needs_the_values_is_refused(function):
    with pytest.raises(Untraceable):
        traced(function)
