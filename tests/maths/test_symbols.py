"""Symbols against NumPy, and against the same expressions in PyTensor's own operations."""

import operator

import numpy as np
import pytensor.tensor as pt
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bayeshurdle.engine.assembler import Output
from bayeshurdle.engine.derivatives import total_gradients
from bayeshurdle.engine.lowering import Lowering
from bayeshurdle.engine.program import Program
from bayeshurdle.engine.tape import AFTER, BEFORE, Linear, Tape
from bayeshurdle.errors import EngineError
from bayeshurdle.maths import normal, ops
from bayeshurdle.maths.symbols import Symbol

POINT = np.array([0.3, -1.2, 0.7, 2.1])
STEPS = [
    operator.add,
    operator.sub,
    operator.mul,
    lambda a, b: a / (2 + ops.tanh(b)),
    lambda a, b: np.float64(1.5) - a * np.array(0.25) + 3 / (1 + b**2),
    lambda a, b: ops.where((a < b) & (b >= -1.1), -a, abs(b)),
    lambda a, b: ops.where((a > 0.5) | (0.1 >= b), 0.5, b) + 0 * a,  # noqa: SIM300
    lambda a, b: normal.log_cdf(a) + ops.log1p(ops.exp(ops.arctan(b))),
    lambda a, b: ops.weighted_sum([0.5, -2.0, 1.0], [a, 3 * b, a]),
]


def value_and_gradient(function):
    """Of a function of the entries of `POINT`, on the engine."""
    tape = Tape()
    lowering, size = Lowering(tape), len(POINT)
    entries = [tape.linear(Linear(np.ones((1, 1)), j), BEFORE) for j in range(size)]
    value = lowering.node(function([lowering.symbol(entry) for entry in entries]))
    slopes = total_gradients([(value, BEFORE)]).items()
    outputs = [Output(slope, AFTER, node.detail) for node, slope in slopes]
    found = Program(tape, [*outputs, Output(value, AFTER, size)], size, size + 1)(POINT)
    return found[size], found[:size]


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    st.lists(st.tuples(st.sampled_from(STEPS), *[st.integers(1, 4)] * 2), min_size=1, max_size=5)
)
def test_any_expression_has_numpys_value_and_the_gradient_of_pytensors_graph(steps):
    def function(values):
        values = list(values)
        for step, first, second in steps:
            values.append(step(values[-first], values[-second]))
        return values[-1]

    value, gradient = value_and_gradient(function)
    plain = value_and_gradient(lambda symbols: function([pt.add(x, 0.0) for x in symbols]))
    assert value == pytest.approx(function(POINT), rel=1e-12, abs=1e-13)
    np.testing.assert_allclose(gradient, plain[1], rtol=1e-12, atol=1e-13)


def test_a_weighted_sum_folds_multiples_of_parameters_and_keeps_the_other_terms():
    def function(x):
        terms = [2 * x[3], x[1], x[3], x[0] * x[2], ops.exp(x[0]), np.float64(4.0)]
        return ops.weighted_sum([1.0, -3.0, 0.5, 2.0, 1.0, 0.25], terms)

    (a, b, c, d), (value, gradient) = POINT, value_and_gradient(function)
    assert value == pytest.approx(2.5 * d - 3 * b + 2 * a * c + np.exp(a) + 1, rel=1e-14)
    np.testing.assert_allclose(gradient, [2 * c + np.exp(a), -3, 2 * a, 2.5], rtol=1e-14)


def test_pytensors_own_functions_mix_with_symbols():
    value, gradient = value_and_gradient(
        lambda x: pt.exp(x[0] * 2) * x[1] - pt.switch(x[2] < 1, 3, 4)
    )
    assert value == pytest.approx(np.exp(0.6) * -1.2 - 3, rel=1e-14)
    np.testing.assert_allclose(gradient, [-2.4 * np.exp(0.6), np.exp(0.6), 0, 0], rtol=1e-14)


@pytest.mark.parametrize(
    "function",
    [lambda x: pt.cos(x[0]) + x[1], lambda x: ~(x[0] < 1), lambda x: (pt.stack(x) * x[0]).sum(0)],
)
def test_what_the_engine_lacks_is_an_engine_error_so_that_pytensor_takes_over(function):
    with pytest.raises(EngineError, match="lacks the operation"):
        value_and_gradient(function)


def test_arithmetic_on_symbols_builds_no_pytensor_graph():
    x = Symbol()
    for step in STEPS:
        assert isinstance(step(x, x), Symbol)
