from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from bayeshurdle.core.fronts import record_of
from bayeshurdle.engine.assembler import Output
from bayeshurdle.engine.callback import Callbacks
from bayeshurdle.engine.derivatives import row_gradients
from bayeshurdle.engine.lowering import Lowering
from bayeshurdle.engine.program import ByHousehold, Program
from bayeshurdle.engine.tape import Linear, Tape
from bayeshurdle.inference.coordinates import Coordinates
from bayeshurdle.inference.laplace import Laplace
from bayeshurdle.maths import ops
from tests.small_models import small_model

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


@pytest.mark.parametrize("rows", [127, 128, 300])
def test_arithmetic_is_the_same_in_whole_lanes_and_in_part_of_one(rows):
    def function(x):
        return (3 * x + x * x) * (x - 0.5 * ops.exp(x)) + x

    x = np.linspace(-2, 2, rows)
    values, slopes = value_and_slope(function, x)(np.ones(1)).reshape(2, -1)
    expected = (3 + 2 * x) * (x - np.exp(x) / 2) + (3 * x + x * x) * (1 - np.exp(x) / 2) + 1
    np.testing.assert_allclose(values, function(x), atol=1e-13)
    np.testing.assert_allclose(slopes, expected, atol=1e-13)


@pytest.mark.parametrize("seed", range(5))
def test_any_run_of_households_gets_the_sum_of_its_own_terms(seed):
    rng, tape, terms = np.random.default_rng(seed), Tape(), []
    points, expected = rng.normal(size=(150, 3)), np.zeros((700, 150))
    for share in (0.9, 0.4, 0.01):
        positions = np.flatnonzero(rng.random(700) < share)
        x, stage = rng.normal(size=(len(positions), 2)), tape.new_stage(len(positions))
        terms.append((tape.linear(Linear(x, 1), stage) * share, stage, positions))
        expected[positions] += share * x @ points[:, 1:].T
    program = ByHousehold(tape, terms, 3)
    for first, stop in [(0, 700), (699, 700), (5, 5), *np.sort(rng.integers(700, size=(20, 2)))]:
        found = program.table(points, first, stop)
        np.testing.assert_allclose(found, expected[first:stop], atol=1e-13)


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


def test_bent_coordinates_have_the_exact_jacobian_and_gradient():
    model = small_model("Hurdle")
    objective, rng = record_of(model).likelihood.posterior, np.random.default_rng(0)
    size = len(record_of(model).layout)
    mode, root = 0.3 * rng.standard_normal(size), 0.1 * (np.eye(size) + 0.2)
    bends = Coordinates.usual(record_of(model)).log_polar(Laplace(mode, 0.0, root)).bends
    callbacks = Callbacks(objective.program, mode, root, 1, bends)
    assert bends

    def bent(z):
        u = mode + z @ root.T
        return u, sum(bend.apply(u) for bend in bends)

    def compiled(z):
        gradient, value = np.empty(size), np.empty(1)
        arrays = z, gradient, value, callbacks.table
        types = callbacks.log_density.ctypes.argtypes[1:]
        pointers = [array.ctypes.data_as(kind) for array, kind in zip(arrays, types, strict=True)]
        assert callbacks.log_density.ctypes(size, *pointers) == 0
        return value[0], gradient

    steps = 1e-5 * np.eye(size)
    np.testing.assert_allclose(bent(steps)[0], mode + steps @ root.T, atol=1e-10)
    for z in 2 * rng.standard_normal((5, size)):
        (u, log_jacobian), (value, gradient) = bent(z), compiled(z)
        jacobian = (bent(z + steps)[0] - bent(z - steps)[0]) / 2e-5
        volume = np.linalg.det(jacobian) / np.linalg.det(root)
        assert log_jacobian == pytest.approx(np.log(volume), abs=1e-7)
        assert value == pytest.approx(objective(u)[0] + log_jacobian, abs=1e-8)
        slopes = [(compiled(z + step)[0] - compiled(z - step)[0]) / 2e-5 for step in steps]
        np.testing.assert_allclose(gradient, slopes, rtol=1e-5, atol=1e-6)
