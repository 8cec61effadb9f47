from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from bayeshurdle.engine.derivatives import row_gradients
from bayeshurdle.engine.lowering import Lowering
from bayeshurdle.engine.program import Output, Program
from bayeshurdle.engine.tape import Linear, Tape
from bayeshurdle.maths import ops

FUNCTIONS = {
    "exp": (ops.exp, np.exp, np.linspace(-700, 700, 301)),
    "expm1": (ops.expm1, np.exp, np.sinh(np.linspace(-4, 4, 300)) / 3),
    "log": (ops.log, lambda x: 1 / x, np.logspace(-300, 300, 300)),
    "log1p": (ops.log1p, lambda x: 1 / (1 + x), np.logspace(-20, 5, 129)),
    "sqrt": (ops.sqrt, lambda x: 0.5 / np.sqrt(x), np.logspace(-9, 9, 128)),
    "tanh": (ops.tanh, lambda x: np.cosh(x) ** -2, np.linspace(-2, 2, 7)),
    "arctan": (ops.arctan, lambda x: 1 / (1 + x * x), np.linspace(-9, 9, 7)),
    "arcsinh": (ops.arcsinh, lambda x: (1 + x * x) ** -0.5, np.linspace(-9, 9, 7)),
    "softplus": (ops.softplus, lambda x: 1 / (1 + np.exp(-x)), np.linspace(-200, 200, 41)),
    "cube": (lambda x: abs(x) ** 3, lambda x: 3 * x * abs(x), np.linspace(-2, 2, 9)),
}


def value_and_slope(function, x):
    """A program whose one parameter multiplies x."""
    tape = Tape()
    stage, lowering = tape.new_stage(len(x)), Lowering(tape)
    value = lowering.node(function(lowering.symbol(tape.linear(Linear(x[:, None], 0), stage))))
    (slope,) = row_gradients(value).values()
    return Program(tape, [Output(value, stage, 0), Output(slope, stage, len(x))], 1, 2 * len(x))


@pytest.mark.parametrize("name", FUNCTIONS)
def test_functions_and_slopes_agree_with_numpy(name):
    function, derivative, x = FUNCTIONS[name]
    values, slopes = value_and_slope(function, x)(np.ones(1)).reshape(2, -1)
    np.testing.assert_allclose(values, function(x), rtol=1e-14)
    np.testing.assert_allclose(slopes, derivative(x), rtol=1e-13)


def test_nan_is_never_turned_into_a_number():
    for function, _, _ in FUNCTIONS.values():
        assert np.isnan(value_and_slope(function, np.array([np.nan]))(np.ones(1))[0])
    assert np.isnan(value_and_slope(ops.log, np.array([-1.0]))(np.ones(1))[0])


def test_threads_can_share_a_program():
    x, factors = np.linspace(-1, 1, 20_000), np.linspace(0, 3, 40)
    program = value_and_slope(ops.exp, x)
    with ThreadPoolExecutor(4) as pool:
        results = np.array(list(pool.map(program, factors[:, None])))
    np.testing.assert_allclose(results[:, : len(x)], np.exp(np.outer(factors, x)), rtol=1e-14)
